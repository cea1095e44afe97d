"""Whether neighbouring voxels or electrodes prefer the same stimulus."""

from collections.abc import Sequence

import numba
import numpy as np
import pandas as pd

from nwbfi.analysis.maps import joining
from nwbfi.analysis.maps.places import PLACE_QUANTITIES, VOXEL, Patch, patches, placed, places
from nwbfi.analysis.maps.runs import (
    comparable,
    complete,
    fold_preferences,
    in_runs,
    usable,
    varying,
)
from nwbfi.core.columns import Array
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, plural
from nwbfi.core.limits import check_count
from nwbfi.core.progress import progress
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import generator, permutation_p

_CELL_DRAWS = 10_000
_QUANTITIES = PLACE_QUANTITIES | {
    "n_pairs": Quantity("", "Pairs of neighbours"),
    "n_folds": Quantity("", "Ways to leave out two runs"),
    "clustering_index": Quantity(
        "", "Neighbours with the same preference, over the number expected"
    ),
    "p_value": Quantity("", "The larger of p_positions and p_labels"),
    "p_positions": Quantity("", "p-value against shuffled positions"),
    "p_labels": Quantity("", "p-value against stimulus labels shuffled within runs"),
    "diagonal": Quantity("", "Mean of the diagonal of the relative matrix"),
    "p_cells": Quantity("", "p-value of the diagonal against cells drawn from the matrix"),
    "center": Quantity("", "Preference of the central unit"),
    "neighbor": Quantity("", "Preference of its neighbour"),
    "probability": Quantity("", "Share of the centre's neighbours with this preference"),
    "relative": Quantity("", "Count of such pairs, over the number expected; NaN if none is"),
    "count": Quantity("", "N: pairs with these preferences, summed over folds"),
    "expected": Quantity("", "E: the count expected of scattered preferences"),
    "shuffled": Quantity("", "The same after one shuffle of positions"),
    "preferred": Quantity("", "Stimulus of the largest mean response"),
    "null_positions": Quantity("", "The index after each shuffle of positions"),
    "null_labels": Quantity("", "The index after each shuffle of labels"),
}


@declare(
    command="clustering", cites=["goncalves2015"], measures=["clustering_index"], time_course=False
)
def local_clustering(
    responses: Responses | Sequence[Responses],
    stimulus: str,
    *,
    run: str | None = None,
    pitch: float | None = None,
    n_permutations: int = 200,
    seed: int = 0,
) -> Result:
    """Test whether neighbouring voxels, or units on adjacent electrodes, share preferences.

    For every two runs left out, the centre's preference comes from the other runs and its
    neighbours' from those two, so shared noise does not count as clustering. With N[a, b] the
    number of centres that prefer a with a neighbour that prefers b, and E[a, b] the number
    expected if each fold's preferences were scattered at random::

        relative[a, b]   = N[a, b] / E[a, b]
        clustering_index = trace(N) / trace(E)

    Chance moves the index in two ways. Shuffling positions shows what a scattered map would give,
    and shuffling labels within runs what spatially smooth noise would. ``p_value`` is the larger.

    Parameters
    ----------
    responses : Responses, or a sequence of them
        Units have ``i``, ``j``, ``k`` (26 neighbours), or ``array_x``, ``array_y`` (8 neighbouring
        electrodes). Units on one electrode, or on different arrays, are not neighbours. For
        several subjects or days, N and E are added, and ``tables["recordings"]`` has each.
    stimulus : str
        Trial column of numbers or labels.
    run : str, optional
        As in `preference_map`. At least three runs are needed.
    pitch : float, optional
        Electrode spacing in um. Default: the least distance between two electrodes with units,
        or the typical one if their positions scatter about a grid.
    n_permutations : int
        Shuffles of each kind.
    seed : int

    Returns
    -------
    Result
        ``table`` has one row: ``clustering_index`` (1 without clustering), ``p_value``,
        ``p_positions``, ``p_labels``, and the mean ``diagonal`` with the paper's test of it,
        ``p_cells``. ``tables["matrix"]`` has a row per ``center`` and ``neighbor`` preference,
        with the ``shuffled`` control, and ``tables["units"]`` each unit's place and preference.

    Examples
    --------
    >>> import nwbfi
    >>> voxels = nwbfi.simulate_columns((12, 12, 1))
    >>> nwbfi.local_clustering(voxels, "disparity", n_permutations=19).table["p_value"].tolist()
    [0.05]
    """
    check_count("n_permutations", n_permutations, least=1)
    results = joining.each(
        responses,
        lambda one, index: _clustering(one, stimulus, run, pitch, n_permutations, seed, index),
    )
    return results[0] if len(results) == 1 else joining.clustering(results)


def _clustering(
    responses: Responses,
    stimulus: str,
    run: str | None,
    pitch: float | None,
    n_permutations: int,
    seed: int,
    position: int,
) -> Result:
    used, run = usable(responses, stimulus, run)
    used, axes = placed(used)
    found = complete(in_runs(varying(common_set(used)), stimulus, run), 3, "Clustering")
    used, values, (n_runs, size) = found.responses, found.conditions.values, found.shape
    regions, means = patches(used.units, axes, pitch), found.weights()
    weights = comparable(means, seed)
    parts = [np.ascontiguousarray(weights[:, :, patch.members]) for patch in regions]
    folds = [_Folds(patch, part) for patch, part in zip(regions, parts, strict=True)]

    rng = generator(seed, position) if position else generator(seed)
    counts, expected, control = np.sum(
        [(f.counts(), f.expected(), f.counts(f.patch.shuffled(rng))) for f in folds], axis=0
    )
    if not np.trace(expected):
        raise InputError("No two units share a preference. Use more units, or fewer stimuli.")
    index = np.trace(counts) / np.trace(expected)
    by_position, by_label = np.empty((2, n_permutations))
    with progress("Shuffles", n_permutations) as advance:
        for draw in range(n_permutations):
            same = sum(f.same(f.patch.shuffled(rng)) for f in folds)
            by_position[draw] = same / np.trace(expected)
            labels = rng.permuted(np.tile(np.arange(size), (n_runs, 1)), axis=1)
            other = [_Folds(*each, labels) for each in zip(regions, parts, strict=True)]
            chance = sum(f.expected_same() for f in other)
            by_label[draw] = sum(f.same() for f in other) / chance if chance else 1
            advance(1)

    relative = ratio(counts, expected)
    diagonal = np.diag(relative)[np.diag(expected) > 0]
    cells = rng.choice(relative[expected > 0], (_CELL_DRAWS, len(diagonal))).mean(axis=1)
    p_positions, p_labels = (float(permutation_p(index, null)) for null in (by_position, by_label))
    row = {
        "n_units": sum(len(patch.members) for patch in regions),
        "n_pairs": sum(patch.pairs.shape[1] for patch in regions) // 2,
        "n_folds": n_runs * (n_runs - 1) // 2,
        "clustering_index": index,
        "p_value": max(p_positions, p_labels),
        "p_positions": p_positions,
        "p_labels": p_labels,
        "diagonal": diagonal.mean(),
        "p_cells": float(permutation_p(diagonal.mean(), cells)),
    }
    matrix = tidy(
        [pd.Index(values, name="center"), pd.Index(values, name="neighbor")],
        {
            "probability": ratio(counts, counts.sum(axis=1, keepdims=True)),
            "relative": relative,
            "shuffled": ratio(control, expected),
            "count": counts,
            "expected": expected,
        },
    )
    units = places(used).assign(preferred=values[means.sum(axis=0).argmax(axis=0)])
    around = "adjacent voxels (up to 26)" if axes == VOXEL else "units on 8 neighbouring electrodes"
    return Result(
        "local_clustering",
        pd.DataFrame([row]),
        _QUANTITIES,
        tables={"matrix": matrix, "units": units},
        arrays={"null_positions": by_position, "null_labels": by_label},
        summary=(
            f"Neighbours share a preference {index:.3g} times as often as by chance"
            f" (p = {row['p_value']:.2g}; {plural(row['n_pairs'], 'pair')},"
            f" {plural(row['n_folds'], 'fold')})."
        ),
        method=(
            f"Preferences for {stimulus} were compared with those of the {around}, taken from"
            " disjoint runs (leave two out) and corrected for overall preference (Goncalves et al."
            f" 2015). The diagonal was tested against {n_permutations} shuffles of positions and"
            " of labels within runs, and the larger p-value taken."
        ),
        provenance=provenance_of(used, run=run),
    )


class _Folds:
    """One patch's preferences as centres and as neighbours, each units x folds."""

    def __init__(self, patch: Patch, weights: Array, labels: Array | None = None) -> None:
        self.patch, self.size = patch, weights.shape[1]
        kept, held = fold_preferences(weights, labels)
        self.n_folds = len(kept)
        self.centre, first = _by_unit(kept, self.size, 0)
        self.around, second = _by_unit(held, self.size, 1)  # padding that never matches
        self.all_pairs = first.T @ second

    def _moved(self, order: Array | None) -> tuple[Array, Array]:
        if order is None:
            return self.centre, self.around
        return self.centre.take(order, axis=0), self.around.take(order, axis=0)

    def counts(self, order: Array | None = None) -> Array:
        """Return N, with the units moved to other sites by `order`."""
        return _count(*self._moved(order), self.patch.pairs, self.n_folds, self.size)

    def expected(self) -> Array:
        """Return E: the pairs of units at different sites, times the share that are neighbours."""
        together = _count(self.centre, self.around, self.patch.together, self.n_folds, self.size)
        return (self.all_pairs - together) * self.patch.chance

    def same(self, order: Array | None = None, pairs: Array | None = None) -> int:
        """Return trace(N), faster than by way of N."""
        centre, around = (labels.view(np.uint64) for labels in self._moved(order))
        return _count_equal(centre, around, self.patch.pairs if pairs is None else pairs)

    def expected_same(self) -> float:
        """Return trace(E), likewise."""
        return (np.trace(self.all_pairs) - self.same(pairs=self.patch.together)) * self.patch.chance


@numba.njit(cache=True)
def _by_unit(preferences: Array, size: int, padding: int) -> tuple[Array, Array]:
    """Transpose to rows of whole 8-byte words, and count each fold's preferences."""
    n_folds, n_units = preferences.shape
    rows = np.full((n_units, (n_folds + 7) // 8 * 8), padding, np.uint8)
    tally = np.zeros((n_folds, size), np.int64)
    for unit in range(n_units):
        for fold in range(n_folds):
            rows[unit, fold] = preferences[fold, unit]
            tally[fold, preferences[fold, unit]] += 1
    return rows, tally


@numba.njit(cache=True)
def _count(centre: Array, around: Array, pairs: Array, n_folds: int, size: int) -> Array:
    counts = np.zeros((size, size), np.int64)
    for pair in range(pairs.shape[1]):
        for fold in range(n_folds):
            counts[centre[pairs[0, pair], fold], around[pairs[1, pair], fold]] += 1
    return counts


@numba.njit(cache=True)
def _count_equal(centre: Array, around: Array, pairs: Array) -> int:
    """Count equal bytes, eight folds to a word: adding 127 sets the top bit of any that differ."""
    ones, carry = np.uint64(0x0101010101010101), np.uint64(0x7F7F7F7F7F7F7F7F)
    differing = np.uint64(0)
    for pair in range(pairs.shape[1]):
        u, v = pairs[0, pair], pairs[1, pair]
        for word in range(centre.shape[1]):
            flags = ((centre[u, word] ^ around[v, word]) + carry) >> np.uint64(7) & ones
            differing += flags * ones >> np.uint64(56)  # the sum of its bytes
    return 8 * centre.shape[1] * pairs.shape[1] - int(differing)
