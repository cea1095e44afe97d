"""Fetched bytes on disk, in a folder for each version of each file.

Several processes may share it. An entry appears whole or not at all, and carries a checksum. One
that cannot be written or read is fetched again, so the cache never causes an error.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path

import xxhash

from nwbfi.core.errors import InputError

_DEFAULT_GB = 10.0
_SUFFIX = ".bytes"
_SUM = 8  # bytes of the checksum, which follows the data

_unchecked: dict[Path, float] = {}  # bytes written since the cache's size was last looked at


def _folder() -> Path:
    from platformdirs import user_cache_path

    stated = os.environ.get("NWBFI_CACHE")
    return (Path(stated).expanduser() if stated else user_cache_path("nwbfi", False)) / "streamed"


def _limit() -> float:
    stated = os.environ.get("NWBFI_CACHE_GB") or str(_DEFAULT_GB)
    with suppress(ValueError):
        if float(stated) >= 0:
            return 1e9 * float(stated)
    raise InputError(f"NWBFI_CACHE_GB must be a number, or 0 for no cache; it is {stated!r}.")


def hashed(text: str) -> str:
    """Return a file name that stands for some text, and does not reveal it."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def _trim(root: Path, limit: float) -> None:
    """Delete the entries that were used longest ago, until the others fit."""
    entries = []
    for path in root.glob(f"{'[0-9a-f]' * 32}/*{_SUFFIX}"):
        with suppress(OSError):
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    excess = sum(size for _, size, _ in entries) - limit
    for _, size, path in sorted(entries):
        if excess <= 0:
            return
        excess -= size
        with suppress(OSError):
            path.unlink()
            path.parent.rmdir()  # if that was its last entry


class Shelf:
    """The entries of one version of one file. Without a version, nothing is kept."""

    def __init__(self, version: str) -> None:
        self._limit = _limit()
        self.keeps = bool(version and self._limit)
        self._folder = _folder() / hashed(version)

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}{_SUFFIX}"

    def _checksum(self, name: str, data: bytes | memoryview) -> bytes:
        seed = xxhash.xxh3_64_intdigest(f"{self._folder.name}/{name}".encode())
        return xxhash.xxh3_64_digest(data, seed)

    def names(self) -> list[str]:
        """List the entries."""
        with suppress(OSError):
            return [path.stem for path in self._folder.glob(f"*{_SUFFIX}")] if self.keeps else []
        return []

    def get(self, name: str) -> memoryview | None:
        """Return an entry; None if it is absent or damaged."""
        if not self.keeps:
            return None
        try:
            stored = memoryview(self._path(name).read_bytes())
        except OSError:
            return None
        intact = stored[-_SUM:] == self._checksum(name, stored[:-_SUM])
        with suppress(OSError):
            (os.utime if intact else os.unlink)(self._path(name))
        return stored[:-_SUM] if intact else None

    def put(self, name: str, data: bytes) -> None:
        """Keep an entry, if there is room."""
        if not self.keeps:
            return
        root, scratch = self._folder.parent, self._path(f"writing.{uuid.uuid4().hex}")
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)  # the data may be embargoed
            self._folder.mkdir(exist_ok=True)
            with scratch.open("wb") as file:
                file.write(data)
                file.write(self._checksum(name, data))
            scratch.replace(self._path(name))
        except OSError:
            with suppress(OSError):
                scratch.unlink()
        _unchecked[root] = _unchecked.get(root, self._limit) + len(data)
        if _unchecked.get(root, 0) > 0.1 * self._limit:
            _unchecked[root] = 0
            with suppress(OSError):
                _trim(root, 0.9 * self._limit)

    def clear(self) -> None:
        """Forget every entry."""
        for name in self.names():
            with suppress(OSError):
                self._path(name).unlink()
