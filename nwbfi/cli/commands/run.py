"""``nwbfi run``."""

from pathlib import Path
from typing import Annotated

import typer

import nwbfi
from nwbfi.cli.terminal import say
from nwbfi.core.errors import plural
from nwbfi.steps.options import Help

_MOST_SHOWN = 5


def command(
    recipe: Annotated[Path, typer.Argument(help="A YAML file.", metavar="RECIPE")],
    sources: Annotated[
        list[str],
        typer.Argument(help="Files, folders, patterns, dandisets or URLs.", metavar="SOURCE..."),
    ],
    output: Annotated[Path, Help("Folder for the results and the tables.", "DIR")],
    workers: Annotated[int | None, Help("Local processes. Default: one per core.", "N")] = None,
    scheduler: Annotated[str | None, Help("Run on this Dask cluster instead.", "ADDRESS")] = None,
    append: Annotated[bool, Help("Also store the results in their local sources.")] = False,
    replace: Annotated[bool, Help("With --append, replace results of the same names.")] = False,
) -> None:
    """Run a recipe on many files. Run it again to resume. The exit status is 1 if any fails."""
    files = nwbfi.run_recipe(
        recipe,
        sources,
        output,
        workers=workers,
        scheduler=scheduler,
        append=append,
        replace=replace,
    )
    failed, reused = files[files["failure"] != ""], int(files["reused"].sum())
    say(
        f"{plural(len(files), 'file')}: {len(files) - reused:,} run now, {reused:,} done earlier, "
        f"{len(failed):,} with failures. Results and tables are in {output}"
    )
    if len(failed):
        for name, reasons in failed[["file", "failure"]].head(_MOST_SHOWN).to_numpy():
            say(f"Failed: {name}: {reasons.splitlines()[0]}", aside=True)
        say(f"Every failure is listed in {output / 'failures.csv'}", aside=True)
        raise typer.Exit(1)
