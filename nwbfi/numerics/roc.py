"""The area under the ROC curve, with its permutations and its bootstrap."""

import numpy as np

from nwbfi.core.columns import Array


def centred_ranks(values: Array) -> Array:
    """Rank each column about zero, ties sharing their mean rank. NaN gets zero."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    position = np.arange(len(values))[:, None]
    differs = ordered[1:] != ordered[:-1]
    edge = np.ones((1, values.shape[1]), bool)
    low = np.maximum.accumulate(np.where(np.r_[edge, differs], position, 0), axis=0)
    ends = np.where(np.r_[differs, edge], position, len(values))
    high = np.minimum.accumulate(ends[::-1], axis=0)[::-1]
    seen = ~np.isnan(ordered)
    ranks = np.empty(values.shape)
    centred = np.where(seen, (low + high - (seen.sum(axis=0) - 1)) / 2, 0)
    np.put_along_axis(ranks, order, centred, axis=0)
    return ranks


def roc_area(values: Array, is_b: Array) -> Array:
    """Return P(a row of B > a row of A), ties counted half, for each column. NaN is ignored."""
    seen = ~np.isnan(values)
    pairs = seen[is_b].sum(axis=0) * seen[~is_b].sum(axis=0)
    return 0.5 + (is_b @ centred_ranks(values)) / np.where(pairs > 0, pairs, np.nan)


def gap_patterns(values: Array) -> list[tuple[Array, Array]]:
    """Group the columns that have the same rows missing, as (rows seen, column indices)."""
    seen = ~np.isnan(values)
    groups: dict[bytes, list[int]] = {}
    for index, packed in enumerate(np.packbits(seen, axis=0).T):
        groups.setdefault(packed.tobytes(), []).append(index)
    return [(seen[:, columns[0]], np.array(columns)) for columns in groups.values()]


def permuted_rank_sums(
    ranks: Array, is_b: Array, patterns: list[tuple[Array, Array]], keys: Array
) -> Array:
    """Return the sum of centred ranks in B under each shuffle, shape (draws, columns).

    `keys` holds a random number per draw and row, and the rows with the smallest become B. All
    columns share the keys, so their correlations survive even where they have different gaps.
    """
    sums = np.zeros((len(keys), ranks.shape[1]))
    for seen, columns in patterns:
        if n_b := int(is_b[seen].sum()):
            own = keys if seen.all() else keys[:, seen]
            labels = own <= np.partition(own, n_b - 1, axis=1)[:, [n_b - 1]]
            sums[:, columns] = labels.astype(float) @ ranks[np.ix_(seen, columns)]
    return sums


def bootstrap_areas(a: Array, b: Array, weights_a: Array, weights_b: Array) -> Array:
    """Return the ROC area of each column under each resampling, shape (draws, columns).

    `a` and `b` are rows x columns; the weights, rows x draws, count how often a row is picked.
    """
    areas = np.empty((weights_a.shape[1], a.shape[1]))
    running = np.zeros((len(a) + 1, weights_a.shape[1]))
    for index, (low, high) in enumerate(zip(a.T, b.T, strict=True)):
        order = np.argsort(low)[: np.count_nonzero(~np.isnan(low))]
        seen = ~np.isnan(high)
        high, weights = (high, weights_b) if seen.all() else (high[seen], weights_b[seen])
        np.cumsum(weights_a[order], axis=0, out=running[1 : len(order) + 1])
        below = running[np.searchsorted(low[order], high, "left")]
        below += running[np.searchsorted(low[order], high, "right")]
        pairs = running[len(order)] * weights.sum(axis=0)
        areas[:, index] = np.einsum("rd,rd->d", below, weights) / np.where(pairs, 2 * pairs, np.nan)
    return areas
