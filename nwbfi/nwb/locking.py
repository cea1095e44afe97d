"""HDF5's own file lock, taken by hand because HDF5 takes none on a file-like object."""

import errno
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

import h5py

from nwbfi.core.errors import FileError, warn

WAIT = 10.0
"""Seconds to wait for another process to finish with a file."""


OR_OPEN_ELSEWHERE = ", or it is open in another program" if sys.platform == "win32" else ""
"""Windows denies access in the same words to a file that a program such as Excel holds."""

_HELD_ON_WINDOWS = re.compile(r"GetLastError\(\) = 3[23]\b")  # a sharing or a lock violation


def is_held(error: OSError) -> bool:
    """Tell whether HDF5 could not open a file because another process has locked it."""
    return isinstance(error, BlockingIOError) or bool(_HELD_ON_WINDOWS.search(str(error)))


def busy(path: Path) -> FileError:
    """Build the error for a file that another process holds."""
    return FileError(
        f"{path} is open in another program, such as a notebook or another job. Close it there "
        "and try again. Nothing was changed."
    )


def unsupported(path: Path) -> FileError:
    """Build the error for a file system without locks."""
    return FileError(
        f"The file system of {path} has no file locks, as on some network shares. Work on a local "
        "copy or, if nothing else uses the file, set HDF5_USE_FILE_LOCKING=FALSE."
    )


def _open_in_this_process(file: FileIO) -> bool:
    status = os.fstat(file.fileno())
    kinds = h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP | h5py.h5f.OBJ_DATASET
    for name in {
        h5py.h5f.get_name(handle) for handle in h5py.h5f.get_obj_ids(types=kinds) if handle.valid
    }:
        try:
            if os.path.samestat(Path(os.fsdecode(name)).stat(), status):
                return True
        except (OSError, ValueError):
            continue  # not a file on disk
    return False


def _try_lock(file: FileIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            return False
        path = Path(str(file.name))
        if os.environ.get("HDF5_USE_FILE_LOCKING", "").upper() not in ("FALSE", "0"):
            raise unsupported(path) from None
        warn(f"Writing to {path} without a lock, as HDF5_USE_FILE_LOCKING asks.")
    return True


@contextmanager
def exclusive(path: Path) -> Iterator[FileIO]:
    """Open a file for writing, unbuffered, once nothing else has it open."""
    read_only = FileError(
        f"{path} is read-only{OR_OPEN_ELSEWHERE}. Make it writable, or store the result in a new "
        "file with -o."
    )
    if not path.stat().st_mode & 0o222:  # honoured even for a user who could override it
        raise read_only
    try:
        file = FileIO(path, "r+")
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise read_only from None
        raise
    with file:
        if _open_in_this_process(file):
            raise FileError(
                f"{path} is still open in this Python session, through pynwb or h5py. Close it "
                "(io.close()) and try again. Nothing was changed."
            )
        deadline = time.monotonic() + WAIT
        while not _try_lock(file):
            if time.monotonic() > deadline:
                raise busy(path)
            time.sleep(0.05)
        if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
            raise busy(path)  # it was replaced while we waited
        yield file
