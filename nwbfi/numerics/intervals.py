"""Intervals that need not be symmetric: combining them, and writing them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from nwbfi.core.columns import Array


def mean_interval(values: Array, low: Array, high: Array, weights: Array) -> tuple[float, float]:
    """Return the interval of a weighted sum of independent estimates, from their own intervals.

    Each side's reach adds in quadrature (Zou and Donner 2008).
    """
    mean = weights @ values
    below, above = (np.linalg.norm(weights * (end - values)) for end in (low, high))
    return float(mean - below), float(mean + above)


def skewed_interval(
    error: float, skew: float, dof: float, confidence: float
) -> tuple[float, float]:
    """Return the ends of the interval of a mean, less the mean, given its error and skewness.

    When the terms are skewed, a mean that came out low has a small error too (Johnson 1978).
    """
    t = special.stdtrit(dof, (1 + confidence) / 2)
    lean = np.clip(skew * (2 * t**2 + 1) / 6, -t / 2, t / 2)
    return float(error * (lean - t)), float(error * (lean + t))


def corrected_interval(estimate: Array, draws: Array, confidence: float) -> tuple[Array, Array]:
    """Return the bias-corrected percentile interval of draws (axis 0; Efron 1987), ignoring NaN.

    An estimate that runs low gives draws that run lower still, so plain percentiles double its
    bias. Where many draws equal the estimate, as on a bound, the bias is unknown and taken as 0.
    """
    count = np.maximum(np.sum(~np.isnan(draws), axis=0), 1)
    tied = np.sum(np.isclose(draws, estimate, rtol=1e-9, atol=0), axis=0) / count
    below = np.sum(draws < estimate, axis=0) / count
    bias = np.where(tied > 0.05, 0, np.clip(special.ndtri(below), -0.3, 0.3))
    ordered, ends = np.sort(draws, axis=0), []
    for side in (-1, 1):
        share = special.ndtr(2 * bias + side * special.ndtri((1 + confidence) / 2))
        rank = side * np.ceil(side * (share * (count + 1) - 1))  # rounded outward
        ends.append(
            np.take_along_axis(ordered, np.clip(rank, 0, count - 1).astype(int)[None], 0)[0]
        )
    return ends[0], ends[1]


def with_interval(row: Mapping[str, Any], name: str, digits: int = 4) -> str:
    """Write an estimate as "1.23 [0.9, 1.6]", from its ``_low`` and ``_high`` if it has them."""
    low, high = (row.get(f"{name}_{end}", np.nan) for end in ("low", "high"))
    ends = "" if np.isnan(low) else f" [{low:.{digits - 1}g}, {high:.{digits - 1}g}]"
    return f"{row[name]:.{digits}g}{ends}"
