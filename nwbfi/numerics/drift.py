"""Slow change over trials: measuring it, and fitting it beside the conditions' means.

Rows are trials in time order. The slow regressors are the first cosines of the discrete cosine
transform. They are orthonormal, so removing K of them takes one transform and K degrees of freedom.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import group_sums, ratio

FEWEST_TRIALS = 24
"""With fewer trials than this, slow cannot be told from fast."""

_FALSE_ALARMS = 0.002  # over all the bands of a steady recording


class Drift(NamedTuple):
    """Whether residuals drift, the share of their variance that does, and cosines to remove."""

    found: bool
    share: float
    n_slow: int


def spectrum(values: Array) -> Array:
    """Return the coefficient of each cosine, from the constant up, along the first axis."""
    return fft.dct(values, axis=0, norm="ortho")


def high_pass(values: Array, n_slow: int) -> Array:
    """Remove the mean and the `n_slow` slowest cosines from each column."""
    coefficients = spectrum(values)
    coefficients[: n_slow + 1] = 0
    return fft.idct(coefficients, axis=0, norm="ortho")


def octaves(n_trials: int) -> list[slice]:
    """Split the slowest quarter of the cosines into bands, each twice as wide as the last."""
    edges = [1, 3]
    while 3 * edges[-1] < n_trials // 2:
        edges.append(2 * edges[-1])
    edges.append(max(n_trials // 4, edges[-1] + 1))
    return [slice(start, stop) for start, stop in pairwise(edges)]


def standardised(residuals: Array) -> Array:
    """Scale each column to a mean square of 1, leaving out those that are all zero."""
    size = np.sqrt(np.mean(residuals**2, axis=0))
    varies = size > 1e-12 * size.max(initial=0)
    return residuals[:, varies] / size[varies]


def independent_columns(z: Array) -> float:
    """Return how many independent columns would give their mean square the same variance."""
    n_rows, n_columns = z.shape
    gram = z.T @ z if n_columns <= n_rows else z @ z.T
    squares = np.sum(gram**2) / np.trace(gram) ** 2 - 1 / n_rows
    return float(np.clip(1 / max(squares, 1e-12), 1, n_columns))


def measure(residuals: Array) -> Drift:
    """Test each slow band for more power than the fast cosines have, by F.

    Both the units' own power and that of their mean are tested, since a drift that is shared shows
    in the mean when it is too small to see in any unit. A drift's spectrum has a long tail, so the
    cosines to remove reach four times beyond the last band that stands out.
    """
    n_trials, z = len(residuals), standardised(residuals)
    least = min(max(2, n_trials // 25), n_trials // 4)
    if n_trials < FEWEST_TRIALS or not z.size:
        return Drift(False, np.nan, least)
    coefficients, bands = spectrum(z), octaves(n_trials)
    fast = slice(bands[-1].stop, n_trials)
    own, shared = np.mean(coefficients**2, axis=1), coefficients.mean(axis=1) ** 2
    widths = np.array([band.stop - band.start for band in bands])
    p = np.ones(len(bands))
    for power, columns in [(own, independent_columns(z)), (shared, 1.0)]:
        excess = ratio(np.array([power[band].mean() for band in bands]), power[fast].mean())
        p = np.fmin(p, special.fdtrc(widths * columns, len(power[fast]) * columns, excess))
    share = max(0.0, 1 - own[fast].mean() / own[1:].mean())
    if p.min() > _FALSE_ALARMS / (2 * len(bands)):
        return Drift(False, share, least)
    last = bands[np.flatnonzero(p < 0.01)[-1]]
    return Drift(True, share, int(np.clip(4 * last.stop, least, n_trials // 4)))


def variance_inflation(regressor: Array, residuals: Array) -> Array:
    """Return how much drift in both multiplies the variance of ``regressor @ residuals``.

    The variance is the sum over cosines of the regressor's power times the residuals' expected
    power, which is estimated band by band. It is 1 if either of the two is white.
    """
    if len(regressor) < FEWEST_TRIALS:
        return np.ones(residuals.shape[1])
    weight, power = spectrum(regressor) ** 2, spectrum(residuals) ** 2
    bands = octaves(len(regressor))
    bands.append(slice(bands[-1].stop, None))
    total = sum(weight[band].sum() * power[band].mean(axis=0) for band in bands)
    return np.fmax(ratio(total, weight[1:].sum() * power[1:].mean(axis=0)), 1)


class CellModel:
    """A linear model with a mean for each cell of trials, and `n_slow` cosines."""

    def __init__(self, cells: Array, n_slow: int = 0) -> None:
        self.cells, self.n_slow = cells, n_slow
        self.sizes = np.bincount(cells)

    @cached_property
    def _fast_cells(self) -> tuple[Array, Array]:
        """Return the cells' indicators less their slow part, and the inverse of their products."""
        indicators = self.cells[:, None] == np.arange(len(self.sizes))
        fast = high_pass(indicators.astype(float), self.n_slow)
        return fast, np.linalg.pinv(fast.T @ fast, 1e-10, hermitian=True)

    def residuals(self, values: Array) -> Array:
        """Return what the model leaves of values of shape (trials, columns)."""
        sums = group_sums(values, self.cells, len(self.sizes))
        left = values - (sums / np.maximum(self.sizes, 1)[:, None])[self.cells]
        if not self.n_slow:
            return left
        fast, inverse = self._fast_cells
        return high_pass(left, self.n_slow) - fast @ (inverse @ (fast.T @ left))

    def contrast(self, weights: Array) -> Array:
        """Return the trials' weights that estimate a difference between the cells' means."""
        if not self.n_slow:
            return (weights / np.maximum(self.sizes, 1))[self.cells]
        fast, inverse = self._fast_cells
        return fast @ (inverse @ weights)

    def freedom(self, rows: Array) -> tuple[float, float]:
        """Return the divisor of some cells' sum of squared residuals, and its degrees of freedom.

        For all the rows both are trials - cells - cosines. For fewer, the cosines are paid for in
        part by the other rows, and the degrees of freedom are Satterthwaite's.
        """
        free = float(rows.sum() - len(np.unique(self.cells[rows])))
        if not self.n_slow or rows.all():
            return free - self.n_slow, free - self.n_slow
        n_trials = len(rows)
        lags = np.arange(n_trials)
        kernel = np.sinc(lags * self.n_slow / n_trials) ** 2 * np.where(lags, 2, 1)
        meetings = fft.irfft(np.abs(fft.rfft(rows, 2 * n_trials)) ** 2)[:n_trials]
        overlap = (meetings @ kernel) / ((n_trials - lags) @ kernel)
        divisor = free - self.n_slow * rows.mean()
        return divisor, divisor**2 / (free - self.n_slow * (2 * rows.mean() - overlap))
