"""Peri-stimulus time histograms: the mean over units, and the most modulated ones."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import naming, style

TITLE = "Time course of the responses"
CAPTION = (
    "Mean response in each time bin, unsmoothed, with a band of one standard error: over all "
    "units, and for single units."
)

EXAMPLES = "the most strongly modulated"


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the population's panel, unless units were named, and a panel per unit."""
    table, by = result.table, result.provenance.parameters["stimulus"]
    per_unit = table.groupby("unit_id", sort=False)
    modulation = per_unit["mean_rate"].std() / per_unit["rate_se"].mean()
    shown = unit_ids or modulation.sort_values(ascending=False).index[:5].tolist()
    own: list[style.Panel] = [
        partial(_histogram, result, per_unit.get_group(unit), f"{name}, ± SE over trials")
        for unit, name in ((unit, naming.unit_name(result, unit)) for unit in shown)
    ]
    if unit_ids or len(modulation) == 1:
        return own
    keys = [*by, *table.filter(["bin", "bin_start", "bin_stop"])]
    mean = table.groupby(keys)["mean_rate"].agg(mean_rate="mean", rate_se="sem").reset_index()
    return [partial(_histogram, result, mean, "All units, ± SE over units"), *own]


def _histogram(result: Result, rows: pd.DataFrame, title: str, ax: Axes) -> None:
    by = result.provenance.parameters["stimulus"]
    groups = list(rows.groupby(by)) if by else [((), rows)]
    for (key, part), colour in zip(groups, style.colours(len(groups)), strict=True):
        time, mean, error = (
            style.bin_centres(part)[0],
            part["mean_rate"],
            np.nan_to_num(part["rate_se"]),
        )
        style.band(
            ax, time, mean, mean - error, mean + error, color=colour, label=", ".join(map(str, key))
        )
    style.legend(ax, ", ".join(by))
    ax.set(
        xlabel=style.bin_centres(rows)[1],
        ylabel=style.label(result, "mean_rate", "Mean"),
        title=title,
    )
