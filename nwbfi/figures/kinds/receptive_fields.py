"""Units' maps with their fitted fields, all the fields together, and retinotopy on the array."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from nwbfi.core.result import Result
from nwbfi.figures import naming, style
from nwbfi.figures.array_map import array_map, has_positions

TITLE = "Receptive fields"
CAPTION = (
    "Single units' maps, with the fitted field outlined at half height. Where there are several "
    "fields, further panels show them together with their aggregate (orange), and their centres "
    "on the array."
)

_HALF_HEIGHT = 2 * np.sqrt(2 * np.log(2))  # a Gaussian's full width there, in SDs

EXAMPLES = "those with the clearest fields"


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the clearest units' maps and, unless units were named, the population's panels."""
    table = result.table
    others: list[style.Panel] = []
    if table["has_field"].sum() > 1 and not unit_ids:
        others.append(partial(_together, result))
        if has_positions(table):
            others += [partial(_retinotopy, result, axis) for axis in "xy"]
    ranked = table.sort_values(["p_value", "r2"], ascending=[True, False], kind="stable")
    timed = "time" in result.arrays and table["has_field"].any()
    shown = unit_ids or ranked["unit_id"].head(9 - len(others) - timed).tolist()
    rows = pd.Index(table["unit_id"]).get_indexer(shown)
    maps: list[style.Panel] = [partial(_map, result, row) for row in rows]
    return [*maps, *[partial(_time_courses, result, rows)] * int(timed), *others]


def _axis_name(result: Result, axis: str) -> str:
    return style.label(result, axis, result.provenance.parameters.get(axis, axis))


def _image(result: Result, values: Any, label: str, ax: Axes, **colours: Any) -> None:
    x, y = result.arrays["x"], result.arrays["y"]
    if np.isnan(values).mean() > 0.5:  # the probes do not lie on a grid
        drawn: Any = ax.scatter(*np.meshgrid(x, y), c=values, s=40, **colours)
    else:
        drawn = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **colours)
    ax.set(xlabel=_axis_name(result, "x"), ylabel=_axis_name(result, "y"), aspect="equal")
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # outlines may reach beyond the map
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85)


def _outline(field: Any, ax: Axes, **line: Any) -> None:
    sizes = (_HALF_HEIGHT * field[f"sigma_{axis}"] for axis in ("major", "minor"))
    centre, dashes = (field["center_x"], field["center_y"]), "-" if field["resolved"] else ":"
    angle = np.nan_to_num(field["angle"])
    ax.add_patch(Ellipse(centre, *sizes, angle=angle, fill=False, linestyle=dashes, **line))


def _map(result: Result, row: int, ax: Axes) -> None:
    field, values = result.table.iloc[row], result.arrays["map"][row]
    colours: dict[str, Any] = {"cmap": "viridis"}
    if "movie" in result.provenance.parameters:
        reach = np.nanmax(np.abs(values)) or 1
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    _image(result, values, result.quantities["map"].unit, ax, **colours)
    title = f"{naming.unit_name(result, field['unit_id'])}, p = {field['p_value']:.2g}"
    if not field["has_field"]:
        ax.set_title(f"{title}: no field")
        return
    _outline(field, ax, color="black" if "vmin" in colours else "white", linewidth=1.2)
    if "center_x_low" in field:
        ax.hlines(field["center_y"], field["center_x_low"], field["center_x_high"], color="black")
        ax.vlines(field["center_x"], field["center_y_low"], field["center_y_high"], color="black")
    ax.set_title(f"{title}, R² {field['r2']:.2f}" if field["resolved"] else f"{title}: one probe")


def _time_courses(result: Result, rows: Any, ax: Axes) -> None:
    time, courses, table = result.arrays["time"], result.arrays["time_course"], result.table
    rows = [row for row in rows if table["has_field"][row]]
    for row, colour in zip(rows, style.colours(len(rows)), strict=True):
        name = naming.short_name(result, table["unit_id"][row])
        ax.plot(time, courses[row], ".-", color=colour, label=name)
    style.reference(ax, y=0)
    ax.set(xlabel="Time from the stimulus (s)", ylabel=result.quantities["map"].unit)
    ax.set_title("Amplitude of the field")
    if rows:
        ax.legend(title="Unit")


def _together(result: Result, ax: Axes) -> None:
    table, joint = result.table, np.fmax.reduce(result.arrays["aggregate_map"], axis=0)
    _image(result, joint, "Mean of scaled maps", ax, cmap="Greys")
    for _, field in table[table["has_field"]].iterrows():
        _outline(field, ax, color=style.BLUE, linewidth=0.5, alpha=0.6)
    for _, field in result.tables["aggregate"].iterrows():
        _outline(field, ax, color=style.ORANGE, linewidth=2)
    ax.set_title("All fields, and their aggregate")


def _retinotopy(result: Result, axis: str, ax: Axes) -> None:
    array_map(ax, result.table, result.table[f"center_{axis}"], _axis_name(result, axis))
    ax.set_title(f"Centre's {axis} on the array")
