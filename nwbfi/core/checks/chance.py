"""How unlikely a count is. Checks make very many comparisons, so a bound serves."""

import numpy as np
from numpy.typing import ArrayLike

from nwbfi.core.columns import Array

CERTAIN = 12.0
"""The surprise, beyond the log of the number of comparisons, at which chance is ruled out."""


def surprise(count: ArrayLike, expected: ArrayLike) -> Array:
    """Return a lower bound on -ln P(N >= count) for a Poisson N (Chernoff's bound)."""
    mean = np.maximum(expected, 1e-12)
    n = np.maximum(count, mean)
    return n * np.log(n / mean) - n + mean


def count_between(times: Array, start: ArrayLike, stop: ArrayLike) -> Array:
    """Count the sorted times from each start to its stop, both included."""
    return np.searchsorted(times, stop, side="right") - np.searchsorted(times, start)


def spikes_around(times: Array, moments: Array) -> tuple[Array, Array]:
    """Return the last of some sorted times before each moment, and the next; infinite if none."""
    at = np.searchsorted(times, moments)
    previous, following = times.take(at - 1, mode="clip"), times.take(at, mode="clip")
    return np.where(at > 0, previous, -np.inf), np.where(at < len(times), following, np.inf)
