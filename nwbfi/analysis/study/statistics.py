"""Tests on one number per recording. Each gives NaN where there are too few, or none varies."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from nwbfi.core.columns import Array
from nwbfi.numerics.resampling import batches, permutation_p
from nwbfi.numerics.roc import centred_ranks

_EXACT = 8  # up to this many recordings, every order of them is tried
_EXPLAINED = 0.9  # share of variance that the kept principal components explain


class Correlation(NamedTuple):
    """A rank correlation, its interval and its two-sided p-value."""

    n_recordings: int
    rho: float = math.nan
    rho_low: float = math.nan
    rho_high: float = math.nan
    p_value: float = math.nan


def _unit_length(columns: Array) -> Array:
    """Scale centred ranks, or what is left of them, to length 1; NaN if nothing is left."""
    length = np.linalg.norm(columns, axis=0)
    return columns / np.where(length > 1e-8, length, np.nan)


@cache
def _orders(n: int) -> Array:
    return np.array(list(itertools.permutations(range(n))))


def rank_correlation(
    x: Array,
    y: Array,
    controls: Array | None = None,
    confidence: float = 0.95,
    robust: bool = False,
) -> Correlation:
    """Return Spearman's rho; with `controls`, that of the ranks' residuals on their columns.

    The controls are used as given, so rank them first. No value may be missing.
    """
    n, n_controls = len(x), 0
    if n < 3:
        return Correlation(n)
    ranks = centred_ranks(np.column_stack([x, y]))
    if controls is not None:
        centred = controls - controls.mean(axis=0)
        weights, _, found, _ = np.linalg.lstsq(centred, ranks)
        ranks, n_controls = ranks - centred @ weights, int(found)
    a, b = _unit_length(ranks).T
    rho, dof = float(np.clip(a @ b, -1, 1)), n - 2 - n_controls
    if dof < 1 or math.isnan(rho):
        return Correlation(n)
    inflation = _uneven_scatter(a, b, centred, dof) if robust and n_controls else 1.0
    if n <= _EXACT and not n_controls:
        p = np.mean(np.abs(a[_orders(n)] @ b) >= abs(rho) - 1e-12)
    else:  # Student's t, but never below the chance of the two perfect orders
        left = (1 - rho**2) * inflation
        p = max(
            special.betainc(dof / 2, 0.5, left / (left + rho**2)), 2 * math.exp(-math.lgamma(n + 1))
        )
    variance = inflation * (1 + rho**2 / 2) / (dof - 1) if dof > 1 else math.inf
    z = np.arctanh(np.clip(rho, -1 + 1e-15, 1 - 1e-15))
    reach = special.ndtri((1 + confidence) / 2) * math.sqrt(variance)
    low, high = np.tanh([z - reach, z + reach])
    return Correlation(n, rho, min(low, rho), max(high, rho), float(p))


def _uneven_scatter(a: Array, b: Array, controls: Array, dof: int) -> float:
    """Return the sandwich (HC3) variance of b's slope on a over the usual one, and at least 1.

    A control that follows both closely leaves most of the scatter to a few recordings.
    """
    design = np.column_stack([np.ones(len(a)), controls, a])
    leverage = np.minimum(np.sum(design * np.linalg.pinv(design).T, axis=1), 0.99)
    residuals = b - (a @ b) * a
    sandwich = np.sum((a * residuals / (1 - leverage)) ** 2)
    return max(1.0, sandwich * dof / max(residuals @ residuals, 1e-12))


def principal_components(columns: Array) -> Array:
    """Return the scores that explain 90% of the ranks' variance, but at most one per 3 rows."""
    standard = np.nan_to_num(_unit_length(centred_ranks(columns)))
    scores, spread, _ = np.linalg.svd(standard, full_matrices=False)
    needed = np.searchsorted(np.cumsum(spread**2), _EXPLAINED * np.sum(spread**2)) + 1
    count = min(needed, max(1, len(columns) // 3))
    return scores[:, :count] * spread[:count]


def rho_difference_p(
    x: Array, a: Array, b: Array, n_permutations: int, rng: np.random.Generator
) -> float:
    """Test whether `a` and `b` correlate equally with `x`, by swapping them within recordings.

    Ranks are swapped, not values: two measures on different scales are not exchangeable.
    """
    if len(x) < 3:
        return math.nan
    against, first, second = _unit_length(centred_ranks(np.column_stack([x, a, b]))).T
    terms = against * (first - second)  # they sum to rho_a - rho_b, and a swap negates one
    null = [
        np.abs(rng.choice([-1.0, 1.0], (draws.stop - draws.start, len(x))) @ terms)
        for draws in batches(n_permutations, len(x))
    ]
    return float(permutation_p(abs(terms.sum()), np.concatenate(null)))


def mean_and_se(values: Array) -> tuple[float, float]:
    """Return the mean and its standard error."""
    n = len(values)
    return values.mean() if n else math.nan, values.std(ddof=1) / n**0.5 if n > 1 else math.nan


def t_test(values: Array) -> float:
    """Return the two-sided p-value for a mean of zero."""
    mean, se = mean_and_se(values)
    return 2 * special.stdtr(len(values) - 1, -abs(mean) / se) if se > 0 else math.nan


def welch_test(a: Array, b: Array) -> float:
    """Return the two-sided p-value for equal means, without assuming equal variances."""
    (mean_a, se_a), (mean_b, se_b) = mean_and_se(a), mean_and_se(b)
    se = math.hypot(se_a, se_b)
    if not se > 0:
        return math.nan
    dof = 1 / ((se_a / se) ** 4 / (len(a) - 1) + (se_b / se) ** 4 / (len(b) - 1))
    return 2 * special.stdtr(dof, -abs(mean_a - mean_b) / se)
