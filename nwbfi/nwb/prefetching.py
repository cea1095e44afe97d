"""Telling a remote HDF5 file which bytes will be read, so that it can fetch them side by side.

These are hints: every value still comes through HDF5, so a wrong address only costs time.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import h5py

from nwbfi.nwb.inflating import Box, corners
from nwbfi.nwb.nodes import Node

Extent = tuple[int, int]
"""The bytes of a file in [start, stop)."""

_WALKED = 64  # chunks in one node of HDF5's index


class Remote(Protocol):
    """The file object under a remote HDF5 file."""

    def fetching(
        self, extents: Sequence[Extent]
    ) -> AbstractContextManager[Callable[[Extent], None]]:
        """Begin to fetch extents, and yield a function that waits for one."""

    def first_read_of(self, work: Callable[[], object]) -> list[Extent]:
        """Break off some work at its first read, and return what that asked for, if any."""


_remote: dict[Any, Remote] = {}


@contextmanager
def prefetched_by(file: h5py.File, remote: Remote) -> Iterator[None]:
    """Send the hints about an open file to its file object."""
    key = file.id.fileno
    _remote[key] = remote
    try:
        yield
    finally:
        del _remote[key]


def _chunk_extent(dataset: h5py.Dataset, corner: tuple[int, ...], remote: Remote) -> list[Extent]:
    """Find a chunk. HDF5's own call for that would fetch all of the index that precedes it."""
    with suppress(OSError, RuntimeError, ValueError):
        dataset.id.read_direct_chunk(corner, out=bytearray(1))  # looks it up, and finds no room
    return remote.first_read_of(partial(dataset.id.read_direct_chunk, corner))


def _chunk_extents(
    dataset: h5py.Dataset, boxes: Sequence[Box], remote: Remote
) -> list[list[Extent]]:
    """Locate the chunks of each box.

    A dataset's index lies among its chunks, and costs a request for every few dozen. So where most
    rows between two chunks are wanted, and those two are no further apart than the rows need, the
    stretch between them is taken to hold the others.
    """
    needed = [corners(box, dataset.chunks) for box in boxes]
    rows = boxes[-1][0].stop - boxes[0][0].start
    wanted = sum(math.prod(map(len, box)) for box in boxes)
    between = rows * math.prod(dataset.shape[1:])
    # Spike times are small beside the latency that they cost; a series may be vast.
    most_wanted = wanted > (0.4 if dataset.ndim == 1 else 0.9) * between > 0
    if most_wanted and sum(map(len, needed)) > _WALKED:
        first = _chunk_extent(dataset, needed[0][0], remote)
        last = _chunk_extent(dataset, needed[-1][-1], remote)
        if first and last and 0 < last[0][1] - first[0][0] < 1.1 * between * dataset.dtype.itemsize:
            start, length = first[0][0], last[0][1] - first[0][0]
            # Chunks differ in size, so a box may end somewhat beyond its share.
            shares = [min(1, (box[0].stop - boxes[0][0].start) / rows + 0.1) for box in boxes]
            ends = [start + math.ceil(share * length) for share in shares]
            return [[extent] for extent in pairwise([start, *ends])]
    return [
        [extent for corner in of_box for extent in _chunk_extent(dataset, corner, remote)]
        for of_box in needed
    ]


def _extents(dataset: h5py.Dataset, boxes: Sequence[Box], remote: Remote) -> list[list[Extent]]:
    if dataset.chunks is not None:
        return _chunk_extents(dataset, boxes, remote)
    if (offset := dataset.id.get_offset()) is None:
        return [[] for _ in boxes]
    row = math.prod(dataset.shape[1:]) * dataset.dtype.itemsize
    return [[(offset + box[0].start * row, offset + box[0].stop * row)] for box in boxes]


def as_they_arrive(dataset: Node, boxes: Sequence[Box]) -> Iterator[Box]:
    """Yield each box once its bytes are at hand, while later ones are on their way."""
    remote = _remote.get(dataset.id.fileno) if isinstance(dataset, h5py.Dataset) else None
    if remote is None or not boxes:
        yield from boxes
        return
    extents = _extents(dataset, boxes, remote)
    with remote.fetching([extent for of_box in extents for extent in of_box]) as wait_for:
        for box, of_box in zip(boxes, extents, strict=True):
            for extent in of_box:
                wait_for(extent)
            yield box
