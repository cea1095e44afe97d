"""Choice probability: how well each unit's response predicts the choice, for a fixed stimulus."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwbfi.analysis import confounds, time_courses
from nwbfi.analysis.choice import strata
from nwbfi.analysis.choice.histograms import by_choice
from nwbfi.analysis.choice.strata import Strata
from nwbfi.analysis.choice.tabulating import Design, analyse
from nwbfi.core.columns import Array, conditions, levels, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses, labelled, noted, shape_of
from nwbfi.core.result import Quantity, Result, provenance_of, trial_quantities
from nwbfi.numerics.drift import CellModel
from nwbfi.numerics.intervals import with_interval
from nwbfi.numerics.multiple import q_quantity
from nwbfi.numerics.shuffling import BLOCK, Blocks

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
    "q_value": q_quantity(family="the rows of its time bin"),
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
    **confounds.DRIFT_QUANTITIES,
    **time_courses.CLUSTER_QUANTITIES,
}


@declare(
    command="cp",
    stored_as="ChoiceProbabilities",
    cites=["jiang2015"],
    measures=["cp", "cp_preferred"],
    needs={"confidence": "n_bootstrap"},
    formerly={"null": "shuffle", "errors": "plain"},
    one_at_a_time=True,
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
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
    null: Literal["local", "shuffle"] = "local",
    errors: Literal["robust", "plain"] = "robust",
) -> Result:
    """Measure each unit's choice probability (CP), and test it.

    At one stimulus level, with ties counted half::

        CP = P(response under choice B > response under choice A)

    Levels are combined as a mean weighted by n_A n_B / (n_A + n_B + 1). Choices are permuted among
    10 neighbouring trials, so that drift in rates and in the animal's bias cannot pass for CP, and
    alike for all units, so the test of the population's mean allows for noise correlations;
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
    within : str or sequence of str, optional
        Further trial columns to hold fixed, which play no part in the units' preferences.
    detrend : bool
        Remove slow drift from each CP, by fitting cosines over trials beside the choice. The
        levels' own areas and the d' columns stay as they are.
    null : {"local", "shuffle"}
        "shuffle" permutes choices over the whole session, as nwbfi 0.1.0 did. It holds only if
        nothing drifts.
    errors : {"robust", "plain"}
        "plain" leaves the intervals as nwbfi 0.1.0 had them, not widened for few trials or drift.

    Returns
    -------
    Result
        ``table`` has a row per unit and time bin: ``unit_id``, ``cp``, ``cp_low``, ``cp_high``,
        ``p_value``, ``q_value`` (the false discovery rate), ``n_trials``, ``mean_rate`` and
        ``choice_d_prime``. A signed or two-valued stimulus adds
        ``cp_preferred``, oriented by the unit's stimulus tuning, and ``stimulus_d_prime``.
        ``tables["levels"]`` has each level, ``tables["stimulus_pairs"]`` each stimulus d', and
        ``tables["population"]`` the mean over units with its test. With time bins, each table
        has a ``whole_window`` counterpart, and ``tables["clusters"]`` and
        ``tables["unit_clusters"]`` test the time courses of the mean and of each unit.
        ``arrays`` has each unit's histograms of responses by choice, before any detrending.

    Examples
    --------
    >>> import numpy as np, nwbfi
    >>> rng = np.random.default_rng(0)
    >>> chose = rng.random(300) < 0.5
    >>> counts = rng.poisson(10 + np.outer(chose, [2, 0]))  # the second unit has no choice signal
    >>> cp = nwbfi.choice_probability(nwbfi.Responses(counts, {"choice": chose}), "choice")
    >>> cp.table["cp"].round(2).tolist(), (cp.table["q_value"] < 0.05).tolist()
    ([0.64, 0.54], [True, False])
    """
    check_count("min_trials", min_trials, least=2)
    names = names_of(stimulus)
    if choice in names:
        raise InputError(
            f"{choice!r} cannot be both the choice and the stimulus. Leave out --stimulus."
        )
    held = [*names, *confounds.held_fixed(within, choice, *names)]
    used = labelled(responses, choice, *held)
    _, n_units, n_bins = shape_of(used)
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
    found, level = conditions(used.trials, held)
    used = _with_enough_trials(used, found, level, is_b, min_trials, max_ratio)
    notes: list[str] = []
    whole = used.whole_window()
    pairs, sign = _orientation(whole, names, found, is_b, choices.values[b], notes)
    in_time = confounds.Order.of(used.trials, level).rows
    design = Design(
        is_b=is_b,
        level=level,
        found=found,
        in_time=in_time,
        ordered=not _sorted_by_choice(level[in_time], is_b[in_time]),
        pairs=pairs,
        sign=sign,
        min_trials=min_trials,
        max_ratio=max_ratio,
        n_permutations=n_permutations,
        n_bootstrap=n_bootstrap,
        confidence=confidence,
        seed=seed,
        local=null == "local",
        robust=errors == "robust",
        detrend=detrend,
    )

    table, tables, drifting = analyse(whole, design)
    summary = _summary(
        table, tables["population"], choice, choices.values[a], choices.values[b], confidence
    )
    if not held:
        summary += (
            "\nNo stimulus is held fixed: if it varies, tuning passes for choice. See --stimulus."
        )
    notes += _notes(whole, table) + _order_notes(design, choice)
    if drifting is not None:
        notes.append(confounds.drift_warning(drifting, "which adds error and bias to CP"))
    cells = CellModel(np.unique(2 * level + is_b, return_inverse=True)[1])
    residuals = cells.residuals(whole.rates[:, :, 0])
    residuals = residuals[:, ~np.isnan(residuals).any(axis=0)]
    notes += confounds.unnamed_factor(used.trials, residuals, cells.cells, [choice, *held])
    if n_bins > 1:
        tables = {"whole_window": table} | {
            f"whole_window_{name}": part for name, part in tables.items()
        }
        table, per_bin, _ = analyse(used, design)
        tables = per_bin | tables
    if "clusters" in tables:
        last = tables["population"]["measure"].iloc[-1]
        runs = tables["clusters"][tables["clusters"]["measure"] == last]
        summary += f"\n{time_courses.cluster_summary(runs, f'mean {last}')}"
    # Levels too one-sided for a CP still inform the stimulus preference and d'.
    counted = Strata.of(whole.rates[:, :, 0], level, len(found), is_b).included(
        min_trials, max_ratio
    )
    used = used.drop_trials(
        ~counted[level].any(axis=1), "its level has too few of one choice for a CP"
    )
    arrays, of_arrays = by_choice(used, choice, choices.values[[a, b]].tolist(), held)
    return Result(
        "choice_probability",
        table,
        _QUANTITIES
        | of_arrays
        | {"mean_rate": Quantity(used.rate_unit, "Mean response over the trials")}
        | trial_quantities(held),
        tables=tables,
        arrays=arrays,
        summary=summary,
        method=_method(design, held),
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
    whole: Responses,
    names: list[str],
    table: pd.DataFrame,
    is_b: Array,
    choice_b: object,
    notes: list[str],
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
    opposite = [(0, 1)] if len(found.values) == 2 else found.signed_pairs()
    # Each level of the table is paired with the opposite stimulus at the same other factors.
    stimuli, others = levels(table, names[0]).codes, conditions(table, list(table)[1:])[1]
    row = {key: index for index, key in enumerate(zip(stimuli, others, strict=True))}
    pairs = [
        (row[low, other], row[high, other])
        for other in np.unique(others)
        for low, high in opposite
        if (low, other) in row and (high, other) in row
    ]
    return pairs, (direction or 1) * strata.preference(whole.rates[:, :, 0], axis)


def _sorted_by_choice(level: Array, is_b: Array) -> bool:
    """Return whether, at every level, all of one choice come before all of the other."""
    return all(np.count_nonzero(np.diff(is_b[level == code])) <= 1 for code in np.unique(level))


def _order_notes(design: Design, choice: str) -> list[str]:
    """Say what the order of the trials does not allow."""
    if not (design.detrend or (design.local and design.n_permutations)):
        return []
    if not design.ordered:
        return [
            f"The trials are sorted by {choice!r}, so drift cannot be told from a choice signal, "
            "nor removed, and the p-values assume that there is none. Give the trials in time "
            "order, or with their start_time."
        ]
    chose = CellModel(design.level).residuals(design.is_b[:, None] * 1.0)[design.in_time]
    local = np.sum(Blocks.of(len(chose)).centred(chose) ** 2) / np.sum(chose**2)
    if local > 0.4 or not design.local:
        return []
    return [
        f"Choices come in long runs, so only {100 * local:.0f}% of their variance can be told from "
        "drift, and the p-values have little power. If the rows are not in time order, give "
        "their start_time, or use --null shuffle."
    ]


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


def _method(design: Design, names: list[str]) -> str:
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
    if design.detrend and design.ordered:
        text += " Drift was removed by fitting cosines over trials to the ranks, beside the choice."
    if design.n_permutations:
        within = " within stimuli" if names else ""
        if design.local and design.ordered:
            within += f", among {BLOCK} neighbouring trials"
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
        test = f", p = {row['p_value']:.2g}" if "p_value" in row else ""
        level = f"{100 * confidence:g}% interval; " if "mean_low" in row else ""
        lines.append(
            f"Mean {row['measure']} {with_interval(row, 'mean')}{test} ({level}whole window)."
        )
    if "p_value" in table:
        lines.append(
            f"p < 0.05 for {(table['p_value'] < 0.05).sum()} of {plural(len(table), 'unit')}, and "
            f"{(table['q_value'] < 0.05).sum()} at a false discovery rate of 5%."
        )
    return "\n".join(lines)
