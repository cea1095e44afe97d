"""``nwbfi run``."""

from pathlib import Path
from typing import Annotated

import typer

import nwbfi
from nwbfi.cli.terminal import say
from nwbfi.core.errors import plural
from nwbfi.steps.options import Help

_MOST_SHOWN = 5


def _dry_run(recipe: Path, sources: list[str]) -> None:
    from nwbfi.inspection.collection import size_in_words

    files = nwbfi.check_recipe(recipe, sources)
    for row in files.to_dict("records"):
        fetch = f", about {size_in_words(row['to_fetch'])} to fetch" if row["to_fetch"] else ""
        used = f"{plural(row['n_units'], 'unit')}, {plural(row['n_trials'], 'trial')}{fetch}"
        say(f"fits   {row['file']}: {used}" if row["fits"] else f"FAILS  {row['file']}")
        for reason in row["failure"].splitlines():
            say(f"         {reason}")
    fetched, size = files["to_fetch"].sum(), size_in_words(files["size"].sum())
    say(
        f"The recipe fits {files['fits'].sum():,} of {plural(len(files), 'file')}, judged from "
        "their tables. Nothing was written.\n"
        + (
            f"A run would fetch about {size_in_words(fetched)} of their {size}, or less if "
            "compressed."
            if fetched
            else f"They are local ({size}), so nothing would be fetched."
        )
    )
    if not files["fits"].any():
        raise typer.Exit(1)


def _show_pooled(recipe: Path, output: Path) -> None:
    from nwbfi.nwb.folders import POOLED
    from nwbfi.recipes.recipe import load

    if load(recipe).endings and (output / POOLED).exists():
        for row in nwbfi.list_results(output / POOLED).to_dict("records"):
            say(f"{row['name']}, in {output / POOLED}\n{row['summary']}")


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
    dry_run: Annotated[
        bool, Help("Only say which files it fits, and how much would be fetched. Needs no -o.")
    ] = False,
) -> None:
    """Run a recipe on many files. Run it again to resume. The exit status is 1 if any fails."""
    if dry_run:
        _dry_run(recipe, sources)
        return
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
    _show_pooled(recipe, output)
    if len(failed):
        for name, reasons in failed[["file", "failure"]].head(_MOST_SHOWN).to_numpy():
            say(f"Failed: {name}: {reasons.splitlines()[0]}", aside=True)
        say(f"Every failure is listed in {output / 'failures.csv'}", aside=True)
        raise typer.Exit(1)
