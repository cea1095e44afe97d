"""``nwbfi verify``."""

from typing import Annotated

import typer

import nwbfi
from nwbfi.cli.terminal import say
from nwbfi.steps.options import Help


def command(
    file: Annotated[str, typer.Argument(help="A file with results.", metavar="FILE")],
    name: Annotated[list[str] | None, Help("Check only this result. Repeatable.", "NAME")] = None,
    source: Annotated[
        str | None, Help("The recording, if it has moved or is at a URL.", "SOURCE")
    ] = None,
) -> None:
    """Compute each stored result again. The exit status is 1 if any differs."""
    verdicts = nwbfi.verify(file, name or None, source=source)
    if verdicts.empty:
        say("The file holds no results.")
    for row in verdicts.itertuples():
        say(f"{row.name}: {row.status}" + (f" ({row.reason})" if row.reason else ""))
    if (verdicts["status"] == "differs").any():
        raise typer.Exit(1)
