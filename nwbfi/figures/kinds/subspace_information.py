"""The lower bound on information: over time, and for each pair of stimuli."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "A lower bound on information"
CAPTION = "Held-out information in a few dimensions, with its interval. The population holds more."


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the time course if there is one, and the pairs over the whole window."""
    found: list[style.Panel] = [partial(_pairs, result)]
    return [partial(_over_time, result), *found] if "bin" in result.table else found


def _names(rows: pd.DataFrame) -> list[str]:
    pairs = zip(rows["stimulus_a"], rows["stimulus_b"], strict=True)
    return [" / ".join(f"{v:.3g}" if isinstance(v, float) else str(v) for v in p) for p in pairs]


def _finish(result: Result, ax: Axes) -> None:
    style.reference(ax, y=0)
    n_dimensions, n_units = result.table[["n_dimensions", "n_units"]].max()
    ax.set(
        ylabel=style.label(result, "i_real", "Lower bound on information"),
        title=f"In {n_dimensions} dimensions of {n_units} units",
    )


def _over_time(result: Result, ax: Axes) -> None:
    table = result.table
    series = (
        list(table.groupby(np.array(_names(table)), sort=False))
        if "step" in table
        else [("", table)]
    )
    for (name, rows), colour in zip(series, style.colours(len(series)), strict=True):
        time, label = style.bin_centres(rows)
        values = (rows[column] for column in ["i_real", "i_real_low", "i_real_high"])
        style.band(ax, time, *values, marker="o", markersize=3, color=colour, label=name)
        ax.set_xlabel(label)
    style.legend(ax, result.provenance.parameters["stimulus"])
    _finish(result, ax)


def _pairs(result: Result, ax: Axes) -> None:
    rows = style.whole_window(result, "levels")
    names = _names(rows)
    if "weight" in rows:
        rows, names = pd.concat([rows, style.whole_window(result)]), [*names, "combined"]
    x = np.arange(len(rows))
    ax.vlines(x, rows["i_real_low"], rows["i_real_high"], color=style.BLUE)
    ax.plot(x, rows["i_real"], "o", color=style.BLUE)
    every = len(x) // 12 + 1
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(x) > 3 else {}
    ax.set_xticks(x[::every], names[::every], **slant)
    ax.set(xlim=(-0.6, len(x) - 0.4), xlabel=f"Compared {result.provenance.parameters['stimulus']}")
    _finish(result, ax)
