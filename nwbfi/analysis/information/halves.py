"""Information and redundancy in the more and the less sensitive half of a population."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwbfi.analysis import confounds
from nwbfi.analysis.information import comparisons
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.information.design import Design
from nwbfi.analysis.information.fisher import fisher_information
from nwbfi.analysis.information.levels import MEASURES
from nwbfi.core.columns import Array, conditions, levels, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, silenced
from nwbfi.core.expressions import matching
from nwbfi.core.limits import check_count
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.numerics import drift
from nwbfi.numerics.intervals import mean_interval, with_interval
from nwbfi.numerics.moments import d_prime
from nwbfi.numerics.resampling import generator

_ENDS = ("", "_var", "_low", "_high")
COLUMNS = [name + end for name in MEASURES for end in _ENDS]


def comparable_trials(
    responses: Responses, stimulus: str, between: Sequence[object] | None, **options: Any
) -> tuple[Plan, Responses]:
    """Choose stimulus pairs that give one estimate, and the whole-window responses they use."""
    plan, used = comparisons.plan(responses, stimulus, between, "auto", **options)
    if plan.pairing == "neighbors":
        raise InputError(
            f"{stimulus!r} has several values that are not signed about zero, so there is no one "
            "estimate of information. Choose two with --between."
        )
    return plan, comparisons.without_constant_units(used.whole_window(), plan, "across trials")


def information_in(responses: Responses, plan: Plan, **options: Any) -> Result:
    """Estimate the information in a part of the data, whose warnings would repeat the whole's."""
    with silenced():
        return fisher_information(
            responses,
            plan.stimulus,
            pairing="signed" if plan.pairing == "signed" else "auto",
            period=plan.period,
            within=plan.within,
            **options,
        )


@declare(
    command="halves",
    cites=["kanitscheider2015", "liu2026"],
    measures=["i_real", "i_shuffle", "i_redundancy"],
    needs={"n_subsets": "subsample", "held_out": "not rank_on"},
    time_course=False,
    formerly={"errors": "plain"},
)
def sensitivity_halves(
    responses: Responses,
    stimulus: str,
    *,
    between: Sequence[object] | None = None,
    choice: str | None = None,
    held_out: bool = True,
    subsample: int | None = None,
    n_subsets: int = 1000,
    seed: int = 0,
    rank_on: str | None = None,
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
    period: float | None = None,
    max_level: float | None = None,
    confidence: float = 0.95,
    errors: Literal["robust", "plain"] = "robust",
) -> Result:
    """Split the units at their median d', and estimate the information in each half.

    For each pair of stimuli, d' = (mean_B - mean_A) / sqrt((var_A + var_B) / 2). A unit's
    sensitivity is the magnitude of the mean of d' / step, weighted by step^2 T1 T2 / (T1 + T2).
    With an odd count, the middle unit is in neither half.

    Parameters
    ----------
    responses : Responses
        Trials x units; time bins are merged.
    stimulus : str
        Trial column with two values, or with values signed about zero.
    between : (A, B), optional
        The two values to compare.
    choice : str, optional
        Trial column. d' is then taken within each choice, as Liu et al. (2026) do.
    held_out : bool
        Rank the units on half of the trials and estimate on the other half, both ways round.
        False uses all trials for both, which biases the high half up and the low half down.
    subsample : int, optional
        Average over random subsets of this many units of each half.
    n_subsets : int
        How many subsets.
    seed : int
        Seeds the division of trials and the subsets.
    rank_on : str, optional
        A pandas query for the trials that rank the units, such as ``"passive == 1"``. Information
        is then estimated on all the others.
    within, detrend, period, max_level, confidence, errors
        As in `fisher_information`.

    Returns
    -------
    Result
        ``table`` has a row per ``half`` ("high", "low"): ``n_units``, and ``i_real``,
        ``i_shuffle`` and ``i_redundancy``, each with its ``_var``, ``_low`` and ``_high``.
        ``tables["units"]`` has each unit's ``d_prime`` per stimulus unit, and how often it was
        ``in_high_half``.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(8, 420).session
    >>> responses = session.responses(align="stim_on", window=(0, 1))
    >>> halves = nwbfi.sensitivity_halves(responses, "signal")
    >>> halves.table[["half", "i_real"]].round(3)
       half  i_real
    0  high   0.012
    1   low   0.002
    """
    check_count("n_subsets", n_subsets, least=1)
    plan, used = comparable_trials(
        labelled(responses, *names_of(choice)),
        stimulus,
        between,
        period=period,
        within=confounds.held_fixed(within, stimulus),
        max_level=max_level,
    )
    options: dict[str, Any] = {"n_subsets": n_subsets, "seed": seed, "detrend": detrend}
    options |= {"confidence": confidence, "errors": errors}
    n_units = used.values.shape[1]
    n_half = n_units // 2
    size = n_half if subsample is None else check_count("subsample", subsample, least=1)
    if not 1 <= size <= n_half:
        raise InputError(
            f"With {plural(n_units, 'unit')} there are halves of {n_half}, not {max(size, 1)}. "
            "Select more units, or ask for a smaller --subsample."
        )
    folds = _folds(used, stimulus, seed) if held_out else [(used, used)]
    if rank_on is not None:
        ranks = matching(used.trials, rank_on, "trial")
        if ranks.all() or not ranks.any():
            raise InputError(f"--rank-on must match some trials and leave others; got {rank_on!r}.")
        folds = [(used.drop_trials(~ranks, "measured"), used.drop_trials(ranks, "ranked"))]
        held_out = True
    plan, _ = comparisons.with_enough_trials(used, plan, size)
    estimates: dict[str, list[Result]] = {"high": [], "low": []}
    in_high = np.zeros(n_units)
    for ranking, measuring in folds:
        rank = np.argsort(np.argsort(-np.abs(_sensitivity(ranking, plan, choice)), kind="stable"))
        in_high += (rank < n_half) / len(folds)
        for half, members in [("high", rank < n_half), ("low", rank >= n_units - n_half)]:
            part = measuring.drop_units(~members, "in the other half")
            try:
                estimates[half].append(information_in(part, plan, subsample=size, **options))
            except InputError as error:
                where = " on half of the trials" if held_out else ""
                raise InputError(f"In the {half} half of the units{where}: {error}") from None

    table = pd.DataFrame(
        {"half": half, "n_units": size, **_mean_of_folds(parts)}
        for half, parts in estimates.items()
    )
    units = {"d_prime": _sensitivity(used, plan, choice), "in_high_half": in_high}
    counted = {trial for part in estimates["high"] for trial in part.provenance.trial_ids}
    counted |= set(folds[0][0].trials.index if rank_on else [])
    unused = ~used.trials.index.isin(counted)
    notes = comparisons.angle_warnings(responses, plan, between, "auto")
    notes += _confounds(used, plan, detrend)
    if unused.any():
        short = listing(levels(used.trials[unused], stimulus).values)
        notes.append(f"Trials at {stimulus} = {short} are too few for {size} units: left out.")
    if not held_out:
        notes.append(
            "Units were ranked on the trials they are measured on, which biases both halves."
        )
    trials = "held-out trials" if held_out else "the same trials"
    trials = f"the trials that did not rank them, by {rank_on}" if rank_on else trials
    high, low = (with_interval(row, "i_redundancy") for row in table.to_dict("records"))
    return Result(
        "sensitivity_halves",
        table,
        {
            **estimates["high"][0].quantities,
            "half": Quantity("", "The units with the higher, or the lower, d'"),
            "d_prime": Quantity("", f"d' per unit of {stimulus}, from all trials"),
            "in_high_half": Quantity(
                "", "Share of the rankings that put the unit in the high half"
            ),
        },
        tables={"units": pd.DataFrame(units, used.units.index).reset_index()},
        summary=(
            f"I_redundancy {high} in the high d' half and {low} in the low "
            f"({100 * confidence:g}% intervals; {plural(size, 'unit')} each, {trials})."
        ),
        method=(
            "Units were split at their median d', and bias-corrected linear Fisher information "
            f"(Kanitscheider et al. 2015) was estimated in each half on {trials}. {plan.describe()}"
        ),
        provenance=provenance_of(
            used.drop_trials(unused, f"too few trials at this {stimulus}"), notes
        ),
    )


def _folds(responses: Responses, stimulus: str, seed: int) -> list[tuple[Responses, Responses]]:
    """Divide each stimulus's trials in two at random, and return the parts both ways round."""
    codes = levels(responses.trials, stimulus).codes
    odd = np.argsort(np.lexsort((generator(seed).random(len(codes)), codes))) % 2 == 1
    first, second = (responses.drop_trials(mask, "held out") for mask in (odd, ~odd))
    return [(first, second), (second, first)]


def _sensitivity(responses: Responses, plan: Plan, choice: str | None) -> Array:
    rates, strata = responses.rates[:, :, 0], conditions(responses.trials, names_of(choice))[1]
    estimates, weights = [], []
    for (in_a, in_b), step in zip(plan.trials(responses), plan.steps(), strict=True):
        for stratum in np.unique(strata):
            a, b = rates[in_a & (strata == stratum)], rates[in_b & (strata == stratum)]
            if min(len(a), len(b)) >= 2:
                moments = a.mean(0), a.var(0, ddof=1), b.mean(0), b.var(0, ddof=1)
                estimates.append(np.nan_to_num(d_prime(*moments)) / step)
                weights.append(step**2 / (1 / len(a) + 1 / len(b)))
    if not estimates:
        raise InputError(
            "d' needs two trials of both stimuli in each part of the data"
            + (", with the same choice. Leave out --choice." if choice else ". Widen --where.")
        )
    return np.average(estimates, axis=0, weights=weights)


def _confounds(used: Responses, plan: Plan, detrend: bool) -> list[str]:
    """Warn of drift and of a second factor, which pass for redundancy in both halves."""
    design = Design.of(used, plan)
    residuals = design.model.residuals(used.rates[design.order.rows, :, 0])
    trials, named = used.trials.iloc[design.order.rows], [plan.stimulus, *plan.within]
    notes = confounds.unnamed_factor(trials, residuals, design.model.cells, named)
    found = drift.measure(residuals)
    if found.found and found.share > 0.01 and not detrend:
        notes.append(confounds.drift_warning(found, "which passes for redundancy"))
    return notes


def _mean_of_folds(parts: list[Result]) -> dict[str, float]:
    rows = pd.concat(part.table for part in parts)
    weights, mean = np.full(len(rows), 1 / len(rows)), {"n_trials": rows["n_trials"].sum()}
    for name in MEASURES:
        value, variance, low, high = (rows[name + end].to_numpy() for end in _ENDS)
        ends = mean_interval(value, low, high, weights)
        found = (weights @ value, weights**2 @ variance, *ends)
        mean |= {name + end: number for end, number in zip(_ENDS, found, strict=True)}
    return mean | {"mean_rate": rows["mean_rate"].mean()}
