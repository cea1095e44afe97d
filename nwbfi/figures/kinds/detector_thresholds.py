"""Predicted thresholds, and the detectors that they come from."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Thresholds predicted from tuning"
CAPTION = (
    "The smallest step that the bank of detectors can tell apart at each stimulus, and the "
    "detectors' tuning curves."
)

_MOST_CURVES = 40


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the thresholds and the bank."""
    return [partial(_thresholds, result), partial(_bank, result)]


def _thresholds(result: Result, ax: Axes) -> None:
    table = result.table.sort_values("stimulus")
    ax.plot(table["stimulus"], table["threshold"].replace(np.inf, np.nan), ".-", markersize=3)
    ax.set(xlabel=result.provenance.parameters["stimulus"], ylim=(0, None))
    ax.set_ylabel(style.label(result, "threshold", "Threshold"))


def _bank(result: Result, ax: Axes) -> None:
    curves = result.arrays["detectors"]
    shown = curves[:: -(-len(curves) // _MOST_CURVES)]
    shown = shown[np.argsort(shown.argmax(axis=1))]
    for curve, colour in zip(shown, style.colours(len(shown)), strict=True):
        ax.plot(result.arrays["detector_stimulus"], curve, color=colour, linewidth=1)
    ax.set(xlabel=result.provenance.parameters["stimulus"], ylim=(0, None))
    ax.set_ylabel(style.label(result, "detectors", "Response"))
    ax.set_title(f"{len(shown)} of {len(curves):,} detectors")
