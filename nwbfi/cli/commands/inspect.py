"""``nwbfi inspect``."""

import shlex
from typing import Annotated

from nwbfi.cli.parameters import Source
from nwbfi.cli.terminal import say
from nwbfi.core.errors import plural
from nwbfi.remote.addresses import is_remote, without_secrets
from nwbfi.steps.options import Help, UnitsTable


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.1f} MB"


def _listing(source: str, files: list, recordings: list) -> list[str]:
    total = _size(sum(file.size for file in files))
    where = f"Dandiset {files[0].dandiset}, version {files[0].version}" if files else source
    lines = [f"{where}: {plural(len(files), 'file')}, {total}"]
    lines += [f"  {_size(file.size):>10}  {file.path}" for file in files]
    if recordings:
        lines += ["", "Try next", f"  nwbfi inspect {shlex.quote(recordings[0].location)}"]
    return lines


def command(
    source: Source,
    units_table: UnitsTable = None,
    series: Annotated[str | None, Help("Show the units of this series.", "NAME")] = None,
) -> None:
    """Show what a file holds, anything suspect in it, and a command to try. Or list a dandiset."""
    from nwbfi.inspection.overview import overview
    from nwbfi.sources import remote_files

    if not is_remote(source):
        say("\n".join(overview(source, units_table, series)))
        return
    remote = remote_files()
    files = remote.find(source)
    if len(files) != 1:
        say("\n".join(_listing(source, files, remote.recordings(files))))
        return
    text = "\n".join(overview(source, units_table, series))
    if isinstance(files[0], remote.WebFile) and source != without_secrets(source):
        text = text.replace(shlex.quote(source), "URL")
    say(text)
