"""Groups and datasets as the reader sees them, whether from h5py, Zarr or an open pynwb file."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nwbfi.core.columns import as_text

Node = Any
"""A group is a mapping with ``attrs``; a dataset has ``attrs``, ``shape`` and slicing."""


class Group(dict[str, Node]):
    """A group that is not in an HDF5 file."""

    def __init__(
        self, children: Mapping[str, Node], attrs: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(children)
        self.attrs = dict(attrs or {})


class Dataset:
    """A dataset over anything that can be sliced."""

    def __init__(self, data: Any, attrs: Mapping[str, Any] | None = None) -> None:
        self._data = data if hasattr(data, "shape") else np.asarray(data)
        self.shape = tuple(self._data.shape)
        self.dtype = getattr(self._data, "dtype", np.dtype(object))
        self.chunks = getattr(self._data, "chunks", None)
        self.attrs = dict(attrs or {})

    def __getitem__(self, key: Any) -> Any:
        return self._data[key] if self.shape else self._data[()]


def is_group(node: Node) -> bool:
    """Tell a group from a dataset."""
    return isinstance(node, Mapping)


def find(node: Node, path: str) -> Node:
    """Follow a path; None if it is absent or a broken link."""
    for name in filter(None, path.split("/")):
        node = node.get(name) if is_group(node) else None
    return node


def text(value: Any, default: str = "") -> str:
    """Decode a scalar that some writers store as bytes or as an array of one."""
    items = np.ravel(np.asarray(value, dtype=object))
    return default if value is None or not len(items) else as_text(items[0])


def text_at(node: Node, path: str) -> str:
    """Read a text dataset; empty if there is none."""
    found = find(node, path)
    return "" if found is None or is_group(found) else text(found[()])


def neurodata_type(node: Node) -> str:
    """Return a node's NWB type; empty if it has none."""
    return text(node.attrs.get("neurodata_type"))


def walk(root: Node, *paths: str, depth: int = 4) -> Iterator[tuple[str, Node]]:
    """Yield the groups below some paths, without entering tables, series or stored results."""
    for path in paths:
        group = find(root, path)
        if group is None or not is_group(group) or path == "processing/nwbfi":
            continue
        yield path, group
        if depth and "colnames" not in group.attrs and "data" not in group:
            yield from walk(root, *(f"{path}/{name}" for name in group), depth=depth - 1)
