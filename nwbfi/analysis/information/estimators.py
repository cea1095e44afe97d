"""Bias-corrected linear Fisher information for one pair of stimuli, and its sampling variance.

Notation: f is the difference of mean responses over the stimulus step, S the pooled covariance on
v = T1 + T2 - 2 degrees of freedom, and g = (T1 + T2) / (T1 T2 step^2) the noise floor per unit.
Everything is computed on a = f / sd and the correlation matrix R, which give the same information.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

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
    dof: int  # v
    noise_floor: float  # g

    @classmethod
    def of(cls, first: Array, second: Array, step: float) -> "Sample":
        """Summarise two arrays of trials x units, in which every unit varies."""
        mean_first, mean_second = first.mean(axis=0), second.mean(axis=0)
        residuals = np.concatenate([first - mean_first, second - mean_second])
        dof = len(residuals) - 2
        covariance = residuals.T @ residuals / dof
        sd = np.sqrt(np.diag(covariance))
        return cls(
            signal=(mean_second - mean_first) / (step * sd),
            correlation=covariance / np.outer(sd, sd),
            dof=dof,
            noise_floor=(1 / len(first) + 1 / len(second)) / step**2,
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


class Estimate(NamedTuple):
    """I_real and I_shuffle, and the variances of those two and of their difference.

    `variances` is unbiased, so it can fall below `floors`, the least that the true variances
    can be. Levels are combined before the floor is applied.
    """

    real: float
    shuffle: float
    variances: Array
    floors: Array


def bias_corrected(naive: Any, n_units: Any, dof: int, noise_floor: float) -> Any:
    """Remove the finite-trial bias of linear Fisher information (Kanitscheider et al. 2015)."""
    return naive * (dof - n_units - 1) / dof - n_units * noise_floor


def exact_variance(information: Any, n_units: Any, dof: int, noise_floor: float) -> Any:
    """Return the variance of the bias-corrected estimate at a true information."""
    spread = information**2 + (dof - 1) * noise_floor * (2 * information + n_units * noise_floor)
    return 2 * spread / (dof - n_units - 3)


def estimated_variance(estimate: Any, n_units: Any, dof: int, noise_floor: float) -> Any:
    """Return that variance from the estimate itself, without the bias of plugging it in."""
    return exact_variance(estimate, n_units, dof, noise_floor) / (1 + 2 / (dof - n_units - 3))


def liu_variance(information: Any, n_units: int, dof: int, noise_floor: float) -> Any:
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


def least_variances(share: Array, dof: int, noise_floor: float) -> Array:
    """Return the three variances for independent units with no information: no true one is lower.

    `share` is the fraction of the averaged subsets that each unit is in.
    """
    overlap, single = share @ share, exact_variance(0, 1, dof, noise_floor)
    redundancy = single * (overlap**2 - np.sum(share**4)) / (dof - overlap - 3)
    return np.array([exact_variance(0, overlap, dof, noise_floor), overlap * single, redundancy])


def whole_population(sample: Sample) -> Estimate:
    """Estimate the information in all the units together."""
    n, v, g = len(sample.signal), sample.dof, sample.noise_floor
    naive = sample.signal @ sample.precision(np.arange(n)) @ sample.signal
    real = bias_corrected(naive, n, v, g)
    covariance = unit_covariance(sample)
    # Each unit's estimate covaries with I_real by exactly its own variance.
    variances = with_difference(
        estimated_variance(real, n, v, g), covariance.sum(), covariance.trace()
    )
    return Estimate(
        real, sample.unit_information().sum(), variances, least_variances(np.ones(n), v, g)
    )


def with_difference(real: float, shuffle: float, covariance: float) -> Array:
    """Return the variances of I_real and I_shuffle, followed by that of their difference."""
    return np.array([real, shuffle, real + shuffle - 2 * covariance])


def combine(
    estimates: list[Estimate], samples: list[Sample], n_units: int
) -> tuple[Estimate, Array]:
    """Average the estimates of independent stimulus levels, and return the weights too.

    Weighting each level by its own estimated variance would favour those that came out low, so
    the weights come from each level's variance at the common estimate.
    """
    reals = np.array([estimate.real for estimate in estimates])
    common = 0.0
    for _ in range(8 if len(samples) > 1 else 1):
        weights = 1 / np.array(
            [exact_variance(common, n_units, s.dof, s.noise_floor) for s in samples]
        )
        weights /= weights.sum()
        common = max(weights @ reals, 0.0)
    combined = Estimate(
        weights @ reals,
        weights @ np.array([estimate.shuffle for estimate in estimates]),
        weights**2 @ np.array([estimate.variances for estimate in estimates]),
        weights**2 @ np.array([estimate.floors for estimate in estimates]),
    )
    return combined, weights
