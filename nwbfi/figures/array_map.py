"""A value per unit, drawn where the units lie on their electrode arrays."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

_MISSING = "#E3E3E3"


def has_positions(units: pd.DataFrame) -> bool:
    """Return whether a table places its units at more than one position on an array."""
    places = units.filter(["array_x", "array_y"])
    return places.shape[1] == 2 and len(places.dropna().drop_duplicates()) > 1


def tiles_of(units: pd.DataFrame) -> pd.DataFrame:
    """Give each unit with a place its tile: ``left``, ``bottom``, ``width`` and ``height`` (um).

    The index is the unit's row. Arrays lie side by side, and units on one electrode share it.
    """
    arrays = units["array"].fillna("").to_numpy() if "array" in units else ""
    x, y = (units[name].to_numpy(float) for name in ("array_x", "array_y"))
    table = pd.DataFrame({"x": x, "y": y, "array": arrays}).dropna(subset=["x", "y"])
    pitch, names = _pitch(table), sorted(table["array"].unique())
    if len(names) > 1:
        stride = table.groupby("array")["x"].agg(np.ptp).max() + 2 * pitch
        table["x"] -= table.groupby("array")["x"].transform("min")
        table["x"] += stride * pd.Index(names).get_indexer(table["array"])
    sharing = table.groupby(["x", "y"])["array"]
    side, width = 0.92 * pitch, 0.92 * pitch / sharing.transform("size")
    left = table["x"] - side / 2 + width * sharing.cumcount()
    return table.assign(left=left, bottom=table["y"] - side / 2, width=width, height=side)


def array_map(
    ax: Axes,
    units: pd.DataFrame,
    values: ArrayLike,
    label: str,
    *,
    period: float | None = None,
    centre: float | None = None,
) -> None:
    """Draw a tile per unit, coloured by its value, and grey where that is NaN.

    `units` has ``array_x`` and ``array_y`` (um) and perhaps ``array``, in the order of `values`.
    An angle's `period` gives cyclic colours, and a `centre` diverging ones.
    """
    table = tiles_of(units)
    names = sorted(table["array"].unique())
    if len(names) > 1:
        middles = table.groupby("array")["x"].agg(lambda own: (own.min() + own.max()) / 2)
        ax.set_xticks(middles, [str(name) for name in names])
    tiles = [Rectangle((t.left, t.bottom), t.width, t.height) for t in table.itertuples()]
    shown, scale = _colours(np.asarray(values, float)[table.index], period, centre)
    drawn = ax.add_collection(PatchCollection(tiles, array=shown, linewidths=0, **scale))
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="Array" if len(names) > 1 else "Array x (µm)", ylabel="Array y (µm)")
    ax.figure.colorbar(drawn, ax=ax, label=label)


def _pitch(table: pd.DataFrame) -> float:
    """Return the side of the largest squares that usually do not overlap."""
    from scipy.spatial import KDTree

    nearest = []
    for _, own in table.groupby("array"):
        if len(places := own[["x", "y"]].drop_duplicates().to_numpy()) > 1:
            nearest += KDTree(places).query(places, k=2, p=np.inf)[0][:, 1].tolist()
    return float(np.quantile(nearest, 0.1)) if nearest else 400.0


def _colours(values: Any, period: float | None, centre: float | None) -> tuple[Any, dict[str, Any]]:
    name, norm = "viridis", mpl.colors.Normalize()
    if period is not None:
        name, norm, values = "twilight_shifted", mpl.colors.Normalize(0, period), values % period
    elif centre is not None:
        name, norm = "RdBu_r", mpl.colors.CenteredNorm(centre)
    return values, {"cmap": mpl.colormaps[name].with_extremes(bad=_MISSING), "norm": norm}
