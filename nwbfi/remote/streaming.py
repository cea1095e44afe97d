"""Reading parts of a file over HTTP, as HDF5 asks for them."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any

import h5py
import requests

from nwbfi.core.errors import FileError
from nwbfi.nwb.prefetching import Extent, prefetched_by
from nwbfi.remote.cache import Shelf
from nwbfi.remote.ranges import Ranges
from nwbfi.remote.transport import Connections, Failures

WHOLE = 200_000_000
"""Bytes in the largest file that is fetched whole from a server that cannot send parts."""

EXPIRED = (400, 401, 403)
"""What a store answers to a signed URL that is too old."""


class ChangedError(FileError):
    """The server now has other contents than it had."""


def _sent_length(response: requests.Response) -> int | None:
    length = response.headers.get("Content-Length", "")
    return int(length) if length.isdigit() else None


def whole_size(response: requests.Response, location: str) -> int:
    """Return a file's size from the answer to a request for part of it, or say what is wrong."""
    status, length = response.status_code, _sent_length(response)
    part = re.fullmatch(r"bytes \d+-\d+/(\d+)", response.headers.get("Content-Range", ""))
    if status == 206 and part:
        return int(part[1])
    if status == 200 and "html" in response.headers.get("Content-Type", ""):
        problem = "is a web page, not a file. Give the address that downloads it"
    elif status == 200 and length is not None and length <= WHOLE:
        return length
    elif status in (200, 206):
        problem = "cannot be read in parts, as its server ignores ranges. Use a local copy"
    elif status in EXPIRED:
        problem = f"was refused ({status}). The link may have expired, or need a login"
    elif status == 416:
        problem = "is empty, or has shrunk since it was opened"
    else:
        problem = f"was not found ({status}). Check the address"
    raise FileError(f"{location} {problem}.")


def revision_of(response: requests.Response) -> str:
    """Return what the server says about the state of a file; empty if it says nothing."""
    return response.headers.get("ETag", response.headers.get("Last-Modified", ""))


def lasting_revision(response: requests.Response) -> str:
    """Return the revision if any change to the file would change it, and else nothing."""
    if "ETag" in response.headers:
        return "" if response.headers["ETag"].startswith("W/") else response.headers["ETag"]
    with suppress(KeyError, ValueError, TypeError):
        changed, now = (
            parsedate_to_datetime(response.headers[k]) for k in ("Last-Modified", "Date")
        )
        if (now - changed).total_seconds() > 2:  # or it could change again within that second
            return response.headers["Last-Modified"]
    return ""


def _is_wanted(response: requests.Response) -> bool:
    length = _sent_length(response)
    return response.status_code != 200 or (length is not None and length <= WHOLE)


class Link:
    """Where a file's bytes are. Any thread may read.

    `resolve` gives a URL, and is asked again when that expires. `version` is text that is never the
    same for other contents, or else empty. `revision` is the server's own, if it is known yet.
    """

    def __init__(
        self,
        location: str,
        resolve: Callable[[], str],
        size: int,
        version: str = "",
        revision: str | None = None,
        url: str = "",
    ) -> None:
        self.location, self.size, self.version, self.revision = location, size, version, revision
        self._resolve, self._url = resolve, url
        self.head = b""  # as much of the start of the file as is at hand
        self._connections = Connections()

    def _get(self, start: int, stop: int) -> tuple[requests.Response, bytes]:
        return self._connections.get(self._url, {"Range": f"bytes={start}-{stop - 1}"}, _is_wanted)

    def read(self, start: int, stop: int) -> bytes:
        """Return the bytes in [start, stop), making sure that they are those and of this file."""
        if stop <= len(self.head):
            return self.head[start:stop]
        tried = self._url = self._url or self._resolve()
        response, body = self._get(start, stop)
        if response.status_code in EXPIRED:
            if self._url == tried:
                self._url = self._resolve()
            response, body = self._get(start, stop)
        size = whole_size(response, self.location)
        if self.revision is None:
            self.revision = revision_of(response)
        if (size, revision_of(response)) != (self.size, self.revision):
            raise ChangedError(f"{self.location} has changed since it was opened. Read it again.")
        if response.status_code == 200 and len(body) == size:
            self.head = body
            return body[start:stop]
        sent = response.headers.get("Content-Range"), len(body)
        if sent != (f"bytes {start}-{stop - 1}/{size}", stop - start):
            raise FileError(f"The server of {self.location} sent other bytes than were asked for.")
        return body


class _File(io.RawIOBase):
    """What h5py reads from."""

    def __init__(self, ranges: Ranges) -> None:
        self._ranges, self._position, self.fetching = ranges, 0, ranges.fetching
        self._refused: list[Extent] | None = None

    def first_read_of(self, work: Callable[[], object]) -> list[Extent]:
        """Break off some work at its first read, and return what that asked for, if any."""
        refused: list[Extent] = []
        self._refused = refused
        try:
            with suppress(OSError, RuntimeError, ValueError, MemoryError):
                work()
        finally:
            self._refused = None
        return refused[:1]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._ranges.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        if self._refused is not None:
            self._refused.append((self._position, self._position + len(target)))
            raise OSError("Only the address was wanted.")
        count = self._ranges.read_into(self._position, target)
        self._position += count
        return count


class Stream:
    """A remote HDF5 file. What it has fetched is kept from one opening to the next."""

    def __init__(self, link: Link) -> None:
        self._link, self._shelf, self._failures = link, Shelf(link.version), Failures()
        # Bytes that the server calls another revision are never mixed with those on the shelf.
        if (revision := self._shelf.get("revision")) is None:
            self._shelf.clear()
        elif link.revision is None:
            link.revision = bytes(revision).decode()
        self._labelled = revision is not None
        self._ranges = Ranges(self._fetch, link.size, self._shelf)

    def _fetch(self, start: int, stop: int) -> bytes:
        with self._failures.noted():
            try:
                data = self._link.read(start, stop)
            except ChangedError:
                self._shelf.clear()
                raise
        if not self._labelled:
            self._labelled = True
            self._shelf.put("revision", str(self._link.revision).encode())
        return data

    def _open(self, source: _File) -> h5py.File:
        try:
            return h5py.File(source, "r")
        except OSError as error:
            raise FileError(
                f"{self._link.location} is not an HDF5 file, or is damaged, so it cannot be read "
                f"as NWB ({error})."
            ) from None

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        """Yield the root. A failed fetch is raised even if HDF5 took it for a missing dataset."""
        source = _File(self._ranges)
        with self._failures.raised(), self._open(source) as file, prefetched_by(file, source):
            yield file
