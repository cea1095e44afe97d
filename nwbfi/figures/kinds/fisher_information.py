"""I_real, I_shuffle and their difference: overall, and against time, size and stimulus."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

MEASURES = {
    "i_real": ("I_real", style.BLUE),
    "i_shuffle": ("I_shuffle", style.ORANGE),
    "i_redundancy": ("I_redundancy", style.GREEN),
}


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["n_units"] == table["n_units"].max()]


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel for each thing that the information was measured against."""
    whole, levels = style.whole_window(result), _largest(style.whole_window(result, "levels"))
    binned, stimulus = _largest(result.table), result.provenance.parameters["stimulus"]
    size = f"{whole['n_units'].max()} units"
    pair = ""
    if len(_largest(whole)) > 1:  # neighbouring pairs are not combined: follow the best one
        best = levels.loc[levels["i_real"].idxmax()]
        whole, binned = (t[t["stimulus_a"] == best["stimulus_a"]] for t in (whole, binned))
        pair = f", {best['stimulus_a']:g} against {best['stimulus_b']:g}"
    found: list[style.Panel] = []
    if "bin" in binned:
        found.append(partial(_against, result, binned, *style.bin_centres(binned), size + pair))
    if len(whole) > 1:
        found.append(
            partial(_against, result, whole, whole["n_units"], "Units", f"Whole window{pair}")
        )
    if not pair:
        found.append(partial(_overall, result, _largest(whole), f"Whole window, {size}"))
    if len(levels) > 1:
        x = (levels["stimulus_a"] + levels["stimulus_b"]) / 2 if pair else levels["stimulus_b"]
        name = f"{stimulus}, between neighbours" if pair else f"±{stimulus}"
        found.append(partial(_against, result, levels, x, name, f"Each level, {size}"))
    return found


def _against(
    result: Result, rows: pd.DataFrame, x: pd.Series, name: str, title: str, ax: Axes
) -> None:
    for column, (text, colour) in MEASURES.items():
        value, sd = rows[column], np.sqrt(rows[f"{column}_var"])
        style.band(
            ax, x, value, value - sd, value + sd, marker="o", markersize=3, color=colour, label=text
        )
    style.reference(ax, y=0)
    ax.set(xlabel=name, ylabel=style.label(result, "i_real", "Information ± SD"), title=title)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * (high - low))  # room for the legend
    ax.legend(loc="upper center", ncols=3, columnspacing=0.8, handlelength=1, borderaxespad=0)


def _overall(result: Result, row: pd.DataFrame, title: str, ax: Axes) -> None:
    for column, (text, colour) in MEASURES.items():
        ax.bar(
            text,
            row[column],
            yerr=np.sqrt(row[f"{column}_var"]),
            color=colour,
            capsize=4,
            width=0.6,
        )
    style.reference(ax, y=0)
    ax.set(ylabel=style.label(result, "i_real", "Information ± SD"), title=title)
