"""Permutations that keep slow change: labels move only among a few consecutive trials.

If a label and a response both drift, they are related over the session by chance, and a free
shuffle takes that for an effect (Harris 2020). Within ten trials neither has moved far.
"""

from dataclasses import dataclass

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import group_sums

BLOCK = 10
"""Trials to a block. A test gives up one trial's worth of evidence in each."""


@dataclass(frozen=True)
class Blocks:
    """Rows cut into `count` runs, whose lengths differ by at most one."""

    n_rows: int
    count: int

    @classmethod
    def of(cls, n_rows: int, size: int | None = BLOCK) -> "Blocks":
        """Make blocks of at least `size` rows; with None, a single block."""
        return cls(n_rows, max(1, n_rows // size) if size else 1)

    @classmethod
    def for_label(cls, label: Array, size: int | None = BLOCK) -> "Blocks":
        """As `of`, but a single block if the label is sorted, so that no local shuffle moves it."""
        return cls.of(len(label), size if np.count_nonzero(np.diff(label > 0)) > 1 else None)

    @property
    def codes(self) -> Array:
        """The block of each row."""
        size, n_longer = divmod(self.n_rows, self.count)
        return np.repeat(np.arange(self.count), size + (np.arange(self.count) < n_longer))

    def centred(self, values: Array) -> Array:
        """Subtract each block's mean, along the first axis."""
        codes = self.codes
        means = (group_sums(values, codes, self.count).T / np.bincount(codes)).T
        return values - means[codes]

    def shuffled(self, values: Array, rng: np.random.Generator, n_draws: int) -> Array:
        """Permute a vector within each block; shape (draws, rows)."""
        size, n_longer = divmod(self.n_rows, self.count)
        parts = zip(np.split(values, [n_longer * (size + 1)]), (size + 1, size), strict=True)
        drawn = [
            rng.permuted(np.tile(part, n_draws).reshape(-1, length), axis=1).reshape(n_draws, -1)
            for part, length in parts
            if len(part)
        ]
        return np.concatenate(drawn, axis=1)
