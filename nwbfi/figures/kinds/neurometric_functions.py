"""Units' neurometric thresholds: in order, against time, and the functions of a few."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import naming, style, thresholds

TITLE = "Sensitivity of single units"
CAPTION = (
    "The units' neurometric thresholds with their intervals, beside the subject's (orange) and "
    "the tested range (grey); and single units' proportion correct at each strength, under the "
    "fitted function."
)

EXAMPLES = "those with the lowest thresholds"


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the chosen units' functions, or an overview and the most sensitive units."""
    units = thresholds.longest_window(result.table).sort_values("threshold").set_index("unit_id")
    points = thresholds.longest_window(result.tables["levels"]).groupby("unit_id")
    found: list[style.Panel] = []
    if unit_ids is None:
        found += [partial(_in_order, result, units)] * (len(units) > 1)
        found += [partial(_against_time, result)] * (len(units) < len(result.table))
        unit_ids = list(units.index[: 4 - len(found)])
    return found + [
        partial(
            thresholds.accuracy,
            result,
            units.loc[unit],
            points.get_group(unit),
            naming.unit_name(result, unit),
        )
        for unit in unit_ids
    ]


def _in_order(result: Result, units: pd.DataFrame, ax: Axes) -> None:
    rank = np.arange(1, len(units) + 1)
    if "threshold_low" in units:
        ax.vlines(rank, units["threshold_low"], units["threshold_high"], color=style.GREY, lw=0.8)
    ax.plot(rank, units["threshold"], "o", markersize=3)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Units, in order of threshold")
    if "threshold_ratio" in units:
        ax.set_title(f"Median ratio to the subject {units['threshold_ratio'].median():.3g}")
    thresholds.threshold_axis(result, ax)


def _against_time(result: Result, ax: Axes) -> None:
    column, name = thresholds.window_axis(result.table)
    spread = (
        result.table.groupby(column)["threshold"].quantile(np.array([0.5, 0.25, 0.75])).unstack()
    )
    style.band(ax, spread.index, spread[0.5], spread[0.25], spread[0.75], marker="o", markersize=3)
    ax.set(xlabel=name, title="Median and quartiles of the units")
    thresholds.threshold_axis(result, ax)
