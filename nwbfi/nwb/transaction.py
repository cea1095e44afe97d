"""Changing a file all at once or not at all.

Edits collect in an overlay. To commit them, a journal of the few pages to be overwritten goes to
disk, then the new bytes past the old end, then those pages, and then the journal is removed. Until
the pages are touched the file reads as it did; after that the journal can restore them.
"""

import io
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nwbfi.core.errors import FileError, warn
from nwbfi.core.paths import on_disk
from nwbfi.nwb import locking
from nwbfi.nwb.journal import Journal, journal_path
from nwbfi.nwb.overlay import Overlay


def _write_at(file: io.FileIO, offset: int, data: bytes | bytearray) -> None:
    file.seek(offset)
    view = memoryview(data)
    while len(view):
        view = view[os.write(file.fileno(), view) :]


def _sync_folder(folder: Path) -> None:
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some file systems cannot, and order their writes themselves
                os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _draft(journal: Path) -> Path:
    return journal.with_name(f"{journal.name}-draft")


def _save_journal(journal: Journal, target: Path, mode: int) -> None:
    """Write under another name first, so that a journal that exists is complete."""
    _draft(target).unlink(missing_ok=True)
    # It holds pages of the file, so it is no more widely readable than the file.
    with io.FileIO(
        _draft(target), "x", opener=lambda name, flags: os.open(name, flags, mode)
    ) as draft:
        _write_at(draft, 0, journal.to_bytes())
        os.fsync(draft.fileno())
    _draft(target).replace(target)
    _sync_folder(target.parent)


def _undo(journal: Journal, file: io.FileIO) -> None:
    for offset, page in zip(journal.offsets, journal.before, strict=True):
        file.seek(offset)
        if file.read(len(page)) != page:
            _write_at(file, offset, page)
    os.fsync(file.fileno())
    file.truncate(journal.old_size)
    os.fsync(file.fileno())


def _commit(path: Path, file: io.FileIO, overlay: Overlay) -> None:
    journal, saved = Journal.of(overlay, file), journal_path(path)
    try:
        _save_journal(journal, saved, os.fstat(file.fileno()).st_mode & 0o666)
        _write_at(file, journal.old_size, overlay.tail)
        os.fsync(file.fileno())
        for offset, page in zip(journal.offsets, journal.after, strict=True):
            _write_at(file, offset, page)
        os.fsync(file.fileno())
    except BaseException as error:
        try:
            if saved.exists():
                _undo(journal, file)
                saved.unlink()
        except OSError:
            raise FileError(
                f"Writing to {path} failed ({error}), and so did undoing it. Keep {saved.name} "
                "beside it: once the disk works, any nwbfi command on the file restores it."
            ) from error
        with suppress(OSError):
            _draft(saved).unlink()
        if isinstance(error, OSError):
            raise FileError(
                f"Could not write to {path} or its folder: {error.strerror or error}. The file is "
                "as it was. Free some space or check the folder's permissions, or use -o."
            ) from error
        raise
    with suppress(OSError):  # the next command sees that the append finished, and removes it
        saved.unlink()


def _recover(path: Path, file: io.FileIO) -> None:
    saved = journal_path(path)
    if not saved.exists():
        return
    journal = Journal.from_bytes(saved.read_bytes())
    state = "foreign" if journal is None else journal.state_of(file)
    if journal is None or state == "foreign":
        aside = saved.rename(saved.with_name(f"{saved.name}-unused-{uuid.uuid4().hex[:8]}"))
        warn(
            f"Found a journal that does not belong to {path} as it now stands. It was not "
            f"applied, and is kept as {aside.name}."
        )
        return
    if state == "unfinished":
        _undo(journal, file)
    saved.unlink()
    outcome = (
        "it was complete, and is kept" if state == "finished" else "the file is as it was before"
    )
    warn(f"Recovered {path} from an interrupted append: {outcome}.")


def recover(path: Path) -> None:
    """Finish with the journal that a killed append left, if there is one."""
    if not journal_path(path).exists():
        return
    try:
        with locking.exclusive(path) as file:
            _recover(path, file)
    except OSError as error:
        raise FileError(
            f"An append to {path} was interrupted and must be undone, but: {error}"
        ) from error


@contextmanager
def editing(path: Path) -> Iterator[Overlay]:
    """Yield a file-like view to edit, and commit it if the block ends without an error."""
    with locking.exclusive(path) as file:
        _recover(path, file)
        before = os.fstat(file.fileno())
        overlay = Overlay(file)
        yield overlay
        after = os.fstat(file.fileno())
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise locking.busy(path)  # written to by a program that ignores locks
        _commit(path, file, overlay)


@contextmanager
def creating(path: Path, overwrite: bool = False, option: str = "") -> Iterator[Path]:
    """Yield a scratch path, whose file appears at `path` only if the block ends well.

    `option` is how the user would ask to overwrite, if she can.
    """
    path = on_disk(path)
    taken = FileError(
        f"{path} already exists. Choose another name{option and f', or use {option}'}."
    )
    if path.is_dir() or (path.exists() and not overwrite):
        raise taken
    if not path.parent.is_dir():
        raise FileError(f"There is no folder {path.parent}. Create it, or choose another path.")
    scratch = path.with_name(f".{path.stem}-{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if not overwrite:
            try:
                os.link(scratch, path)  # unlike a rename, this cannot replace a file made meanwhile
                return
            except OSError:
                if path.exists():
                    raise taken from None
        scratch.replace(path)
    except OSError as error:
        if isinstance(error, FileError):
            raise
        cause = error.strerror or error
        other_cause = locking.OR_OPEN_ELSEWHERE if isinstance(error, PermissionError) else ""
        raise FileError(
            f"Could not write {path}: {cause}{other_cause}. Nothing was left behind."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
