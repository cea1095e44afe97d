"""Reading many stretches of one dataset, with each of its chunks fetched and inflated once."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.core.threads import in_parallel
from nwbfi.nwb.inflating import Box, Inflater
from nwbfi.nwb.nodes import Dataset, Node
from nwbfi.nwb.prefetching import as_they_arrive

Span = tuple[int, int]
"""The rows in [start, stop)."""

_BLOCK = 250_000  # values in one read, unless a chunk or a stretch has more
_BLANK = 100  # zeros in a row that are no coincidence
_CHUNKS_AT_ONCE = 8  # of a dataset whose library reads chunks side by side


def _chunk_rows(dataset: Node) -> int:
    rows = (getattr(dataset, "chunks", None) or (1,))[0]
    return rows if isinstance(rows, int) else 1


def _blocks(spans: Sequence[Span], chunk_rows: int, most_rows: int) -> list[range]:
    """Cover the spans with ranges of rows, in order, no two of which share a chunk."""
    blocks: list[range] = []
    for start, stop in sorted(span for span in spans if span[0] < span[1]):
        start, stop = start - start % chunk_rows, stop + -stop % chunk_rows
        if blocks and start <= blocks[-1].stop:
            if stop - blocks[-1].start <= most_rows:
                blocks[-1] = range(blocks[-1].start, max(stop, blocks[-1].stop))
            start = blocks[-1].stop
        step = most_rows if chunk_rows > 1 else max(1, stop - start)  # a cut would cost a copy
        blocks += [range(row, min(row + step, stop)) for row in range(start, stop, step)]
    return blocks


def _read_boxes(dataset: Node, boxes: Sequence[Box]) -> Iterator[Array]:
    def read(box: Box) -> Array:
        return np.asarray(dataset[tuple(slice(axis.start, axis.stop) for axis in box)])

    inflater = Inflater.of(dataset)
    with closing(as_they_arrive(dataset, boxes)) as arrived:  # type: ignore[type-var]
        if inflater is None:
            yield from map(read, arrived)
            return

        def stored(box: Box) -> tuple[Box, Any]:
            return box, inflater.raw(box) or read(box)

        def values(item: tuple[Box, Any]) -> Array:
            box, content = item
            return inflater.inflate(box, content) if isinstance(content, list) else content

        yield from in_parallel(values, map(stored, arrived))


def _refuse_blank(values: Array, first_row: int, chunk_rows: int, name: str) -> None:
    """Refuse a chunk of nothing but zeros, which is what one that is absent reads as."""
    for start in range(0, len(values), chunk_rows):
        chunk = values[start : start + chunk_rows]
        if len(chunk) >= _BLANK and not (chunk[-1].any() or chunk.any()):
            raise FileError(
                f"{name} is damaged: its chunk at row {first_row + start:,} is missing, or holds "
                "only zeros. Download the file again, or restore it from a copy."
            )


def read_spans(
    dataset: Node, spans: Sequence[Span], columns: slice = slice(None), never_blank: str = ""
) -> Iterator[Array]:
    """Yield ``dataset[start:stop, columns]`` for each span. Do not write to what is yielded.

    The dataset may be HDF5, Zarr or in memory, local or remote. A chunk is kept until its last
    span is through, so spans in ascending order take the least memory. `columns` has no step.
    `never_blank` names a dataset in which a chunk of zeros can only be one that was lost.
    """
    dataset = dataset._data if isinstance(dataset, Dataset) else dataset
    n_rows, *others = dataset.shape
    across = [range(size)[columns] if k == 0 else range(size) for k, size in enumerate(others)]
    row_shape = tuple(map(len, across))
    spans = [(int(start), min(int(stop), n_rows)) for start, stop in spans]
    chunk_rows = _chunk_rows(dataset)
    n_chunks = max(1, _BLOCK // max(1, chunk_rows * math.prod(row_shape)))
    if getattr(dataset, "reads_in_parallel", False):
        n_chunks = max(n_chunks, _CHUNKS_AT_ONCE)
    blocks = _blocks(spans if all(row_shape) else [], chunk_rows, n_chunks * chunk_rows)

    starts = [block.start for block in blocks]
    needs = [
        range(bisect_right(starts, start) - 1, bisect_left(starts, stop))
        if blocks and start < stop
        else range(0)
        for start, stop in spans
    ]
    last_use = {block: k for k, need in enumerate(needs) for block in need}  # in order of first use
    boxes = [(range(starts[k], min(blocks[k].stop, n_rows)), *across) for k in last_use]
    held: dict[int, Array] = {}
    with closing(_read_boxes(dataset, boxes)) as values:  # type: ignore[type-var]
        for k, ((start, stop), need) in enumerate(zip(spans, needs, strict=True)):
            parts = []
            for block in need:
                if block not in held:
                    held[block] = next(values)
                    if never_blank and chunk_rows >= _BLANK:
                        _refuse_blank(held[block], starts[block], chunk_rows, never_blank)
                parts.append(held[block][max(0, start - starts[block]) : stop - starts[block]])
                if last_use[block] == k:
                    del held[block]
            if not parts:
                shape = (max(0, stop - start), *row_shape)
                parts.append(np.empty(shape, getattr(dataset, "dtype", float)))
            yield parts[0] if len(parts) == 1 else np.concatenate(parts)


def read_whole(dataset: Node) -> Array:
    """Return ``dataset[()]``, which must not be written to."""
    if math.prod(dataset.shape) < _BLOCK:
        return np.asarray(dataset[()])
    (values,) = read_spans(dataset, [(0, dataset.shape[0])])
    return values
