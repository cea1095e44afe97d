"""The correlations of units' noise within conditions, and their standard errors."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.drift import CellModel
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.resampling import batches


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
        self.varies = varies[codes]
        self.dof = (varies * (n - 1)).T @ varies
        self.n_trials = ((varies * n).T @ varies).astype(np.int64)
        self.inflation = (n / (n - 1))[codes, 0]
        self.r = np.clip(ratio(self.z.T @ self.z, self.dof), -1, 1)

    def pooled(self) -> tuple[Array, Array]:
        """Return r and its standard error, from the influence z_i z_j - r (z_i^2 + z_j^2) / 2."""
        z, r, weighted = self.z, self.r, self.z * self.inflation[:, None]
        squares = (weighted * z).T @ z**2
        cubes = (weighted * z**2).T @ z
        fourths = (weighted * z**3).T @ self.varies
        total = squares - r * (cubes + cubes.T) + r**2 * (fourths + fourths.T + 2 * squares) / 4
        # Sparse units that happen never to fire together would otherwise get almost no error.
        gaussian = ratio(1 - r**2, np.sqrt(self.dof))
        error = np.maximum(ratio(np.sqrt(np.maximum(total, 0)), self.dof), gaussian)
        return r, error / np.sqrt(self.free)

    def mean_error(self, first: Array, second: Array) -> tuple[float, float]:
        """Return the standard error of the mean correlation of some pairs, and its skewness."""
        weights = np.zeros_like(self.r)
        weights[first, second] = weights[second, first] = 1 / (self.dof[first, second] * len(first))
        pulled = self.varies @ (weights * np.nan_to_num(self.r))
        influence = np.sum((self.z @ weights) * self.z - pulled * self.z**2, axis=1) / 2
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
