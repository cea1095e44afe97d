"""Bias-corrected linear Fisher information for one pair of stimuli, and its sampling variance.

Notation: f is the difference of mean responses over the stimulus step, S the pooled covariance on
v = T1 + T2 - 2 degrees of freedom, and g = (T1 + T2) / (T1 T2 step^2) the noise floor per unit.
Everything is computed on a = f / sd and the correlation matrix R, which give the same information.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from nwbfi.core.columns import Array

SINGULAR = 1e-10
"""A unit with less than this share of its variance unexplained by others duplicates them."""


class SingularError(ArithmeticError):
    """Some units are a linear combination of others; `units` holds their positions."""

    def __init__(self, correlation: Array, members: Array) -> None:
        null_vector = np.linalg.eigh(correlation[np.ix_(members, members)])[1][:, 0]
        self.units = members[np.abs(null_vector) > 1e-3 * np.abs(null_vector).max()]


@dataclass(frozen=True)
class Sample:
    """All that the estimates need from the responses to two stimuli."""

    signal: Array  # a
    correlation: Array  # R
    dof: float  # v
    noise_floor: float  # g
    residuals: Array  # trials x units, each with a variance of 1
    contrast: Array  # the weight of each trial in f

    @classmethod
    def of(cls, first: Array, second: Array, step: float) -> "Sample":
        """Summarise two arrays of trials x units, in which every unit varies."""
        sizes = np.array([len(first), len(second)])
        contrast = np.repeat([-1, 1] / (sizes * step), sizes)
        residuals = np.concatenate([first - first.mean(axis=0), second - second.mean(axis=0)])
        slope = (second.mean(axis=0) - first.mean(axis=0)) / step
        kept = np.repeat(1 - 1 / sizes, sizes)
        return cls.fitted(slope, residuals, contrast, kept, len(residuals) - 2)

    @classmethod
    def fitted(
        cls, slope: Array, residuals: Array, contrast: Array, kept: Array, dof: float
    ) -> "Sample":
        """Summarise a linear model. `kept` is the share of each trial's noise in its residual."""
        covariance = residuals.T @ residuals / kept.sum()
        sd = np.sqrt(np.diag(covariance))
        noise_floor, free = float(contrast @ contrast), kept > 0
        if not free.all():  # a trial alone in its cell says nothing of the noise
            residuals, contrast, kept = residuals[free], contrast[free], kept[free]
            contrast = contrast * np.sqrt(noise_floor / max(float(contrast @ contrast), 1e-300))
        return cls(
            signal=slope / sd,
            correlation=covariance / np.outer(sd, sd),
            dof=dof,
            noise_floor=noise_floor,
            residuals=residuals / sd / np.sqrt(kept)[:, None],
            contrast=contrast,
        )

    def unit_information(self) -> Array:
        """Return each unit's own bias-corrected information."""
        return bias_corrected(self.signal**2, 1, self.dof, self.noise_floor)

    def precision(self, members: Array) -> Array:
        """Invert the correlation matrix of some units, refusing one that is singular."""
        try:
            inverse = np.linalg.inv(self.correlation[np.ix_(members, members)])
        except np.linalg.LinAlgError:
            raise SingularError(self.correlation, members) from None
        diagonal = np.diag(inverse)
        if not np.all((diagonal > 0) & (diagonal < 1 / SINGULAR)):
            raise SingularError(self.correlation, members)
        return inverse


class Readout(NamedTuple):
    """The optimal decoders of some subsets of `size` units, or of the whole population."""

    size: int
    mean_inverse: Array  # units x units: the mean over subsets of R^-1, zero outside each
    weights: Array  # subsets x units: R^-1 a
    masks: Array  # subsets x units
    inverses: Array | None = None  # subsets x size x size: the blocks of mean_inverse

    def inverse_times(self, matrix: Array) -> Array:
        """Return ``mean_inverse @ matrix``, block by block where the blocks are a small part."""
        if self.inverses is None or 4 * self.inverses.size > self.mean_inverse.size:
            return self.mean_inverse @ matrix
        matrix, product = np.ascontiguousarray(matrix), np.zeros(matrix.shape)
        for members, inverse in zip(self.masks, self.inverses / len(self.masks), strict=True):
            product[members] += inverse @ matrix[members]
        return product

    def noise_traces(self, r: Array, joint: float, own: Array) -> Array:
        """Return tr((C R)^2) for three matrices C, with no product of two units x units.

        C is `joint` times the mean over subsets of w w', the diagonal `own`, and their difference.
        """
        weights = self.weights * np.sqrt(joint / len(self.weights))
        through = weights @ r
        real, shuffle = np.sum((through @ weights.T) ** 2), own @ r**2 @ own
        return np.array([real, shuffle, real + shuffle - 2 * np.sum(through**2 @ own)])

    @property
    def share(self) -> Array:
        """The fraction of the subsets that each unit is in."""
        return self.masks.mean(axis=0)


class Estimate(NamedTuple):
    """I_real and I_shuffle, and the variances of those two and of their difference.

    `variances` is unbiased, so it can fall below `floors`, the least that the true variances
    can be. Levels are combined before the floor is applied.
    """

    real: float
    shuffle: float
    variances: Array
    floors: Array
    readout: Readout | None = None


def bias_corrected(naive: Any, n_units: Any, dof: float, noise_floor: float) -> Any:
    """Remove the finite-trial bias of linear Fisher information (Kanitscheider et al. 2015)."""
    return naive * (dof - n_units - 1) / dof - n_units * noise_floor


def exact_variance(information: Any, n_units: Any, dof: Any, noise_floor: Any) -> Any:
    """Return the variance of the bias-corrected estimate at a true information."""
    spread = information**2 + (dof - 1) * noise_floor * (2 * information + n_units * noise_floor)
    return 2 * spread / (dof - n_units - 3)


def estimated_variance(estimate: Any, n_units: Any, dof: float, noise_floor: float) -> Any:
    """Return that variance from the estimate itself, without the bias of plugging it in."""
    return exact_variance(estimate, n_units, dof, noise_floor) / (1 + 2 / (dof - n_units - 3))


def liu_variance(information: Any, n_units: int, dof: float, noise_floor: float) -> Any:
    """Return Eq. 3 of Liu et al. (2026), which is exact for one unit and too small for more."""
    alpha = 2 / ((dof - n_units) * (dof - n_units - 3))
    beta = (dof - n_units - 1) / ((dof - n_units) * (dof - n_units - 3))
    return (
        (alpha + 2 * beta) * information**2
        + (6 * alpha + 12 * beta + 4) * noise_floor * information
        + (3 * alpha + 6 * beta + 2) * noise_floor**2 * n_units
    )


def unit_covariance(sample: Sample) -> Array:
    """Estimate the covariance between the units' own estimates, which their correlation causes."""
    a, r, v, g = sample.signal, sample.correlation, sample.dof, sample.noise_floor
    own = sample.unit_information()
    # r^2 and a_i a_j r, each with its sampling bias taken out.
    r_squared = 1 - (1 - r**2) * v / (v - 1 + 2 * r**2 * (v - 1) / v)
    shared = np.outer(a, a) * r * (v - 1 - r_squared) / v - g * r_squared
    spread = (np.outer(own, own) + (v - 1) * g**2) * r_squared + 2 * (v - 1) * g * shared
    covariance = 2 * spread / (v - 2)
    np.fill_diagonal(covariance, estimated_variance(own, 1, v, g))
    return covariance


def least_variances(share: Array, dof: float, noise_floor: float) -> Array:
    """Return the three variances for independent units with no information: no true one is lower.

    `share` is the fraction of the averaged subsets that each unit is in.
    """
    overlap, single = share @ share, exact_variance(0, 1, dof, noise_floor)
    redundancy = single * (overlap**2 - np.sum(share**4)) / (dof - overlap - 3)
    return np.array([exact_variance(0, overlap, dof, noise_floor), overlap * single, redundancy])


def whole_population(sample: Sample) -> Estimate:
    """Estimate the information in all the units together."""
    n, v, g = len(sample.signal), sample.dof, sample.noise_floor
    precision = sample.precision(np.arange(n))
    weights = precision @ sample.signal
    real = bias_corrected(weights @ sample.signal, n, v, g)
    covariance = unit_covariance(sample)
    # Each unit's estimate covaries with I_real by exactly its own variance.
    variances = with_difference(
        estimated_variance(real, n, v, g), covariance.sum(), covariance.trace()
    )
    readout = Readout(n, precision, weights[None], np.ones((1, n), bool))
    floors = least_variances(np.ones(n), v, g)
    return Estimate(real, sample.unit_information().sum(), variances, floors, readout)


def with_difference(real: float, shuffle: float, covariance: float) -> Array:
    """Return the variances of I_real and I_shuffle, followed by that of their difference."""
    return np.array([real, shuffle, real + shuffle - 2 * covariance])


class StimulusLevel(Protocol):
    """What the variance of a stimulus level's estimate depends on: v and g."""

    @property
    def dof(self) -> float: ...

    @property
    def noise_floor(self) -> float: ...


def level_weights(reals: Array, samples: Sequence[StimulusLevel], n_units: int) -> Array:
    """Return the weights with which to average the estimates of independent stimulus levels.

    Weighting each level by its own estimated variance would favour those that came out low, so
    the weights come from each level's variance at the common estimate.
    """
    dof, floors = np.array([(sample.dof, sample.noise_floor) for sample in samples]).T
    common = 0.0
    for _ in range(8 if len(samples) > 1 else 1):
        weights = 1 / exact_variance(common, n_units, dof, floors)
        weights /= weights.sum()
        common = max(weights @ reals, 0.0)
    return weights
