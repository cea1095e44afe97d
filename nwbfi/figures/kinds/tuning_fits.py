"""The best-fitted units' curves over their data, and how well all units are fitted."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import naming, style

TITLE = "Fitted tuning curves"
CAPTION = (
    "Single units' mean responses (points, with one standard error) under their fitted curves; "
    "and the share of variance that the fits explain, over all units."
)

EXAMPLES = "those with the highest R²"


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel per unit and, unless units were named, one for the population."""
    table = result.table
    ranked = table.sort_values("r2", ascending=False, kind="stable") if "r2" in table else table
    shown = unit_ids or ranked["unit_id"].head(8).tolist()
    curves: list[style.Panel] = [partial(_curve, result, unit) for unit in shown]
    if unit_ids or len(table) < 3 or not {"r2", "on_bound", "identifiable"} <= set(table):
        return curves
    return [*curves, partial(_population, table)]


def _curve(result: Result, unit: Any, ax: Axes) -> None:
    row = pd.Index(result.table["unit_id"]).get_loc(unit)
    fit, options = result.table.iloc[row], result.provenance.parameters
    x, curve = result.arrays["curve_stimulus"][row], result.arrays["curve"][row]
    low, high = (
        result.arrays.get(f"curve_{end}", result.arrays["curve"]) for end in ("low", "high")
    )
    style.band(ax, x, curve, low[row], high[row], color=style.BLUE)
    if "means" in result.tables:
        means = result.tables["means"][result.tables["means"]["unit_id"] == unit]
        data = means["stimulus"], means["mean_rate"], means["rate_se"]
        ax.errorbar(*data, fmt="o", markersize=3, color="black", linewidth=0.8)
    if options["model"] in ("log_gaussian", "naka_rushton") and x[0] > 0:
        ax.set_xscale("log")
    title = naming.unit_name(result, unit) + (f", R² {fit['r2']:.2f}" if "r2" in fit else "")
    if not fit.get("identifiable", True):
        title += "\nnot identifiable"
    elif fit.get("bounded"):
        title += f"\non a bound: {fit['bounded']}"
    ax.set(xlabel=options["stimulus"], ylabel=style.label(result, "curve", "Response"), title=title)


def _population(table: pd.DataFrame, ax: Axes) -> None:
    r2, sound, bound = table["r2"].clip(lower=0), table["identifiable"], table["on_bound"]
    parts = {"Free": sound & ~bound, "On a bound": sound & bound, "Not identifiable": ~sound}
    ax.hist(
        [r2[part].dropna() for part in parts.values()],
        bins=np.linspace(0, 1, 21).tolist(),
        stacked=True,
        color=[style.BLUE, style.ORANGE, style.GREY],
        label=list(parts),
    )
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel="R² of the mean responses", ylabel="Units", title="All units")
    ax.legend()
