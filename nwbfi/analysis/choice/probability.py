"""Choice probability: how well each unit's response predicts the choice, for a fixed stimulus."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwbfi.analysis.choice import strata
from nwbfi.analysis.choice.inference import LevelAreas
from nwbfi.analysis.choice.strata import Strata, weighted_mean
from nwbfi.core.columns import Array, conditions, levels, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses, bin_columns, labelled, noted
from nwbfi.core.result import Quantity, Result, provenance_of, trial_quantities
from nwbfi.core.tidy import tidy
from nwbfi.numerics.resampling import percentile_interval, permutation_p

_QUANTITIES = {
    "cp": Quantity("", "P(response under choice B > response under choice A), ties counted half"),
    "cp_low": Quantity("", "Lower end of the bootstrap interval of cp"),
    "cp_high": Quantity("", "Upper end of the bootstrap interval of cp"),
    "cp_preferred": Quantity(
        "", "cp toward the choice that goes with the unit's preferred stimulus"
    ),
    "preferred_sign": Quantity(
        "", "+1 if the unit prefers the stimulus of choice B, -1 of A, else 0"
    ),
    "p_value": Quantity("", "Two-sided permutation p-value against a cp of 0.5"),
    "n_trials_a": Quantity("", "Trials with choice A"),
    "n_trials_b": Quantity("", "Trials with choice B"),
    "weight": Quantity("", "Weight of the level in the combined cp"),
    "choice_d_prime": Quantity("", "d' of choice B over choice A, with the stimulus held fixed"),
    "stimulus_d_prime": Quantity(
        "", "d' of the higher stimulus over the lower, with the choice held fixed"
    ),
    "stimulus_a": Quantity("", "The lower stimulus"),
    "stimulus_b": Quantity("", "The higher stimulus"),
    "measure": Quantity("", "The column that is averaged over units"),
    "mean": Quantity("", "Mean over the units that vary"),
    "mean_low": Quantity("", "Lower end of the mean's interval, bootstrapped over trials"),
    "mean_high": Quantity("", "Upper end of the mean's interval, bootstrapped over trials"),
}


@dataclass(frozen=True)
class _Design:
    """The trials' choices and levels, and the options that every time bin shares."""

    is_b: Array
    level: Array
    found: pd.DataFrame
    pairs: list[tuple[int, int]]
    sign: Array | None
    min_trials: int
    max_ratio: float
    n_permutations: int
    n_bootstrap: int
    confidence: float
    seed: int


@declare(
    command="cp",
    stored_as="ChoiceProbabilities",
    cites=["jiang2015"],
    measures=["cp", "cp_preferred"],
    needs={"confidence": "n_bootstrap"},
)
def choice_probability(
    responses: Responses,
    choice: str,
    *,
    stimulus: str | Sequence[str] | None = None,
    between: Sequence[object] | None = None,
    min_trials: int = 10,
    max_ratio: float = 4.0,
    n_permutations: int = 2000,
    n_bootstrap: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Measure each unit's choice probability (CP), and test it.

    At one stimulus level, with ties counted half::

        CP = P(response under choice B > response under choice A)

    Levels are combined as a mean weighted by n_A n_B / (n_A + n_B + 1). Choices are permuted within
    levels, alike for all units, so the test of the population's mean allows for noise correlations;
    p = (1 + hits) / (1 + draws), two-sided. Each unit uses the trials on which it was observed. A
    silent unit has CP 0.5 and p 1, and is left out of the population's mean.

    Parameters
    ----------
    responses : Responses
    choice : str
        Trial column.
    stimulus : str or sequence of str, optional
        Trial columns to hold fixed. Without it all trials are one level, so select one stimulus
        with ``where``, or tuning will pass for choice.
    between : (A, B), optional
        The two choices. Default: the column's two values in sorted order.
    min_trials, max_ratio : int, float
        A level counts if it has this many trials of each choice, and neither choice outnumbers the
        other by more than this (Jiang et al. 2015).
    n_permutations, n_bootstrap : int
        Draws for the p-values and the intervals; 0 leaves those columns out.
    confidence : float
        Coverage of the percentile intervals.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per unit and time bin: ``unit_id``, ``cp``, ``cp_low``, ``cp_high``,
        ``p_value``, ``n_trials`` and ``choice_d_prime``. A signed or two-valued stimulus adds
        ``cp_preferred``, oriented by the unit's stimulus tuning, and ``stimulus_d_prime``.
        ``tables["levels"]`` has each level, ``tables["stimulus_pairs"]`` each stimulus d', and
        ``tables["population"]`` the mean over units with its test. With time bins, each table
        has a ``whole_window`` counterpart.
    """
    check_count("min_trials", min_trials, least=2)
    names = names_of(stimulus)
    if choice in names:
        raise InputError(
            f"{choice!r} cannot be both the choice and the stimulus. Leave out --stimulus."
        )
    used = labelled(responses, choice, *names)
    _, n_units, n_bins = used.values.shape
    check_size(
        "Ask for fewer draws or bins.",
        draws=max(n_permutations, n_bootstrap),
        units=n_units,
        bins=n_bins,
    )
    choices, a, b = strata.two_choices(used.trials, choice, between)
    chosen = np.isin(choices.codes, [a, b])
    used, is_b = (
        used.drop_trials(~chosen, f"{choice} is neither choice"),
        choices.codes[chosen] == b,
    )
    found, level = conditions(used.trials, names)
    used = _with_enough_trials(used, found, level, is_b, min_trials, max_ratio)
    notes: list[str] = []
    whole = used.whole_window()
    pairs, sign = _orientation(whole, names, is_b, choices.values[b], notes)
    design = _Design(
        is_b,
        level,
        found,
        pairs,
        sign,
        min_trials,
        max_ratio,
        n_permutations,
        n_bootstrap,
        confidence,
        seed,
    )

    table, tables = _analyse(whole, design)
    summary = _summary(
        table, tables["population"], choice, choices.values[a], choices.values[b], confidence
    )
    if not names:
        summary += (
            "\nNo stimulus is held fixed: if it varies, tuning passes for choice. See --stimulus."
        )
    notes += _notes(whole, table)
    if n_bins > 1:
        tables = {"whole_window": table} | {
            f"whole_window_{name}": part for name, part in tables.items()
        }
        table, per_bin = _analyse(used, design)
        tables = per_bin | tables
    # Levels too one-sided for a CP still inform the stimulus preference and d'.
    counted = Strata.of(whole.rates[:, :, 0], level, len(found), is_b).included(
        min_trials, max_ratio
    )
    used = used.drop_trials(
        ~counted[level].any(axis=1), "its level has too few of one choice for a CP"
    )
    return Result(
        "choice_probability",
        table,
        _QUANTITIES | trial_quantities(names),
        tables=tables,
        summary=summary,
        method=_method(design, names),
        provenance=provenance_of(used, notes, stimulus=names, between=choices.values[[a, b]]),
    )


def _with_enough_trials(
    used: Responses,
    found: pd.DataFrame,
    level: Array,
    is_b: Array,
    min_trials: int,
    max_ratio: float,
) -> Responses:
    split = Strata.of(used.whole_window().rates[:, :, 0], level, len(found), is_b)
    included = split.included(min_trials, max_ratio)
    if not included.any():
        best = np.unravel_index(np.minimum(split.a.n, split.b.n).argmax(), included.shape)
        raise InputError(
            f"Choice probability needs, at one stimulus level, {min_trials} trials of each choice"
            f" in a ratio within {max_ratio:g}; the best has {split.a.n[best]} and"
            f" {split.b.n[best]}. Select more trials, or relax --min-trials or --max-ratio."
        )
    if (short := ~included.any(axis=0)).any():
        reason = "observed on too few trials of each choice"
        ids = listing(used.units.index[short])
        used = noted(
            used.drop_units(short, reason),
            f"Left out {plural(short.sum(), 'unit')} {reason}: {ids}.",
        )
    return used


def _orientation(
    whole: Responses, names: list[str], is_b: Array, choice_b: object, notes: list[str]
) -> tuple[list[tuple[int, int]], Array | None]:
    """Return the opposite stimulus levels, and whether each unit prefers choice B's stimulus."""
    if (
        len(names) != 1
        or (axis := strata.stimulus_axis(found := levels(whole.trials, names[0]))) is None
    ):
        return [], None
    direction = strata.choice_for_high_stimulus(axis, is_b)
    if direction is None:
        notes.append(
            f"Choices do not follow {names[0]!r} clearly, so cp_preferred assumes that choice "
            f"{show(choice_b)} goes with {show(found.values[-1])}. Swap --between if not."
        )
    pairs = [(0, 1)] if len(found.values) == 2 else found.signed_pairs()
    return pairs, (direction or 1) * strata.preference(whole.rates[:, :, 0], axis)


def _analyse(responses: Responses, design: _Design) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Treat each unit in each bin as one column, and tabulate the columns."""
    shape = responses.values.shape[1:]
    rates = responses.rates.reshape(len(design.level), -1)
    axes = [responses.units.index, bin_columns(responses)]
    split = Strata.of(rates, design.level, len(design.found), design.is_b)
    included = split.included(design.min_trials, design.max_ratio)
    areas = LevelAreas(rates, design.level, design.is_b, split.a.n, split.b.n, included)
    counts = {"n_trials": split.a.n + split.b.n, "n_trials_a": split.a.n, "n_trials_b": split.b.n}
    columns, per_level = {"cp": areas.combined}, {"cp": areas.areas}
    null = draws = None
    if design.n_bootstrap:
        draws = areas.bootstrap(design.n_bootstrap, design.seed)
        columns["cp_low"], columns["cp_high"] = percentile_interval(draws, design.confidence)
    if design.n_permutations:
        null, per_level["p_value"] = areas.permutations(design.n_permutations, design.seed)
        columns["p_value"] = permutation_p(np.abs(areas.combined - 0.5) - 1e-14, np.abs(null))
    columns |= {name: (count * included).sum(axis=0) for name, count in counts.items()}
    columns["choice_d_prime"] = weighted_mean(split.choice_d_prime(), areas.weights)
    per_level |= {**counts, "choice_d_prime": split.choice_d_prime(), "weight": areas.weights}

    def by_level(labels: pd.DataFrame, values: dict[str, Array], keep: Array) -> pd.DataFrame:
        arrays = {name: array.T.reshape(*shape, -1) for name, array in values.items()}
        return tidy([*axes, labels], arrays)[keep.T.ravel()]

    tables = {"levels": by_level(design.found, per_level, included)}
    signs = {"cp": np.ones(rates.shape[1])}
    if design.sign is not None:
        signs["cp_preferred"] = np.repeat(design.sign, shape[1])
        columns["cp_preferred"] = 0.5 + signs["cp_preferred"] * (areas.combined - 0.5)
        columns["preferred_sign"] = signs["cp_preferred"].astype(np.int64)
    if design.pairs:
        values, weights = split.stimulus_d_prime(design.pairs)
        columns["stimulus_d_prime"] = weighted_mean(values, weights)
        opposite = design.found.iloc[:, 0].to_numpy()[np.array(design.pairs)]
        labels = pd.DataFrame({"stimulus_a": opposite[:, 0], "stimulus_b": opposite[:, 1]})
        tables["stimulus_pairs"] = by_level(labels, {"stimulus_d_prime": values}, weights > 0)
    varies = areas.defined & (np.fmax.reduce(rates, axis=0) > np.fmin.reduce(rates, axis=0))
    tables["population"] = _population(
        responses, signs, varies, areas.combined, null, draws, design.confidence
    )
    return tidy(axes, {name: values.reshape(shape) for name, values in columns.items()}), tables


def _population(
    responses: Responses,
    signs: dict[str, Array],
    varies: Array,
    cp: Array,
    null: Array | None,
    draws: Array | None,
    confidence: float,
) -> pd.DataFrame:
    shape = responses.values.shape[1:]
    n_units = varies.reshape(shape).sum(axis=0)
    weights = (np.array(list(signs.values())) * varies).reshape(-1, *shape) / np.maximum(n_units, 1)

    def mean(excess: Array) -> Array:  # (..., columns) to (..., measures, bins)
        return np.einsum(
            "...ub,mub->...mb", np.nan_to_num(excess).reshape(*excess.shape[:-1], *shape), weights
        )

    columns = {"n_units": n_units, "mean": 0.5 + mean(cp - 0.5)}
    if draws is not None:
        columns["mean_low"], columns["mean_high"] = percentile_interval(
            0.5 + mean(draws - 0.5), confidence
        )
    if null is not None:
        columns["p_value"] = permutation_p(np.abs(mean(cp - 0.5)) - 1e-14, np.abs(mean(null)))
    return tidy([pd.Index(list(signs), name="measure"), bin_columns(responses)], columns)


def _notes(whole: Responses, table: pd.DataFrame) -> list[str]:
    notes = []
    rates = whole.rates[:, :, 0]
    if (constant := np.nanmax(rates, axis=0) == np.nanmin(rates, axis=0)).any():
        notes.append(
            "Silent or constant, so with a CP of 0.5 and left out of the population's mean: unit "
            f"{listing(whole.units.index[constant])}."
        )
    if "stimulus_d_prime" in table and (unknown := int(table["stimulus_d_prime"].isna().sum())):
        notes.append(
            f"stimulus_d_prime is NaN for {plural(unknown, 'unit')}: it needs {strata.MIN_CELL} "
            "trials of the same choice at two opposite stimuli."
        )
    return notes


def _method(design: _Design, names: list[str]) -> str:
    text = "Choice probability is the area under the ROC curve between the two choices"
    if names:
        text += (
            f" within each value of {', '.join(names)} that has at least {design.min_trials} trials"
            f" of each in a ratio within {design.max_ratio:g} (Jiang et al. 2015), combined as a"
            " weighted mean."
        )
    else:
        text += " (Jiang et al. 2015), over all trials, with no stimulus held fixed."
    if design.sign is not None:
        text += (
            " cp_preferred is taken toward the choice that goes with the unit's preferred stimulus."
        )
    if design.n_permutations:
        within = " within stimuli" if names else ""
        text += f" P-values come from {design.n_permutations} permutations of the choices{within}."
    if design.n_bootstrap:
        text += (
            f" The {100 * design.confidence:g}% intervals come from {design.n_bootstrap} bootstrap"
            " draws of trials."
        )
    return text


def _summary(
    table: pd.DataFrame,
    population: pd.DataFrame,
    choice: str,
    a: object,
    b: object,
    confidence: float,
) -> str:
    lines = [f"CP above 0.5 means a higher response when {choice} is {show(b)} than {show(a)}."]
    for row in population.to_dict("records"):
        interval = ""
        if "mean_low" in row:
            interval = (
                f", {100 * confidence:g}% interval {row['mean_low']:.3f} to {row['mean_high']:.3f}"
            )
        test = f", p = {row['p_value']:.2g}" if "p_value" in row else ""
        lines.append(f"Mean {row['measure']} {row['mean']:.4f}{interval}{test} (whole window).")
    if "p_value" in table:
        lines.append(
            f"p < 0.05 for {(table['p_value'] < 0.05).sum()} of {plural(len(table), 'unit')}."
        )
    return "\n".join(lines)
