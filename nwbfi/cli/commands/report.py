"""``nwbfi report``."""

from pathlib import Path
from typing import Annotated

import typer

import nwbfi
from nwbfi.cli.terminal import say
from nwbfi.steps.options import Help


def command(
    source: Annotated[
        str, typer.Argument(help="A file with results, or a run's folder.", metavar="SOURCE")
    ],
    output: Annotated[
        Path | None, Help("The page. Default: SOURCE's name with .html, here.", "FILE")
    ] = None,
    details: Annotated[int, Help("For a folder, how many files to show in full.", "N")] = 5,
    browser: Annotated[bool, Help("Include the browser of units, with their spikes.")] = True,
) -> None:
    """Write stored results as one self-contained HTML page."""
    from nwbfi.report.gathering import file_name

    output = output or Path(f"{Path(file_name(source)).stem or 'report'}.html")
    nwbfi.write_report(output, source, details=details, browser=browser)
    say(f"Wrote {output}")
