"""I_real, I_shuffle and their difference: overall, and against time, size and stimulus."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Information in the population"
CAPTION = (
    "Linear Fisher information as recorded (I_real), with the noise correlations removed "
    "(I_shuffle), and their difference (I_redundancy). Bands and whiskers are the errors that the "
    "axes name. Each panel's title says which units and stimuli it is for."
)

MEASURES = {
    "i_real": ("I_real", style.BLUE),
    "i_shuffle": ("I_shuffle", style.ORANGE),
    "i_redundancy": ("I_redundancy", style.GREEN),
}


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the largest population. In a time course, silent units make its size vary."""
    size = "subsample" if "subsample" in table else "n_units"
    if size == "n_units" and "bin" in table:
        return table[table[size] == table.groupby("bin")[size].transform("max")]
    return table[table[size] == table[size].max()]


def _mean_over_pairs(table: pd.DataFrame) -> pd.DataFrame:
    """Average the estimates, and their intervals: pairs share trials, so those do not shrink."""
    by = "bin" if "bin" in table else "subsample" if "subsample" in table else "n_units"
    return table.select_dtypes("number").groupby(by, as_index=False).mean()


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel for each thing that the information was measured against."""
    whole, levels = style.whole_window(result), _largest(style.whole_window(result, "levels"))
    binned, stimulus = _largest(result.table), result.provenance.parameters["stimulus"]
    size = f"{whole['n_units'].max()} units"
    pair = ""
    if (count := len(_largest(whole))) > 1:  # neighbouring pairs, which the result keeps apart
        whole, binned = _mean_over_pairs(whole), _mean_over_pairs(binned)
        pair = f", mean of {count} pairs"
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
        look: Any = {"marker": "o", "markersize": 3, "color": colour, "label": text}
        style.band(ax, x, rows[column], *style.ends(rows, column), **look)
    style.reference(ax, y=0)
    ax.set(xlabel=name, ylabel=style.with_error(result, rows, "i_real", "Information"), title=title)
    if "bin" in rows and "stimulus_a" not in result.tables.get("clusters", ()):  # else of each pair
        style.clusters(ax, result.tables.get("clusters"))
    ax.legend(handlelength=1, labelspacing=0.2)


def _overall(result: Result, row: pd.DataFrame, title: str, ax: Axes) -> None:
    for place, (column, (_, colour)) in enumerate(MEASURES.items()):
        ax.bar(place, row[column], color=colour, width=0.6)
        style.whiskers(ax, place, row, column)
    ax.set_xticks(range(len(MEASURES)), [text for text, _ in MEASURES.values()])
    style.reference(ax, y=0)
    ax.set(ylabel=style.with_error(result, row, "i_real", "Information"), title=title)
