"""Files that nwbfi writes for the user: their names, and never over something that matters."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from nwbfi.core.errors import FileError

if TYPE_CHECKING:
    import pandas as pd

MARK = "_desc-nwbfi"
"""What sets the name of a run's results file apart from that of its source."""

_MODALITIES = re.compile(r"(sub-.*?)(_[a-z]+(\+[a-z]+)*)")
_TEXT_PROBE = 4096


def safe_part(part: str) -> str:
    """Keep a name, which may come from a file or a server, visible and inside its folder."""
    return re.sub(r'[\x00-\x1f\ud800-\udfff<>:"/\\|?*]|^\.|^$', "_", part)


def results_name(name: str) -> str:
    """Name a results file after its source, within DANDI's rules if the source's name is."""
    path = PurePosixPath(name)
    stem = re.sub(r"(\.nwb)?(\.zarr)?$", "", path.name, count=1, flags=re.IGNORECASE)
    split = _MODALITIES.fullmatch(stem)
    head, tail = split.group(1, 2) if split else (stem, "")
    return str(path.with_name(f"{head}{MARK}{tail}.nwb"))


def check_export(path: Path, inputs: Iterable[object] = (), text: bool = True) -> None:
    """Refuse to export over an input, or text over a file that is not text, such as a recording."""
    if not path.parent.is_dir():
        raise FileError(f"There is no folder {path.parent}. Create it, or choose another path.")
    if path.is_dir():
        raise FileError(f"{path} is a folder. Name a file in it.")
    if not path.is_file():
        return
    for given in inputs:
        for other in given if isinstance(given, list | tuple) else [given]:
            if isinstance(other, Path) and other.exists() and path.samefile(other):
                raise FileError(f"{path} is an input of this command. Choose another name.")
    with path.open("rb") as file:
        head = file.read(_TEXT_PROBE)
    if head.startswith(b"\x89HDF") or (text and b"\0" in head):
        raise FileError(f"{path} holds other data, so it is not overwritten. Choose another name.")


def check_same_header(path: Path, table: "pd.DataFrame") -> None:
    """Refuse to write a table over a CSV file that is not an earlier export of its like."""
    from nwbfi.core.export import write_csv

    if not path.is_file():
        return
    write_csv(table.head(0), ours := io.StringIO())
    header = ours.getvalue().encode()
    with path.open("rb") as file:
        theirs = file.read(len(header))
    if theirs not in (header, b""):
        raise FileError(
            f"{path} holds a different table, so it is not overwritten. Choose another name, or "
            "use --replace."
        )


@contextmanager
def exporting(path: Path) -> Iterator[Path]:
    """Yield where to write a table, figure or page, so that a failure leaves any earlier one."""
    from nwbfi.nwb.transaction import creating

    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    with creating(path.resolve(), overwrite=True) as scratch:
        yield scratch
