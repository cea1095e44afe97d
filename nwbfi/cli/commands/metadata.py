"""``nwbfi metadata``."""

from pathlib import Path
from typing import Annotated

import typer

from nwbfi.cli.terminal import say
from nwbfi.steps.options import Help


def command(
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Files to convert, whose facts fill the template.", metavar="[INPUT]..."
        ),
    ] = None,
    output: Annotated[Path | None, Help("Write it here. Default: print it.", "FILE")] = None,
    overwrite: Annotated[bool, Help("Replace the file if it exists.")] = False,
    format: Annotated[str | None, Help("The inputs' format, as for convert.", "NAME")] = None,
) -> None:
    """Write a commented template of the metadata for convert, with what the inputs already say."""
    from nwbfi.conversion.template import filled_template
    from nwbfi.nwb.transaction import creating

    text = filled_template([path.expanduser() for path in inputs or ()], output, format)
    if output is None:
        say(text.rstrip())
        return
    with creating(output.expanduser(), overwrite, "--overwrite") as scratch:
        scratch.write_text(text, encoding="utf-8")
    say(f"Wrote {output}. Fill it in, and give it to nwbfi convert with --metadata.")
