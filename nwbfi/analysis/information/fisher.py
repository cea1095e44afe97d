"""Linear Fisher information of a population, with and without its noise correlations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from nwbfi.analysis import confounds, time_courses
from nwbfi.analysis.information import cautions, comparisons, fisher_text
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.information.correlations import look_alikes
from nwbfi.analysis.information.course import Course, Options
from nwbfi.analysis.information.design import Design
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing
from nwbfi.core.limits import MAX_ROWS, check_count, check_size
from nwbfi.core.responses import Responses, require_counts, shape_of, with_log_of
from nwbfi.core.result import Result, provenance_of
from nwbfi.numerics import drift


@declare(
    command="fisher",
    stored_as="FisherInformation",
    cites=["kanitscheider2015", "liu2026"],
    measures=["i_real", "i_shuffle", "i_redundancy", "percent_redundant"],
    needs={"n_subsets": "subsample", "pairing": "not between"},
    formerly={"errors": "plain", "common_units": True, "n_permutations": 0},
)
def fisher_information(
    responses: Responses,
    stimulus: str,
    *,
    between: Sequence[object] | None = None,
    pairing: Literal["auto", "signed", "neighbors"] = "auto",
    subsample: int | Sequence[int] | None = None,
    n_subsets: int = 1000,
    variance: Literal["exact", "liu2026"] = "exact",
    seed: int = 0,
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
    period: float | None = None,
    max_level: float | None = None,
    level_weights: Mapping[str | float, float] | None = None,
    match_rates: bool = False,
    target_rate: float | None = None,
    unequal_noise: bool = False,
    common_units: bool = False,
    n_permutations: int = 1000,
    confidence: float = 0.95,
    errors: Literal["robust", "plain"] = "robust",
) -> Result:
    """Estimate bias-corrected linear Fisher information and redundancy.

    With f the difference of mean responses over the stimulus step, S the pooled covariance of N
    units on v = T1 + T2 - 2 degrees of freedom, and g = (T1 + T2) / (T1 T2 step^2)::

        I_real       = f' S^-1 f (v - N - 1) / v - N g
        I_shuffle    = sum_i (f_i^2 / S_ii) (v - 2) / v - g
        I_redundancy = I_shuffle - I_real

    Estimates are unbiased, so they can be negative. Their unit is 1 / (stimulus unit)^2. A unit
    with no variance is dropped and logged; duplicated units are refused by name. An interval is
    the set of true values that could have given the estimate, so it is not symmetric.

    Parameters
    ----------
    responses : Responses
        Trials x units x bins. A pair of stimuli needs at least N + 6 trials.
    stimulus : str
        Trial column. The step is abs(B - A) for numbers and 1 for labels.
    between : (A, B), optional
        The two values to compare.
    pairing : {"auto", "signed", "neighbors"}
        For more than two numbers: compare -c with +c and combine the levels, or compare each value
        with the next. "auto" does the first when most non-zero values have their negative.
    subsample : int or sequence of int, optional
        Average over random subsets of this many units. Several sizes give information against
        population size.
    n_subsets : int
        How many subsets; all of them where there are fewer.
    variance : {"exact", "liu2026"}
        "liu2026" uses that paper's variances and level weights, which understate the uncertainty
        and bias the combined estimate downward. It has no variance for redundancy.
    seed : int
        Seeds the subsets, the thinning and the shuffles.
    within : str or sequence of str, optional
        Trial columns to hold fixed. Stimuli are compared within their values, and each
        combination's mean costs a degree of freedom.
    detrend : bool
        Remove slow drift over trials, by fitting cosines beside the stimulus.
    period : float, optional
        Makes the stimulus circular, as 180 does for orientations and 360 for directions.
    max_level : float, optional
        Leave out pairs with a value further than this from zero. Liu et al. (2026) keep coherences
        under 20%, where tuning is close to linear.
    level_weights : mapping, optional
        The weight of each level c when -c is compared with +c, in place of its precision. Levels
        that are not named get none.
    match_rates : bool
        Thin the counts so that all time bins and pairs of stimuli have the lowest one's mean rate.
    target_rate : float, optional
        Thin the counts to this mean rate, to compare recordings or conditions.
    unequal_noise : bool
        Take the bias correction from each stimulus's own noise. It matters only if the stimuli
        differ both in their noise and in their numbers of trials.
    common_units : bool
        Use only the units that vary in every time bin.
    n_permutations : int
        Shuffles for the cluster test of a time course; 0 leaves it out.
    confidence : float
        Coverage of the intervals.
    errors : {"robust", "plain"}
        "plain" gives the variances of nwbfi 0.1.0 and symmetric intervals, which hold only for
        Gaussian noise and a clear signal.

    Returns
    -------
    Result
        ``table`` has a row per time bin, population size and (for neighbours) stimulus pair:
        ``n_units``, ``n_trials``, ``mean_rate``, ``percent_drift``; ``i_real``, ``i_shuffle`` and
        ``i_redundancy``, each with its ``_var``, ``_low`` and ``_high``; and ``percent_redundant``
        (of I_shuffle) with its ``_var``. ``tables["levels"]`` has each stimulus pair. With time
        bins, ``tables["whole_window"]`` and ``tables["whole_window_levels"]`` cover the whole
        window, and ``tables["clusters"]`` tests the time course. With matched rates,
        ``tables["unmatched"]`` is the main table before thinning.

    Examples
    --------
    >>> import numpy as np, nwbfi
    >>> rng, stimulus = np.random.default_rng(0), np.arange(400) % 2
    >>> values = rng.normal(size=(400, 8)) + 0.5 * stimulus[:, None]  # I_real is 8 * 0.5^2 = 2
    >>> info = nwbfi.fisher_information(nwbfi.Responses(values, {"s": stimulus}), "s")
    >>> info.table[["i_real_low", "i_real", "i_real_high"]].round(1).to_numpy().tolist()
    [[1.7, 2.4, 3.3]]
    """
    check_count("n_subsets", n_subsets, least=1)
    sizes = None
    if subsample is not None:
        sizes = sorted({check_count("subsample", size, least=1) for size in np.ravel(subsample)})
    matched, liu = bool(match_rates) or target_rate is not None, variance == "liu2026"
    if matched:
        require_counts(responses, "Rate matching")
    if liu and (matched or unequal_noise or level_weights):
        raise InputError(
            "--variance liu2026 follows that paper, which has no rate matching, --unequal-noise or "
            "--level-weights. Leave out one or the other."
        )
    held = confounds.held_fixed(within, stimulus)
    plan, used = comparisons.plan(
        responses, stimulus, between, pairing, period=period, within=held, max_level=max_level
    )
    notes = comparisons.angle_warnings(responses, plan, between, pairing)
    plan, whole, design = _usable(used.whole_window(), plan, sizes)
    options = Options(
        sizes=sizes,
        n_subsets=n_subsets,
        liu=liu,
        robust=errors == "robust",
        separate=unequal_noise,
        level_weights=_weights(plan, level_weights),
        match_rates=matched,
        target_rate=target_rate,
        confidence=confidence,
        seed=seed,
    )
    rates = whole.rates[design.order.rows, :, 0]
    residuals = design.model.residuals(rates)
    drifting = drift.measure(residuals)
    if detrend:
        design = design.detrended(drifting.n_slow, _largest(whole, sizes))
        notes += _detrending_notes(design, drifting)
        residuals = design.model.residuals(rates)

    course = Course(whole, design, replace(options, match_rates=False))
    points = list(course.points())
    largest = points[-1]
    if not detrend:
        notes += cautions.of_drift(course, largest, drifting)
    trials = whole.trials.iloc[design.order.rows]
    notes += confounds.unnamed_factor(trials, residuals, design.model.cells, [stimulus, *held])
    notes += cautions.of_imbalance(course, largest) + cautions.of_levels(course, largest)
    fullest = max(largest.samples, key=lambda sample: sample.dof)
    # Near copies of a unit pass for redundancy.
    notes += look_alikes(fullest.correlation, fullest.dof, whole.units.index)

    table, per_level = course.tables(points)
    tables = {"unmatched": table} if matched else {}
    if matched:
        course = Course(whole, design, options)
        table, per_level = course.tables(course.points())
    summary = fisher_text.summary(design, table, options, whole.rate_unit)
    if shape_of(used)[2] > 1:
        tables = {"whole_window": table, "whole_window_levels": per_level}
        binned = _in_bins(used, whole, plan, common_units)
        whole, course = with_log_of(whole, binned), Course(binned, design, options)
        table, per_level = course.tables(course.points())
        if matched:
            before = Course(binned, design, replace(options, match_rates=False))
            tables["unmatched"] = before.tables(before.points())[0]
        if n_permutations:
            found = time_courses.cluster_table(binned, course.clusters(n_permutations))
            tables["clusters"] = found
            summary += f"\n{time_courses.cluster_summary(found, 'information')}"
    notes += cautions.of_silent_bins(course) + cautions.of_weak_signal(table)
    if liu:
        notes.append("Liu et al. (2026) give no variance for redundancy, so those columns are NaN.")
    return Result(
        "fisher_information",
        _with_drift(table, drifting),
        fisher_text.quantities(plan, whole.rate_unit, confidence),
        tables={
            name: _with_drift(part, drifting) if name == "whole_window" else part
            for name, part in {**tables, "levels": per_level}.items()
        },
        summary=summary,
        method=fisher_text.method(design, options, n_permutations if "clusters" in tables else 0),
        provenance=provenance_of(whole, notes, subsample=sizes),
    )


def _largest(responses: Responses, sizes: list[int] | None) -> int:
    """Return the most units that one estimate will hold."""
    n_units = len(responses.units)
    return min(sizes[-1], n_units) if sizes else n_units


def _usable(
    whole: Responses, plan: Plan, sizes: list[int] | None
) -> tuple[Plan, Responses, Design]:
    """Keep the pairs that have enough trials, and the units that have a covariance."""
    n_units = whole.values.shape[1]
    check_size("Keep fewer units with --units.", 4 * MAX_ROWS, units=n_units, partners=n_units)
    plan, whole = comparisons.with_enough_trials(
        whole, plan, _largest(whole, sizes) if sizes else None
    )
    where = "across trials" if len(plan.pairs) == 1 else "at one of the pairs of stimuli"
    whole = comparisons.without_constant_units(whole, plan, where)
    design = Design.of(whole, plan)
    copies = design.chance_copies(whole.rates[design.order.rows, :, 0])
    reason = "so few spikes that they copy one another by chance"
    return plan, comparisons.leave_out_units(whole, copies, reason), design


def _in_bins(used: Responses, whole: Responses, plan: Plan, common_units: bool) -> Responses:
    """Return the time bins of the trials and units that the whole window kept."""
    binned = used.drop_trials(~used.trials.index.isin(whole.trials.index), "")
    binned = binned.drop_units(~used.units.index.isin(whole.units.index), "")
    binned = with_log_of(binned, whole)
    if common_units:
        return comparisons.without_constant_units(binned, plan, "in some time bin")
    return binned


def _weights(plan: Plan, given: Mapping[str | float, float] | None) -> Array | None:
    """Return the weight of each pair, from the weights of the levels' values."""
    if not given:
        return None
    if plan.pairing != "signed":
        raise InputError(
            "--level-weights is for levels that are combined, -c against +c. Leave it out."
        )
    sizes, weights = np.array([b for _, b in plan.pairs], float), np.zeros(len(plan.pairs))
    for level, weight in given.items():
        same = np.isclose(sizes, abs(pd.to_numeric(level, errors="coerce")), rtol=1e-6, atol=0)
        if not same.any() and weight:
            raise InputError(
                f"--level-weights names {level!r}, but the levels of {plan.stimulus!r} with enough "
                f"trials are {listing(b for _, b in plan.pairs)}. Name only those."
            )
        weights[same] = weight
    if not (np.all(weights >= 0) and 0 < weights.sum() < np.inf):
        raise InputError("--level-weights must be finite, not negative, and not all zero.")
    return weights / weights.sum()


def _detrending_notes(design: Design, drifting: drift.Drift) -> list[str]:
    notes = [] if design.order.known else [confounds.unknown_order([design.plan.stimulus])]
    if design.model.n_slow < (drifting.n_slow / 2 if drifting.found else 1):
        notes.append(
            f"There are trials to spare for only {design.model.n_slow} of {drifting.n_slow} "
            "cosines, so some drift may be left. Use --subsample, or fewer units."
        )
    return notes


def _with_drift(table: pd.DataFrame, drifting: drift.Drift) -> pd.DataFrame:
    return table.assign(percent_drift=100 * drifting.share)
