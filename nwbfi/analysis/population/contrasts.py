"""The trials of one comparison, and the signal and noise in any part of them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth

from nwbfi.analysis.information.comparisons import Plan
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, show
from nwbfi.core.responses import Responses, noted
from nwbfi.core.result import Quantity


class Fit(NamedTuple):
    """A linear model of the responses, in the notation of `information.estimators`."""

    slope: Array  # f, shape (units,)
    residuals: Array  # trials x units
    dof: int  # v
    weights: Array  # f = weights @ values

    @property
    def noise_floor(self) -> float:
        """The variance of f, for a unit of variance 1: g."""
        return float(self.weights @ self.weights)


def linear_fit(values: Array, x: Array, held: Array) -> Fit:
    """Regress trials x units on `x`, beside the regressors `held`, which include a constant."""
    basis = orth(held)
    x = x - basis @ (basis.T @ x)
    weights = x / (x @ x)
    slope = weights @ values
    explained = np.column_stack([basis, x]) @ np.vstack([basis.T @ values, slope])
    return Fit(slope, values - explained, len(x) - basis.shape[1] - 1, weights)


@dataclass(frozen=True)
class Contrast:
    """The trials of two stimuli."""

    pair: tuple[Any, Any]
    step: float
    rows: Array  # positions among the responses' trials
    is_b: Array
    held: Array  # trials x regressors that are held fixed

    def fit(self, values: Array, part: Array | slice = slice(None)) -> Fit:
        """Fit `values`, whose rows are those of `part` of these trials."""
        return linear_fit(values, self.step * self.is_b[part], self.held[part])

    def columns(self) -> dict[str, Any]:
        """Name the comparison, as a row of a result does."""
        a, b = self.pair
        return {"stimulus_a": a, "stimulus_b": b, "step": self.step, "n_trials": len(self.rows)}


def contrasts_of(responses: Responses, plan: Plan) -> list[Contrast]:
    """Return the comparisons of a plan."""
    found = []
    for pair, step, (a, b) in zip(plan.pairs, plan.steps(), plan.trials(responses), strict=True):
        rows = np.flatnonzero(a | b)
        found.append(Contrast(pair, step, rows, b[rows], np.ones((len(rows), 1))))
    return found


def with_trials_each(responses: Responses, plan: Plan, least: int) -> tuple[Plan, Responses]:
    """Leave out pairs with fewer than `least` trials of a stimulus, and refuse if none is left."""
    counts = [(int(a.sum()), int(b.sum())) for a, b in plan.trials(responses)]
    enough = [min(count) >= least for count in counts]
    demand = f"Each stimulus of a pair needs at least {least} trials"
    if not any(enough):
        first, second = max(counts, key=min)
        raise InputError(
            f"{demand}; {plan.stimulus!r} has at best {first} and {second}. Widen --where, or "
            "group the stimulus values."
        )
    if all(enough):
        return plan, responses
    short = [pair for pair, ok in zip(plan.pairs, enough, strict=True) if not ok]
    plan = replace(plan, pairs=[pair for pair in plan.pairs if pair not in short])
    responses = plan.keep_compared(responses, f"too few trials at this {plan.stimulus}")
    named = ", ".join(f"{show(a)} against {show(b)}" for a, b in short[:12])
    more = f" and {len(short) - 12} more" if len(short) > 12 else ""
    return plan, noted(responses, f"{demand}, so these were left out: {named}{more}.")


def information_unit(plan: Plan) -> str:
    """Return the unit of Fisher information about a plan's stimulus."""
    return "" if isinstance(plan.pairs[0][0], str | bool) else f"1/({plan.stimulus})^2"


def pair_quantities(plan: Plan) -> dict[str, Quantity]:
    """Describe the columns that name a comparison."""
    return {
        "stimulus_a": Quantity("", f"First value of {plan.stimulus}"),
        "stimulus_b": Quantity("", f"Second value of {plan.stimulus}"),
        "step": Quantity("", "Distance between the two stimuli; 1 for labels"),
    }
