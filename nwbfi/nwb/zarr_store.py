"""NWB in a Zarr folder. Arrays that could run code when decoded, like pickles, are not read.

A remote folder stands in for a Path, with only ``/``, ``name``, ``relative_to``, ``iterdir``,
``is_dir`` and ``read_text``. Its ``chunk_store()`` gives the library its chunks.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nwbfi.core.errors import FileError
from nwbfi.nwb.nodes import Node

_SAFE_CODECS = {
    *("blosc", "zlib", "gzip", "bz2", "lzma", "lz4", "zstd", "delta", "shuffle"),
    *("vlen-utf8", "vlen-bytes", "bytes", "transpose", "crc32c", "sharding_indexed"),
}


def _document(folder: Path, name: str) -> dict[str, Any] | None:
    try:
        return json.loads((folder / name).read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        raise FileError(f"{folder / name} is not valid JSON. Download the store again.") from None


def _codecs(description: Any) -> Iterator[str]:
    """Yield the name of every codec, however deeply it is nested."""
    if isinstance(description, list):
        for item in description:
            yield from _codecs(item)
    elif isinstance(description, dict):
        yield str(description.get("id", description.get("name"))).removeprefix("numcodecs.")
        inner = description.get("configuration", {})
        yield from _codecs([inner.get("codecs"), inner.get("index_codecs")])


def _open_array(folder: Path, header: dict[str, Any]) -> Any:
    """Open an array by the header that was checked, and by no other in its folder."""
    import zarr

    library: Any = zarr  # whose versions 2 and 3 share no way to do this
    remote = getattr(folder, "chunk_store", None)
    if zarr.__version__.startswith("2."):
        if header["zarr_format"] != 2:
            raise FileError(
                f"{folder.name} is in Zarr's format 3, which zarr {zarr.__version__} cannot read. "
                'Run: pip install "zarr>=3.1"'
            )
        checked = {".zarray": json.dumps(header).encode()}
        chunks = remote() if remote else library.DirectoryStore(folder)
        return library.Array(checked, chunk_store=chunks, read_only=True)
    if header.get("dtype") == "|O":  # zarr 2 gave text the fill value 0, which zarr 3 refuses
        header = header | {"fill_value": ""}
    store = remote() if remote else library.storage.LocalStore(folder, read_only=True)
    return library.Array.from_dict(library.storage.StorePath(store), header)


class _Array:
    reads_in_parallel = True

    def __init__(self, folder: Path, header: dict[str, Any], attrs: dict[str, Any]) -> None:
        self._folder, self._header, self.attrs = folder, header, attrs
        self.shape = tuple(header["shape"])

    @cached_property
    def _data(self) -> Any:
        used = set(_codecs([self._header.get(key) for key in ("filters", "compressor", "codecs")]))
        if unsafe := used - _SAFE_CODECS:
            raise FileError(
                f"{self._folder.name} is encoded with {', '.join(sorted(unsafe))}, which nwbfi does"
                " not decode."
            )
        return _open_array(self._folder, self._header)

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The shape of what one file holds."""
        grid = self._header.get("chunk_grid", {}).get("configuration", {})
        return tuple(self._header.get("chunks") or grid.get("chunk_shape") or ()) or None

    def __getitem__(self, key: Any) -> Any:
        try:
            values = np.asarray(self._data[key])
        except (TypeError, ValueError, RuntimeError, EOFError, zlib.error) as error:
            raise FileError(f"The array {self._folder} cannot be decoded ({error}).") from error
        return values.astype(object) if values.dtype.kind == "T" else values


class _Group(Mapping[str, Node]):
    def __init__(self, root: Path, folder: Path, attrs: dict[str, Any]) -> None:
        self._root, self._folder, self.attrs = root, folder, attrs
        links = attrs.get("_LINKS") or attrs.get("zarr_link", [])  # since hdmf-zarr 0.14; before
        self._links = {link["name"]: link["path"] for link in links if link.get("source") == "."}

    def __getitem__(self, name: str) -> Node:
        folder = (
            self._root / self._links[name].lstrip("/")
            if name in self._links
            else self._folder / name
        )
        node = (
            _node(self._root, folder) if ".." not in folder.relative_to(self._root).parts else None
        )
        if node is None:
            raise KeyError(name)
        return node

    def __iter__(self) -> Iterator[str]:
        return iter([*sorted(p.name for p in self._folder.iterdir() if p.is_dir()), *self._links])

    def __len__(self) -> int:
        return len(list(iter(self)))


def _node(root: Path, folder: Path) -> Node | None:
    if header := _document(folder, "zarr.json"):
        attrs, is_array = header.get("attributes", {}), header.get("node_type") == "array"
        header["zarr_format"] = 3
    elif header := _document(folder, ".zarray") or _document(folder, ".zgroup"):
        attrs, is_array = _document(folder, ".zattrs") or {}, "shape" in header
        header["zarr_format"] = 2
    else:
        return None
    return _Array(folder, header, attrs) if is_array else _Group(root, folder, attrs)


def open_store(path: Path) -> Node:
    """Return the root group of a Zarr store."""
    root = _node(path, path)
    if not isinstance(root, _Group):
        raise FileError(
            f"{path} is a folder, and not a Zarr store. Name one NWB file, or use nwbfi run for all"
            " the files in it."
        )
    return root
