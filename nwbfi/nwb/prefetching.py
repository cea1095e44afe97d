"""Telling a remote HDF5 file which bytes will be read, so that it can fetch them side by side.

These are hints: every value still comes through HDF5, so a wrong address only costs time.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import h5py

from nwbfi.nwb.inflating import Box, corners
from nwbfi.nwb.nodes import Node

Extent = tuple[int, int]
"""The bytes of a file in [start, stop)."""

Fetching = Callable[[Sequence[Extent]], AbstractContextManager[Callable[[Extent], None]]]
"""Begins to fetch extents, and yields a function that waits for one."""

_remote: dict[Any, Fetching] = {}


@contextmanager
def prefetched_by(file: h5py.File, fetching: Fetching) -> Iterator[None]:
    """Send the hints about an open file to `fetching`."""
    key = file.id.fileno
    _remote[key] = fetching
    try:
        yield
    finally:
        del _remote[key]


def _chunk_extent(dataset: h5py.Dataset, corner: tuple[int, ...]) -> list[Extent]:
    with suppress(OSError, RuntimeError):
        stored = dataset.id.get_chunk_info_by_coord(corner)
        if stored.byte_offset is not None:
            return [(stored.byte_offset, stored.byte_offset + stored.size)]
    return []


def _chunk_extents(dataset: h5py.Dataset, boxes: Sequence[Box]) -> list[list[Extent]]:
    """Locate the chunks of each box.

    A dataset's index lies among its chunks, and a walk through it costs a request for every few
    dozen. So where all chunks between two are wanted, and those two are no further apart than
    the others need, the stretch between them is taken to hold the others.
    """
    needed = [corners(box, dataset.chunks) for box in boxes]
    count = sum(map(len, needed))
    first, last = (_chunk_extent(dataset, corner) for corner in (needed[0][0], needed[-1][-1]))
    whole_rows = tuple(map(len, boxes[0][1:])) == dataset.shape[1:]
    rows_between = boxes[-1][0].stop - boxes[0][0].start
    if count > 64 and first and last and whole_rows:
        start, stop = first[0][0], last[0][1]
        room = 1.05 * count * math.prod(dataset.chunks) * dataset.dtype.itemsize
        if 0 < stop - start < room and rows_between < 1.1 * sum(len(box[0]) for box in boxes):
            cuts = [start + (stop - start) * k // len(boxes) for k in range(len(boxes) + 1)]
            # Chunks differ in size, so a box may lie a little beyond its share.
            return [[(cuts[k], cuts[min(k + 3, len(boxes))])] for k in range(len(boxes))]
    return [[one for corner in box for one in _chunk_extent(dataset, corner)] for box in needed]


def _extents(dataset: h5py.Dataset, boxes: Sequence[Box]) -> list[list[Extent]]:
    if dataset.chunks is not None:
        return _chunk_extents(dataset, boxes)
    if (offset := dataset.id.get_offset()) is None:
        return [[] for _ in boxes]
    row = math.prod(dataset.shape[1:]) * dataset.dtype.itemsize
    return [[(offset + box[0].start * row, offset + box[0].stop * row)] for box in boxes]


def as_they_arrive(dataset: Node, boxes: Sequence[Box]) -> Iterator[Box]:
    """Yield each box once its bytes are at hand, while later ones are on their way."""
    fetching = _remote.get(dataset.id.fileno) if isinstance(dataset, h5py.Dataset) else None
    if fetching is None or not boxes:
        yield from boxes
        return
    extents = _extents(dataset, boxes)
    with fetching([extent for of_box in extents for extent in of_box]) as wait_for:
        for box, of_box in zip(boxes, extents, strict=True):
            for extent in of_box:
                wait_for(extent)
            yield box
