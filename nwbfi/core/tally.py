"""Counting spike trains in bins, as they are read and on all cores."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.packed import Packed
from nwbfi.core.progress import progress_if_slow
from nwbfi.core.threads import in_parallel
from nwbfi.core.windows import SPIKE_TOLERANCE, in_order

_BATCH = 150_000  # spikes and bin edges that are worth a thread
_BYTES_OF_A_SPIKE = 4
_FEW_EDGES = 4000  # too few to be worth a grid
_MOST_CELLS = 16  # of a grid, for each edge
_SEARCH_COST = 5  # spikes that a grid places in the time of a search for one edge


@dataclass
class Counted:
    """Spike counts, and what was seen of the trains on the way."""

    counts: Packed
    first: Array  # each unit's first and last spike time; NaN if it has none
    last: Array
    n_spikes: Array
    unsorted: Array


class _Grid:
    """Places spikes among edges by a table over time, several times faster than a search.

    The same rounding puts spikes and edges in the table's cells, so only the edges in a spike's
    own cell are left to compare it with, and the answer is exact.
    """

    def __init__(self, edges: Array) -> None:
        ordered, rank = np.unique(edges, return_inverse=True)
        self._rank = None if np.array_equal(ordered, edges.ravel()) else rank.ravel()
        self._edges, self._ends = np.r_[ordered, np.inf], ordered[[0, -1]]
        narrow = 0.9 * np.median(np.diff(ordered))
        self._per_second = min(1 / narrow, _MOST_CELLS * len(ordered) / np.ptp(ordered))
        in_cell = np.bincount(self._cells(ordered))
        self._earlier, self._crowded = in_cell.cumsum() - in_cell, in_cell.max() > 1

    def _cells(self, times: Array) -> Array:
        position = times - self._ends[0]
        position *= self._per_second
        return position.astype(np.intp)

    def before(self, trains: list[Array]) -> Array:
        """Return the number of spikes from the first edge up to each, shape (trains, edges).

        The trains go through together, as threads gain little on short arrays.
        """
        parts = [train[slice(*train.searchsorted(self._ends))] for train in trains]
        times = parts[0] if len(parts) == 1 else np.concatenate(parts)
        passed = self._earlier.take(self._cells(times), mode="clip")  # spares a check
        passed += (moved := times >= self._edges.take(passed, mode="clip"))
        if self._crowded:
            further = np.flatnonzero(moved)
            while len(further := further[times[further] >= self._edges[passed[further]]]):
                passed[further] += 1
        before, start = np.empty((len(parts), len(self._edges) - 1), np.intp), 0
        for own, part in zip(before, parts, strict=True):
            np.bincount(passed[start : start + len(part)], minlength=len(own)).cumsum(out=own)
            start += len(part)
        return before if self._rank is None else before.take(self._rank, axis=1)


class _Bins:
    """Half-open bins between edges of shape (trials, bins + 1)."""

    def __init__(self, edges: Array) -> None:
        self._edges = edges - np.maximum(SPIKE_TOLERANCE, 2 * np.spacing(np.abs(edges)))
        self._starts, self._stops = self._edges[:, 0].copy(), self._edges[:, -1].copy()
        self.n_trials, self.n_bins = len(edges), edges.shape[1] - 1

    @cached_property
    def _grid(self) -> _Grid | None:
        many = self._edges.size > _FEW_EDGES and np.ptp(self._edges) > 0
        return _Grid(self._edges) if many else None

    def _bin_of_each_spike(self, train: Array, first: Array, totals: Array) -> Array:
        """Return the flat position in trials x bins of each spike in a window."""
        trial = np.repeat(np.arange(self.n_trials), totals)
        times = train[np.arange(len(trial)) + (first - totals.cumsum() + totals)[trial]]
        per_second = self.n_bins / (self._stops - self._starts)
        guess = ((times - self._starts[trial]) * per_second[trial]).astype(np.intp)
        edge = trial * (self.n_bins + 1) + np.minimum(guess, self.n_bins - 1)
        flat = self._edges.ravel()
        while (step := (times >= flat[edge + 1]).astype(np.int8) - (times < flat[edge])).any():
            edge += step  # the edges decide, whatever the rounding
        return (edge - trial).astype(np.uint32)

    def _before(self, trains: list[Array]) -> Array:
        """Return for each train and edge, shape (trains, edges), a running count of spikes."""
        dense = sum(map(len, trains)) > _SEARCH_COST * len(trains) * self._edges.size
        if dense or self._grid is None:
            return np.array([train.searchsorted(self._edges.ravel()) for train in trains])
        return self._grid.before(trains)

    def _sparsely(self, train: Array) -> tuple[Array, Array] | None:
        n_cells = self.n_trials * self.n_bins
        if self.n_bins <= 8 or len(train) >= n_cells:
            return None
        first = train.searchsorted(self._starts)
        totals = train.searchsorted(self._stops) - first
        if totals.sum() * _BYTES_OF_A_SPIKE >= n_cells:
            return None
        return totals, self._bin_of_each_spike(train, first, totals)

    def _densely(self, trains: list[Array]) -> Iterator[tuple[Array, Array]]:
        before, step = self._before(trains), self.n_bins + 1
        totals = before[:, self.n_bins :: step] - before[:, ::step]
        if self.n_bins == 1:
            return zip(totals, np.empty((len(trains), 0)), strict=True)
        # Each trial gets a last column, for the step to the next trial, which is cut off.
        counts = np.empty(before.shape, np.min_scalar_type(totals.max()))
        np.subtract(before[:, 1:], before[:, :-1], out=counts[:, :-1], casting="unsafe")
        return zip(totals, counts.reshape(len(trains), -1, step)[:, :, :-1], strict=True)

    def count(self, trains: list[Array]) -> list[tuple[Array, Array]]:
        """Return each sorted train's count in each window, and its bins as `Packed` holds them."""
        sparse = [self._sparsely(train) for train in trains]
        others = [train for train, found in zip(trains, sparse, strict=True) if found is None]
        dense = self._densely(others) if others else iter(())
        return [found or next(dense) for found in sparse]


def _batches(trains: Iterable[Array], n_edges: int) -> Iterator[list[tuple[int, Array]]]:
    batch, work = [], 0
    for index, train in enumerate(trains):
        batch.append((index, train))
        work += len(train) + n_edges
        if work >= _BATCH:
            yield batch
            batch, work = [], 0
    if batch:
        yield batch


def count(
    trains: Iterable[Array],
    edges: Array,
    n_units: int,
    see: Callable[[int, Array], None] | None = None,
) -> Counted:
    """Count each train in the half-open bins between `edges`, shape (trials, bins + 1).

    `see` is shown each unit's position and sorted train on the way, on any thread.
    """
    bins, totals = _Bins(edges), np.empty((n_units, len(edges)))
    binned: list[Array] = [np.empty(0)] * n_units
    first, last = np.full((2, n_units), np.nan)
    n_spikes, unsorted = np.zeros(n_units, np.int64), np.zeros(n_units, bool)

    def count_batch(batch: list[tuple[int, Array]]) -> int:
        ordered = {}
        for index, stored in batch:
            train, unsorted[index] = in_order(stored)
            ordered[index] = train
            if see is not None:
                see(index, train)
            if len(train):
                first[index], last[index], n_spikes[index] = train[0], train[-1], len(train)
        for index, found in zip(ordered, bins.count(list(ordered.values())), strict=True):
            totals[index], binned[index] = found
        return len(batch)

    with progress_if_slow("Counting spikes", n_units) as advance:
        for n_done in in_parallel(count_batch, _batches(trains, edges.size)):
            advance(n_done)
    return Counted(Packed(totals.T, binned, bins.n_bins), first, last, n_spikes, unsorted)
