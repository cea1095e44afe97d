"""Simulated multi-unit sites against the single units that they were pooled from."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import shape_drawing, style

TITLE = "Shape models of simulated multi-units"
CAPTION = (
    "The variance that each model explains at simulated multi-unit sites, against that of the "
    "single units which were pooled into them; and the difference, by the number of units."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return, for each model, sites against their members, and the change by size and weighting."""
    views = (_against_members, _by_size)
    return [partial(view, result.table, name) for view in views for name in ("apc", "icl")]


def _against_members(table: pd.DataFrame, name: str, ax: Axes) -> None:
    sizes = list(table.groupby("n_units"))
    for (size, sites), colour in zip(sizes, style.colours(len(sizes)), strict=True):
        alone, pooled = sites[f"{name}_ve_members"], sites[f"{name}_ve"]
        shape_drawing.against(ax, alone, pooled, color=colour, label=str(size))
    shape_drawing.unity(ax)
    ax.set(xlabel="Median of its units", ylabel="Simulated site")
    ax.set_title(f"{name.upper()} variance explained")
    ax.legend(title="Units", loc="center left", bbox_to_anchor=(1, 0.5))


def _by_size(table: pd.DataFrame, name: str, ax: Axes) -> None:
    table = table.assign(change=table[f"{name}_ve"] - table[f"{name}_ve_members"])
    for weighting, sites in table.groupby("weights", sort=False):
        change = sites.groupby("n_units")["change"]
        low, median, high = (change.quantile(q) for q in (0.25, 0.5, 0.75))
        style.band(ax, median.index, median, low, high, marker="o", label=weighting)
    style.reference(ax, y=0)
    ax.set(xlabel="Units in the site", xticks=table["n_units"].unique())
    ax.set(ylabel="Site minus its units", title=f"{name.upper()}: median and quartiles")
    ax.legend(title="Weights")
