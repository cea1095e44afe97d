"""The summary, method and quantities of a result of Fisher information."""

import pandas as pd

from nwbfi.analysis import confounds, time_courses
from nwbfi.analysis.information import matching
from nwbfi.analysis.information.cautions import LABELS
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.information.course import Options
from nwbfi.analysis.information.design import Design
from nwbfi.core.errors import listing, plural
from nwbfi.core.result import Quantity, interval_quantities
from nwbfi.numerics.intervals import with_interval


def summary(design: Design, table: pd.DataFrame, options: Options, rate_unit: str) -> str:
    """Say what was compared and, where there is one answer, give it."""
    plan = design.plan
    lines = [plan.describe() + (" Drift was removed." if design.model.n_slow else "")]
    if plan.pairing != "neighbors":
        row = {name: values[-1] for name, values in table.to_dict("list").items()}
        parts = [f"{label} {with_interval(row, name)}" for name, label in LABELS.items()]
        rate = f"{row['mean_rate']:.3g} {rate_unit}"
        if "matched_rate" in row:
            rate += f" thinned to {row['matched_rate']:.3g}"
        lines.append(
            f"{', '.join(parts)} ({100 * options.confidence:g}% intervals; "
            f"{plural(row['n_units'], 'unit')}, mean {rate}, whole window)."
        )
    if not design.order.known:
        lines.append(confounds.unknown_order([plan.stimulus]))
    return "\n".join(lines)


def method(design: Design, options: Options, n_permutations: int) -> str:
    """Describe the analysis as a paper would."""
    sentences = [
        "Linear Fisher information was estimated with the bias correction of Kanitscheider et al. "
        "(2015) for unequal trial counts (Liu et al. 2026), for the recorded population (I_real) "
        "and summed over units as if independent (I_shuffle); redundancy is their difference.",
        design.plan.describe(),
    ]
    if design.model.n_slow:
        sentences.append(
            f"Drift was removed by fitting {design.model.n_slow} cosines over trials beside the "
            "stimulus, and the degrees of freedom were reduced to match."
        )
    if options.separate:
        sentences.append("The noise floor was taken from each stimulus's own trials.")
    if options.level_weights is not None:
        sentences.append(
            f"The levels had fixed weights of {listing(options.level_weights.round(3))}."
        )
    if options.match_rates:
        sentences.append(
            "Counts were thinned to one mean rate, and estimates averaged over "
            f"{matching.N_THINNINGS} thinnings."
        )
    if options.sizes:
        sentences.append(
            f"Estimates are means over up to {options.n_subsets} random subsets of "
            f"{listing(options.sizes)} units."
        )
    if options.liu:
        sentences.append("Variances and level weights follow Liu et al. (2026, Eqs. 3 and S12).")
    elif options.robust:
        sentences.append(
            f"The {100 * options.confidence:g}% intervals invert a test that allows for the "
            "estimates' skew, for correlations between units, and for noise that is not Gaussian."
        )
    else:
        sentences.append(
            "Variances assume Gaussian noise and include the covariance between units."
        )
    if n_permutations:
        sentences.append(
            f"The time course was tested by cluster mass, over {n_permutations} shuffles of the "
            "stimuli among neighbouring trials."
        )
    return " ".join(sentences)


def quantities(plan: Plan, rate_unit: str, confidence: float) -> dict[str, Quantity]:
    """Describe every column."""
    found = {
        "stimulus_a": Quantity("", f"First value of {plan.stimulus}"),
        "stimulus_b": Quantity("", f"Second value of {plan.stimulus}"),
        "step": Quantity("", "Distance between the two stimuli; 1 for labels"),
        "n_trials_a": Quantity("", "Trials of the first stimulus"),
        "n_trials_b": Quantity("", "Trials of the second stimulus"),
        "n_levels": Quantity("", "Stimulus pairs that were combined"),
        "subsample": Quantity("", "Population size that was asked for"),
        "n_subsets": Quantity("", "Subsets of units that were averaged"),
        "weight": Quantity("", "Weight of the level in the combined estimate"),
        "percent_redundant": Quantity("%", "100 I_redundancy / I_shuffle"),
        "percent_redundant_var": Quantity("%^2", "Sampling variance of percent_redundant"),
        "mean_rate": Quantity(rate_unit, "Mean response over the units and the compared trials"),
        "matched_rate": Quantity(rate_unit, "Mean rate to which the counts were thinned"),
    }
    for name, meaning in [
        ("i_real", "Linear Fisher information of the population"),
        ("i_shuffle", "Sum of the units' own information"),
        ("i_redundancy", "I_shuffle - I_real"),
    ]:
        estimate = {name: Quantity(plan.information_unit(), meaning)}
        found |= interval_quantities(estimate, f"{100 * confidence:g}% interval")
        found[f"{name}_var"] = Quantity(plan.information_unit(4), f"Sampling variance of {name}")
    return found | confounds.DRIFT_QUANTITIES | time_courses.CLUSTER_QUANTITIES
