"""The area under the ROC curve, with its permutations and its bootstrap."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.resampling import batches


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


def _runs(values: Array, is_b: Array) -> Array:
    """Number each column's values in rising order, with as few numbers as its ROC area needs.

    Ties share a number, and so do neighbours that are all of one class.
    """
    order = np.argsort(values, axis=0)
    ordered, labels = np.take_along_axis(values, order, axis=0), is_b[order]
    rises = np.r_[np.ones((1, values.shape[1]), bool), ordered[1:] != ordered[:-1]]
    tie = np.cumsum(rises, axis=0) + len(values) * np.arange(values.shape[1])
    share_b = np.bincount(tie.ravel(), labels.ravel())[tie] / np.bincount(tie.ravel())[tie]
    alike = (share_b[1:] == share_b[:-1]) & (share_b[1:] % 1 == 0)
    runs = np.zeros(values.shape, np.int64)
    np.put_along_axis(runs, order[1:], np.cumsum(rises[1:] & ~alike, axis=0), axis=0)
    return runs


def bootstrap_areas(a: Array, b: Array, weights_a: Array, weights_b: Array) -> Array:
    """Return the ROC area of each column under each resampling, shape (draws, columns).

    `a` and `b` are rows x columns; the weights, rows x draws, count how often a row is picked.
    One sparse product gives each class's weight in every run of values, for all draws at once.
    """
    from scipy import sparse

    values, is_b = np.concatenate([a, b]), np.arange(len(a) + len(b)) >= len(a)
    exact = np.float32 if len(a) * len(b) < 2**23 else float  # every sum is of whole numbers
    weights = np.concatenate([weights_a, weights_b]).astype(exact, order="C")
    runs, n_draws = _runs(values, is_b), weights.shape[1]
    areas = np.empty((values.shape[1], n_draws))
    for part in batches(len(areas), 2 * (runs.max(initial=0) + 1) * n_draws, budget=1_000_000):
        row, column = np.nonzero(~np.isnan(values[:, part]))
        shape = (runs[:, part].max() + 1, 2, part.stop - part.start)
        place = np.ravel_multi_index((runs[:, part][row, column], is_b[row], column), shape)
        members = sparse.csr_array(
            (np.ones(len(row), exact), (place, row)), shape=(np.prod(shape), len(values))
        )
        in_runs = (members @ weights).reshape(*shape, n_draws)
        below, twice = np.zeros((2, shape[2], n_draws), exact)
        for of_a, of_b in in_runs:
            twice += of_b * (2 * below + of_a)
            below += of_a
        pairs = below.astype(float) * in_runs[:, 1].sum(axis=0)
        areas[part] = twice / np.where(pairs > 0, 2 * pairs, np.nan)
    return areas.T
