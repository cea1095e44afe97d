"""The gzip chunks of an HDF5 dataset, taken raw and inflated by libdeflate on any thread.

HDF5 inflates with zlib, on one core, and again for every read that touches a chunk.
"""

from itertools import product
from typing import NamedTuple

import deflate
import h5py
import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.nwb.nodes import Node

Box = tuple[range, ...]
"""A part of a dataset: a range on each axis."""

_SHUFFLE, _GZIP = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE


class Raw(NamedTuple):
    """A chunk as it is stored."""

    corner: tuple[int, ...]
    skipped: int  # a bit for each filter that was not applied
    data: bytes


def corners(box: Box, chunk_shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the first index of each chunk that reaches into a box."""
    axes = [
        range(axis.start - axis.start % size, axis.stop, size)
        for axis, size in zip(box, chunk_shape, strict=True)
    ]
    return list(product(*axes))


def _unshuffled(data: bytes | bytearray, item_size: int) -> Array:
    """Undo the filter that stores all first bytes, then all second bytes, and so on."""
    planes = np.frombuffer(data, np.uint8).reshape(item_size, -1)
    items = np.empty(planes.shape[::-1], np.uint8)
    for byte, plane in enumerate(planes):  # faster than a copy of the transpose
        items[:, byte] = plane
    return items.ravel()


class Inflater:
    """Reads a dataset of plain numbers in gzip chunks, shuffled or not."""

    def __init__(self, dataset: h5py.Dataset, filters: list[int]) -> None:
        self._dataset, self._filters, self._name = dataset, filters, dataset.name
        self._shape, self._dtype = dataset.chunks, dataset.dtype
        self._n_bytes = int(np.prod(self._shape)) * self._dtype.itemsize

    @classmethod
    def of(cls, dataset: Node) -> "Inflater | None":
        """Return a dataset's inflater; None if its layout, filters or type are left to HDF5."""
        if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
            return None
        stored = dataset.id.get_create_plist()
        filters = [stored.get_filter(k)[0] for k in range(stored.get_nfilters())]
        as_numpy = dataset.id.get_type().equal(h5py.h5t.py_create(dataset.dtype))
        known = filters in ([_GZIP], [_SHUFFLE, _GZIP])
        return cls(dataset, filters) if known and as_numpy else None

    def raw(self, box: Box) -> list[Raw] | None:
        """Read the chunks of a box. None if one of them is left to HDF5."""
        try:
            chunks = [
                Raw(corner, *self._dataset.id.read_direct_chunk(corner))
                for corner in corners(box, self._shape)
            ]
        except (OSError, RuntimeError, ValueError, MemoryError):  # as for one never written
            return None
        # A writer may store the chunks at a dataset's edge unfiltered, and not mark them.
        plain = any(len(chunk.data) == self._n_bytes and not chunk.skipped for chunk in chunks)
        return None if plain else chunks

    def _values(self, chunk: Raw) -> Array:
        applied = [code for k, code in enumerate(self._filters) if not chunk.skipped >> k & 1]
        try:
            data: bytes | bytearray = chunk.data
            data = deflate.zlib_decompress(data, self._n_bytes) if _GZIP in applied else data
        except deflate.DeflateError:
            data = b""
        if len(data) != self._n_bytes:
            raise FileError(
                f"{self._name} is damaged: its compressed chunk at row {chunk.corner[0]:,} cannot "
                "be read. Download the file again, or restore it from a copy."
            )
        if _SHUFFLE in applied:
            return _unshuffled(data, self._dtype.itemsize).view(self._dtype).reshape(self._shape)
        return np.frombuffer(data, self._dtype).reshape(self._shape)

    def inflate(self, box: Box, chunks: list[Raw]) -> Array:
        """Return the values in a box. This does not call HDF5, so any thread may run it."""
        whole = np.empty([len(axis) for axis in box] if len(chunks) > 1 else 0, self._dtype)
        for chunk in chunks:
            in_chunk, in_box = [], []
            for axis, corner, size in zip(box, chunk.corner, self._shape, strict=True):
                start, stop = max(axis.start, corner), min(axis.stop, corner + size)
                in_chunk.append(slice(start - corner, stop - corner))
                in_box.append(slice(start - axis.start, stop - axis.start))
            part = self._values(chunk)[tuple(in_chunk)]
            if len(chunks) == 1:
                return part
            whole[tuple(in_box)] = part
        return whole
