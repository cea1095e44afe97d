"""A series with a channel per unit, and sums over its samples that read only what they need."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nwbfi.core.clocks import AroundEvents, Clock
from nwbfi.core.columns import Array

Span = tuple[int, int]
Reader = Callable[[Sequence[Span], slice], Iterator[Array]]
"""Yields some channels' stored values in each span of samples, shape (samples, channels)."""

_BLOCK = 500_000  # values in one read, unless a chunk has more
_WIDEST = 4_000_000  # values in a row of chunks, beyond which channels are read in groups
_SKIP = 5000  # values between two windows, from which they are worth a read each
_SMALL = 1000  # values in a bin, below which all of a block's bins are summed in one call


@dataclass(frozen=True)
class Samples:
    """A sampled series. A stored value times `scale`, plus `offset`, is in `unit`."""

    name: str
    read: Reader
    clock: Clock | AroundEvents
    unit: str
    counts: bool  # whether it holds spike counts in bins
    scale: Array  # per channel
    offset: float = 0.0
    chunk: tuple[int, int] = (1, 0)  # samples and channels that are stored together; 0 for all


def reader_of(data: Array) -> Reader:
    """Return a reader of an array in memory, shape (samples, channels)."""
    return lambda spans, channels: (data[start:stop, channels] for start, stop in spans)


def _channel_groups(channels: Array, chunk: tuple[int, int]) -> Iterator[Array]:
    """Split ascending channels, by position, into groups that skip no chunk and share none."""
    if not chunk[1]:
        yield np.arange(len(channels))
        return
    column = channels // chunk[1]
    most = max(1, _WIDEST // (chunk[0] * chunk[1]))
    breaks = (np.diff(column) > 1) | (np.diff(column // most) > 0)
    yield from np.split(np.arange(len(channels)), np.flatnonzero(breaks) + 1)


def _spans(first: Array, last: Array, width: int, chunk_rows: int) -> list[Span]:
    """Cover bins, in order of their first samples, with reads of which no two share a chunk."""
    reach = np.maximum.accumulate(last)
    apart = first[1:] // chunk_rows > (reach[:-1] - 1) // chunk_rows
    apart &= first[1:] - reach[:-1] > (_SKIP // width if chunk_rows == 1 else 0)
    step = chunk_rows * max(1, _BLOCK // (chunk_rows * width))
    spans: list[tuple[int, int]] = []
    for start, stop in zip(first[np.r_[True, apart]], reach[np.r_[apart, True]], strict=True):
        cuts = [start, *range(start - start % chunk_rows + step, stop, step), stop]
        spans += zip(map(int, cuts[:-1]), map(int, cuts[1:]), strict=True)
    return spans


def _totals(block: Array, first: Array, last: Array) -> Array:
    """Sum stretches of a block's rows in float64, shape (stretches, channels)."""
    if block.size < _SMALL * len(first):
        padded = np.concatenate([block, block[:1]])  # so that the block's end is an index
        return np.add.reduceat(padded, np.column_stack([first, last]).ravel(), 0, float)[::2]
    totals = np.empty((len(first), block.shape[1]))
    for row, start, stop in zip(totals, first, last, strict=True):
        np.add.reduce(block[start:stop], axis=0, dtype=float, out=row)
    return totals


def sums(
    samples: Samples, channels: Array, first: Array, last: Array
) -> tuple[Array, Array | None]:
    """Sum the finite stored values of ascending `channels`, from each of `first` to its `last`.

    Returns the sums, shape (bins, channels), and likewise how many values were not finite; None
    in its place if all were.
    """
    total, missing = np.zeros((len(first), len(channels))), None
    order = np.flatnonzero(last > first)
    order = order[np.argsort(first[order], kind="stable")]
    first, last = first[order], last[order]
    reach = np.maximum.accumulate(last)
    for group in _channel_groups(channels, samples.chunk) if len(order) else ():
        read = slice(int(channels[group[0]]), int(channels[group[-1]]) + 1)
        width, into = read.stop - read.start, slice(group[0], group[-1] + 1)
        spans = _spans(first, last, width, samples.chunk[0])
        for block, (start, stop) in zip(samples.read(spans, read), spans, strict=True):
            values = block if width == len(group) else block[:, channels[group] - read.start]
            near = np.arange(np.searchsorted(reach, start, "right"), np.searchsorted(first, stop))
            near = near[last[near] > start]
            ends = np.maximum(first[near], start) - start, np.minimum(last[near], stop) - start
            with np.errstate(invalid="ignore"):
                part = _totals(values, *ends)
            if not np.isfinite(part).all():
                finite = np.isfinite(values)
                part = _totals(np.where(finite, values, 0), *ends)
                missing = np.zeros(total.shape, np.int32) if missing is None else missing
                missing[order[near], into] += _totals(~finite, *ends).astype(np.int32)
            total[order[near], into] += part
    return total, missing
