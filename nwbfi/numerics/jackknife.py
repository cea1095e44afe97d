"""Errors from leaving out one set of trials at a time."""

import numpy as np
from scipy.special import stdtrit

from nwbfi.core.columns import Array

N_SETS = 10


def standard_error(left_out: Array) -> Array:
    """Return the SD of an estimate, from its value without each set (axis 0)."""
    return np.sqrt(len(left_out) - 1) * np.std(left_out, axis=0)


def without_bias(estimate: Array, left_out: Array) -> Array:
    """Remove the part of an estimate's bias that falls as 1 / trials."""
    return estimate + (len(left_out) - 1) * (estimate - left_out.mean(axis=0))


def critical_value(n_sets: int, confidence: float) -> float:
    """Return how many standard errors an interval reaches to each side."""
    return float(stdtrit(n_sets - 1, (1 + confidence) / 2))
