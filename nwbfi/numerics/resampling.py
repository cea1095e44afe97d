"""Seeded random draws, permutation p-values and bootstrap intervals."""

import itertools
import math
import warnings
from collections.abc import Iterator

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.limits import check_seed, check_size


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Return the generator for a seed. Each `stream` is independent of the others."""
    seed = check_seed(seed)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def batches(total: int, values_each: int, budget: int = 4_000_000) -> Iterator[slice]:
    """Split `total` items into slices that each hold about `budget` values."""
    step = max(1, budget // max(1, values_each))
    return (slice(start, min(start + step, total)) for start in range(0, total, step))


def permutation_p(observed: Array | float, null: Array) -> Array:
    """Return (1 + hits) / (1 + draws), a hit being a draw (axis 0) as large as observed."""
    hits = (null >= observed - 1e-12 * np.abs(observed)).sum(axis=0)
    return np.where(np.isnan(observed), np.nan, (1 + hits) / (1 + len(null)))


def percentile_interval(draws: Array, confidence: float) -> tuple[Array, Array]:
    """Return the central interval of bootstrap draws (axis 0), ignoring NaN."""
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    if not np.isnan(draws).any():
        low, high = np.quantile(draws, tails, axis=0)
        return low, high
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # all NaN in, NaN out
        low, high = np.nanquantile(draws, tails, axis=0)
    return low, high


def bootstrap_counts(rng: np.random.Generator, n_items: int, n_draws: int) -> Array:
    """Return how often each item is picked in each bootstrap draw, shape (draws, items)."""
    picks = rng.integers(n_items, size=(n_draws, n_items)) + n_items * np.arange(n_draws)[:, None]
    counts = np.bincount(picks.ravel(), minlength=n_draws * n_items)
    return counts.reshape(n_draws, n_items).astype(float)


def random_subsets(rng: np.random.Generator, n_items: int, size: int, n_subsets: int) -> Array:
    """Draw distinct subsets as a mask, shape (subsets, items); all of them if there are fewer."""
    check_size("Ask for fewer subsets.", subsets=n_subsets, units=n_items)
    total = math.comb(n_items, size)
    if total <= 2 * n_subsets:
        members = np.array(list(itertools.combinations(range(n_items), size)))
        masks = np.zeros((total, n_items), bool)
        np.put_along_axis(masks, members, True, axis=1)
        return rng.permutation(masks)[:n_subsets]
    masks = np.empty((0, n_items), bool)
    while len(masks) < n_subsets:
        keys = rng.random((n_subsets, n_items))
        drawn = keys <= np.partition(keys, size - 1, axis=1)[:, [size - 1]]
        masks = np.concatenate([masks, drawn[drawn.sum(axis=1) == size]])
        packed = np.packbits(masks, axis=1)
        _, first = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)
        masks = masks[np.sort(first)]
    return masks[:n_subsets]
