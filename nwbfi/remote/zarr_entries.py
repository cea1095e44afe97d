"""The files of a remote Zarr store: which there are, and their bytes.

An archive lists them with their ETags. A plain server does not, so there the store's consolidated
metadata says which groups and arrays there are.
"""

import json
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import quote

import requests

from nwbfi.core.errors import FileError
from nwbfi.core.threads import in_parallel
from nwbfi.remote.cache import Shelf, hashed
from nwbfi.remote.ranges import AT_ONCE
from nwbfi.remote.streaming import EXPIRED, lasting_revision
from nwbfi.remote.transport import Connections, Failures

DOCUMENTS = (".zarray", ".zgroup", ".zattrs", "zarr.json")
_SMALL = 2**16  # bytes in a file that may be fetched before it is asked for
_CHUNK = re.compile(r"(.*?/)(?:(c)[/.])?\d[\d./]*")


class Entry(NamedTuple):
    """A file, as an archive lists it."""

    key: str
    etag: str
    size: int


Page = Callable[[str, str], tuple[list[Entry], bool] | None]
"""Lists the entries with a prefix that follow a key, and says if there are more. None: no list."""


def url_within(store: str, key: str) -> str:
    """Return the URL of one of a store's files."""
    folder, mark, query = store.partition("#")[0].partition("?")
    return f"{folder.rstrip('/')}/{quote(key)}{mark}{query}"


def _is_document(key: str) -> bool:
    return key.rpartition("/")[2] in DOCUMENTS


class Entries:
    """`ways` each give a URL for a key. When one is refused, the next is used from then on."""

    def __init__(self, location: str, ways: list[Callable[[str], str]], page: Page | None) -> None:
        self.location, self.failures = location, Failures()
        self._ways, self._page = ways, page
        self._shelf, self._connections = Shelf(f"zarr {location}"), Connections()
        self._small: dict[str, bytes] = {}
        self._unlisted: set[str] = set()  # the prefixes of chunks that the listing leapt over

    @cached_property
    def _listed(self) -> dict[str, Entry] | None:
        """List the store, but for arrays with pages of chunks, such as raw data."""
        listed: dict[str, Entry] = {}
        after, more = "", True
        while more:
            if (page := self._page and self._page("", after)) is None:
                return None
            entries, more = page
            listed |= {entry.key: entry for entry in entries}
            more, after = more and bool(entries), entries[-1].key if entries else ""
            chunk = _CHUNK.fullmatch(after) if more else None
            if chunk and (chunk[2] or f"{chunk[1]}.zarray" in listed):
                self._unlisted.add(prefix := chunk[1] + (chunk[2] or ""))
                after = f"{prefix}:"  # which follows the digits, the dot and the slash
        return listed

    def list_chunks(self, folder: str) -> None:
        """Complete the listing of an array, before its chunks are read."""
        for prefix in self._unlisted & {f"{folder}/", f"{folder}/c"}:
            assert self._page is not None and self._listed is not None
            after, more = "", True
            while more:
                with self.failures.noted():
                    if (page := self._page(prefix, after)) is None or not page[0]:
                        raise self._changed()
                self._listed.update({entry.key: entry for entry in page[0]})
                after, more = page[0][-1].key, page[1]
            self._unlisted.remove(prefix)

    def _consolidated(self) -> dict[str, Any] | None:
        try:
            if (whole := self._fetch(".zmetadata")) is not None:
                return dict(json.loads(whole)["metadata"])
            root = json.loads(self._fetch("zarr.json") or b"{}")
            if (within := root.pop("consolidated_metadata", None)) is None:
                return None
            below = {f"{path}/zarr.json": one for path, one in within["metadata"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        return {"zarr.json": root, **below}

    @cached_property
    def folders(self) -> dict[str, list[str]]:
        """The names of the folders within each, from the root ""."""
        with self.failures.noted():
            listed, documents = self._listed, self._consolidated()
            if listed is None and documents is None:
                raise FileError(
                    f"{self.location} is no Zarr store with consolidated metadata, and its server "
                    "lists no files. Check the address, or download the store."
                )
        keys = set(filter(_is_document, listed or documents or ()))
        if documents is not None and keys == set(documents):  # or else they are out of date
            self._small |= {key: json.dumps(one).encode() for key, one in documents.items()}
        folders: dict[str, list[str]] = {"": []}
        for folder in sorted({key.rpartition("/")[0] for key in keys} - {""}):
            above, _, name = folder.rpartition("/")
            folders.setdefault(above, []).append(name)
            folders.setdefault(folder, [])
        return folders

    def _changed(self) -> FileError:
        return FileError(f"{self.location} has changed since it was opened. Read it again.")

    def _get(self, key: str, headers: dict[str, str]) -> tuple[requests.Response, bytes]:
        for way in (ways := self._ways):
            response, body = self._connections.get(way(key), headers)
            if response.status_code not in EXPIRED:
                self._ways = ways[ways.index(way) :]
                break
        return response, body

    def _fetch(self, key: str) -> bytes | None:
        entry = None if self._listed is None else self._listed.get(key)
        if self._listed is not None and entry is None:
            return None
        revision, _, kept = bytes(self._shelf.get(hashed(key)) or b"").partition(b"\n")
        if revision and entry is not None and revision.decode() == entry.etag:
            return kept
        if revision and entry is None:
            probe, _ = self._get(key, {"Range": "bytes=0-0"})
            whole = probe.headers.get("Content-Range", "").rpartition("/")[2]
            if (lasting_revision(probe), whole) == (revision.decode(), str(len(kept))):
                return kept
        response, body = self._get(key, {})
        if response.status_code not in (200, 404):
            raise FileError(f"{key} of {self.location} was refused ({response.status_code}).")
        found = body if response.status_code == 200 else None
        if entry is not None:
            etag = response.headers.get("ETag", entry.etag).strip('"')
            if found is None or (etag, len(found)) != (entry.etag, entry.size):
                raise self._changed()
        if found is not None and (label := entry.etag if entry else lasting_revision(response)):
            self._shelf.put(hashed(key), label.encode() + b"\n" + found)
        return found

    def read(self, key: str) -> bytes | None:
        """Return a file; None if there is none. Any thread may call this."""
        if key in self._small:
            return self._small[key]
        if _is_document(key) and self._listed is None:
            return None
        with self.failures.noted():
            data = self._fetch(key)
        if data is not None and len(data) <= _SMALL:
            self._small[key] = data
        return data

    def expect(self, keys: Iterable[str]) -> None:
        """Fetch side by side those of some files that are small."""
        listed = self._listed or {}
        small = [key for key in keys if key in listed and listed[key].size <= _SMALL]
        for _ in in_parallel(self.read, set(small) - self._small.keys(), AT_ONCE):
            pass
