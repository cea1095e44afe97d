"""Choice probability when rates and the animal's bias change over the session.

CP - 1/2 is the slope of a unit's scaled ranks on the choice, within levels. So drift can be fitted
beside the choice as in any linear model, and ties stay ties. Rows are trials in time order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from nwbfi.core.columns import Array
from nwbfi.numerics import drift, roc
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import batches, generator
from nwbfi.numerics.shuffling import Blocks


class Adjustment(NamedTuple):
    """What drift does to each column's CP. Without drift these are 0, 1 and 1."""

    shift: Array  # of the area, when the drift is removed
    widening: Array  # of its error, over that of independent trials
    stretch: Array  # of its probit, when the drift no longer counts as noise

    @classmethod
    def none(cls, n_columns: int) -> "Adjustment":
        """Leave every column as it is."""
        return cls(np.zeros(n_columns), np.ones(n_columns), np.ones(n_columns))

    def applied(self, area: Array, draws: Array) -> Array:
        """Adjust areas that were drawn about `area`, which may be that area itself."""
        moved = np.clip(draws + self.shift + (self.widening - 1) * (draws - area), 0, 1)
        if np.all(self.stretch == 1):
            return moved
        return special.ndtr(special.ndtri(moved) * self.stretch)


class Timeline:
    """The trials that some columns have in common, and the drift of their ranks."""

    def __init__(self, level: Array, is_b: Array, ranks: Array, *, ordered: bool) -> None:
        codes = np.unique(level, return_inverse=True)[1]
        self._steady, self._ordered = drift.CellModel(codes), ordered
        self._choice = is_b[:, None].astype(float)
        self._shrink = (self._steady.sizes / (self._steady.sizes + 1))[codes]
        self.drift = drift.measure(self._fit(self._steady, ranks)[1])
        self._slow = drift.CellModel(codes, self.drift.n_slow)

    def _fit(self, model: drift.CellModel, ranks: Array) -> tuple[Array, Array, Array]:
        """Return the area less 1/2, the residuals, and the choice that the model leaves."""
        choice, left = model.residuals(self._choice)[:, 0], model.residuals(ranks)
        power = max(choice @ choice, 1e-12)
        slope = choice @ left / max((choice * self._shrink) @ self._choice[:, 0], 1e-12)
        return slope, left - np.outer(choice, choice @ left / power), choice

    def with_drift(self, ranks: Array) -> Adjustment:
        """Leave the drift in, and allow for its chance relation to the choices."""
        adjustment = Adjustment.none(ranks.shape[1])
        if not (self.drift.found and self._ordered):
            return adjustment
        _, residuals, choice = self._fit(self._steady, ranks)
        return adjustment._replace(widening=np.sqrt(drift.variance_inflation(choice, residuals)))

    def without_drift(self, ranks: Array) -> Adjustment:
        """Fit the drift beside the choice."""
        if not self._ordered:
            return Adjustment.none(ranks.shape[1])
        fits = [self._fit(model, ranks) for model in (self._steady, self._slow)]
        (before, noise, choice), (after, fast_noise, fast_choice) = fits
        dof = len(ranks) - len(self._steady.sizes) - 1
        kept = ratio(np.sum(fast_noise**2, axis=0), np.sum(noise**2, axis=0))
        kept = np.clip(np.nan_to_num(kept * dof / (dof - self.drift.n_slow), nan=1.0), 0.05, None)
        widening = np.sqrt(kept * (choice @ choice) / max(fast_choice @ fast_choice, 1e-12))
        return Adjustment(after - before, widening, 1 / np.sqrt(kept))

    def fast(self, ranks: Array) -> Array:
        """Return the ranks less their drift, fitted without the choice, as a test needs."""
        return self._slow.residuals(ranks) if self._ordered else ranks


@dataclass(frozen=True)
class Shuffles:
    """A statistic that is 0 on average under the null, and its value under each shuffle."""

    observed: Array  # columns
    null: Array  # draws x columns
    level_p: Array  # levels x columns


def _recordings(scores: Array) -> Iterator[tuple[Array, Array]]:
    """Group the columns that share any trials, as (rows, columns)."""
    from scipy.sparse.csgraph import connected_components

    patterns = [(rows, columns) for rows, columns in roc.gap_patterns(scores) if rows.any()]
    if len(patterns) < 2:
        yield from patterns
        return
    seen = np.array([rows for rows, _ in patterns], np.float32)
    count, group = connected_components(seen @ seen.T > 0)
    for index in range(count):
        members = np.flatnonzero(group == index)
        yield np.any(seen[members], axis=0), np.concatenate([patterns[m][1] for m in members])


def shuffle_locally(
    scores: Array, level: Array, is_b: Array, n_draws: int, seed: int, block: int | None
) -> Shuffles:
    """Permute the choices among neighbouring trials, alike for all columns.

    `scores` is trials x columns, with NaN where a trial does not count. A block holds trials of
    several levels, so what is permuted is the choice's z-score within its level.
    """
    observed, null = np.zeros(scores.shape[1]), np.zeros((n_draws, scores.shape[1]))
    hits = np.zeros((level.max() + 1, scores.shape[1]))
    for index, (rows, columns) in enumerate(_recordings(scores)):
        codes, rng = level[rows], generator(seed, 2, index)
        share = (np.bincount(codes, is_b[rows]) / np.maximum(np.bincount(codes), 1))[codes]
        sd, blocks = np.sqrt(share * (1 - share)), Blocks.of(len(codes), block)
        choice = blocks.centred((is_b[rows] - share) / sd)
        weighted = np.nan_to_num(scores[np.ix_(rows, columns)]) * sd[:, None]
        observed[columns] = choice @ weighted
        for draws in batches(n_draws, len(codes), budget=1_000_000):
            drawn = blocks.shuffled(choice, rng, draws.stop - draws.start)
            for code in np.unique(codes):
                own = slice(None) if np.all(codes == code) else codes == code
                sums, seen = drawn[:, own] @ weighted[own], np.abs(choice[own] @ weighted[own])
                hits[code, columns] += np.sum(np.abs(sums) >= seen - 1e-12, axis=0)
                null[draws, columns] += sums
    return Shuffles(observed, null, (1 + hits) / (1 + n_draws))
