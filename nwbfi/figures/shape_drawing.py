"""What the shape figures share: shapes laid out in a grid, and one score against another."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike

from nwbfi.core.columns import Array
from nwbfi.figures import style

FLOOR = -0.5  # lower scores are drawn here, so that one wild fit does not squeeze the rest


def in_cells(
    ax: Axes, outlines: Array, column: Array, row: Array, **look: Any
) -> tuple[PolyCollection, Array, float]:
    """Draw outlines, shape (shapes, points, 2), at one scale, each in a unit cell of a grid.

    Also returns the shifts and the factor that took them there: factor * point + shift.
    """
    low, high = outlines.min(axis=1), outlines.max(axis=1)
    factor = 0.9 / float((high - low).max())
    shifts = np.c_[column, -row] - factor * (low + high) / 2
    drawn = PolyCollection(list(factor * outlines + shifts[:, None]), **look)
    ax.add_collection(drawn)
    ax.set(xlim=(-0.6, column.max() + 0.6), ylim=(-row.max() - 0.6, 0.6), aspect="equal")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return drawn, shifts, factor


def against(ax: Axes, x: ArrayLike, y: ArrayLike, **look: Any) -> None:
    """Scatter two variances explained. Triangles stand for values below the axes."""
    points = np.c_[x, y]
    below = (points < FLOOR).any(axis=1)
    ax.plot(*points[~below].T, "o", markersize=3.5, alpha=0.8, **look)
    ax.plot(*np.maximum(points[below], FLOOR).T, "v", markersize=3.5, color=look["color"])


def unity(ax: Axes) -> None:
    """Give a scatter of variances explained equal axes, the diagonal and the null model's lines."""
    low = min(-0.05, ax.dataLim.x0 - 0.05, ax.dataLim.y0 - 0.05)
    ax.plot([low, 1], [low, 1], color=style.GREY, linewidth=0.8, zorder=0)
    style.reference(ax, x=0, y=0)
    ax.set(xlim=(low, 1.03), ylim=(low, 1.03))
