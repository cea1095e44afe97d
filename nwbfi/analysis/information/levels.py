"""Information at each pair of stimuli with its uncertainty, and the pairs combined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nwbfi.analysis.information import estimators, uncertainty
from nwbfi.analysis.information.estimators import Estimate, Sample, SingularError
from nwbfi.analysis.information.subsets import Subsets, each_subset, subset_mean
from nwbfi.core.columns import Array
from nwbfi.numerics.quadratic_intervals import Spread, interval, weighted_sum

MEASURES = ("i_real", "i_shuffle", "i_redundancy")


@dataclass(frozen=True)
class Measured:
    """I_real, I_shuffle and redundancy. Each array has an entry for each of the three.

    `variances` is unbiased, so it can fall below `floors`; estimates are combined before the floor
    is applied. Without `spreads`, an interval is the estimate plus and minus z SD.
    """

    values: Array
    variances: Array
    floors: Array
    spreads: list[Spread] | None = None
    imbalance: float = 0.0  # z of the test that the pooled noise floor fits

    @classmethod
    def plain(cls, estimate: Estimate) -> "Measured":
        """Take an estimate with its Gaussian variances."""
        values = np.array([estimate.real, estimate.shuffle, estimate.shuffle - estimate.real])
        return cls(values, estimate.variances, estimate.floors)

    @classmethod
    def missing(cls) -> "Measured":
        """Stand for a time bin in which no unit varies."""
        return cls(*np.full((3, 3), np.nan))

    @property
    def sd(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.maximum(self.variances, self.floors))

    @property
    def bias(self) -> Array:
        """What unequal noise at the two stimuli adds to the values."""
        return np.array([one.bias for one in self.spreads]) if self.spreads else np.zeros(3)

    def scaled(self, factors: Array) -> "Measured":
        """Multiply each measure's variance."""
        spreads = self.spreads and [s.scaled(k) for s, k in zip(self.spreads, factors, strict=True)]
        variances, floors = self.variances * factors, self.floors * factors
        return replace(self, variances=variances, floors=floors, spreads=spreads)

    def columns(self, confidence: float) -> dict[str, float]:
        """Return the estimates with their variances and intervals, as a row of a result."""
        reach = special.ndtri((1 + confidence) / 2) * self.sd
        row: dict[str, float] = {}
        for index, (name, value) in enumerate(zip(MEASURES, self.values, strict=True)):
            low, high = value - reach[index], value + reach[index]
            if self.spreads:
                low, high = interval(value, self.spreads[index], confidence)
            row |= {name: value, f"{name}_var": self.sd[index] ** 2}
            row |= {f"{name}_low": low, f"{name}_high": high}
        percent, variance = percent_redundant(self.values[0], self.values[1], self.sd**2)
        return row | {"percent_redundant": percent, "percent_redundant_var": variance}


def percent_redundant(real: float, shuffle: float, variances: Array) -> tuple[float, float]:
    """Return 100 I_redundancy / I_shuffle and its variance, by the delta method."""
    if not shuffle > 0:
        return np.nan, np.nan
    var_real, var_shuffle, var_redundancy = variances
    kept, bound = real / shuffle, np.sqrt(var_real * var_shuffle)
    covariance = np.clip((var_real + var_shuffle - var_redundancy) / 2, -bound, bound)
    spread = var_real - 2 * kept * covariance + kept**2 * var_shuffle
    return 100 * (1 - kept), 1e4 * np.maximum(spread, 0) / shuffle**2


def averaged(parts: Sequence[Measured], weights: Array, *, independent: bool = True) -> Measured:
    """Take a weighted mean of independent estimates, or of repeats of one with its variance."""
    squares = weights**2 if independent else weights
    spreads = None
    if all(part.spreads for part in parts):
        by_measure = zip(*(part.spreads or [] for part in parts), strict=True)
        spreads = [weighted_sum(each, weights, independent=independent) for each in by_measure]
    return Measured(
        weights @ np.array([part.values for part in parts]),
        squares @ np.array([part.variances for part in parts]),
        squares @ np.array([part.floors for part in parts]),
        spreads,
        float(weights @ np.array([part.imbalance for part in parts]) / np.sqrt(squares.sum())),
    )


def measure(sample: Sample, subsets: Subsets, *, robust: bool, separate: bool) -> Measured:
    """Estimate one pair. With `separate`, each stimulus's own noise gives the noise floor."""
    if subsets.size == subsets.n_units:
        estimate = estimators.whole_population(sample)
    else:
        _refuse_copies(sample, subsets)
        estimate = subset_mean(sample, subsets)
    if subsets.size == 1:  # a single unit has no redundancy, and rounding should not give it any
        exact = np.array([1.0, 1.0, 0.0])
        estimate = estimate._replace(
            real=estimate.shuffle,
            variances=estimate.variances[1] * exact,
            floors=estimate.floors[1] * exact,
        )
    found = Measured.plain(estimate)
    if not (robust or separate):
        return found
    assert estimate.readout is not None
    bias, z = uncertainty.imbalance(sample, estimate.readout)
    if separate:
        found = replace(found, values=found.values - bias)
    if not robust:
        return found
    spreads = uncertainty.spreads(sample, estimate, estimate.readout, bias * (not separate))
    # With no signal, correlated units vary far more than the independent ones of the plain floor.
    # The more one direction makes that variance, the more certain a low estimate would look.
    dominance = spreads[1].null[0] / spreads[1].null.sum()
    null = np.array([spread.null.sum() for spread in spreads])
    floors = found.floors + np.maximum(null - found.floors, 0) * dominance**3
    # The Gaussian variance is exact if it holds, so it changes only as far as the data show it to.
    excess, dof = np.array([(spread.inflation - 1, spread.dof) for spread in spreads]).T
    doubt = 8 / dof * np.minimum(1 + excess, 1) ** 2  # two SE of the excess, squared
    inflation = 1 + excess * np.maximum(1 - doubt / np.maximum(excess**2, 1e-300), 0)
    return Measured(found.values, inflation * found.variances, inflation * floors, spreads, z)


def disagreement(parts: Sequence[Measured], samples: list[Sample], n_units: int) -> float:
    """Return the p-value of Cochran's Q, for levels that all hold the same I_real.

    A level's variance is its own or that at the common value, whichever is larger, since a level
    that came out low by chance has a low variance too.
    """
    reals = np.array([part.values[0] for part in parts])
    common = max(estimators.level_weights(reals, samples, n_units) @ reals, 0.0)
    expected = [estimators.exact_variance(common, n_units, s.dof, s.noise_floor) for s in samples]
    precision = 1 / np.maximum(expected, [part.sd[0] ** 2 for part in parts])
    q = precision @ (reals - precision @ reals / precision.sum()) ** 2
    return float(special.chdtrc(len(parts) - 1, q))


def _refuse_copies(sample: Sample, subsets: Subsets) -> None:
    """Find duplicated units even if no subset happens to hold both."""
    copies = np.abs(sample.correlation) > 1 - estimators.SINGULAR
    if subsets.size > 1 and np.count_nonzero(copies) > len(copies):
        raise SingularError(sample.correlation, np.argwhere(np.triu(copies, 1))[0])


def liu(samples: list[Sample], subsets: Subsets) -> tuple[list[Measured], Measured, Array]:
    """Follow Liu et al. (2026): Eq. 3, Eq. S12, and each estimate weighted by its own variance."""
    for sample in samples:
        _refuse_copies(sample, subsets)
    values = np.array([each_subset(sample, subsets) for sample in samples])
    variances = np.empty_like(values)  # levels x (real, shuffle) x subsets
    for level, sample in enumerate(samples):
        shape = (sample.dof, sample.noise_floor)
        own = estimators.liu_variance(sample.unit_information(), 1, *shape)
        variances[level, 0] = estimators.liu_variance(values[level, 0], subsets.size, *shape)
        variances[level, 1] = subsets.indicator @ own
        # A very negative estimate makes the formula negative: take its value at zero then.
        null = [
            estimators.liu_variance(0, subsets.size, *shape),
            subsets.size * estimators.liu_variance(0, 1, *shape),
        ]
        variances[level] = np.where(variances[level] > 0, variances[level], np.array(null)[:, None])

    def mean(value: Array, spread: Array) -> Measured:
        real, shuffle = value.mean(axis=1)
        spread = np.r_[spread.mean(axis=1), np.nan]
        return Measured.plain(Estimate(real, shuffle, spread, np.zeros(3)))

    total = (1 / variances).sum(axis=0)
    weights = 1 / variances / total
    estimates = [mean(*level) for level in zip(values, variances, strict=True)]
    return estimates, mean((weights * values).sum(axis=0), 1 / total), weights[:, 0].mean(axis=1)
