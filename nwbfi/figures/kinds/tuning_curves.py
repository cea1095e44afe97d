"""Tuning curves of the best-tuned units, and how well all units are tuned."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import naming, style

TITLE = "Tuning"
CAPTION = (
    "Single units' mean response to each stimulus, with one standard error; and how far apart "
    "each unit's best and worst stimuli are (d'), with the tuned units in blue."
)

EXAMPLES = "those with the lowest ANOVA p"


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel per unit and, unless units were named, one for the population."""
    units = result.tables["units"]
    shown = unit_ids or units.sort_values("anova_p", kind="stable")["unit_id"].head(8).tolist()
    curves: list[style.Panel] = [partial(_curve, result, unit) for unit in shown]
    return curves if unit_ids or len(units) < 3 else [*curves, partial(_population, units)]


def _curve(result: Result, unit: Any, ax: Axes) -> None:
    table = style.whole_window(result)
    rows = table[table["unit_id"] == unit]
    first, *others = result.provenance.parameters["stimulus"]
    numeric = pd.api.types.is_numeric_dtype(rows[first]) and rows[first].dtype != bool
    values = pd.Index(sorted(rows[first].unique()))
    groups = list(rows.groupby(others)) if others else [((), rows)]
    for (key, part), colour in zip(groups, style.colours(len(groups)), strict=True):
        ax.errorbar(
            part[first] if numeric else values.get_indexer(part[first]),
            part["mean_rate"],
            part["rate_se"],
            fmt="o-" if numeric else "o",
            markersize=3.5,
            color=colour,
            label=", ".join(map(str, key)),
        )
    if not numeric:
        slant: Any = {"rotation": 45, "ha": "right"} if len(values) > 3 else {}
        ax.set_xticks(range(len(values)), [str(value) for value in values], **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
    style.legend(ax, ", ".join(others))
    p = result.tables["units"].set_index("unit_id")["anova_p"][unit]
    ax.set(xlabel=first, ylabel=style.label(result, "mean_rate", "Mean ± SE"))
    test = "p < 1e-10" if p < 1e-10 else f"p = {p:.2g}"
    ax.set_title(f"{naming.unit_name(result, unit)}, ANOVA {test}")


def _population(units: pd.DataFrame, ax: Axes) -> None:
    d_prime, tuned = units["d_prime"], units["anova_p"] < 0.05
    known = np.isfinite(d_prime)
    parts, labels = [d_prime[known & tuned], d_prime[known & ~tuned]], ["p < 0.05", "p ≥ 0.05"]
    ax.hist(parts, bins=15, stacked=True, color=[style.BLUE, style.GREY], label=labels)
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel="d' of best against worst stimulus", ylabel="Units", title="All units")
    ax.legend()
