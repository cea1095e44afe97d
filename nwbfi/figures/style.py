"""What all figures share: colours, axis labels with units, and data with its uncertainty."""

from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from nwbfi.core.result import Result

Panel = Callable[[Axes], None]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY = "#8A8A8A"

RC: Any = {
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.labelsize": 9,
    "figure.labelsize": 8,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}
GUIDE = "guide"
"""The gid of a line that is no data, so that a legend may cross it."""

TIME = "Time from alignment (s)"


def label(result: Result, column: str, text: str) -> str:
    """Add a column's unit to an axis label."""
    unit = result.quantities[column].unit.replace("^2", "²")
    return f"{text} ({unit})" if unit else text


def event_name(expression: str) -> str:
    """Shorten a time such as ``start_time+cue_time`` to the event that it stands for."""
    event = expression.replace(" ", "").removeprefix("start_time+")
    return event if event.isidentifier() and "+" in expression else expression


def time_label(result: Result) -> str:
    """Label an axis of time with the event that a result's responses were aligned on."""
    made = result.provenance.parameters.get("responses", {})
    if "align" not in made:
        return TIME
    return f"Time from {event_name(made['align']) if 'window' in made else 'start_time'} (s)"


def colours(count: int) -> list[Any]:
    """Return distinct colours for a few series, and an ordered scale for many."""
    if count <= 4:
        return list(COLOURS[:count])
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def jitter(positions: ArrayLike) -> np.ndarray:
    """Spread the points numbered 0, 1, 2... evenly from -0.5 to 0.5, with no random draw."""
    golden_ratio = 0.618034
    return (0.5 + golden_ratio * np.asarray(positions)) % 1 - 0.5


def reference(ax: Axes, *, x: float | None = None, y: float | None = None) -> None:
    """Mark chance or zero with a faint line."""
    if x is not None:
        ax.axvline(x, color=GREY, linewidth=0.8, linestyle=":", zorder=0, gid=GUIDE)
    if y is not None:
        ax.axhline(y, color=GREY, linewidth=0.8, linestyle=":", zorder=0, gid=GUIDE)


def band(
    ax: Axes, x: ArrayLike, y: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any
) -> None:
    """Draw a line inside its uncertainty."""
    (line,) = ax.plot(x, y, **style)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if np.size(x) == 1:  # a band around one point has no width
        ax.vlines(x, low, high, color=line.get_color(), alpha=0.4, linewidth=3)


def ends(table: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """Return a column's interval. An older result has none, and gives one SD on either side."""
    if f"{name}_low" in table:
        return table[f"{name}_low"], table[f"{name}_high"]
    spread = np.sqrt(table[f"{name}_var"]) if f"{name}_var" in table else table.get(f"{name}_se", 0)
    return table[name] - spread, table[name] + spread


def with_error(result: Result, table: pd.DataFrame, name: str, text: str) -> str:
    """Label an axis with a column's unit, and with what its `ends` are."""
    if f"{name}_low" not in table:
        return label(result, name, f"{text} ± {'SD' if f'{name}_var' in table else 'SE'}")
    level = result.provenance.parameters.get("confidence", 0.95)
    return f"{label(result, name, text)}\nwith {100 * level:g}% interval"


def whiskers(ax: Axes, x: ArrayLike, table: pd.DataFrame, name: str, colour: Any = "black") -> None:
    """Draw a column's intervals as upright lines. They need not be symmetric."""
    ax.vlines(x, *ends(table, name), color=colour, linewidth=1.2)


def clusters(ax: Axes, table: pd.DataFrame | None) -> None:
    """Shade the stretches of a time course that its cluster test found."""
    if table is None:
        return
    found = table[table["cluster_p"] <= 0.05]
    timed = "cluster_start" in found
    spans = found[["cluster_start", "cluster_stop"]] if timed else found[["first_bin", "last_bin"]]
    for index, span in enumerate(spans.to_numpy() + (0 if timed else [-0.5, 0.5])):
        name = "" if index else "Cluster p ≤ 0.05"
        ax.axvspan(*span, color=GREY, alpha=0.15, linewidth=0, zorder=0, label=name)


def legend(ax: Axes, title: str) -> None:
    """Name the series, beside the panel if they are many, and not at all if too many."""
    count = len(ax.get_legend_handles_labels()[1])
    if 1 < count <= 4:
        ax.legend(title=title)
    elif 4 < count <= 16:
        ax.legend(
            title=title, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.1, handlelength=1
        )


def whole_window(result: Result, table: str | None = None) -> pd.DataFrame:
    """Return the main table or a named one, for the whole window even if the result has bins."""
    if table is None:
        return result.tables.get("whole_window", result.table)
    return result.tables.get(f"whole_window_{table}", result.tables[table])


def bin_centres(table: pd.DataFrame) -> tuple[pd.Series, str]:
    """Return each row's time, and the label of that axis."""
    if "bin_start" in table:
        return (table["bin_start"] + table["bin_stop"]) / 2, TIME
    return table["bin"], "Time bin"
