"""Choice probability combined over stimulus levels, with its permutations and its bootstrap."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics import roc
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import batches, bootstrap_counts, generator


class LevelAreas:
    """ROC areas of choice B over choice A at each level, for rates of shape (trials, columns).

    Levels are weighted by n_A n_B / (n_A + n_B + 1), the inverse of the area's variance under the
    null hypothesis. The weights depend on trial counts alone, so they cannot bias the mean.
    """

    def __init__(
        self, rates: Array, level: Array, is_b: Array, n_a: Array, n_b: Array, included: Array
    ) -> None:
        self._pairs = n_a * n_b
        raw = included * self._pairs / (n_a + n_b + 1)
        self.total_weight = raw.sum(axis=0)
        self.weights = np.nan_to_num(ratio(raw, self.total_weight))
        self.defined = included.any(axis=0)
        self._levels = {
            int(index): (rates[level == index], is_b[level == index])
            for index in np.flatnonzero(included.any(axis=1))
        }
        self._ranks = {
            index: roc.centred_ranks(values) for index, (values, _) in self._levels.items()
        }
        self.areas: Array = np.full(included.shape, np.nan)
        for index, (_, labels) in self._levels.items():
            self.areas[index] = 0.5 + ratio(labels @ self._ranks[index], self._pairs[index])
        self.areas[~included] = np.nan
        self.combined = np.where(self.defined, np.nansum(self.weights * self.areas, axis=0), np.nan)

    def ranks(self, level: Array) -> Array:
        """Return each trial's centred rank within its level, over the level's trials plus 1.

        The shape is (trials, columns), with NaN where the trial does not count for the column.
        """
        found = np.full((len(level), self.areas.shape[1]), np.nan)
        for index, (values, _) in self._levels.items():
            counts = ~np.isnan(values) & (self.weights[index] > 0)
            ranks = self._ranks[index] / (counts.sum(axis=0) + 1)
            found[level == index] = np.where(counts, ranks, np.nan)
        return found

    def permutations(self, n_draws: int, seed: int) -> tuple[Array, Array]:
        """Shuffle choices within levels, alike for all columns.

        Returns the combined area minus one half, shape (draws, columns), and the two-sided
        p-value of each level.
        """
        null, hits = np.zeros((n_draws, self.areas.shape[1])), np.zeros(self.areas.shape)
        for index, (values, labels) in self._levels.items():
            rng, ranks, patterns = (
                generator(seed, 0, index),
                self._ranks[index],
                roc.gap_patterns(values),
            )
            observed = np.abs(labels @ ranks)  # sums of half-integers: exact, so ties are too
            scale = self.weights[index] / np.maximum(self._pairs[index], 1)
            for draws in batches(n_draws, len(values), budget=100_000):
                keys = rng.random((draws.stop - draws.start, len(values)))
                sums = roc.permuted_rank_sums(ranks, labels, patterns, keys)
                hits[index] += (np.abs(sums) >= observed).sum(axis=0)
                null[draws] += scale * sums
        return null, (1 + hits) / (1 + n_draws)

    def bootstrap(self, n_draws: int, seed: int) -> Array:
        """Resample trials within each level and choice; return areas of shape (draws, columns)."""
        total = np.zeros((n_draws, self.areas.shape[1]))
        for index, (values, labels) in self._levels.items():
            rng, used = generator(seed, 1, index), self.weights[index] > 0
            a, b = values[~labels][:, used], values[labels][:, used]
            sizes = [one.stop - one.start for one in batches(n_draws, len(values), budget=100_000)]
            done = 0
            for group in batches(len(sizes), 1, budget=10):
                drawn = [[bootstrap_counts(rng, len(x), n) for x in (a, b)] for n in sizes[group]]
                counts = [np.concatenate(each).T for each in zip(*drawn, strict=True)]
                found = self.weights[index, used] * roc.bootstrap_areas(a, b, *counts)
                total[done : done + len(found), used] += found
                done += len(found)
        return np.where(self.defined, total, np.nan)
