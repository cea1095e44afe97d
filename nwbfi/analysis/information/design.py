"""The linear model behind Fisher information: stimuli, factors held fixed, and slow drift.

Each combination of stimulus and held factors has its own mean. The slope f is a contrast of those
means, g is the sum of the contrast's squared weights, and v is what the model leaves of the degrees
of freedom, so the bias correction is the same with and without the other terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nwbfi.analysis.confounds import Order
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.information.estimators import Sample
from nwbfi.core.columns import Array
from nwbfi.core.responses import Responses
from nwbfi.numerics.drift import CellModel

NEARLY_SILENT = 5
"""A unit that responds on at most this many of a pair's trials may copy another by chance."""


@dataclass(frozen=True)
class Design:
    """A plan's trials in time order, in which every array here and every `values` is."""

    plan: Plan
    order: Order
    sides: list[tuple[Array, Array]]  # the trials of A and of B in each pair
    strata: Array
    model: CellModel

    @classmethod
    def of(cls, responses: Responses, plan: Plan) -> "Design":
        """Lay out responses that hold only the plan's trials."""
        stimulus, strata = plan.levels(responses).codes, plan.strata(responses)
        cells = np.unique(stimulus * (strata.max() + 1) + strata, return_inverse=True)[1]
        order = Order.of(responses.trials, cells)
        sides = [(a[order.rows], b[order.rows]) for a, b in plan.trials(responses)]
        return cls(plan, order, sides, strata[order.rows], CellModel(cells[order.rows]))

    def detrended(self, n_slow: int, n_units: int) -> "Design":
        """Add up to `n_slow` cosines, spending at most half of any pair's spare trials."""
        for a, b in self.sides:
            spare = self.model.freedom(a | b)[1] - n_units - 4
            n_slow = min(n_slow, int(spare / 2 / np.mean(a | b)))
        model = CellModel(self.model.cells, max(n_slow, 0))
        return Design(self.plan, self.order, self.sides, self.strata, model)

    @cached_property
    def _pairs(self) -> list[tuple[Array, Array, Array, float]]:
        """Return each pair's trials, contrast, share of noise kept by its residuals, and v."""
        cells, sizes = self.model.cells, self.model.sizes
        # If the rows are not in time order, a drift along them says nothing of the means.
        means = self.model if self.order.known else CellModel(cells)
        found = []
        for (a, b), step in zip(self.sides, self.plan.steps(), strict=True):
            n_a, n_b = (np.bincount(self.strata, side) for side in (a, b))
            precision = n_a * n_b / np.maximum(n_a + n_b, 1)  # of each stratum's difference
            rows, weights = a | b, np.zeros(len(sizes))
            weights[cells[rows]] = np.where(b, 1, -1)[rows] * precision[self.strata[rows]]
            divisor, dof = self.model.freedom(rows)
            kept = 1 - 1 / sizes[cells[rows]]
            contrast = means.contrast(weights / (precision.sum() * step))
            found.append((rows, contrast, kept * divisor / kept.sum(), dof))
        return found

    def samples(self, values: Array, pairs: list[int] | None = None) -> list[Sample]:
        """Summarise values of shape (trials, units) for each pair, or for some."""
        residuals, centred = self.model.residuals(values), values - values.mean(axis=0)
        found = []
        for rows, contrast, kept, dof in [self._pairs[i] for i in pairs] if pairs else self._pairs:
            # With cosines, the other pairs' trials have a little weight too.
            own = contrast[rows] * np.sqrt(contrast @ contrast / np.sum(contrast[rows] ** 2))
            found.append(Sample.fitted(contrast @ centred, residuals[rows], own, kept, dof))
        return found

    def chance_copies(self, values: Array) -> Array:
        """Return which units are nearly silent and, in some pair, a copy or sum of other such."""
        copies = np.zeros(values.shape[1], bool)
        for a, b in self.sides:
            part = values[a | b]
            active = np.count_nonzero(part, axis=0)
            sparse = np.flatnonzero((active > 0) & (active <= min(NEARLY_SILENT, len(part) / 4)))
            if len(sparse) < 2:
                continue
            residuals = CellModel(self.model.cells[a | b]).residuals(part[:, sparse])
            sizes, vectors = np.linalg.eigh(residuals.T @ residuals)
            null = vectors[:, sizes < 1e-10 * np.sum(part[:, sparse] ** 2)]
            copies[sparse] |= np.linalg.norm(null, axis=1) > 1e-6
        return copies
