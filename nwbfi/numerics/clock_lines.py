"""Straight lines from one clock to another, and the events that they pair."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nwbfi.core.columns import Array

MAX_DRIFT = 1e-3
"""The largest drift that is sought: 1,000 ppm. Quartz clocks stay within about 100."""

_BURST = 0.03  # seconds within which an event may be a repeat of the last


class Line(NamedTuple):
    """second = first + lag + drift * (first - pivot), with the standard error of the drift."""

    pivot: float
    lag: float
    drift: float
    drift_error: float

    def at(self, times: Array) -> Array:
        """Map times from the first clock to the second."""
        return times + self.lag + self.drift * (times - self.pivot)


class Stretch(NamedTuple):
    """Pairs that lie on one line, as positions in the two sorted lists of times."""

    line: Line
    left: Array
    right: Array


@dataclass(frozen=True)
class Match:
    """Two sorted lists of times, and the stretches in which they agree, in order."""

    first: Array
    second: Array
    stretches: list[Stretch]

    @property
    def left(self) -> Array:
        """The positions in `first` that are paired."""
        return np.concatenate([stretch.left for stretch in self.stretches])

    @property
    def right(self) -> Array:
        """The position in `second` of each of `left`."""
        return np.concatenate([stretch.right for stretch in self.stretches])

    @property
    def residuals(self) -> Array:
        """For each pair, the time on the second clock less the mapped time."""
        return np.concatenate(
            [self.second[s.right] - s.line.at(self.first[s.left]) for s in self.stretches]
        )

    @property
    def jitter(self) -> float:
        """The SD of the residuals, from their median size."""
        return float(1.4826 * np.median(np.abs(self.residuals)))

    def stretch_of(self, times: Array) -> Array:
        """Number the stretch that each time of the first clock belongs to."""
        ends = np.array([self.first[stretch.left[[0, -1]]] for stretch in self.stretches])
        cuts = []
        for stop, start in zip(ends[:-1, 1], ends[1:, 0], strict=True):
            cuts.append(start - min(1.0, (start - stop) / 10))  # a trial follows its start
        return np.searchsorted(cuts, times, side="right")

    def mapped(self, times: Array, anchors: Array | None = None) -> Array:
        """Map times to the second clock, each by the stretch of its anchor (default: itself)."""
        own = self.stretch_of(times if anchors is None else anchors)
        pivot, lag, drift, _ = np.array([stretch.line for stretch in self.stretches])[own].T
        return times + lag + drift * (times - pivot)

    def doubtful(self) -> list[tuple[float, float]]:
        """List the open ranges of the first clock in which its offset may have changed."""
        ends = [self.first[stretch.left[[0, -1]]] for stretch in self.stretches]
        ranges = [(ends[k][1], ends[k + 1][0]) for k in range(len(ends) - 1)]
        if self.left[0] > 0 and self.right[0] > 0:
            ranges.append((-np.inf, ends[0][0]))
        if self.left[-1] < len(self.first) - 1 and self.right[-1] < len(self.second) - 1:
            ranges.append((ends[-1][1], np.inf))
        return ranges


def first_of_bursts(times: Array) -> Array:
    """Mark the sorted times that are not a quick repeat of the one before."""
    gaps = np.diff(times)
    if not len(gaps):
        return np.ones(len(times), bool)
    return np.r_[True, gaps > min(_BURST, 0.05 * np.quantile(gaps, 0.95))]


def nearest(events: Array, times: Array) -> Array:
    """Return the position of the sorted event that is nearest to each time."""
    return np.searchsorted((events[1:] + events[:-1]) / 2, times)


def fit_line(first: Array, second: Array, tolerance: float) -> Line:
    """Fit by least squares. Where the pairs span too little to show a drift, it stays near 0."""
    pivot, lags = float(first.mean()), second - first
    noise = tolerance / 4
    spread = float(np.sum((first - pivot) ** 2)) + (noise / MAX_DRIFT) ** 2
    drift = float(np.sum((first - pivot) * (lags - lags.mean()))) / spread
    return Line(pivot, float(lags.mean()), drift, noise / np.sqrt(spread))


def pairs(expected: Array, second: Array, reach: Array | float) -> tuple[Array, Array]:
    """Pair sorted expected times with events that are within reach and each other's nearest."""
    right = nearest(second, expected)
    mutual = nearest(expected, second[right]) == np.arange(len(expected))
    left = np.flatnonzero(mutual & (np.abs(second[right] - expected) <= reach))
    return left, right[left]
