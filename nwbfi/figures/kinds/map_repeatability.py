"""One day's preferences against another's, and their agreement against displaced maps."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, voxel_map

TITLE = "Repeatability of the map"
CAPTION = (
    "How many voxels have each pair of preferences in the two maps, and the maps' agreement "
    "(orange) beside that of displaced maps."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the table of pairs and the test, as given and after alignment."""
    return [partial(draw, result, row) for row in result.table.index for draw in (_joint, _test)]


def _joint(result: Result, row: int, ax: Axes) -> None:
    joint, aligned = result.tables["joint"], result.table["aligned"][row]
    voxel_map.matrix(
        ax, joint[joint["aligned"] == aligned], "first", "second", "count", "Voxels", vmin=0
    )
    ax.set(xlabel="Preference in the second map", ylabel="Preference in the first")
    ax.set_title("Aligned" if aligned else "As given")


def _test(result: Result, row: int, ax: Axes) -> None:
    found, null = result.table.iloc[row], {"Displaced maps": result.arrays["null_kappa"][row]}
    voxel_map.against_null(ax, found["kappa"], null, "Agreement (kappa)")
    if "kappa_low" in found:
        ax.axvspan(
            found["kappa_low"], found["kappa_high"], ymax=0.72, color=style.ORANGE, alpha=0.2
        )
    ax.set_title(f"p = {found['kappa_p']:.2g}")
