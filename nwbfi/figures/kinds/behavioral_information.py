"""Behavioural information at each pair of stimuli, and their combination."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Information in the subject's choices"
CAPTION = (
    "The information that the choices carry about each pair of stimuli (points), and their "
    "combination (line), with their errors. A triangle is a lower bound, from choices with no "
    "mistake."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the one panel."""
    return [partial(_levels, result)]


def _levels(result: Result, ax: Axes) -> None:
    pairs = result.tables["levels"]
    for saturated, rows in pairs.groupby("saturated"):
        ax.errorbar(
            rows.index,
            rows["i_behavior"],
            np.sqrt(rows["i_behavior_var"]),
            fmt="^" if saturated else "o",
            color=style.GREY if saturated else style.BLUE,
            label="Saturated: a lower bound" if saturated else "Pair of stimuli",
        )
    if "weight" in pairs:
        value, variance = result.table.loc[0, ["i_behavior", "i_behavior_var"]]
        ax.axhline(value, color=style.ORANGE, label="Combined")
        ax.axhspan(value - variance**0.5, value + variance**0.5, color=style.ORANGE, alpha=0.2)
    ticks = pairs.iloc[:: 1 + len(pairs) // 10]
    ax.set_xticks(ticks.index, ticks["stimulus_a"].map(str) + "\n" + ticks["stimulus_b"].map(str))
    style.reference(ax, y=0)
    ax.set(
        xlabel=f"Compared values of {result.provenance.parameters['stimulus']}",
        ylabel=style.label(result, "i_behavior", "I_behavior ± SD"),
        xlim=(-0.5, len(pairs) - 0.5),
    )
    ax.legend()
