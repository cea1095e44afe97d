"""Means and variances by group, for data with gaps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nwbfi.core.columns import Array


class Moments(NamedTuple):
    """Count, mean and unbiased variance, with a group on the first axis. NaN where undefined."""

    n: Array
    mean: Array
    variance: Array


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """Divide, with NaN wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _groups(codes: Array, n_groups: int) -> Iterator[tuple[int, Array]]:
    """Yield each code that occurs, with its rows."""
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(n_groups + 1))
    for group in np.flatnonzero(np.diff(bounds)).tolist():
        yield group, order[bounds[group] : bounds[group + 1]]


def group_sums(values: Array, codes: Array, n_groups: int) -> Array:
    """Sum the rows of `values` that share a code; rows with a negative code are ignored."""
    sums = np.zeros((n_groups, *values.shape[1:]))
    for group, rows in _groups(codes, n_groups):
        sums[group] = values[rows].sum(axis=0)
    return sums


def group_moments(values: Array, codes: Array, n_groups: int) -> Moments:
    """Return the moments of the rows of `values` in each group, ignoring NaN."""
    shape = (n_groups, *values.shape[1:])
    n, mean, squares = np.zeros(shape, np.int64), np.full(shape, np.nan), np.zeros(shape)
    for group, rows in _groups(codes, n_groups):
        own = np.asarray(values[rows], dtype=float)  # a copy, which is worked on in place
        n[group], mean[group] = len(own), own.sum(axis=0) / len(own)
        missing = np.isnan(own) if np.isnan(mean[group]).any() else None
        if missing is not None:
            own[missing] = 0
            n[group] -= missing.sum(axis=0)
            mean[group] = ratio(own.sum(axis=0), n[group])
        own -= mean[group]
        if missing is not None:
            own[missing] = 0
        squares[group] = np.square(own, out=own).sum(axis=0)
    squares[squares <= n * (1e-13 * mean) ** 2] = 0  # a constant has no variance, however rounded
    return Moments(n, mean, ratio(squares, n - 1))


def d_prime(mean_a: Array, variance_a: Array, mean_b: Array, variance_b: Array) -> Array:
    """Return (mean_b - mean_a) / sqrt((variance_a + variance_b) / 2); 0 if nothing varies."""
    difference, spread = mean_b - mean_a, np.sqrt((variance_a + variance_b) / 2)
    return np.where((difference == 0) & (spread == 0), 0.0, ratio(difference, spread))
