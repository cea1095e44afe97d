"""The Fisher information that an observer's choices imply, in the units of the neural estimate."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from nwbfi.analysis.behavior.trials import Trials, trials_of, with_two_choices
from nwbfi.analysis.information import comparisons
from nwbfi.core.checks.stimuli import checked_stimulus
from nwbfi.core.columns import Array, levels
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, show
from nwbfi.core.result import Quantity, Result, provenance_of

_MAX_Z = 8.0  # beyond this a proportion is 1 to rounding error


@declare(cites=["liu2026"], measures=["i_behavior"], needs={"pairing": "not between"}, random=False)
def behavioral_information(
    trials: Trials,
    stimulus: str,
    choice: str,
    *,
    between: Sequence[object] | None = None,
    choices: Sequence[object] | None = None,
    pairing: Literal["auto", "signed", "neighbors"] = "auto",
    estimator: Literal["corrected", "liu2026"] = "corrected",
    where: str | None = None,
    seed: int = 0,
) -> Result:
    """Estimate behavioural Fisher information, for comparison with `fisher_information`.

    With k of n choices being B at each of two stimuli, z = Phi^-1((k + 1/2) / (n + 1)), which is
    finite at 0 and 100% (Hautus 1995), and v the sampling variance of d' = z_B - z_A::

        I_behavior = (d'^2 - v) / step^2

    An observer with Gaussian noise of SD sigma has 1 / sigma^2, whatever its bias. The estimate can
    be negative. Its unit is 1 / (stimulus unit)^2.

    Parameters
    ----------
    trials : Session, Responses or DataFrame
    stimulus, choice : str
        Trial columns. The step is abs(B - A) for numbers and 1 for labels.
    between : (A, B), optional
        The two stimuli to compare.
    choices : (A, B), optional
        The two choices, where the column has more values.
    pairing : {"auto", "signed", "neighbors"}
        As in `fisher_information`.
    estimator : {"corrected", "liu2026"}
        "corrected" weights signed levels by their precision at the common estimate. "liu2026" does
        not subtract v and weights by trials, so levels with no errors pull it down.
    where : str, optional
        Keep the trials that match a pandas query.
    seed : int
        Recorded only: nothing is drawn.

    Returns
    -------
    Result
        ``table`` has one row, or for neighbours a row per pair: ``i_behavior``,
        ``i_behavior_var``, ``n_trials``, and ``saturated``, true where the choices are too
        consistent to give more than a lower bound. ``tables["levels"]`` has each pair.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(2, 700).session
    >>> info = nwbfi.behavioral_information(session, "signal", "choice")
    >>> info.table.filter(like="i_").iloc[0, :1].round(3).to_dict()
    {'i_behavior': 0.003}
    """
    used = checked_stimulus(trials_of(trials, where, stimulus, choice), stimulus, pairs=True)
    made = levels(used.trials, choice).values
    if choices is None and len(made) > 2:
        raise InputError(f"{choice!r} has the values {listing(made)}. Name two with --choices A B.")
    used, _, choices = with_two_choices(used, choice, choices)
    plan, used = comparisons.plan(used, stimulus, between, pairing)
    found = levels(used.trials, choice)
    is_b = (found.values == choices[1])[found.codes]
    masks: Array = np.array(plan.trials(used))
    step = np.array(plan.steps())
    n, k = masks.sum(axis=2), (masks & is_b).sum(axis=2)  # pairs x 2

    corrected = estimator == "corrected"
    z = ndtri((k + 0.5) / (n + 1) if corrected else np.clip(k, 0.5, n - 0.5) / n)
    d_prime, noise = z[:, 1] - z[:, 0], _d_prime_variance(z, n)
    information = (d_prime**2 - corrected * noise) / step**2
    variance = _variance(np.maximum(d_prime**2 - noise, 0), noise, step)
    saturated = ((k == 0) | (k == n)).any(axis=1)
    table = per_level = pd.DataFrame(plan.pairs, columns=["stimulus_a", "stimulus_b"]).assign(
        i_behavior=information,
        i_behavior_var=variance,
        d_prime=d_prime,
        saturated=saturated,
        n_trials=n.sum(axis=1),
    )
    rising = (k[:, 1] + n[:, 0] - k[:, 0]) / n.sum(axis=1)
    per_level = per_level.assign(accuracy=rising if d_prime.sum() >= 0 else 1 - rising)
    if plan.pairing == "signed":
        weights = n.sum(axis=1) / n.sum()
        if corrected:
            weights, variance = _precision_weights(information, z.mean(axis=1), n, step)
        per_level = per_level.assign(weight=weights)
        combined = {"i_behavior": weights @ information, "i_behavior_var": weights**2 @ variance}
        counts = {"n_levels": len(step), "n_trials": n.sum()}
        table = pd.DataFrame([combined | {"saturated": weights @ saturated > 0.5} | counts])

    summary, notes = plan.describe(), []
    if len(table) == 1:
        value, spread = table.loc[0, ["i_behavior", "i_behavior_var"]]
        summary += f"\nI_behavior {value:.4g} ± {spread**0.5:.2g} (± SD)."
    if table["saturated"].any():
        pairs = [f"{show(a)} against {show(b)}" for a, b in plan.pairs]
        notes.append(
            f"One choice was made on every trial of a stimulus in "
            f"{', '.join(np.array(pairs)[saturated][:12])}. Where 'saturated' is true, i_behavior "
            "is set by the number of trials, and is at best a lower bound."
        )
    return Result(
        "behavioral_information",
        table,
        _quantities(plan),
        tables={"levels": per_level},
        summary=summary,
        method=f"{_METHODS[estimator]} {plan.describe()}",
        provenance=provenance_of(used, notes, choices=choices),
    )


def _d_prime_variance(z: Array, n: Array) -> Array:
    """Sum p (1 - p) / (n phi(z)^2) over the two stimuli: the delta method."""
    return (ndtr(z) * ndtr(-z) * 2 * np.pi * np.exp(z**2) / n).sum(axis=1)


def _variance(d_prime_squared: Array, noise: Array, step: Array) -> Array:
    return (4 * d_prime_squared * noise + 2 * noise**2) / step**4


def _precision_weights(
    information: Array, criterion: Array, n: Array, step: Array
) -> tuple[Array, Array]:
    """Return the levels' weights and variances, both taken at the common estimate.

    A level's own variance would favour those that came out low. A level that is likely to have no
    errors can only underestimate, so its weight is also scaled by the chance of seeing errors.
    """
    common = 0.0
    for _ in range(30):
        d_prime = np.sqrt(common) * step
        z = np.clip(criterion[:, None] + np.outer(d_prime, [-0.5, 0.5]), -_MAX_Z, _MAX_Z)
        variance = _variance(d_prime**2, _d_prime_variance(z, n), step)
        weights = np.prod(-np.expm1(-n * ndtr(-np.abs(z))), axis=1) / variance
        weights /= weights.sum()
        common = (common + max(weights @ information, 0.0)) / 2
    return weights, variance


_METHODS = {
    "corrected": (
        "Behavioural Fisher information was the squared d' of the choices over the squared stimulus"
        " step (Liu et al. 2026), with half a trial added to each count (Hautus 1995) and the"
        " sampling variance of d' subtracted. Levels were weighted by their precision."
    ),
    "liu2026": (
        "Behavioural Fisher information was the squared d' of the choices over the squared stimulus"
        " step, with levels weighted by their trials (Liu et al. 2026, Eq. 1). Proportions of 0 and"
        " 1 were moved by half a trial."
    ),
}


def _quantities(plan: comparisons.Plan) -> dict[str, Quantity]:
    return {
        "i_behavior": Quantity(plan.information_unit(), "Fisher information in the choices"),
        "i_behavior_var": Quantity(plan.information_unit(4), "Sampling variance of i_behavior"),
        "stimulus_a": Quantity("", f"First value of {plan.stimulus}"),
        "stimulus_b": Quantity("", f"Second value of {plan.stimulus}"),
        "d_prime": Quantity("", "z of choice B at the second stimulus, less that at the first"),
        "accuracy": Quantity("", "Share of the choices that go with their stimulus"),
        "saturated": Quantity("", "Whether the estimate rests on a proportion of 0 or 1"),
        "n_levels": Quantity("", "Stimulus pairs that were combined"),
        "weight": Quantity("", "Weight of the level in the combined estimate"),
    }
