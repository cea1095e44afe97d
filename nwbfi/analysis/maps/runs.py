"""Responses run by run, and the preferences that disjoint sets of runs give."""

import itertools
from typing import NamedTuple

import numba
import numpy as np

from nwbfi.core.columns import Array, Levels, levels
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.limits import check_size
from nwbfi.core.responses import Responses, labelled, noted
from nwbfi.numerics.moments import group_sums
from nwbfi.numerics.resampling import generator

MAX_CONDITIONS = 127  # a preference is held in seven bits
_DEALT_RUNS = 8
_BLOCK = 512  # units whose weights fit in the processor's cache
_TIES = 99  # the random stream that breaks ties


class Runs(NamedTuple):
    """Responses in one bin, with each trial's condition and run."""

    responses: Responses
    conditions: Levels
    runs: Levels

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of runs and of conditions."""
        return len(self.runs.values), len(self.conditions.values)

    @property
    def cells(self) -> Array:
        """Each trial's position in runs x conditions, flattened."""
        return self.runs.codes * self.shape[1] + self.conditions.codes

    @property
    def counts(self) -> Array:
        """The number of trials of each condition in each run."""
        return np.bincount(self.cells, minlength=np.prod(self.shape)).reshape(self.shape)

    def weights(self) -> Array:
        """Return the mean response, runs x conditions x units. Every run needs every condition."""
        sums = group_sums(self.responses.rates[:, :, 0], self.cells, self.counts.size)
        return sums.reshape(*self.shape, -1) / self.counts[:, :, None]


def usable(responses: Responses, stimulus: str, run: str | None) -> tuple[Responses, str | None]:
    """Keep the labelled trials in one bin, and name the run column: "run" unless told."""
    used = labelled(responses, stimulus)
    run = "run" if run is None and "run" in used.trials else run
    return (labelled(used, run) if run else used).whole_window(), run


def in_runs(responses: Responses, stimulus: str, run: str | None) -> Runs:
    """Find each trial's run. With no run column, each condition's trials are cut into up to 8."""
    conditions = levels(responses.trials, stimulus)
    if not 2 <= len(conditions.values) <= MAX_CONDITIONS:
        raise InputError(
            f"A preference needs from 2 to {MAX_CONDITIONS} values of {stimulus!r}; there are "
            f"{len(conditions.values)}: {listing(conditions.values, 5)}. Choose another column."
        )
    if run:
        return Runs(responses, conditions, levels(responses.trials, run))
    counts = np.bincount(conditions.codes)
    n_runs = min(_DEALT_RUNS, counts.min())
    codes = np.empty(len(conditions.codes), np.int64)
    for code, count in enumerate(counts):
        codes[conditions.codes == code] = np.arange(count) * n_runs // count
    return Runs(responses, conditions, Levels("", np.arange(1, n_runs + 1), codes))


def varying(responses: Responses) -> Responses:
    """Drop the units that respond the same on every trial, and so prefer nothing."""
    flat = np.ptp(responses.rates[:, :, 0], axis=0) == 0
    return responses.drop_units(flat, "the same response on every trial")


def complete(found: Runs, least: int, purpose: str) -> Runs:
    """Keep the runs that have every condition, and refuse fewer than `least` of them."""
    whole = np.asarray(found.counts.all(axis=1))
    stimulus, run = found.conditions.name, found.runs.name
    if whole.sum() < least:
        rarest = found.conditions.values[found.counts.sum(axis=0).argmin()]
        have = (
            f"{plural(least, 'run')} with every value of {stimulus!r}; there are {whole.sum()} "
            f"among {len(whole)}"
            if run
            else f"{least} trials of every value of {stimulus!r}; {listing([rarest])} has fewer"
        )
        raise InputError(f"{purpose} needs at least {have}. Add data, or leave out rare values.")
    if whole.all():
        return found
    kept = noted(
        found.responses.drop_trials(~whole[found.runs.codes], "its run lacks a condition"),
        f"Left out for lacking a value of {stimulus!r}: run {listing(found.runs.values[~whole])}.",
    )
    return in_runs(kept, stimulus, run)


def comparable(weights: Array, seed: int) -> Array:
    """Return weights as float32 with ties broken at random, lest they favour one condition."""
    centred = weights - weights.mean(axis=1, keepdims=True)
    scale = np.abs(centred).max(axis=(0, 1))
    jitter = 1e-4 * generator(seed, _TIES).random(weights.shape, np.float32)
    return np.ascontiguousarray(centred / np.where(scale > 0, scale, 1) + jitter, np.float32)


def fold_preferences(weights: Array, labels: Array | None = None) -> tuple[Array, Array]:
    """Leave out every two runs, and return the preferences in the others and in those two.

    `weights` is from `comparable`, and both results are folds x units. `labels`, runs x
    conditions, reorders the conditions of each run.
    """
    n_runs, n_conditions, n_units = weights.shape
    check_size("Use fewer runs or units.", folds=n_runs * (n_runs - 1) // 2, units=n_units)
    if labels is None:
        labels = np.tile(np.arange(n_conditions), (n_runs, 1))
    return _winners(weights, labels, np.array(list(itertools.combinations(range(n_runs), 2))))


@numba.njit(cache=True)
def _winners(weights: Array, labels: Array, folds: Array) -> tuple[Array, Array]:
    n_runs, n_conditions, n_units = weights.shape
    kept = np.empty((len(folds), n_units), np.uint8)
    held = np.empty_like(kept)
    for start in range(0, n_units, _BLOCK):
        stop = min(start + _BLOCK, n_units)
        size = stop - start
        total = np.zeros((n_conditions, size), np.float32)
        for run in range(n_runs):
            for c in range(n_conditions):
                one, every = weights[run, labels[run, c], start:stop], total[c]
                for u in range(size):
                    every[u] += one[u]
        top_kept, top_held = np.empty(size, np.float32), np.empty(size, np.float32)
        for fold in range(len(folds)):
            a, b = folds[fold]
            top_kept[:], top_held[:] = -np.inf, -np.inf
            best_kept, best_held = kept[fold, start:stop], held[fold, start:stop]
            for c in range(n_conditions):
                one, two = (
                    weights[a, labels[a, c], start:stop],
                    weights[b, labels[b, c], start:stop],
                )
                every, code = total[c], np.uint8(c)
                for u in range(size):
                    value = one[u] + two[u]
                    best_held[u] = code if value > top_held[u] else best_held[u]
                    top_held[u] = max(value, top_held[u])
                for u in range(size):
                    value = every[u] - one[u] - two[u]
                    best_kept[u] = code if value > top_kept[u] else best_kept[u]
                    top_kept[u] = max(value, top_kept[u])
    return kept, held
