"""The decoder's neurometric function, and its threshold as the window grows."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, thresholds

TITLE = "Sensitivity of the population"
CAPTION = (
    "A linear decoder's proportion correct at each strength (blue) under its fitted function, "
    "beside the subject's (orange) if choices were given; and, with time bins, its threshold as "
    "the window grows."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the whole window's function and, with time bins, the time course."""
    fit, points = result.table.iloc[-1], thresholds.longest_window(result.tables["levels"])
    curve = partial(thresholds.accuracy, result, fit, points, f"{fit['n_units']:.0f} units")
    return [curve] if len(result.table) == 1 else [curve, partial(_against_time, result)]


def _against_time(result: Result, ax: Axes) -> None:
    table = result.table
    column, name = thresholds.window_axis(table)
    ends = [table.get(f"threshold_{end}", table["threshold"]) for end in ("low", "high")]
    style.band(ax, table[column], table["threshold"], *ends, marker="o", label="Decoder")
    ax.set_xlabel(name)
    thresholds.threshold_axis(result, ax)
