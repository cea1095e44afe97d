"""Each unit's choice correlation against its prediction for an optimal read-out."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Is the read-out optimal?"
CAPTION = (
    "Each unit's choice correlation against what an optimal read-out predicts. The fitted slope "
    "allows for the noise of the prediction, so it is steeper than the cloud of points."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the one panel."""
    return [partial(_scatter, result)]


def _scatter(result: Result, ax: Axes) -> None:
    units, row = result.tables["units"], result.table.to_dict("records")[0]
    x, y = units["predicted_correlation"], units["choice_correlation"]
    if len(units) <= 100:
        faint: dict[str, Any] = {"color": style.BLUE, "alpha": 0.25, "linewidth": 0.7}
        ax.vlines(x, units["choice_correlation_low"], units["choice_correlation_high"], **faint)
        ax.hlines(
            y, units["predicted_correlation_low"], units["predicted_correlation_high"], **faint
        )
    ax.plot(x, y, "o", markersize=3, color=style.BLUE)
    ends = np.array([1.1 * min(x.min(), 0), 0, 1.1 * max(x.max(), 0)])
    ax.plot(ends, ends, "--", color="black", linewidth=1, label="Optimal")
    title = "The units show no information"
    if np.isfinite(row["slope"]):
        lines = (ends * row[name] for name in ["slope", "slope_low", "slope_high"])
        style.band(ax, ends, *lines, color=style.ORANGE, label="Fitted")
        title = f"Slope {row['slope']:.2f} ({row['slope_low']:.2f} to {row['slope_high']:.2f})"
    style.reference(ax, x=0, y=0)
    ax.set(xlabel="Predicted choice correlation", ylabel="Measured choice correlation", title=title)
    ax.legend()
