"""Folds for cross-validation."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count


def held_out(
    rng: np.random.Generator, n_items: int, n_folds: int, strata: Array | None = None
) -> Array:
    """Deal items into folds at random, and return each fold's test set, shape (folds, items).

    Folds differ in size by at most one item, overall and within each of the `strata`, shape
    (items,). The complement of a row is that fold's training weights.
    """
    check_count("n_folds", n_folds, least=2)
    if n_folds > n_items:
        raise InputError(f"n_folds is {n_folds}, but there are only {n_items} items to hold out.")
    order = rng.permutation(n_items)
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    folds = np.empty(n_items, np.int64)
    folds[order] = np.arange(n_items) % n_folds
    return folds == np.arange(n_folds)[:, None]
