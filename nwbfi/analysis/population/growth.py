"""Information against the number of units, and the saturating curve through it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import uniform_filter1d

from nwbfi.analysis.information.estimators import bias_corrected
from nwbfi.analysis.population.contrasts import Fit
from nwbfi.core.columns import Array
from nwbfi.numerics.resampling import batches

# Without a tenth of the trials, a sparse unit may be silent or equal another. It then adds nothing.
_RIDGE = 1e-9


def orderings(rng: np.random.Generator, n_units: int, count: int) -> Array:
    """Order the units at random, shape (count, units), each about equally often at each place."""
    found = []
    while count > 0:
        turns = rng.permutation(n_units)[:count, None]
        found.append(rng.permutation(n_units)[(turns + rng.permutation(n_units)) % n_units])
        count -= n_units
    return np.concatenate(found)


def gains(fit: Fit, orders: Array) -> Array:
    """Return the bias-corrected information that each unit adds, in the shape of `orders`.

    With the ordered covariance L L' and z = L^-1 f, the first n units hold z_1^2 + ... + z_n^2.
    """
    covariance = fit.residuals.T @ fit.residuals / fit.dof
    sd = np.sqrt(np.diag(covariance))
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-9 * sd.max())
    signal, n_units, size = fit.slope * scale, len(sd), orders.shape[1]
    # With f as a last row, the factor's last row is z.
    bordered = np.empty((n_units + 1, n_units + 1))
    bordered[:-1, :-1] = covariance * np.outer(scale, scale)
    np.fill_diagonal(bordered, 1 + _RIDGE)
    bordered[-1] = bordered[:, -1] = np.r_[signal, 1 + 2 * signal @ signal / _RIDGE]
    members = np.column_stack([orders, np.full(len(orders), n_units)])
    z = np.empty(orders.shape)
    if size > 40:
        for index, one in enumerate(members):
            block = bordered.take(one, axis=0).take(one, axis=1)
            z[index] = lapack.dpotrf(block.T, lower=1, clean=0, overwrite_a=1)[0][-1, :-1]
    else:
        for part in batches(len(members), size**2, 200_000):
            blocks = bordered[members[part, :, None], members[part, None, :]]
            z[part] = np.linalg.cholesky(blocks)[:, -1, :-1]
    sizes = np.arange(1, size + 1)
    information = bias_corrected(np.cumsum(z**2, axis=1), sizes, fit.dof, fit.noise_floor)
    return np.diff(information, axis=1, prepend=0)


def precisions(each: Array) -> Array:
    """Return 1 / the variance of each gain over orderings, smoothed over the sizes near it."""
    variance = each.var(axis=0)
    smooth = variance.copy()
    for width in range(1, len(variance) // 20 + 1):
        near = uniform_filter1d(variance, 2 * width + 1, mode="nearest")
        smooth[20 * width :] = near[20 * width :]
    return 1 / np.maximum(smooth, 1e-9 * variance.max() + 1e-300)


def jackknife_excess(information: Array, fit: Fit) -> Array:
    """Return the factor by which a jackknife overstates the SD of I_n, at each size.

    It counts twice whatever variance comes from products of two errors (Efron and Stein 1981): the
    N g^2 of the exact variance, and the part that the inverse of a noisy covariance adds.
    """
    sizes, v, g = np.arange(1, len(information) + 1), fit.dof, fit.noise_floor
    held = np.maximum(information, 0)
    linear, products = held**2 + 2 * v * g * held, v * sizes * g**2
    return np.sqrt((linear + 2 * products) / (linear + products) * v / (v - sizes))


class Saturation(NamedTuple):
    """Curves I_n = c n / (1 + k n), so that e = k / c. Each field has shape (curves,)."""

    c: Array
    k: Array

    def at(self, sizes: Array) -> Array:
        """Return the information, shape (curves, sizes)."""
        return self.c[:, None] * sizes / (1 + self.k[:, None] * sizes)


def saturation(mean_gains: Array, weights: Array) -> Saturation:
    """Fit gains of shape (curves, sizes) by weighted least squares.

    c is linear, so only k is searched for, as log(1 + k N): a curve that bends upward has k < 0.
    """
    n_curves, size = mean_gains.shape
    sizes, curves = np.arange(1, size + 1), np.arange(n_curves)
    nodes = np.tile(np.linspace(-2, np.log(100 * size), 41), (n_curves, 1))
    for _ in range(8):
        k = np.expm1(nodes)[:, :, None] / size
        shape = 1 / ((1 + k * sizes) * (1 + k * (sizes - 1)))  # curves x nodes x sizes
        match, norm = np.einsum("cns,cs->cn", shape, mean_gains * weights), shape**2 @ weights
        best = (match / np.sqrt(norm)).argmax(axis=1)
        low, high = np.maximum(best - 1, 0), np.minimum(best + 1, nodes.shape[1] - 1)
        nodes = np.linspace(nodes[curves, low], nodes[curves, high], 11, axis=1)
    return Saturation((match / norm)[curves, best], k[curves, best, 0])
