"""How I_real, I_shuffle and redundancy vary when the noise is correlated and not Gaussian.

Along an eigenvector of R with eigenvalue L, the signal's estimate a_k^2 / (g L) is noncentral
chi-square. It enters I_real with the weight g, I_shuffle with g L, and redundancy with g (L - 1).
So under a shared gain a few directions make most of the error of I_shuffle, and skew it. Those
are followed one by one, and the other directions as one bulk.

Arrays with an entry for each measure are in the order I_real, I_shuffle, redundancy.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from nwbfi.analysis.information.estimators import Estimate, Readout, Sample
from nwbfi.core.columns import Array
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.quadratic_intervals import Spread

_LEADING = 3


class Imbalance(NamedTuple):
    """The bias of each measure when the stimulus with fewer trials has other noise, and its z."""

    bias: Array
    z: float


def _with_difference(real: Array | float, shuffle: Array | float) -> Array:
    return np.array([real, shuffle, shuffle - real])


def _leading_directions(sample: Sample) -> tuple[Array, Array]:
    """Return the noise variance along R's first eigenvectors, and the signal a_k along them.

    A sample eigenvalue overstates the variance that new trials have along its vector. The
    correction is that of the spiked covariance model (Paul 2007).
    """
    n_units = len(sample.signal)
    count = min(_LEADING, n_units - 1)
    if not count:
        return np.zeros(0), np.zeros(0)
    values, vectors = linalg.eigh(
        sample.correlation, subset_by_index=(n_units - count, n_units - 1), check_finite=False
    )
    values, vectors = values[::-1], vectors[:, ::-1]
    bulk = np.maximum((n_units - np.cumsum(values)) / (n_units - 1 - np.arange(count)), 1e-9)
    crowding = n_units / sample.dof
    seen = np.maximum(values / bulk, (1 + np.sqrt(crowding)) ** 2)
    middle = (seen + 1 - crowding) / 2
    spike = middle + np.sqrt(np.maximum(middle**2 - seen, 0))
    return np.minimum(bulk * spike**2 / seen, np.maximum(values, bulk)), sample.signal @ vectors


def _parts(sample: Sample, estimate: Estimate, size: int) -> tuple[Array, Array, Array]:
    """Return the parts' weights and excesses, as measures x parts, and degrees of freedom."""
    n_units, g = len(sample.signal), sample.noise_floor
    variance, along = _leading_directions(sample)
    share, n_bulk = size / n_units, n_units - len(variance)
    bulk = max((n_units - variance.sum()) / n_bulk, 1e-9)
    # A subset discounts a shared direction only as far as it holds enough units to see it.
    in_shuffle = g * share * variance
    leading = np.array([in_shuffle / (share * variance + (1 - share) * bulk), in_shuffle])
    in_bulk = np.maximum(g * size - leading.sum(axis=1), 1e-9 * g) / n_bulk
    excess = along**2 / (g * np.maximum(variance, 1e-9)) - 1
    left = (np.array([estimate.real, estimate.shuffle]) - leading @ excess) / in_bulk
    weights = _with_difference(*np.column_stack([leading, in_bulk]))
    excesses = np.array([np.r_[excess, left[measure]] for measure in (0, 1, 1)])
    return weights, excesses, np.r_[np.ones(len(variance)), n_bulk]


def _influence(sample: Sample, readout: Readout) -> tuple[Array, Array, Array]:
    """Return how far the trials' own influence exceeds that of Gaussian noise, as a ratio.

    Also returns the ratio's degrees of freedom, and the variance that the noise of the covariance
    gives each measure, to first order.
    """
    a, r, v, z = sample.signal, sample.correlation, sample.dof, sample.residuals
    joint = (v - readout.size - 1) / v
    own = (v - 2) / v * readout.share
    # Each measure changes by 2 slope' da - trace(curvature dS).
    slopes = _with_difference(joint * readout.weights.mean(axis=0), own * a)
    decoded = joint * np.mean((z @ readout.weights.T) ** 2, axis=1)
    squares = _with_difference(decoded, z**2 @ (own * a**2))
    through_means = 2 * sample.contrast * (slopes @ z.T)
    through_noise = (squares - squares.mean(axis=1, keepdims=True)) / np.sqrt(v * len(z))
    from_noise = 2 / v * readout.noise_traces(r, joint, own * a**2)
    gaussian = 4 * sample.noise_floor * np.sum((slopes @ r) * slopes, axis=1) + from_noise
    influence = (through_means - through_noise) ** 2
    found = influence.sum(axis=1)
    dof = np.fmax(ratio(2 * found**2, len(z) * influence.var(axis=1)), 8)
    return np.fmax(np.nan_to_num(ratio(found, gaussian), nan=1.0), 0.2), dof, from_noise


def imbalance(sample: Sample, readout: Readout) -> Imbalance:
    """Compare the noise floor that each trial's own noise gives with the pooled one, N g."""
    z, uneven = sample.residuals, sample.contrast**2 - np.mean(sample.contrast**2)
    if np.abs(uneven).max() < 1e-9 * sample.noise_floor:
        return Imbalance(np.zeros(3), 0.0)
    own = z**2 @ readout.share
    leverage = np.einsum("ut,tu->t", readout.inverse_times(z.T), z)
    leverage = np.minimum(leverage / sample.dof, 0.95)
    joint = leverage / (1 - leverage)  # as if the trial were left out of the covariance
    bias = readout.size * _with_difference(uneven @ joint / joint.mean(), uneven @ own / own.mean())
    scatter = own - own.mean() - uneven * (uneven @ own) / (uneven @ uneven)
    error = np.sqrt(uneven**2 @ scatter**2)
    return Imbalance(bias, float(np.nan_to_num(ratio(uneven @ own, error))))


def spreads(sample: Sample, estimate: Estimate, readout: Readout, bias: Array) -> list[Spread]:
    """Describe the sampling distribution of each measure."""
    weights, excesses, dof = _parts(sample, estimate, readout.size)
    inflation, known, from_noise = _influence(sample, readout)
    parts = [Spread.of(w, dof, excess) for w, excess in zip(weights, excesses, strict=True)]
    rest = estimate.variances - [part.null.sum() + part.signal for part in parts]
    rest = np.maximum(rest, from_noise * (1 if readout.size == len(sample.signal) else 0.5))
    rest *= 1 + 2 / (sample.dof - readout.size - 3)  # its value if the estimate were the truth
    # The error of the covariance multiplies each measure, with its noise floor.
    floor = readout.size * sample.noise_floor
    slopes = 1 / np.maximum(np.array([estimate.real, estimate.shuffle]) + floor, 1e-9 * floor)
    growth = [*slopes, np.diff(slopes * rest[:2])[0] / max(rest[:2].sum(), 1e-300)]
    found = [
        replace(
            part, rest=rest[m], growth=growth[m], inflation=inflation[m], dof=known[m], bias=bias[m]
        )
        for m, part in enumerate(parts)
    ]
    if readout.size == 1:  # a single unit has no redundancy, and rounding should not give it any
        return [found[1], found[1], replace(found[2], inflation=0.0, bias=0.0)]
    return found
