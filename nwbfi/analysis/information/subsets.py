"""Information averaged over subsets of units, and the variance of that average.

Overlapping subsets share noise, so their mean is neither as variable as one subset nor as steady
as a mean of independent ones. Two subsets A and B with optimal weights w covary like one population
of K = tr(R_A^-1 R R_B^-1 R) units that holds the information J = w_A' R w_B. That is exact when one
contains the other, and is checked by simulation otherwise.

In small subsets, I_real and I_shuffle vary so nearly together that the error of this approximation
would swamp the variance of their difference, so that one is found directly.
"""

import math
from functools import cached_property

import numpy as np

from nwbfi.analysis.information.estimators import (
    SINGULAR,
    Estimate,
    Readout,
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
_PROBES = 8
# Subsets up to this size, or half the population, differ more, so more of them are probed.
_SMALL = 32
_SMALL_PROBES = 64
_PROBE_ENTRIES = 200_000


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


def _probe(sample: Sample, subsets: Subsets, chosen: slice, precision: Array | None) -> Readout:
    masks = subsets.masks[chosen]
    if precision is not None:
        out = subsets.left_out[chosen]
        rows = precision[out]
        solved = np.linalg.inv(precision[out[:, :, None], out[:, None, :]]) @ rows
        removed = rows.reshape(-1, subsets.n_units).T @ solved.reshape(-1, subsets.n_units)
        weights = precision @ sample.signal - np.einsum("pk,pkn->pn", rows @ sample.signal, solved)
        return Readout(subsets.size, precision - removed / len(out), weights, masks)
    members = subsets.members[chosen]
    entries = members[:, :, None] * subsets.n_units + members[:, None, :]
    inverses = np.linalg.inv(sample.correlation.ravel()[entries])
    total = np.bincount(entries.ravel(), inverses.ravel(), sample.correlation.size)
    weights = np.zeros(masks.shape)
    np.put_along_axis(weights, members, np.matvec(inverses, sample.signal[members]), axis=1)
    mean_inverse = total.reshape(sample.correlation.shape) / len(members)
    return Readout(subsets.size, mean_inverse, weights, masks, inverses)


def _variances(sample: Sample, subsets: Subsets, naive: float, probe: Readout) -> Array:
    """Return the three variances of the mean over subsets, from J and K."""
    a, r, v, g = sample.signal, sample.correlation, sample.dof, sample.noise_floor
    n, share, weights = subsets.size, subsets.share, probe.weights
    # From the spread among the probes to the spread among all the subsets.
    scale = len(weights) / max(len(weights) - 1, 1) * (1 - 1 / subsets.count)
    deviations = weights - weights.mean(axis=0)
    weight_spread = scale * np.sum((deviations @ r) * deviations) / len(weights)
    projection = probe.inverse_times(r)
    apart = scale * (n - np.einsum("ij,ji", projection, projection))
    # Chance correlations make subsets look more alike than they are.
    apart = np.clip(apart * (v - n) / max(v - n - apart, 1e-9), 0, share @ (1 - share))
    k = n - apart
    j = bias_corrected(naive - weight_spread, k, v, g)

    # The same for a subset and one unit: k is then the share of it that the subset explains.
    left_out = (~probe.masks).sum(axis=0)
    outside = np.maximum(left_out, 1) / len(weights)
    k_out = 1 - (1 - np.einsum("ij,ij->j", r, projection)) / outside * v / (v - n)
    j_out = a * np.sum((weights @ r) * ~probe.masks, axis=0) / (outside * len(weights))
    cross = estimated_variance(j_out * (v - 2) / v - g * k_out, k_out, v, g)
    # A unit that no probe left out says nothing of this; the other units stand in for it.
    cross[left_out == 0] = cross[left_out > 0].mean()

    covariance = unit_covariance(sample)
    with_real = share @ (share * np.diag(covariance) + (1 - share) * cross)
    return with_difference(estimated_variance(j, k, v, g), share @ covariance @ share, with_real)


def _redundancy_variance(sample: Sample, probe: Readout) -> float:
    """Return the variance of the probes' mean redundancy, a' M a, by the delta method.

    The terms are the noise of R, the noise of a, and what plugging in counts twice.
    """
    a, r, v, g = sample.signal, sample.correlation, sample.dof, sample.noise_floor
    masks, share = probe.masks.astype(float), probe.share
    own, joint = (v - 2) / v * share, (v - probe.size - 1) / v
    from_r = probe.noise_traces(r, joint, own * a**2)[2]
    m_a = own * a - joint * (probe.mean_inverse @ a)
    m_r = own[:, None] * r - joint * probe.inverse_times(r)
    # For each unit, the sum over the others of the squared share of probes that hold both.
    partners = (
        np.sum(np.linalg.multi_dot([masks, masks.T, masks]) * masks, axis=0) / len(masks) ** 2
        - share**2
    )
    twice = 2 * g**2 * np.einsum("ij,ji", m_r, m_r) + 2 * g / v * partners @ (2 * a**2 - g)
    return float(2 / v * from_r + 4 * g * m_a @ r @ m_a - twice)


def subset_mean(sample: Sample, subsets: Subsets) -> Estimate:
    """Estimate the mean information of subsets of this size."""
    n, v, g = subsets.size, sample.dof, sample.noise_floor
    precision = _full_precision(sample, subsets)
    naive = _naive(sample, subsets, precision)
    real, shuffle = bias_corrected(naive, n, v, g), subsets.indicator @ sample.unit_information()
    if n > max(_SMALL, subsets.n_units / 2):
        probe = _probe(sample, subsets, slice(_PROBES), precision)
        variances = _variances(sample, subsets, naive.mean(), probe)
    else:
        count = min(subsets.count, max(_SMALL_PROBES, _PROBE_ENTRIES // n**2))
        probe = _probe(sample, subsets, slice(count), None)
        variances = _variances(sample, subsets, naive.mean(), probe)
        variances[2] = _redundancy_variance(sample, probe)
        if count < subsets.count:  # the variance is linear in 1 / subsets
            half = _redundancy_variance(sample, _probe(sample, subsets, slice(count // 2), None))
            variances[2] -= (half - variances[2]) * (1 - count / subsets.count)
    # Which subsets happened to be drawn adds a little, unless all of them were.
    drawn = np.var([real, shuffle, shuffle - real], axis=1) * (1 - subsets.exhausted)
    variances += drawn / max(subsets.count - 1, 1)
    floors = least_variances(subsets.share, v, g)
    return Estimate(real.mean(), shuffle.mean(), variances, floors, probe)
