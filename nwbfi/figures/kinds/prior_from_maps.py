"""A prior with its interval, and where in the visual field it was sampled."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "The stimulus's density at the receptive fields"
CAPTION = (
    "The density with its interval over maps; the fields' centres over the weight of each place."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the density and the map of the fields."""
    return [partial(_density, result), partial(_fields, result)]


def _density(result: Result, ax: Axes) -> None:
    table = result.table
    style.band(
        ax, *(table[name] for name in ["stimulus", "density", "density_low", "density_high"])
    )
    ax.set(xlabel="Stimulus", ylabel="Probability density", ylim=(0, None))


def _fields(result: Result, ax: Axes) -> None:
    x, y, weights = (result.arrays[name] for name in ["x", "y", "field_weights"])
    mesh = ax.pcolormesh(x, y, weights, cmap="Greys", vmin=0, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Weight of the place")
    fields = result.tables["fields"]
    ax.plot(fields["center_x"], fields["center_y"], "o", markersize=2, color=style.ORANGE)
    ax.set(xlabel="Horizontal position", ylabel="Vertical position", aspect="equal")
