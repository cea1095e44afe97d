"""Psychometric functions over their data, and the thresholds of several."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, thresholds

TITLE = "The subject's performance"
CAPTION = (
    "The proportion of choices at each stimulus level (points, with one standard error) under the "
    "fitted psychometric function, whose band is its interval."
)

_MOST_POINTS = 25  # more levels than this are merged for drawing
_MOST_NAMED = 8


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the curves and, if there are several, their thresholds."""
    return [partial(draw, result) for draw in (_curves, _thresholds)[: len(result.table)]]


def _names(result: Result, table: pd.DataFrame) -> pd.Series:
    by = result.provenance.parameters["by"]
    return pd.Series([", ".join(map(str, row)) for row in table[by].to_numpy(object)], table.index)


def _merged(points: pd.DataFrame) -> pd.DataFrame:
    if len(points) <= _MOST_POINTS:
        return points
    n, part = points["n_trials"], np.arange(len(points)) * 12 // len(points)
    totals = points[["level", "proportion"]].mul(n, axis=0).groupby(part).sum()
    return totals.div(n.groupby(part).sum(), axis=0).assign(n_trials=n.groupby(part).sum())


def _curves(result: Result, ax: Axes) -> None:
    table, parameters = result.table, result.provenance.parameters
    curves, data = (
        result.tables[part].groupby(_names(result, result.tables[part]))
        for part in ("curve", "levels")
    )
    for index, (name, colour) in enumerate(
        zip(_names(result, table), style.colours(len(table)), strict=True)
    ):
        fit, curve, points = (
            table.iloc[index],
            curves.get_group(name),
            _merged(data.get_group(name)),
        )
        text = f"{fit['threshold']:.3g}" + ("" if fit["threshold_in_range"] else ", out of range")
        ends = [curve.get(f"fitted_{end}", curve["fitted"]) for end in ("low", "high")]
        ends = ends if len(table) <= 3 else [curve["fitted"]] * 2
        style.band(
            ax,
            curve["level"],
            curve["fitted"],
            *ends,
            color=colour,
            label=f"{name}: {text}" if name else text,
        )
        thresholds.proportions(
            ax, points["level"], points["proportion"], points["n_trials"], colour
        )
    style.reference(ax, y=0.5)
    ax.set(xlabel=parameters["stimulus"], ylabel=result.quantities["proportion"].description)
    if len(table) <= _MOST_NAMED:
        ax.legend(title=f"Threshold at {parameters['criterion']:.0%}")


def _thresholds(result: Result, ax: Axes) -> None:
    table = result.table
    if "threshold_low" in table:
        ax.vlines(table.index, table["threshold_low"], table["threshold_high"], color=style.GREY)
    for inside, rows in table.groupby("threshold_in_range"):
        text = "In the tested range" if inside else "Outside it"
        ax.plot(rows["threshold"], "o" if inside else "x", color=style.BLUE, label=text)
    ticks = _names(result, table).iloc[:: 1 + len(table) // 10]
    ax.set_xticks(ticks.index, ticks)
    thresholds.plain_log_axis(ax, "y")
    ax.set(
        xlabel=", ".join(result.provenance.parameters["by"]),
        ylabel=style.label(result, "threshold", "Threshold"),
    )
    ax.legend()
