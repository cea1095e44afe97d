"""Information averaged over subsets of units, and the variance of that average.

Overlapping subsets share noise, so their mean is neither as variable as one subset nor as steady
as a mean of independent ones. Two subsets A and B with optimal weights w covary like one population
of K = tr(R_A^-1 R R_B^-1 R) units that holds the information J = w_A' R w_B. That is exact when one
contains the other, and is checked by simulation otherwise.
"""

import math
from functools import cached_property

import numpy as np

from nwbfi.analysis.information.estimators import (
    SINGULAR,
    Estimate,
    Sample,
    SingularError,
    bias_corrected,
    estimated_variance,
    least_variances,
    unit_covariance,
    with_difference,
)
from nwbfi.core.columns import Array

# J and K are averages over pairs of subsets; this many subsets settle them to a few percent.
# Small subsets differ more from each other and cost less, so more of them are probed.
_PROBES = 8
_PROBE_ENTRIES = 50_000


class Subsets:
    """Equal-sized subsets of a population, given as a mask of shape (subsets, units)."""

    def __init__(self, masks: Array) -> None:
        self.masks = masks
        self.count, self.n_units = masks.shape
        self.size = int(masks[0].sum())
        self.share = masks.mean(axis=0)
        self.exhausted = self.count / math.comb(self.n_units, self.size)

    def _indices(self, masks: Array) -> Array:
        return (np.flatnonzero(masks) % self.n_units).reshape(len(masks), -1)

    @cached_property
    def members(self) -> Array:
        return self._indices(self.masks)

    @cached_property
    def left_out(self) -> Array:
        return self._indices(~self.masks)

    @cached_property
    def indicator(self) -> Array:
        return self.masks.astype(float)


def _full_precision(sample: Sample, subsets: Subsets) -> Array | None:
    """Return the inverse for all units, where subsets are quicker and as accurate from it."""
    if 2 * subsets.size <= subsets.n_units or subsets.n_units >= sample.dof:
        return None
    try:
        precision = sample.precision(np.arange(subsets.n_units))
    except SingularError:
        return None
    return precision if np.diag(precision).max() < 1e4 else None


def _naive(sample: Sample, subsets: Subsets, precision: Array | None) -> Array:
    from nwbfi.numerics.quadratic import block_quadratics

    if precision is not None:
        weights = precision @ sample.signal
        return weights @ sample.signal - block_quadratics(precision, weights, subsets.left_out)[0]
    forms, pivots = block_quadratics(sample.correlation, sample.signal, subsets.members)
    singular = ~((pivots > SINGULAR) & np.isfinite(forms))
    if singular.any():
        raise SingularError(sample.correlation, subsets.members[singular.argmax()])
    return forms


def each_subset(sample: Sample, subsets: Subsets) -> tuple[Array, Array]:
    """Return I_real and I_shuffle of every subset."""
    naive = _naive(sample, subsets, _full_precision(sample, subsets))
    real = bias_corrected(naive, subsets.size, sample.dof, sample.noise_floor)
    return real, subsets.indicator @ sample.unit_information()


def _probe(sample: Sample, subsets: Subsets, precision: Array | None) -> tuple[Array, Array]:
    """Return the mean inverse of a few subsets, and each one's optimal weights."""
    count = min(_PROBES, subsets.count)
    if precision is not None:
        out = subsets.left_out[:count]
        rows = precision[out]
        solved = np.linalg.inv(precision[out[:, :, None], out[:, None, :]]) @ rows
        removed = rows.reshape(-1, subsets.n_units).T @ solved.reshape(-1, subsets.n_units)
        weights = precision @ sample.signal - np.einsum("pk,pkn->pn", rows @ sample.signal, solved)
        return precision - removed / count, weights
    members = subsets.members[: max(count, _PROBE_ENTRIES // subsets.size**2)]
    entries = members[:, :, None] * subsets.n_units + members[:, None, :]
    inverses = np.linalg.inv(sample.correlation.ravel()[entries])
    total = np.bincount(entries.ravel(), inverses.ravel(), sample.correlation.size)
    weights = np.zeros((len(members), subsets.n_units))
    np.put_along_axis(weights, members, np.matvec(inverses, sample.signal[members]), axis=1)
    return total.reshape(sample.correlation.shape) / len(members), weights


def subset_mean(sample: Sample, subsets: Subsets) -> Estimate:
    """Estimate the mean information of subsets of this size."""
    a, r, v, g = sample.signal, sample.correlation, sample.dof, sample.noise_floor
    n, share, own = subsets.size, subsets.share, sample.unit_information()
    precision = _full_precision(sample, subsets)
    naive = _naive(sample, subsets, precision)
    real, shuffle = bias_corrected(naive, n, v, g), subsets.indicator @ own

    mean_inverse, weights = _probe(sample, subsets, precision)
    # From the spread among the probes to the spread among all the subsets.
    scale = len(weights) / max(len(weights) - 1, 1) * (1 - 1 / subsets.count)
    deviations = weights - weights.mean(axis=0)
    weight_spread = scale * np.sum((deviations @ r) * deviations) / len(weights)
    projection = mean_inverse @ r
    apart = scale * (n - np.sum(projection * projection.T))
    # Chance correlations make subsets look more alike than they are.
    apart = np.clip(apart * (v - n) / max(v - n - apart, 1e-9), 0, share @ (1 - share))
    k = n - apart
    j = bias_corrected(naive.mean() - weight_spread, k, v, g)

    # The same for a subset and a single unit: k is then the share that the subset explains of it.
    probed = subsets.masks[: len(weights)]
    outside = np.maximum((~probed).sum(axis=0), 1) / len(weights)
    unexplained = (1 - np.sum(r * projection, axis=0)) / outside * v / (v - n)
    k_out = 1 - unexplained
    j_out = a * np.sum((weights @ r) * ~probed, axis=0) / (outside * len(weights))
    j_out = j_out * (v - 2) / v - g * k_out
    # A unit that no probe left out says nothing of this; the other units stand in for it.
    informative = (~probed).any(axis=0)
    cross = estimated_variance(j_out, k_out, v, g)
    cross[~informative] = cross[informative].mean()

    covariance = unit_covariance(sample)
    with_real = share @ (share * np.diag(covariance) + (1 - share) * cross)
    # Which subsets happened to be drawn adds a little, unless all of them were.
    drawn = np.var([real, shuffle, shuffle - real], axis=1) * (1 - subsets.exhausted)
    drawn /= max(subsets.count - 1, 1)
    variances = with_difference(
        estimated_variance(j, k, v, g), share @ covariance @ share, with_real
    )
    return Estimate(real.mean(), shuffle.mean(), variances + drawn, least_variances(share, v, g))
