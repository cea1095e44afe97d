"""The correlations of units' noise within conditions, and their standard errors."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.threads import in_parallel
from nwbfi.numerics.drift import CellModel
from nwbfi.numerics.moments import group_moments, group_sums, ratio
from nwbfi.numerics.resampling import batches

_TILE = 64  # units on each side of the pairs that are worked on together


def add_moments(moments: Array, curves: Array) -> None:
    """Add to the count, sum and sum of squares over draws of each pair's correlation.

    `moments` is 3 x units x units, and is filled above the diagonal. `curves` is draws x conditions
    x units, standardised, or NaN where a unit's curve is flat.
    """
    defined = (~np.isnan(curves[:, 0])).astype(float)
    curves = np.nan_to_num(curves)
    stacked = curves.reshape(-1, curves.shape[2])
    moments[0] += defined.T @ defined
    moments[1] += stacked.T @ stacked

    def add_squares(first: int) -> None:
        rows = slice(first, first + _TILE)
        own = np.ascontiguousarray(curves[:, :, rows].transpose(0, 2, 1))
        for second in range(first, curves.shape[2], _TILE):
            columns = slice(second, second + _TILE)
            for draws in batches(len(curves), _TILE**2, budget=100_000):
                r = own[draws] @ curves[draws, :, columns]
                moments[2, rows, columns] += np.einsum("dij,dij->ij", r, r)

    list(in_parallel(add_squares, range(0, curves.shape[2], _TILE)))


class Noise:
    """Responses z-scored within conditions, and the sums that correlations need."""

    def __init__(self, rates: Array, codes: Array, n_slow: int = 0) -> None:
        """Take rates of shape (trials, units), in time order if `n_slow` cosines are to go."""
        n_conditions = int(codes.max()) + 1
        n, mean, variance = group_moments(rates, codes, n_conditions)
        self.free = 1 - n_slow / (len(codes) - n_conditions)  # the share of the dof that is left
        if n_slow:
            # A gain scales with the noise more nearly than with the mean, so z-scores are fitted.
            z = np.nan_to_num(ratio(rates - mean[codes], np.sqrt(variance)[codes]))
            rates = CellModel(codes, n_slow).residuals(z) * (variance > 0)[codes]
            n, mean, variance = group_moments(rates, codes, n_conditions)
        self.codes, varies = codes, (variance > 0).astype(float)
        self.z = np.nan_to_num(ratio(rates - mean[codes], np.sqrt(variance)[codes]))
        self._varies = varies  # conditions x units
        self.dof = (varies * (n - 1)).T @ varies
        self.n_trials = ((varies * n).T @ varies).astype(np.int64)
        self.inflation = (n / (n - 1))[codes, 0]
        self.r = np.clip(ratio(self.z.T @ self.z, self.dof), -1, 1)

    def pooled(self) -> tuple[Array, Array]:
        """Return r and its standard error, from the influence z_i z_j - r (z_i^2 + z_j^2) / 2."""
        z, r, weighted = self.z, self.r, self.z * self.inflation[:, None]
        scaled = np.sqrt(self.inflation)[:, None] * z**2
        squares = scaled.T @ scaled
        cubes = (weighted * z**2).T @ z
        fourths = group_sums(scaled**2, self.codes, len(self._varies)).T @ self._varies
        total = squares - r * (cubes + cubes.T) + r**2 * (fourths + fourths.T + 2 * squares) / 4
        # Sparse units that happen never to fire together would otherwise get almost no error.
        gaussian = ratio(1 - r**2, np.sqrt(self.dof))
        error = np.maximum(ratio(np.sqrt(np.maximum(total, 0)), self.dof), gaussian)
        return r, error / np.sqrt(self.free)

    def mean_error(self, first: Array, second: Array) -> tuple[float, float]:
        """Return the standard error, and its skewness, of the mean over pairs first < second."""
        from scipy.linalg.blas import dtrmm

        weights = np.zeros_like(self.r)  # an upper triangle, whose product takes half the time
        weights[first, second] = 1 / (self.dof[first, second] * len(first))
        by_r = weights * np.nan_to_num(self.r)
        pulled = (self._varies @ by_r + self._varies @ by_r.T)[self.codes]
        paired = dtrmm(1.0, weights.T, self.z.T, lower=True).T
        influence = np.einsum("tu,tu->t", paired - pulled * self.z / 2, self.z)
        variance = self.inflation @ influence**2
        skew = np.nan_to_num(ratio(self.inflation**1.5 @ influence**3, variance**1.5))
        return float(np.sqrt(variance / self.free)), float(skew)

    def jackknife_weighted(self) -> tuple[Array, Array]:
        """Return the conditions' correlations weighted by their inverse jackknife variances."""
        weighted, total = np.zeros((2, *self.r.shape))
        for code in np.unique(self.codes):
            z = self.z[self.codes == code]
            n = len(z)
            r = z.T @ z / (n - 1)
            sums, squares = np.zeros((2, *r.shape))
            for rows in batches(n, r.size):
                scatter = (n - 1) * r - n / (n - 1) * z[rows, :, None] * z[rows, None, :]
                sd = np.sqrt(np.maximum(np.einsum("tii->ti", scatter) - 1e-9, 0))
                shift = ratio(scatter, sd[:, :, None] * sd[:, None, :]) - r
                sums, squares = sums + shift.sum(axis=0), squares + (shift**2).sum(axis=0)
            precision = np.nan_to_num(ratio(np.ones(1), (n - 1) * (squares / n - (sums / n) ** 2)))
            weighted, total = weighted + precision * r, total + precision
        return np.clip(ratio(weighted, total), -1, 1), np.sqrt(ratio(np.ones(1), total * self.free))
