"""Opening a local NWB file for reading, or saying in one line why it cannot be."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from nwbfi.core.errors import FileError
from nwbfi.nwb import locking, transaction
from nwbfi.nwb.nodes import Node


def check_exists(path: Path) -> None:
    """Refuse a path with nothing at it."""
    if path.is_symlink() and not path.exists():
        raise FileError(
            f"{path} is a link to a file that is not there. In a DataLad or git-annex data set, "
            "fetch it with 'datalad get'."
        )
    if not path.exists():
        raise FileError(f"There is no file {path}. Check the path.")


def explain(path: Path, error: OSError) -> FileError:
    """Say why HDF5 could not open a file."""
    if locking.is_held(error) or "already open for write" in str(error):
        return locking.busy(path)
    if isinstance(error, PermissionError):
        return FileError(f"You have no permission to read {path}{locking.OR_OPEN_ELSEWHERE}.")
    if "lock" in str(error).replace("superblock", "") and "truncated" not in str(error):
        return locking.unsupported(path)
    with path.open("rb") as file:
        head = file.read(200)
    if not head:
        problem = "is empty (0 bytes). Download or copy it again"
    elif head.startswith(b"version https://git-lfs"):
        problem = "is a Git LFS pointer, not the data. Fetch it with 'git lfs pull'"
    elif head.startswith((b"/annex/objects", b"../.git/annex", b".git/annex")):
        problem = "is a git-annex pointer, not the data. Fetch it with 'datalad get'"
    elif "truncated" in str(error):
        problem = f"is truncated at {path.stat().st_size:,} bytes. Download or copy it again"
    elif "signature not found" in str(error):
        problem = (
            "is not an HDF5 file, so it is not NWB. To make one from a recording, use nwbfi convert"
        )
    else:
        problem = f"is damaged ({error}). Restore it from a copy"
    return FileError(f"{path} {problem}.")


def _open_hdf5(path: Path) -> h5py.File:
    deadline = time.monotonic() + locking.WAIT
    while True:
        transaction.recover(path)
        try:
            return h5py.File(path, "r")
        except OSError as error:
            if not locking.is_held(error) or time.monotonic() > deadline:
                raise explain(path, error) from None
        time.sleep(0.05)


@contextmanager
def open_local(path: Path) -> Iterator[Node]:
    """Yield the root of an HDF5 file or a Zarr store, after mending an interrupted append."""
    check_exists(path)
    if path.is_dir():
        from nwbfi.nwb.zarr_store import open_store

        yield open_store(path)
        return
    with _open_hdf5(path) as file:
        yield file
