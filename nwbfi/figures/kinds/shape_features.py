"""Boundary features, drawn on their shapes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import shape_drawing, style

TITLE = "Boundary features of the shapes"
CAPTION = (
    "Each shape with its boundary features, coloured by curvature; and all the features by "
    "angular position and curvature."
)

_PER_PANEL, _MOST_PANELS = 20, 6


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return panels of shapes, evenly sampled from a large set, and one of all the features."""
    total = len(result.arrays["outlines"])
    shown = np.unique(
        np.linspace(0, total - 1, _PER_PANEL * (_MOST_PANELS - 1)).round().astype(int)
    )
    parts = np.array_split(shown, -(-len(shown) // _PER_PANEL))
    title = "Boundary features" + (
        f": {len(shown)} of {total} shapes" if len(shown) < total else ""
    )
    return [*(partial(_shapes, result, part, title) for part in parts), partial(_space, result)]


def _shapes(result: Result, shown: np.ndarray, title: str, ax: Axes) -> None:
    table = result.table
    codes, names = pd.factorize(table["shape"])
    row, column = np.divmod(np.arange(len(shown)), int(np.ceil(np.sqrt(1.25 * len(shown)))))
    look = {"facecolor": "0.93", "edgecolor": style.GREY, "linewidth": 0.6}
    outlines = result.arrays["outlines"][shown]
    _, shifts, factor = shape_drawing.in_cells(ax, outlines, column, 1.2 * row, **look)
    kept = np.isin(codes, shown)
    x, y = (factor * table[["x", "y"]][kept].to_numpy() + shifts[shown.searchsorted(codes[kept])]).T
    look = {"cmap": "PuOr_r", "vmin": -1, "vmax": 1, "edgecolors": "black", "linewidths": 0.3}
    dots = ax.scatter(x, y, 14, table["curvature"][kept], zorder=2, **look)  # type: ignore[arg-type]
    for name, across, down in zip(names[shown], column, 1.2 * row, strict=True):
        ax.text(across, -down - 0.5, name[:12], ha="center", va="top", fontsize=6)
    ax.figure.colorbar(dots, ax=ax, label="Squashed curvature", shrink=0.8)
    ax.set_title(title)


def _space(result: Result, ax: Axes) -> None:
    ax.plot(result.table["angle"], result.table["curvature"], "o", markersize=2.5, alpha=0.6)
    style.reference(ax, y=0)
    ax.set(xlabel=style.label(result, "angle", "Angular position"), ylabel="Squashed curvature")
    ax.set(xticks=range(0, 361, 90), ylim=(-1.05, 1.05), title="All features, before rotation")
