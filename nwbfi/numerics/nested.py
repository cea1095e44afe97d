"""Means, differences and slopes of units that lie in recordings that lie in subjects.

Each is a weighted mean of one number per cluster of the highest level that has two or more. Its
error comes from the scatter of those numbers alone, which holds the variance of every level below.
With k clusters, weights w that sum to 1, and s^2 the plain variance of their numbers::

    var = s^2 sum(w^2),    dof = k - 1

With equal weights that is Student's t. It errs on the wide side where small clusters are noisier.
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import special

from nwbfi.core.columns import Array

Level = Literal["units", "recordings", "subjects"]

TOP_DOWN: tuple[Level, ...] = ("subjects", "recordings", "units")


class Nested(NamedTuple):
    """Values, and whole numbers that name each one's unit, recording and subject. All (n,)."""

    values: Array
    units: Array
    recordings: Array
    subjects: Array

    def take(self, rows: Array) -> Self:
        """Keep some rows."""
        return type(self)(*(part[rows] for part in self))

    def codes(self, level: Level) -> Array:
        """Return each row's cluster, numbered from 0 in the order of their names."""
        return np.unique(getattr(self, level), return_inverse=True)[1]

    def count(self, level: Level) -> int:
        """Return the number of clusters."""
        return len(np.unique(getattr(self, level)))

    def weights(self, equal: Level) -> Array:
        """Return row weights that add up to 1 in each cluster of a level."""
        codes = self.codes(equal)
        return 1 / np.bincount(codes)[codes]


class Estimate(NamedTuple):
    """A value whose error comes from the scatter of `level`; there is no error if that is empty."""

    value: float
    variance: float = np.nan
    dof: float = np.nan
    level: str = ""

    def interval(self, confidence: float) -> tuple[float, float]:
        """Return the ends of Student's interval."""
        half = special.stdtrit(self.dof, (1 + confidence) / 2) * np.sqrt(self.variance)
        return self.value - half, self.value + half

    def p_value(self, null: float = 0.0) -> float:
        """Return the two-sided p-value. Clusters that agree exactly give no test."""
        if not self.variance > (1e-12 * self.value) ** 2:
            return 1.0 if self.level and self.value == null else np.nan
        return float(2 * special.stdtr(self.dof, -abs(self.value - null) / np.sqrt(self.variance)))


class Difference(NamedTuple):
    """Two means, the estimate of a - b, and the level within which they were paired, if any."""

    mean_a: float
    mean_b: float
    estimate: Estimate
    paired: str
    used: Nested


def _cluster_means(codes: Array, values: Array, weights: Array) -> tuple[Array, Array]:
    totals = np.bincount(codes, weights)
    return np.bincount(codes, weights * values) / totals, totals


def _of_clusters(means: Array, totals: Array, level: str) -> Estimate:
    w = totals / totals.sum()
    if len(w) < 2:
        return Estimate(w @ means)
    return Estimate(w @ means, means.var(ddof=1) * (w @ w), len(w) - 1, level)


def _of_slopes(slopes: Array, totals: Array, level: str) -> Estimate:
    """Average slopes. One over a short range of x can be wild, so each residual is weighted.

    With q = sum(w^2), var = sum(w^2 r^2 / (1 - 2 w + q)), on Satterthwaite's degrees of freedom.
    """
    w = totals / totals.sum()
    value, q = w @ slopes, w @ w
    # The residuals' covariance is identity + a_s + a_t, so its sums need no matrix.
    a = q / 2 - w
    c = w**2 / np.maximum(1 + 2 * a, 1e-12)
    spread = c**2 @ (1 + 4 * a) + 2 * c.sum() * (c @ a**2) + 2 * (c @ a) ** 2
    dof = np.clip(q**2 / spread, 1, len(w) - 1) if len(w) > 2 else 1.0
    return Estimate(value, c @ (slopes - value) ** 2, dof, level)


def _top(data: Nested, levels: tuple[Level, ...] = TOP_DOWN) -> Level:
    """Return the highest level with several clusters, or else the lowest."""
    return next((level for level in levels if np.ptp(getattr(data, level))), "units")


def _at(data: Nested, weights: Array, level: Level) -> Estimate:
    return _of_clusters(*_cluster_means(data.codes(level), data.values, weights), level)


def nested_mean(data: Nested, equal: Level) -> Estimate:
    """Return the mean in which the clusters of the level `equal` weigh alike."""
    return _at(data, data.weights(equal), _top(data))


def _both(a: Nested, b: Nested) -> Nested:
    return Nested(*map(np.concatenate, zip(a, b, strict=True)))


def _paired(a: Nested, b: Nested, within: Level, equal: Level) -> Difference | None:
    """Compare within the clusters that hold both, if those hold at least half of each group."""
    shared = np.intersect1d(getattr(a, within), getattr(b, within))
    in_a, in_b = (np.isin(getattr(one, within), shared) for one in (a, b))
    if len(shared) < 2 or min(in_a.mean(), in_b.mean()) < 0.5:
        return None
    top, a, b = _top(_both(a, b)), a.take(in_a), b.take(in_b)
    if _top(a) != top:
        return None  # the pairs would speak for one subject, and the groups for several
    mean_a, total_a = _cluster_means(a.codes(within), a.values, a.weights(equal))
    mean_b, total_b = _cluster_means(b.codes(within), b.values, b.weights(equal))
    first_rows = np.unique(getattr(a, within), return_index=True)[1]
    pairs = a.take(first_rows)._replace(values=mean_a - mean_b)
    weights = total_a * total_b / (total_a + total_b)
    if equal == "subjects":
        subject = pairs.codes("subjects")
        weights = weights / np.bincount(subject, weights)[subject]
    first, second = (np.average(one, weights=weights) for one in (mean_a, mean_b))
    return Difference(first, second, _at(pairs, weights, top), within, _both(a, b))


def _unpaired(a: Nested, b: Nested, equal: Level, level: Level) -> Estimate:
    """Add the groups' variances. A group of one cluster borrows the other's scatter."""
    estimates = [_at(one, one.weights(equal), level) for one in (a, b)]
    shares = [np.bincount(one.codes(level), one.weights(equal)) for one in (a, b)]
    q = np.array([(share**2).sum() / share.sum() ** 2 for share in shares])
    value = estimates[0].value - estimates[1].value
    variance, dof = np.array([(one.variance, one.dof) for one in estimates]).T
    if np.isnan(dof).all():
        return Estimate(value)
    if np.isnan(dof).any():
        alone = int(np.isnan(dof).argmax())
        own = nested_mean((a, b)[alone], equal).variance
        borrowed = np.fmax(variance[1 - alone] / q[1 - alone], own)
        return Estimate(value, variance[1 - alone] + borrowed, dof[1 - alone], level)
    # Welch's degrees of freedom are too many when a small group happens to agree closely.
    planned = q.sum() ** 2 / (q**2 / dof).sum()
    observed = variance.sum() ** 2 / (variance**2 / dof).sum() if variance.any() else planned
    return Estimate(value, variance.sum(), min(planned, observed), level)


def nested_difference(a: Nested, b: Nested, equal: Level, of: Level | None = None) -> Difference:
    """Return a - b, paired within units, recordings or subjects where it can be.

    `of` is a level whose clusters are themselves the groups, and so are no sample.
    """
    for within in reversed(TOP_DOWN):
        if found := _paired(a, b, within, equal):
            return found
    both = _both(a, b)
    levels = TOP_DOWN[TOP_DOWN.index(of) + 1 :] if of else TOP_DOWN
    mean_a, mean_b = (np.average(one.values, weights=one.weights(equal)) for one in (a, b))
    return Difference(mean_a, mean_b, _unpaired(a, b, equal, _top(both, levels)), "", both)


def nested_slope(data: Nested, x: Array, equal: Level) -> tuple[Estimate, bool]:
    """Return the slope of the values on x, shape (n,), and whether it is within clusters.

    Where x varies within the top clusters, their own slopes are averaged, so that a difference
    between subjects cannot pass for a trend. Otherwise their means are regressed on x.
    """
    level, weights = _top(data), data.weights(equal)
    codes = data.codes(level)
    mean_x, totals = _cluster_means(codes, x, weights)
    mean_y, _ = _cluster_means(codes, data.values, weights)
    dx, dy = x - mean_x[codes], data.values - mean_y[codes]
    sxx, sxy = np.bincount(codes, weights * dx**2), np.bincount(codes, weights * dx * dy)
    varies = sxx > 1e-20 * totals * np.abs(x).max() ** 2
    if varies.sum() >= max(2, len(varies) / 2):
        shares = np.ones(varies.sum()) if equal == level else sxx[varies]
        return _of_slopes(sxy[varies] / sxx[varies], shares, level), True
    dx, dy, dof = mean_x - mean_x.mean(), mean_y - mean_y.mean(), len(mean_x) - 2
    if not dx @ dx > 1e-20 * np.abs(x).max() ** 2:
        return Estimate(np.nan), False
    slope = dx @ dy / (dx @ dx)
    if dof < 1:
        return Estimate(slope), False
    return Estimate(slope, ((dy - slope * dx) ** 2).sum() / dof / (dx @ dx), dof, level), False
