"""Finding the NWB files and Zarr stores in a folder."""

import glob
import os
from collections.abc import Iterator
from pathlib import Path

from nwbfi.core.errors import FileError

BOOKS = ".nwbfi"
"""The folder, inside that of a run, that says what is done."""

POOLED = "pooled.nwb"
"""The file of a run that holds the results of all its recordings together."""

_ENDINGS = (".nwb", ".nwb.zarr")


def _is_store(path: Path) -> bool:
    return path.name.lower().endswith((*_ENDINGS, ".zarr")) and any(
        (path / name).exists() for name in (".zgroup", "zarr.json")
    )


def _below(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield the NWB files below a folder, following links but never in a circle."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir() and not _is_store(path):
            yield from _below(path, seen)
        elif path.name.lower().endswith(_ENDINGS) and not is_pooled(path):
            yield path


def is_pooled(path: Path) -> bool:
    """Return whether a file is the one in which a run keeps its pooled results."""
    return path.name == POOLED and (path.parent / BOOKS).is_dir()


def is_folder(path: Path) -> bool:
    """Tell a folder of recordings from a Zarr store, which is one recording."""
    return path.is_dir() and not _is_store(path)


def files_below(folder: Path) -> Iterator[Path]:
    """Yield the NWB files and stores below a folder, in the order of their paths."""
    return _below(folder, set())


def paths_of(given: str | os.PathLike[str]) -> list[Path]:
    """Return the file or folder of a name, or those that it matches as a pattern."""
    path = Path(given).expanduser()
    named = os.path.lexists(path)
    matches = [path] if named else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    if not matches or not str(given):
        raise FileError(f"There is no file or folder {given}, and none matches it as a pattern.")
    return matches


def size_of(path: Path) -> int:
    """Return the bytes of a file or a store; 0 for a link to nowhere."""
    parts = path.rglob("*") if path.is_dir() else [path]
    return sum(part.stat().st_size for part in parts if part.is_file())
