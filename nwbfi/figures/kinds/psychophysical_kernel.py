"""The orientation and temporal kernels, and the choices beside the model's predictions."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, thresholds

TITLE = "What the subject's choices weigh"
CAPTION = (
    "The weight of each orientation in the choices, beside an ideal observer's (dashed); the "
    "weight of each frame; and the choices beside the model's predictions. Bands are intervals."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the two kernels and the check of the fit."""
    return [partial(draw, result) for draw in (_orientation, _time, _calibration)]


def _weights(table: pd.DataFrame, x: str, ax: Axes) -> None:
    ends = [table.get(f"weight_{end}", table["weight"]) for end in ("low", "high")]
    style.band(ax, table[x], table["weight"], *ends, marker="o", markersize=3, label="Subject")
    style.reference(ax, y=0)


def _orientation(result: Result, ax: Axes) -> None:
    table = result.tables["orientation"]
    _weights(table, "orientation", ax)
    ideal = table["ideal"] / np.linalg.norm(table["ideal"])
    ax.plot(table["orientation"], ideal, "--", color=style.ORANGE, label="Ideal")
    ax.set(
        xlabel=style.label(result, "orientation", "Orientation"),
        xticks=range(0, 180, 45),
        ylabel="Weight (norm 1)",
        title=f"Learning index {result.table['learning_index'].iloc[0]:.3g}",
    )
    ax.legend()


def _time(result: Result, ax: Axes) -> None:
    _weights(result.tables["time"], "frame", ax)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Frame", ylabel="Weight (log odds per SD of energy)", title="Temporal kernel")


def _calibration(result: Result, ax: Axes) -> None:
    table, parameters = result.tables["calibration"], result.provenance.parameters
    ax.plot(table["drive"], table["fitted"], color=style.ORANGE, label="Model")
    thresholds.proportions(ax, table["drive"], table["proportion"], table["n_trials"], style.BLUE)
    ax.set(
        xlabel="Kernel's output (log odds)",
        ylabel=f"P({parameters['choice']} = {parameters['between'][1]})",
        ylim=(-0.03, 1.03),
        title="Tenths of the trials",
    )
    ax.legend()
