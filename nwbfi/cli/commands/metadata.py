"""``nwbfi metadata``."""

from pathlib import Path
from typing import Annotated

from nwbfi.cli.terminal import say
from nwbfi.steps.options import Help


def command(
    output: Annotated[Path | None, Help("Write it here. Default: print it.", "FILE")] = None,
    overwrite: Annotated[bool, Help("Replace the file if it exists.")] = False,
) -> None:
    """Write a commented template of the metadata file for convert."""
    from nwbfi.formats.metadata import TEMPLATE
    from nwbfi.nwb.transaction import creating

    if output is None:
        say(TEMPLATE.read_text(encoding="utf-8").rstrip())
        return
    with creating(output.expanduser(), overwrite, "--overwrite") as scratch:
        scratch.write_bytes(TEMPLATE.read_bytes())
    say(f"Wrote {output}. Fill it in, and give it to nwbfi convert with --metadata.")
