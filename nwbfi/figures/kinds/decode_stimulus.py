"""What was decoded as what, and the accuracy against chance."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, voxel_map

TITLE = "Decoding the stimulus"
CAPTION = (
    "How often each stimulus was decoded as each other; and the accuracy on each run that was "
    "left out, beside chance (dotted) and the range of accuracies with shuffled labels (grey)."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the confusion matrix and each run's accuracy."""
    return [partial(_confusion, result), partial(_runs, result)]


def _confusion(result: Result, ax: Axes) -> None:
    table = result.tables["confusion"]
    voxel_map.matrix(ax, table, "shown", "decoded", "share", "Share of patterns", vmin=0, vmax=1)
    ax.set(xlabel="Decoded", ylabel="Shown")


def _runs(result: Result, ax: Axes) -> None:
    runs, row, null = result.tables["runs"], result.table.iloc[0], result.arrays["null"]
    ends, mean, se = [-0.5, len(runs) - 0.5], row["accuracy"], row["accuracy_se"]
    ax.plot(runs["accuracy"], "o", color=style.BLUE, clip_on=False)
    style.band(ax, ends, [mean] * 2, mean - se, mean + se, color=style.BLUE, label="Mean ± SE")
    if len(null):
        ax.axhspan(null.min(), null.max(), color=style.GREY, alpha=0.3, label="Shuffled means")
    style.reference(ax, y=row["chance"])
    voxel_map.stimulus_ticks(ax, runs["run"])
    ax.set(xlabel="Run left out", ylabel="Accuracy", ylim=(0, 1))
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
