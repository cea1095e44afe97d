"""A remote Zarr store, in the shape of the local folder that `nwbfi.nwb.zarr_store` reads."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from nwbfi.core.threads import in_parallel
from nwbfi.nwb.nodes import Node
from nwbfi.nwb.zarr_store import open_store
from nwbfi.remote.ranges import AT_ONCE
from nwbfi.remote.zarr_entries import DOCUMENTS, Entries

Read = Callable[[str], bytes | None]

_FIRST_CHUNKS = ("0", "0.0", "0/0", "c/0", "c/0/0")


def _store_for_zarr_2(read: Read) -> Any:
    import zarr

    class Chunks(zarr.storage.KVStore):  # type: ignore[name-defined]
        def getitems(self, keys: Sequence[str], **_: Any) -> dict[str, bytes]:
            found = zip(keys, in_parallel(read, keys, AT_ONCE), strict=True)
            return {key: data for key, data in found if data is not None}

    return Chunks({})


def _store_for_zarr_3(read: Read) -> Any:
    import zarr

    class Chunks(zarr.storage.MemoryStore):
        async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
            if key not in held:
                if (data := await asyncio.to_thread(read, key)) is None:
                    return None
                held.clear()  # the latest stays, as a shard is read in parts
                held[key] = prototype.buffer.from_bytes(data)
            return await zarr.storage.MemoryStore({key: held[key]}).get(key, prototype, byte_range)

    held: dict[str, Any] = {}
    return Chunks(read_only=True)


class Folder:
    """A path within a remote store."""

    def __init__(self, entries: Entries, path: str = "") -> None:
        self._entries, self._path = entries, path
        self.name = (path or entries.location.rstrip("/")).rpartition("/")[2]

    def __str__(self) -> str:
        return f"{self._entries.location.rstrip('/')}/{self._path}"

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self._entries, "/".join(PurePosixPath(self._path, name).parts))

    def relative_to(self, other: "Folder") -> PurePosixPath:
        return PurePosixPath(self._path).relative_to(other._path)

    def is_dir(self) -> bool:
        return self._path in self._entries.folders

    def iterdir(self) -> list["Folder"]:
        """List the folders within, and fetch at once what a walk through them would ask for."""
        within = [self / name for name in self._entries.folders.get(self._path, [])]
        is_table = any(folder.name == "id" for folder in within)
        names = [*DOCUMENTS, *(_FIRST_CHUNKS if is_table else ())]
        self._entries.expect(f"{folder._path}/{name}" for folder in within for name in names)
        return within

    def read_text(self, encoding: str) -> str:
        known = self._path.rpartition("/")[0] in self._entries.folders
        if not known or (data := self._entries.read(self._path)) is None:
            raise FileNotFoundError(self._path)
        return data.decode(encoding)

    def chunk_store(self) -> Any:
        """Return this array's chunks, as a store of the installed version of zarr."""
        import zarr

        self._entries.list_chunks(self._path)
        make = _store_for_zarr_2 if zarr.__version__.startswith("2.") else _store_for_zarr_3
        return make(lambda key: self._entries.read(f"{self._path}/{key}"))

    @contextmanager
    def opened(self) -> Iterator[Node]:
        """Yield the root group. A failed fetch is raised even if it was taken for absent data."""
        with self._entries.failures.raised():
            yield open_store(self)  # type: ignore[arg-type]
