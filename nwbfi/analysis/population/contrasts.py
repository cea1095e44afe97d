"""The trials of one comparison, and the signal and noise in any part of them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth

from nwbfi.analysis.confounds import DRIFT_QUANTITIES
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.population.nuisance import Nuisance, examined, indicators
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


@dataclass(frozen=True)
class Contrast:
    """The trials of two stimuli."""

    pair: tuple[Any, Any]
    step: float
    rows: Array  # positions among the responses' trials
    is_b: Array
    strata: Array
    held: Array  # trials x regressors that are held fixed, which span a constant

    def fit(self, values: Array, part: Array | slice = slice(None)) -> Fit:
        """Fit `values`, whose rows are those of `part` of these trials."""
        is_b, held = self.is_b[part], orth(self.held[part])
        x = self.step * (is_b - held @ (held.T @ is_b))
        if x @ x < 1e-9 * self.step**2:
            raise InputError(
                "The stimuli cannot be told from what is held fixed, in all the trials or a part "
                "of them. Leave out --within or --detrend, or group the values of --within."
            )
        # The stimulus may act differently in each stratum, which is no noise.
        basis = orth(np.column_stack([held, indicators(self.strata[part]) * is_b[:, None]]))
        residuals, weights = values - basis @ (basis.T @ values), x / (x @ x)
        return Fit(weights @ values, residuals, len(x) - basis.shape[1], weights)

    def columns(self) -> dict[str, Any]:
        """Name the comparison, as a row of a result does."""
        a, b = self.pair
        return {"stimulus_a": a, "stimulus_b": b, "step": self.step, "n_trials": len(self.rows)}


def contrasts_of(
    responses: Responses, plan: Plan, detrend: bool, effect: str
) -> tuple[list[Contrast], Nuisance]:
    """Return a plan's comparisons and what is held fixed. Drift is warned of by its `effect`."""
    values, stimuli = responses.whole_window().rates[:, :, 0], plan.levels(responses).codes
    held = examined(
        responses.trials, values, stimuli, [plan.stimulus], plan.within, detrend, effect
    )
    found = []
    for pair, step, (a, b) in zip(plan.pairs, plan.steps(), plan.trials(responses), strict=True):
        rows = np.flatnonzero(a | b)
        found.append(Contrast(pair, step, rows, b[rows], held.strata[rows], held.regressors(rows)))
    return found, held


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


def pair_quantities(plan: Plan) -> dict[str, Quantity]:
    """Describe the columns that name a comparison, and its drift."""
    return DRIFT_QUANTITIES | {
        "stimulus_a": Quantity("", f"First value of {plan.stimulus}"),
        "stimulus_b": Quantity("", f"Second value of {plan.stimulus}"),
        "step": Quantity("", "Distance between the two stimuli; 1 for labels"),
    }
