"""Trials split by choice and stimulus level, and sensitivity to one with the other held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, Levels, levels
from nwbfi.core.errors import InputError, listing, show
from nwbfi.numerics.moments import Moments, d_prime, group_moments, ratio

MIN_CELL = 5
"""Fewest trials of one stimulus and one choice that enter a stimulus d'."""


def two_choices(
    trials: pd.DataFrame, choice: str, between: Sequence[object] | None
) -> tuple[Levels, int, int]:
    """Return the choice column's levels and the positions of choices A and B among them."""
    found = levels(trials, choice)
    if between is not None:
        return found, *found.find_pair(between)
    if len(found.values) < 2:
        raise InputError(
            f"{choice!r} is {listing(found.values)} on every selected trial, and both choices are "
            "needed. Widen --where, or choose another --choice column."
        )
    if len(found.values) > 2:
        counts = np.bincount(found.codes[found.codes >= 0])
        a, b = found.values[np.sort(np.argsort(-counts, kind="stable")[:2])]
        raise InputError(
            f"{choice!r} has {len(found.values)} values ({listing(found.values)}). Name the two "
            f"choices, as in --between {show(a)} {show(b)}."
        )
    return found, 0, 1


@dataclass(frozen=True)
class Strata:
    """Moments of the responses for each stimulus level under choice A, and under choice B."""

    a: Moments
    b: Moments

    @classmethod
    def of(cls, rates: Array, level: Array, n_levels: int, is_b: Array) -> "Strata":
        """Split rates of shape (trials, columns)."""
        both = group_moments(rates, level + n_levels * is_b, 2 * n_levels)
        return cls(Moments(*(m[:n_levels] for m in both)), Moments(*(m[n_levels:] for m in both)))

    def included(self, min_trials: int, max_ratio: float) -> Array:
        """Return which levels of which columns have enough trials of both choices."""
        fewer, more = np.minimum(self.a.n, self.b.n), np.maximum(self.a.n, self.b.n)
        return (fewer >= min_trials) & (more / np.maximum(fewer, 1) <= max_ratio)

    def choice_d_prime(self) -> Array:
        """Return d' of choice B over choice A at each level."""
        return d_prime(self.a.mean, self.a.variance, self.b.mean, self.b.variance)

    def stimulus_d_prime(self, pairs: list[tuple[int, int]]) -> tuple[Array, Array]:
        """Return d' of each pair's second level over its first, within choices, and its weight."""
        low, high = np.array(pairs).T
        values, weights = [], []
        for n, mean, variance in (self.a, self.b):
            values.append(d_prime(mean[low], variance[low], mean[high], variance[high]))
            enough = (np.minimum(n[low], n[high]) >= MIN_CELL) & np.isfinite(values[-1])
            weights.append(enough * n[low] * n[high] / np.maximum(n[low] + n[high], 1))
        return weighted_mean(np.array(values), np.array(weights)), np.sum(weights, axis=0)


def weighted_mean(values: Array, weights: Array) -> Array:
    """Average over the first axis, skipping NaN; NaN where no weight is left."""
    weights = np.where(np.isnan(values), 0, weights)
    return ratio(np.nansum(values * weights, axis=0), weights.sum(axis=0))


def stimulus_axis(found: Levels) -> Array | None:
    """Return each trial's position on a signed or two-valued stimulus; None for any other."""
    if len(found.values) == 2:
        return found.codes.astype(float)
    if found.numeric and found.values[0] < 0 < found.values[-1]:
        return found.values[found.codes].astype(float)
    return None


def preference(rates: Array, axis: Array) -> Array:
    """Return the sign of each unit's slope against the stimulus. Choices play no part."""
    seen = ~np.isnan(rates)
    centred = np.where(seen, axis[:, None] - ratio(axis @ seen, seen.sum(axis=0)), 0)
    slope = np.nansum(centred * rates, axis=0)
    return np.where(
        np.abs(slope) > 1e-12 * np.nansum(np.abs(centred * rates), axis=0), np.sign(slope), 0
    )


def choice_for_high_stimulus(axis: Array, is_b: Array) -> int | None:
    """Return +1 if higher stimuli lead to choice B, -1 if to A, None if behaviour cannot tell."""
    r = np.corrcoef(axis, is_b)[0, 1]
    return int(np.sign(r)) if abs(r) * np.sqrt(len(axis)) > 3 else None
