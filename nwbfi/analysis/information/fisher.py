"""Linear Fisher information of a population, with and without its noise correlations."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwbfi.analysis.information import comparisons, estimators
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.information.correlations import look_alikes
from nwbfi.analysis.information.estimators import Estimate, Sample, SingularError
from nwbfi.analysis.information.subsets import Subsets, each_subset, subset_mean
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.core.limits import MAX_ROWS, check_count, check_size
from nwbfi.core.responses import Responses, bin_columns, with_log_of
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.numerics.resampling import generator, random_subsets

Row = dict[str, Any]


@declare(
    command="fisher",
    stored_as="FisherInformation",
    cites=["kanitscheider2015", "liu2026"],
    measures=["i_real", "i_shuffle", "i_redundancy", "percent_redundant"],
    needs={"n_subsets": "subsample", "pairing": "not between"},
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
) -> Result:
    """Estimate bias-corrected linear Fisher information and redundancy.

    With f the difference of mean responses over the stimulus step, S the pooled covariance of N
    units on v = T1 + T2 - 2 degrees of freedom, and g = (T1 + T2) / (T1 T2 step^2)::

        I_real       = f' S^-1 f (v - N - 1) / v - N g
        I_shuffle    = sum_i (f_i^2 / S_ii) (v - 2) / v - g
        I_redundancy = I_shuffle - I_real

    Estimates are unbiased, so they can be negative. Their unit is 1 / (stimulus unit)^2. A unit
    with no variance is dropped and logged; duplicated units are refused by name.

    Parameters
    ----------
    responses : Responses
        Trials x units x bins. A pair of stimuli needs at least N + 6 trials.
    stimulus : str
        Trial column. The step is |B - A| for numbers and 1 for labels.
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
        Seeds the choice of subsets.

    Returns
    -------
    Result
        ``table`` has a row per time bin, population size and (for neighbours) stimulus pair:
        ``n_units``, ``n_trials``, and ``i_real``, ``i_shuffle``, ``i_redundancy`` and
        ``percent_redundant`` (of I_shuffle), each with its ``_var``. ``tables["levels"]`` has the
        same for each stimulus pair. With time bins, ``tables["whole_window"]`` and
        ``tables["whole_window_levels"]`` cover the whole window.
    """
    check_count("n_subsets", n_subsets, least=1)
    sizes = None
    if subsample is not None:
        sizes = sorted({check_count("subsample", size, least=1) for size in np.ravel(subsample)})
    plan, used = comparisons.plan(responses, stimulus, between, pairing)
    n_units = used.values.shape[1]
    check_size("Keep fewer units with --units.", 4 * MAX_ROWS, units=n_units, partners=n_units)
    whole = used.whole_window()
    plan, whole = comparisons.with_enough_trials(
        whole, plan, min(sizes[-1], n_units) if sizes else None
    )
    where = "across trials" if len(plan.pairs) == 1 else "at one of the pairs of stimuli"
    whole = comparisons.without_constant_units(whole, plan, where)
    table, per_level, fullest = _analyse(whole, plan, sizes, n_subsets, variance, seed)
    summary = _summary(plan, table)
    tables = {"levels": per_level}
    if used.values.shape[2] > 1:
        tables = {"whole_window": table, "whole_window_levels": per_level}
        # One set of units for all bins, so that the time course is not one of population size.
        binned = used.drop_trials(~used.trials.index.isin(whole.trials.index), "")
        binned = binned.drop_units(~used.units.index.isin(whole.units.index), "")
        binned = with_log_of(binned, whole)
        binned = comparisons.without_constant_units(binned, plan, "in some time bin")
        table, tables["levels"], _ = _analyse(binned, plan, sizes, n_subsets, variance, seed)
        whole = with_log_of(whole, binned)
    notes = _notes(table, variance)
    # Near copies of a unit pass for redundancy.
    notes += look_alikes(fullest.correlation, fullest.dof, whole.units.index)
    return Result(
        "fisher_information",
        table,
        _quantities(plan),
        tables=tables,
        summary=summary,
        method=_method(plan, sizes, n_subsets, variance),
        provenance=provenance_of(whole, notes, subsample=sizes),
    )


def _analyse(
    responses: Responses,
    plan: Plan,
    sizes: list[int] | None,
    n_subsets: int,
    variance: str,
    seed: int,
) -> tuple[pd.DataFrame, pd.DataFrame, Sample]:
    """Return the main table, the table of levels, and the last bin's pair with the most trials."""
    rates, n_units = responses.rates, responses.values.shape[1]
    if sizes and sizes[-1] > n_units:
        raise InputError(
            f"subsample is {sizes[-1]}, but only {plural(n_units, 'unit')} can be used. Ask for at "
            f"most {n_units}."
        )
    populations = [
        Subsets(random_subsets(generator(seed, size), n_units, size, n_subsets))
        for size in sizes or [n_units]
    ]
    masks, steps = plan.trials(responses), plan.steps()
    pairs = [
        {"stimulus_a": a, "stimulus_b": b, "step": step, "n_trials": int(in_a.sum() + in_b.sum())}
        | {"n_trials_a": int(in_a.sum()), "n_trials_b": int(in_b.sum())}
        for (a, b), step, (in_a, in_b) in zip(plan.pairs, steps, masks, strict=True)
    ]
    main, per_level = [], []
    for index, time in enumerate(bin_columns(responses).to_dict("records") or [{}]):
        values = rates[:, :, index]
        samples = [
            Sample.of(values[a], values[b], step) for (a, b), step in zip(masks, steps, strict=True)
        ]
        for subsets in populations:
            shared = {**time, "n_units": subsets.size} | (
                {"n_subsets": subsets.count} if sizes else {}
            )
            try:
                estimate = _liu if variance == "liu2026" else _exact
                estimates, combined, weights = estimate(samples, subsets)
            except SingularError as error:
                raise _duplicates(responses.units.index[error.units], time) from None
            rows = [
                shared | pair | _columns(one) for pair, one in zip(pairs, estimates, strict=True)
            ]
            if plan.pairing == "signed":
                total = {"n_levels": len(pairs), "n_trials": len(values)}
                main.append(shared | total | _columns(combined))
                rows = [row | {"weight": weight} for row, weight in zip(rows, weights, strict=True)]
            else:
                main += rows
            per_level += rows
    return pd.DataFrame(main), pd.DataFrame(per_level), max(samples, key=lambda sample: sample.dof)


def _exact(samples: list[Sample], subsets: Subsets) -> tuple[list[Estimate], Estimate, Array]:
    if subsets.size == subsets.n_units:
        estimates = [estimators.whole_population(sample) for sample in samples]
    else:
        _refuse_copies(samples, subsets)
        estimates = [subset_mean(sample, subsets) for sample in samples]
    if subsets.size == 1:  # a single unit has no redundancy, and rounding should not give it any
        exact = np.array([1.0, 1.0, 0.0])
        estimates = [
            Estimate(e.shuffle, e.shuffle, e.variances[1] * exact, e.floors[1] * exact)
            for e in estimates
        ]
    return estimates, *estimators.combine(estimates, samples, subsets.size)


def _refuse_copies(samples: list[Sample], subsets: Subsets) -> None:
    """Find duplicated units even if no subset happens to hold both."""
    for sample in samples if subsets.size > 1 else []:
        copies = np.abs(sample.correlation) > 1 - estimators.SINGULAR
        if np.count_nonzero(copies) > len(copies):
            raise SingularError(sample.correlation, np.argwhere(np.triu(copies, 1))[0])


def _liu(samples: list[Sample], subsets: Subsets) -> tuple[list[Estimate], Estimate, Array]:
    """Follow Liu et al. (2026): Eq. 3, Eq. S12, and each estimate weighted by its own variance."""
    _refuse_copies(samples, subsets)
    values = np.array([each_subset(sample, subsets) for sample in samples])
    variances = np.empty_like(values)  # levels x (real, shuffle) x subsets
    for level, sample in enumerate(samples):
        shape = (sample.dof, sample.noise_floor)
        own = estimators.liu_variance(sample.unit_information(), 1, *shape)
        variances[level, 0] = estimators.liu_variance(values[level, 0], subsets.size, *shape)
        variances[level, 1] = subsets.indicator @ own
        # A very negative estimate makes the formula negative: take its value at zero then.
        null = [
            estimators.liu_variance(0, subsets.size, *shape),
            subsets.size * estimators.liu_variance(0, 1, *shape),
        ]
        variances[level] = np.where(variances[level] > 0, variances[level], np.array(null)[:, None])

    def averaged(value: Array, spread: Array) -> Estimate:
        real, shuffle = value.mean(axis=1)
        return Estimate(real, shuffle, np.r_[spread.mean(axis=1), np.nan], np.zeros(3))

    total = (1 / variances).sum(axis=0)
    weights = 1 / variances / total
    estimates = [averaged(*level) for level in zip(values, variances, strict=True)]
    return (
        estimates,
        averaged((weights * values).sum(axis=0), 1 / total),
        weights[:, 0].mean(axis=1),
    )


def _duplicates(ids: pd.Index, time: Row) -> InputError:
    when = f" in time bin {time['bin']}" if time else ""
    return InputError(
        f"The units {listing(ids)} duplicate each other{when}: one is a copy or a sum of the rest, "
        'so their covariance has no inverse. Leave one out with --units "unit_id !='
        f' {show(ids[-1])}"'
        ", or, if they fire only a few spikes, use --min-rate or wider bins."
    )


def _columns(estimate: Estimate) -> Row:
    real, shuffle = estimate.real, estimate.shuffle
    var_real, var_shuffle, var_redundancy = np.maximum(estimate.variances, estimate.floors)
    percent = percent_var = np.nan
    if shuffle > 0:
        kept = real / shuffle
        bound = np.sqrt(var_real * var_shuffle)
        covariance = np.clip((var_real + var_shuffle - var_redundancy) / 2, -bound, bound)
        spread = var_real - 2 * kept * covariance + kept**2 * var_shuffle  # the delta method
        percent, percent_var = 100 * (1 - kept), 1e4 * np.maximum(spread, 0) / shuffle**2
    return {
        "i_real": real,
        "i_real_var": var_real,
        "i_shuffle": shuffle,
        "i_shuffle_var": var_shuffle,
        "i_redundancy": shuffle - real,
        "i_redundancy_var": var_redundancy,
        "percent_redundant": percent,
        "percent_redundant_var": percent_var,
    }


def _notes(table: pd.DataFrame, variance: str) -> list[str]:
    notes = []
    weak = table["i_shuffle"].to_numpy() < 3 * np.sqrt(table["i_shuffle_var"].to_numpy())
    if weak.any():
        notes.append(
            f"I_shuffle is within 3 SD of zero in {weak.sum()} of {plural(len(weak), 'row')}. "
            "percent_redundant is unreliable there, and NaN where I_shuffle is not positive."
        )
    if variance == "liu2026":
        notes.append("Liu et al. (2026) give no variance for redundancy, so those columns are NaN.")
    return notes


def _summary(plan: Plan, table: pd.DataFrame) -> str:
    if plan.pairing == "neighbors":
        return plan.describe()
    row = {name: values[-1] for name, values in table.to_dict("list").items()}
    parts = [
        f"{label} {row[name]:.4g}"
        + (f" ± {sd:.2g}" if (sd := row[f"{name}_var"] ** 0.5) >= 0 else "")
        for label, name in [
            ("I_real", "i_real"),
            ("I_shuffle", "i_shuffle"),
            ("I_redundancy", "i_redundancy"),
        ]
    ]
    return (
        f"{plan.describe()}\n{', '.join(parts)} (± SD; {plural(row['n_units'], 'unit')}, whole"
        " window)."
    )


def _method(plan: Plan, sizes: list[int] | None, n_subsets: int, variance: str) -> str:
    text = (
        "Linear Fisher information was estimated with the bias correction of Kanitscheider et al. "
        "(2015) for unequal trial counts (Liu et al. 2026), for the recorded population (I_real) "
        "and summed over units as if independent (I_shuffle); redundancy is their difference. "
        f"{plan.describe()}"
    )
    if sizes:
        text += (
            f" Estimates are means over up to {n_subsets} random subsets of {listing(sizes)} units."
        )
    if variance == "liu2026":
        return f"{text} Variances and level weights follow Liu et al. (2026, Eqs. 3 and S12)."
    return f"{text} Variances assume Gaussian noise and include the covariance between units."


def _quantities(plan: Plan) -> dict[str, Quantity]:
    per_step = "" if isinstance(plan.pairs[0][0], str | bool) else f"1/({plan.stimulus})"
    quantities = {
        "stimulus_a": Quantity("", f"First value of {plan.stimulus}"),
        "stimulus_b": Quantity("", f"Second value of {plan.stimulus}"),
        "step": Quantity("", "Distance between the two stimuli; 1 for labels"),
        "n_trials_a": Quantity("", "Trials of the first stimulus"),
        "n_trials_b": Quantity("", "Trials of the second stimulus"),
        "n_levels": Quantity("", "Stimulus pairs that were combined"),
        "n_subsets": Quantity("", "Subsets of units that were averaged"),
        "weight": Quantity("", "Weight of the level in the combined estimate"),
        "percent_redundant": Quantity("%", "100 I_redundancy / I_shuffle"),
        "percent_redundant_var": Quantity("%^2", "Sampling variance of percent_redundant"),
    }
    for name, meaning in [
        ("i_real", "Linear Fisher information of the population"),
        ("i_shuffle", "Sum of the units' own information"),
        ("i_redundancy", "I_shuffle - I_real"),
    ]:
        quantities[name] = Quantity(per_step and f"{per_step}^2", meaning)
        quantities[f"{name}_var"] = Quantity(
            per_step and f"{per_step}^4", f"Sampling variance of {name}"
        )
    return quantities
