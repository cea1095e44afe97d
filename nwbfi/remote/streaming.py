"""Reading parts of a file over HTTP, as HDF5 asks for them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import remfile
import requests

from nwbfi.core.errors import FileError
from nwbfi.remote.transport import Transport

PIECE = 16 * 2**20
"""Most bytes in one request, and so the most that a dropped connection costs."""

WHOLE = 200_000_000
"""Bytes in the largest file that is fetched whole from a server that cannot send parts."""

_EXPIRED = (400, 401, 403)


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
    elif status in _EXPIRED:
        problem = f"was refused ({status}). The link may have expired, or need a login"
    elif status == 416:
        problem = "is empty, or has shrunk since it was opened"
    else:
        problem = f"was not found ({status}). Check the address"
    raise FileError(f"{location} {problem}.")


def revision_of(response: requests.Response) -> str:
    """Return what the server says about the state of a file; empty if it says nothing."""
    return response.headers.get("ETag", response.headers.get("Last-Modified", ""))


def _hang_up_if_huge(response: requests.Response, **_: Any) -> None:
    length = _sent_length(response)
    if response.status_code == 200 and (length is None or length > WHOLE):
        response.raw.close()


class Link:
    """Where a file's bytes are. `resolve` gives a URL, and is asked again when that expires."""

    def __init__(self, location: str, resolve: Callable[[], str], size: int) -> None:
        self.location, self.size = location, size
        self._resolve, self._url, self._revision, self._whole = resolve, "", "", b""
        self._transport = Transport()  # which has no key

    def _get(self, start: int, stop: int) -> requests.Response:
        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        return self._transport.get(self._url, headers=headers, hooks={"response": _hang_up_if_huge})

    def read(self, start: int, stop: int) -> bytes:
        """Return the bytes in [start, stop), making sure that they are those and of this file."""
        if self._whole:
            return self._whole[start:stop]
        self._url = self._url or self._resolve()
        response = self._get(start, stop)
        if response.status_code in _EXPIRED:
            self._url = self._resolve()
            response = self._get(start, stop)
        size = whole_size(response, self.location)
        self._revision = self._revision or revision_of(response)
        if (size, revision_of(response)) != (self.size, self._revision):
            raise FileError(f"{self.location} has changed since it was opened. Read it again.")
        if response.status_code == 200 and len(response.content) == size:
            self._whole = response.content
            return self._whole[start:stop]
        sent = response.headers.get("Content-Range"), len(response.content)
        if sent != (f"bytes {start}-{stop - 1}/{size}", stop - start):
            raise FileError(f"The server of {self.location} sent other bytes than were asked for.")
        return response.content

    def close(self) -> None:
        """Close the connections. A later read opens another."""
        self._transport.close()


class _Fetcher:
    """Replaces remfile's session, which can neither renew a refused link nor keep it secret."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.error: FileError | None = None
        self.close = link.close

    def get(self, url: str, headers: dict[str, str], **_: Any) -> requests.Response:
        start, last = map(int, re.findall(r"\d+", headers["Range"]))
        response = requests.Response()
        response.status_code = 400  # which remfile does not retry; the link has done that
        try:
            if self.error is None:
                response._content = self._link.read(start, last + 1)
                response.status_code = 206
        except FileError as error:
            self.error = error
        return response


class _File(remfile.File):
    """Reads ahead only while reads follow one another.

    After a long read remfile also fetches long stretches at the next few places it jumps to, and
    next to spike times those are raw data.
    """

    _following = -1

    def _load_chunk(self, chunk_index: int, chunks_needed: int = 1) -> None:
        if chunk_index in self._chunks:
            return
        if chunk_index != self._following:
            self._smart_loader_chunk_sequence_length = 1
        super()._load_chunk(chunk_index, chunks_needed)
        self._following = self._smart_loader_last_chunk_index_accessed + 1


class Stream:
    """A remote HDF5 file. What it has fetched is kept from one opening to the next."""

    def __init__(self, link: Link) -> None:
        self._link, self._fetcher = link, _Fetcher(link)
        self._file = _File("remote", size=link.size, _max_chunk_size=PIECE)
        self._file.session = self._fetcher

    def _open(self) -> h5py.File:
        try:
            return h5py.File(self._file, "r")
        except OSError as error:
            raise FileError(
                f"{self._link.location} is not an HDF5 file, or is damaged, so it cannot be read "
                f"as NWB ({error})."
            ) from None

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        """Yield the root. A failed fetch is raised even if HDF5 took it for a missing dataset."""
        self._fetcher.error = None
        try:
            with self._open() as file:
                yield file
        except Exception:
            if self._fetcher.error is None:
                raise
        finally:
            self._link.close()
        if self._fetcher.error is not None:
            raise self._fetcher.error from None
