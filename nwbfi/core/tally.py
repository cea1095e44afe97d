"""Counting spike trains in bins, as they are read and on all cores."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.packed import Packed
from nwbfi.core.progress import progress_if_slow
from nwbfi.core.threads import in_parallel
from nwbfi.core.windows import SPIKE_TOLERANCE, in_order

_BATCH = 500_000  # spikes and bin edges that are worth a thread
_BYTES_OF_A_SPIKE = 4


@dataclass
class Counted:
    """Spike counts, and what was seen of the trains on the way."""

    counts: Packed
    first: Array  # each unit's first and last spike time; NaN if it has none
    last: Array
    n_spikes: Array
    unsorted: Array


class _Bins:
    """Half-open bins between edges of shape (trials, bins + 1)."""

    def __init__(self, edges: Array) -> None:
        self._edges = edges - np.maximum(SPIKE_TOLERANCE, 2 * np.spacing(np.abs(edges)))
        self._starts, self._stops = self._edges[:, 0].copy(), self._edges[:, -1].copy()
        self.n_trials, self.n_bins = len(edges), edges.shape[1] - 1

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

    def count(self, train: Array) -> tuple[Array, Array]:
        """Return a sorted train's count in each window, and its bins as `Packed` holds them."""
        n_cells = self.n_trials * self.n_bins
        if self.n_bins > 8 and len(train) < 2 * n_cells:
            first = train.searchsorted(self._starts)
            totals = train.searchsorted(self._stops) - first
            if (n_inside := totals.sum()) < n_cells:  # then spikes are quicker to go through
                cells = self._bin_of_each_spike(train, first, totals)
                if n_inside * _BYTES_OF_A_SPIKE < n_cells:
                    return totals, cells
                return totals, _small(np.bincount(cells, minlength=n_cells), self.n_bins)
        before = train.searchsorted(self._edges)
        totals = before[:, -1] - before[:, 0]
        return totals, totals[:0] if self.n_bins == 1 else _small(np.diff(before), self.n_bins)


def _small(counts: Array, n_bins: int) -> Array:
    return counts.astype(np.min_scalar_type(counts.max(initial=0))).reshape(-1, n_bins)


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
        for index, stored in batch:
            train, unsorted[index] = in_order(stored)
            if see is not None:
                see(index, train)
            totals[index], binned[index] = bins.count(train)
            if len(train):
                first[index], last[index], n_spikes[index] = train[0], train[-1], len(train)
        return len(batch)

    with progress_if_slow("Counting spikes", n_units) as advance:
        for n_done in in_parallel(count_batch, _batches(trains, edges.size)):
            advance(n_done)
    return Counted(Packed(totals.T, binned, bins.n_bins), first, last, n_spikes, unsorted)
