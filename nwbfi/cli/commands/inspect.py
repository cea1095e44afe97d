"""``nwbfi inspect``."""

from nwbfi.batch.options import UnitsTable
from nwbfi.cli.parameters import Source
from nwbfi.cli.terminal import say


def command(
    source: Source,
    units_table: UnitsTable = None,
) -> None:
    """Show what a file holds, anything suspect in it, and a command to try next."""
    from nwbfi.batch.inspection import overview

    say("\n".join(overview(source, units_table)))
