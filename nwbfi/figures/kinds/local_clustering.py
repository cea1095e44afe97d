"""The neighbour-preference matrix, its shuffled control, its nulls and the map."""

from functools import partial
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, voxel_map

TITLE = "Clustering of preferences"
CAPTION = (
    "How often neighbours have each pair of preferences, relative to chance, as measured and with "
    "positions shuffled; the clustering index (orange) beside its shuffled values; and the map of "
    "preferences."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the two matrices on one scale, the test and the preferences."""
    levels, stimulus = (
        result.tables["matrix"]["center"].unique(),
        result.provenance.parameters["stimulus"],
    )
    found: list[style.Panel] = [
        partial(_matrix, result, "relative", "Measured"),
        partial(_matrix, result, "shuffled", "Positions shuffled"),
        partial(_test, result),
    ]
    if (units := result.tables.get("units")) is not None:  # several recordings have no one map
        found.append(
            partial(voxel_map.label_map, units, "preferred", levels, f"Preferred {stimulus}")
        )
    return found


def _matrix(result: Result, column: str, title: str, ax: Axes) -> None:
    table = result.tables["matrix"]
    reach = max((table[["relative", "shuffled"]] - 1).abs().max().max(), 0.01)
    norm = mpl.colors.TwoSlopeNorm(1, max(1 - reach, 0), 1 + reach)
    voxel_map.matrix(
        ax, table, "center", "neighbor", column, "Times chance", cmap="RdBu_r", norm=norm
    )
    ax.set(xlabel="Neighbour's preference", ylabel="Centre's preference", title=title)


def _test(result: Result, ax: Axes) -> None:
    row = result.table.iloc[0]
    nulls = {
        f"{kind.title()} shuffled": result.arrays[f"null_{kind}"]
        for kind in ("positions", "labels")
    }
    voxel_map.against_null(ax, row["clustering_index"], nulls, "Clustering index")
    ax.set_title(f"p = {row['p_value']:.2g}")
