"""The population's mean response by preferred stimulus and choice, with the clusters that pass."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "The population's response by stimulus and choice"
CAPTION = (
    "Mean ± SE over units. Bars mark the clusters of bins in which the stimulus, or the choice, "
    "has an effect (p ≤ 0.05)."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the one panel."""
    return [partial(_courses, result)]


def _courses(result: Result, ax: Axes) -> None:
    for (shown, chosen), rows in result.table.groupby(["stimulus", "choice"], sort=False):
        time, label = style.bin_centres(rows)
        mean, se = rows["response"], rows["response_se"]
        colour = style.BLUE if shown == "preferred" else style.ORANGE
        look = {"color": colour, "linestyle": "-" if chosen == "preferred" else "--"}
        style.band(ax, time, mean, mean - se, mean + se, label=f"{shown}, {chosen}", **look)
    passed = result.tables["clusters"].query("cluster_p <= 0.05")
    for effect, height, colour in [("stimulus", 0.05, style.GREEN), ("choice", 0.02, "black")]:
        rows = passed[passed["effect"] == effect]
        ends = (
            rows.get("cluster_start", rows["first_bin"] - 0.5),
            rows.get("cluster_stop", rows["last_bin"] + 0.5),
        )
        if len(rows):
            place: dict[str, Any] = {
                "transform": ax.get_xaxis_transform(),
                "label": f"effect of the {effect}",
            }
            ax.hlines([height] * len(rows), *ends, color=colour, linewidth=3, **place)
    ax.margins(y=0.12)
    ax.set(xlabel=label, ylabel=style.label(result, "response", "Response"))
    ax.legend(title="Stimulus, choice")
