"""When a series was sampled, and which of its samples fall in each trial's bins.

A sample of a signal belongs to the bin that holds its time. A stored bin of counts starts at its
time, lasts until the next, and belongs whole to the bin that holds its middle.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.windows import INTERVAL_TOLERANCE, SPIKE_TOLERANCE

_ON_EDGE = 1e-3  # of a stored bin's width: an edge this near to one of its own cuts nothing
_JITTER = 0.05  # of a stored bin's width: a length this near to whole bins is taken for them


class Cuts(NamedTuple):
    """Where some bins lie in a series."""

    bounds: Array  # trials x (bins + 1): each bin has the samples from one bound to the next
    held: Array  # trials x bins: the share of the bin during which the series was recorded
    lengths: Array  # trials x bins: the seconds that its samples stand for
    moved: Array  # per trial: whether an edge was moved to the edge of a stored bin


class Clock(ABC):
    """The times of `n` samples, `period` seconds apart except at gaps."""

    n: int
    period: float
    resolution: float = 0.0  # of the stored times, in seconds

    @abstractmethod
    def before(self, times: Array) -> Array:
        """Return how many samples come before each time."""

    @abstractmethod
    def time_of(self, index: Array) -> Array:
        """Return the time of each sample."""

    @property
    def resumes(self) -> Array:
        """The first sample of each stretch without a gap."""
        return np.zeros(1, np.int64)

    @property
    def stretches(self) -> Array:
        """The start and the end of each stretch without a gap, shape (stretches, 2)."""
        last = np.r_[self.resumes[1:], self.n] - 1
        return np.column_stack([self.time_of(self.resumes), self.time_of(last) + self.period])

    def _from(self, edges: Array) -> Array:
        slack = np.maximum(SPIKE_TOLERANCE, 2 * np.spacing(np.abs(edges)))
        return self.before(edges - np.maximum(slack, self.resolution / 2))

    def of_signal(self, edges: Array, zero: Array) -> Cuts:
        """Find the samples in the bins between `edges`, shape (trials, bins + 1)."""
        stretches, lengths = self.stretches, np.diff(edges)
        total = np.r_[0, np.cumsum(np.diff(stretches))]
        recorded = np.interp(edges, stretches.ravel(), np.repeat(total, 2)[1:-1])
        index = self._from(edges)
        # Less than a period at the start of a stretch is where no sample was due.
        lost = lengths - np.diff(recorded)
        held = np.where(lost < self.period * (1 - _ON_EDGE), 1, 1 - lost / lengths)
        return Cuts(index, held * (np.diff(index) > 0), lengths, np.zeros(len(edges), bool))

    def of_counts(self, edges: Array, zero: Array) -> Cuts:
        """Find the stored bins that stand for each bin. One that lacks any is not held at all."""
        half, stretches = self.period / 2, self.stretches
        slack = max(_ON_EDGE * self.period, INTERVAL_TOLERANCE, 2 * self.resolution)
        index = self._from(edges - half)
        n_stored = np.diff(index)
        first = np.minimum(index[:, :-1], self.n - 1)
        last = np.maximum(index[:, 1:] - 1, 0)
        stretch = np.searchsorted(self.resumes, first, side="right") - 1
        held = (
            (n_stored > 0)
            & (edges[:, :-1] > stretches[stretch, 0] - half)
            & (edges[:, 1:] <= stretches[stretch, 1] + half + SPIKE_TOLERANCE)
        )
        start = self.time_of(first)
        following = self.time_of(np.minimum(last + 1, self.n - 1))
        ends_stretch = np.isin(last + 1, np.r_[self.resumes, self.n])
        stop = np.where(ends_stretch, self.time_of(last) + self.period, following)
        moved = held & (np.maximum(abs(start - edges[:, :-1]), abs(stop - edges[:, 1:])) > slack)
        even = abs(stop - start - n_stored * self.period) < _JITTER * self.period
        lengths = np.where(even, n_stored * self.period, stop - start)
        return Cuts(index, held * 1.0, np.where(moved, lengths, np.diff(edges)), moved.any(axis=1))


class Regular(Clock):
    """Samples at a fixed rate."""

    def __init__(self, start: float, rate: float, n: int) -> None:
        self.start, self.rate, self.n, self.period = start, rate, n, 1 / rate

    def before(self, times: Array) -> Array:
        """Return how many samples come before each time."""
        return np.clip(np.ceil((times - self.start) * self.rate), 0, self.n).astype(np.int64)

    def time_of(self, index: Array) -> Array:
        """Return the time of each sample."""
        return self.start + index / self.rate


class Stamped(Clock):
    """Samples with timestamps, which never decrease and are not all the same."""

    def __init__(self, times: Array, resolution: float = 0.0) -> None:
        self._times, self.n, self.resolution = times, len(times), resolution
        steps = np.diff(times)
        usual = np.median(steps[steps > 0])
        # A clock that is uneven by nature has no gap at each of its longer steps.
        spread = np.median(abs(steps[steps > 0] - usual))
        is_gap = steps > usual + max(usual / 2, 10 * spread)
        self.period = float(steps[(steps > 0) & ~is_gap].mean())
        self._resumes = np.r_[0, np.flatnonzero(is_gap) + 1]

    @property
    def resumes(self) -> Array:
        """The first sample of each stretch without a gap."""
        return self._resumes

    def before(self, times: Array) -> Array:
        """Return how many samples come before each time."""
        return np.searchsorted(self._times, times)

    def time_of(self, index: Array) -> Array:
        """Return the time of each sample."""
        return self._times[index]


class AroundEvents:
    """The same bins around each of some events, stored event after event. They may overlap."""

    def __init__(self, events: Array, offset: float, width: float, n_bins: int) -> None:
        self.events, self.period, self.n = events, width, len(events) * n_bins
        self.span = (round(offset, 12), round(offset + width * n_bins, 12))
        self._one = Regular(offset, 1 / width, n_bins)

    @property
    def stretches(self) -> Array:
        """The start and the end of each event's bins, shape (events, 2)."""
        return self.events[:, None] + self.span

    def _event_of(self, edges: Array, zero: Array) -> Array:
        """Choose, of the events whose bins cover a trial's window, the nearest to time zero."""
        order = np.argsort(self.events, kind="stable")
        times, slack = self.events[order], self.period / 2
        least = np.searchsorted(times, edges[:, -1] - self.span[1] - slack)
        most = np.searchsorted(times, edges[:, 0] - self.span[0] + slack) - 1
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, zero)
        return order[np.where(least <= most, np.clip(nearest, least, most), nearest)]

    def of_counts(self, edges: Array, zero: Array) -> Cuts:
        """Find the stored bins that stand for each bin, all around one event for a trial."""
        event = self._event_of(edges, zero)[:, None]
        cuts = self._one.of_counts(edges - self.events[event], zero)
        return cuts._replace(bounds=cuts.bounds + event * self._one.n)

    of_signal = of_counts
