"""Tuning curves and peri-stimulus time histograms."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from nwbfi.analysis import confounds
from nwbfi.analysis.tuning.significance import anova_p, tuning_p
from nwbfi.core.blocks import as_rates, values_of
from nwbfi.core.columns import Array, conditions, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.limits import MAX_ROWS, check_size
from nwbfi.core.packed import unit_slices
from nwbfi.core.progress import progress_if_slow
from nwbfi.core.responses import Responses, are_counts, bin_columns, labelled, shape_of
from nwbfi.core.result import Quantity, Result, provenance_of, trial_quantities
from nwbfi.core.threads import in_parallel
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import Moments, d_prime, group_moments, group_sums, ratio
from nwbfi.numerics.multiple import q_quantity, q_values


@declare(
    command="tuning",
    stored_as="TuningCurves",
    cites=["liu2026"],
    measures=["mean_rate", "fano_factor", "tuning_index", "d_prime"],
    random=False,
    one_at_a_time=True,
    formerly={"test": "f"},
)
def tuning_curves(
    responses: Responses,
    stimulus: str | Sequence[str],
    *,
    seed: int = 0,
    test: Literal["auto", "f"] = "auto",
) -> Result:
    """Measure each unit's response to each stimulus, and how well it tells them apart.

    With m and s^2 the mean and variance of the rate at the preferred stimulus (highest mean) and
    at the anti-preferred one (lowest)::

        tuning_index = (m_pref - m_anti) / (m_pref + m_anti)
        d_prime      = (m_pref - m_anti) / sqrt((s^2_pref + s^2_anti) / 2)

    Both pick their stimuli on the same trials, so an untuned unit scores above zero: judge tuning
    by ``anova_p``. The Fano factor is variance over mean of the counts, allowing for windows of
    unequal length. Each unit uses the trials on which it was observed. A silent unit has rate,
    index and d' of 0, p of 1 and no Fano factor.

    Parameters
    ----------
    responses : Responses
    stimulus : str or sequence of str
        Trial columns, numeric or categorical. Each combination of values is one stimulus.
    seed : int
        Recorded only: the result does not depend on it.
    test : {"auto", "f"}
        "auto" takes ``anova_p`` from shuffles for units with no spike on a quarter of their trials
        or more. "f" takes it from the F distribution for all, which finds tuning in sparse noise.

    Returns
    -------
    Result
        ``table`` has a row per unit, stimulus and time bin: ``unit_id``, the stimulus columns,
        ``n_trials``, ``mean_rate`` (spikes/s), ``rate_var``, ``rate_se`` and, for counts,
        ``mean_count``, ``count_var`` and ``fano_factor``. With time bins,
        ``tables["whole_window"]`` has the same for the whole window. ``tables["units"]`` has a row
        per unit: ``preferred_<column>``, ``anova_p``, ``anova_q`` (its false discovery rate),
        ``tuning_index``, ``d_prime`` and the mean ``fano_factor``.

    Examples
    --------
    >>> import nwbfi
    >>> trials = {"side": ["left", "left", "right", "right"]}
    >>> responses = nwbfi.Responses([[1], [3], [9], [11]], trials, durations=0.5)
    >>> nwbfi.tuning_curves(responses, "side").table[["side", "mean_rate", "rate_se"]]
        side  mean_rate  rate_se
    0   left        4.0      2.0
    1  right       20.0      2.0
    """
    names = names_of(stimulus)
    if not names:
        raise InputError("Tuning curves need at least one stimulus column.")
    used = labelled(responses, *names)
    whole = used.whole_window()
    found, codes = conditions(used.trials, names)
    if np.bincount(codes).max() < 2 and len(found) > 20:
        raise InputError(
            f"Every trial has its own value of {listing(names)}, so there is nothing to average. "
            "Choose a column whose values repeat, or round this one into levels."
        )
    curves, moments, fano = _curves(whole, found, codes)
    rates, in_window = whole.rates[:, :, 0], Moments(*(part[:, :, 0] for part in moments))
    p_values = anova_p(in_window) if test == "f" else tuning_p(rates, codes, in_window)
    per_unit = _per_unit(whole, found, moments, fano, p_values)
    tables = {"units": per_unit}
    table = curves
    if shape_of(used)[2] > 1:
        table, tables["whole_window"] = _curves(used, found, codes)[0], curves
    notes = _notes(whole, moments) + confounds.blocked_drift(whole.trials, rates, codes, names)
    if len(found) == 1:
        notes.append(
            f"{listing(names)} has one value on these trials, so no tuning can be measured."
        )
    quantities = _quantities(used, names)
    quantities |= {
        f"preferred_{name}": Quantity("", f"{name} of the highest mean") for name in names
    }
    tuned = int((per_unit["anova_p"] < 0.05).sum())
    return Result(
        "tuning_curves",
        table,
        quantities,
        tables=tables,
        summary=(
            f"{tuned} of {plural(len(per_unit), 'unit')} are tuned to {', '.join(names)} "
            f"(ANOVA p < 0.05; {plural(len(found), 'value')})."
        ),
        method=(
            f"Tuning curves are mean responses at each value of {', '.join(names)}, tested by "
            "one-way ANOVA. The tuning index and d' compare each unit's best and worst stimulus "
            "(Liu et al. 2026)."
        ),
        provenance=provenance_of(used, notes, stimulus=names),
    )


@declare(stored_as="TuningCurves", measures=["mean_rate"], random=False, one_at_a_time=True)
def psth(
    responses: Responses, stimulus: str | Sequence[str] | None = None, *, seed: int = 0
) -> Result:
    """Average each unit's rate over trials in each time bin.

    ``mean_rate`` is the mean over trials of count / bin length, and ``rate_se`` its standard
    deviation over the square root of ``n_trials``. Nothing is smoothed.

    Parameters
    ----------
    responses : Responses
        With time bins.
    stimulus : str or sequence of str, optional
        Trial columns; each combination of their values gets its own histogram.
    seed : int
        Recorded only: nothing here is random.

    Returns
    -------
    Result
        ``table`` has a row per unit, group and bin, with the columns of `tuning_curves`.

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.Responses([[[0, 2]], [[2, 4]]], bin_edges=[0, 0.1, 0.2])
    >>> nwbfi.psth(responses).table[["bin_start", "mean_rate"]]
       bin_start  mean_rate
    0        0.0       10.0
    1        0.1       30.0
    """
    names = names_of(stimulus)
    used = labelled(responses, *names)
    if shape_of(used)[2] < 2:
        raise InputError(
            "A PSTH needs time bins. Give a window and a bin size, such as --bin 0.02."
        )
    table, moments, _ = _curves(used, *conditions(used.trials, names))
    split = f" for each value of {', '.join(names)}" if names else ""
    return Result(
        "psth",
        table,
        _quantities(used, names),
        summary=f"Mean rates in {plural(shape_of(used)[2], 'time bin')}{split}.",
        method=f"Peri-stimulus time histograms are unsmoothed means over trials{split}.",
        provenance=provenance_of(used, _notes(used, moments), stimulus=names),
    )


def _curves(
    responses: Responses, found: pd.DataFrame, codes: Array
) -> tuple[pd.DataFrame, Moments, Array | None]:
    """Tabulate the responses; the moments and Fano factors are conditions x units x bins."""
    n_conditions, (_, n_units, n_bins) = len(found), shape_of(responses)
    check_size(
        "Use fewer bins or stimulus columns.",
        MAX_ROWS,
        units=n_units,
        stimuli=n_conditions,
        bins=n_bins,
    )
    measure = partial(_measures, responses, codes, n_conditions)
    blocks = unit_slices(shape_of(responses), at_least=20_000 * min(n_conditions, 200))
    parts = []
    with progress_if_slow("Averaging over trials", len(blocks)) as advance:
        for part in in_parallel(measure, blocks):
            parts.append(part)
            advance(1)
    columns = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
    moments = Moments(columns["n_trials"], columns["mean_rate"], columns["rate_var"])
    by_unit = {name: values.swapaxes(0, 1) for name, values in columns.items()}
    table = tidy([responses.units.index, found, bin_columns(responses)], by_unit)
    return table, moments, columns.get("fano_factor")


def _measures(
    responses: Responses, codes: Array, n_conditions: int, units: slice
) -> dict[str, Array]:
    """Return the table's columns for a block of units, each conditions x units x bins."""
    values, lengths = values_of(responses, units), responses.durations
    counts = group_moments(values, codes, n_conditions) if are_counts(responses) else None
    uneven = lengths is not None and (lengths != lengths[0]).any()
    if counts is not None and lengths is not None and not uneven and values.shape[2] > 1:
        rates = Moments(counts.n, counts.mean / lengths[0], counts.variance / lengths[0] ** 2)
    else:
        rates = group_moments(as_rates(responses, values), codes, n_conditions)
    columns = {"n_trials": rates.n, "mean_rate": rates.mean, "rate_var": rates.variance}
    columns["rate_se"] = np.sqrt(ratio(rates.variance, rates.n))
    if counts is not None:
        fano = ratio(counts.variance, counts.mean)
        if lengths is not None and uneven:
            fano = _dispersion(values, lengths, codes, counts)
        columns |= {"mean_count": counts.mean, "count_var": counts.variance, "fano_factor": fano}
    return columns


def _dispersion(values: Array, durations: Array, codes: Array, counts: Moments) -> Array:
    """Return the Fano factor with each count's expectation in proportion to its window."""
    lengths = np.where(np.isnan(values), np.nan, durations[:, None, :])
    expected = lengths * (counts.mean / group_moments(lengths, codes, len(counts.n)).mean)[codes]
    squares = group_sums(
        np.nan_to_num(ratio((values - expected) ** 2, expected)), codes, len(counts.n)
    )
    return np.where(counts.mean > 0, ratio(squares, counts.n - 1), np.nan)


def _per_unit(
    responses: Responses, found: pd.DataFrame, moments: Moments, fano: Array | None, p_values: Array
) -> pd.DataFrame:
    n, mean, variance = (values[:, :, 0] for values in moments)
    unit = np.arange(n.shape[1])
    best = np.where(n > 0, mean, -np.inf).argmax(axis=0), unit
    worst = np.where(n > 0, mean, np.inf).argmin(axis=0), unit
    index = np.where(
        mean[best] == mean[worst], 0, ratio(mean[best] - mean[worst], mean[best] + mean[worst])
    )
    columns = {
        "unit_id": responses.units.index,
        "n_trials": n.sum(axis=0),
        "mean_rate": ratio(np.nansum(n * mean, axis=0), n.sum(axis=0)),
        **{f"preferred_{name}": found[name].array.take(best[0]) for name in found},
        "anova_p": p_values,
        "anova_q": q_values(p_values),
        "tuning_index": np.where(mean[worst] < 0, np.nan, index),
        "d_prime": d_prime(mean[worst], variance[worst], mean[best], variance[best]),
    }
    if fano is not None:
        dof = np.where(np.isnan(fano[:, :, 0]), 0, n - 1)
        columns["fano_factor"] = ratio(np.nansum(dof * fano[:, :, 0], axis=0), dof.sum(axis=0))
    return pd.DataFrame(columns)


def _notes(responses: Responses, moments: Moments) -> list[str]:
    notes = []
    silent = ~np.nan_to_num(moments.mean).any(axis=(0, 2))
    if silent.any():
        notes.append(
            "Silent on every trial, so without a Fano factor: unit"
            f" {listing(responses.units.index[silent])}."
        )
    if few := int((moments.n < 2).any(axis=2).sum()):
        notes.append(
            f"{few:,} combinations of unit and stimulus have under two trials, so their variance "
            "is NaN, as is their mean if they have none."
        )
    if responses.value_unit != "spikes" and (moments.mean < 0).any():
        notes.append("The tuning index is NaN for units with a negative mean response.")
    return notes


def _quantities(responses: Responses, names: list[str]) -> dict[str, Quantity]:
    unit = responses.rate_unit
    return {
        "mean_rate": Quantity(unit, "Mean response"),
        "rate_var": Quantity(f"({unit})^2", "Variance of the response across trials"),
        "rate_se": Quantity(unit, "Standard error of mean_rate"),
        "mean_count": Quantity("spikes", "Mean count in the window or bin"),
        "count_var": Quantity("spikes^2", "Variance of the count across trials"),
        "fano_factor": Quantity("", "Variance over mean of the count; NaN where there is no spike"),
        "anova_p": Quantity("", "p-value of a one-way ANOVA across stimuli"),
        "anova_q": q_quantity("anova_p", "the units"),
        "tuning_index": Quantity("", "(best - worst) / (best + worst) mean response"),
        "d_prime": Quantity("", "Best minus worst mean response, over their pooled SD"),
    } | trial_quantities(names)
