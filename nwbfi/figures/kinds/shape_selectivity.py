"""One shape model against the other, and for single units the responses and both fits."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.analysis.shape.curvature import tuning
from nwbfi.core.result import Result
from nwbfi.figures import naming, shape_drawing, style

TITLE = "Shape selectivity"
CAPTION = (
    "The variance of held-out responses that the angular position and curvature (APC) and the "
    "linear image (ICL) models explain for each unit, their difference, the noise ceiling and the "
    "preferred features. Each further row is one unit: its response to each shape, both fits, and "
    "their predictions."
)

EXAMPLES = "those in which each model leads most"


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return four panels for the population and four for each model's best unit, or named ones."""
    table = result.table
    lead = table["apc_ve"].clip(0) - table["icl_ve"].clip(0)
    rows = list(dict.fromkeys([int(lead.argmax()), int(lead.argmin())]))
    if unit_ids:
        rows = [table["unit_id"].tolist().index(unit) for unit in unit_ids]
    views = (_on_shapes, _apc_surface, _icl_filter, _predictions)
    units: list[style.Panel] = [partial(view, result, row) for row in rows for view in views]
    if unit_ids:
        return units
    overview = [partial(view, table) for view in (_comparison, _differences, _ceiling, _preferred)]
    return [*overview, *units]


def _name(result: Result, row: int) -> str:
    return naming.unit_name(result, result.table["unit_id"][row])


def _comparison(table: pd.DataFrame, ax: Axes) -> None:
    groups = list(table.groupby("group", dropna=False))
    for (name, units), colour in zip(groups, style.colours(len(groups)), strict=True):
        shape_drawing.against(ax, units["apc_ve"], units["icl_ve"], color=colour, label=str(name))
    shape_drawing.unity(ax)
    ax.set(xlabel="APC variance explained", ylabel="ICL variance explained")
    ax.set_title("Held-out stimuli")
    if 1 < len(groups) <= 8:
        ax.legend()


def _differences(table: pd.DataFrame, ax: Axes) -> None:
    ordered, rank = table.sort_values("ve_difference"), np.arange(1, len(table) + 1)
    if "ve_difference_low" in table:
        low, high = ordered["ve_difference_low"], ordered["ve_difference_high"]
        ax.vlines(rank, low, high, color=style.GREY, linewidth=0.8)
        ax.set_title("With bootstrap intervals")
    ax.plot(rank, ordered["ve_difference"].clip(-1, 1), "o", markersize=3)
    style.reference(ax, y=0)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Units, in order", ylabel="APC - ICL variance explained", ylim=(-1.05, 1.05))


def _ceiling(table: pd.DataFrame, ax: Axes) -> None:
    for name, colour in [("APC", style.BLUE), ("ICL", style.ORANGE), ("Ridge", style.GREEN)]:
        if (scores := table.get(f"{name.lower()}_ve")) is not None:
            shape_drawing.against(ax, table["noise_ceiling"], scores, color=colour, label=name)
    shape_drawing.unity(ax)
    ax.set(xlabel="Noise ceiling", ylabel="Variance explained", title="Against what is explainable")
    ax.legend()


def _feature_axes(ax: Axes) -> None:
    ax.set(xlabel="Angular position (deg)", ylabel="Squashed curvature")
    ax.set(xlim=(0, 360), ylim=(-1.05, 1.05), xticks=range(0, 361, 90))


def _preferred(table: pd.DataFrame, ax: Axes) -> None:
    units = table[table["apc_ve"] > 0.1]
    ax.errorbar(
        units["preferred_angle"],
        units["preferred_curvature"],
        units["preferred_curvature_se"],
        units["preferred_angle_se"],
        fmt="o",
        markersize=3,
        ecolor=style.GREY,
        elinewidth=0.8,
    )
    _feature_axes(ax)
    ax.set_title("Preferred feature ± SE, APC > 0.1")


def _on_shapes(result: Result, row: int, ax: Axes) -> None:
    """Fill each stimulus with its response: shapes across, rotations down, wrapped to fit."""
    stimuli, unit = result.tables["stimuli"], result.table.iloc[row]
    across, down = pd.factorize(stimuli["shape"])[0], pd.factorize(stimuli["rotation"], True)[0]
    depth = down.max() + 1
    if (across.max() + 1) * depth > 2 * len(stimuli):  # mostly empty as a grid
        across, down, depth = np.arange(len(stimuli)), 0 * down, 1
    width = max(13, int(np.ceil(np.sqrt(1.3 * (across.max() + 1) * depth))))
    bands = max(1, round((across.max() + 1) / width))
    band, across = np.divmod(across, -(-(across.max() + 1) // bands))
    down = down + band * (depth + 0.5 * (depth > 1))
    evoked = np.isfinite(unit.get("baseline", np.nan))
    rates = result.arrays["observed"][row] - (unit["baseline"] if evoked else 0)
    look = {"array": rates, "cmap": "viridis", "linewidth": 0}
    drawn = shape_drawing.in_cells(ax, result.arrays["outlines"], across, down, **look)[0]
    name = style.label(result, "observed", "Above baseline" if evoked else "Response")
    ax.figure.colorbar(drawn, ax=ax, label=name, shrink=0.8)
    ax.set(xlabel="Shape", ylabel="Rotation" if depth > 1 else "")
    ax.set_title(f"{_name(result, row)}: responses")


def _apc_surface(result: Result, row: int, ax: Axes) -> None:
    unit, features = result.table.iloc[row], result.tables["features"]
    angle, curvature = np.linspace(0, 360, 181), np.linspace(-1, 1, 101)
    peak = np.radians(unit["preferred_angle"]), unit["preferred_curvature"]
    widths = 2 * np.log(np.radians(unit["angle_width"])), np.log(unit["curvature_width"])
    surface = tuning(np.radians(angle), curvature[:, None], *peak, *widths)
    rates = unit["apc_offset"] + unit["apc_gain"] * surface
    observed = result.arrays["observed"][row]
    scale: Any = {"vmin": np.nanmin(observed), "vmax": np.nanmax(observed), "cmap": "viridis"}
    image = ax.imshow(rates, extent=(0, 360, -1, 1), origin="lower", aspect="auto", **scale)
    # Each stimulus's response is drawn at the feature that the model credits it to.
    drive = tuning(np.radians(features["angle"]), features["curvature"], *peak, *widths)
    best = features.loc[pd.Series(drive).groupby(features["stimulus"]).idxmax()]
    dots: Any = {"edgecolors": "white", "linewidths": 0.3, "clip_on": False}
    ax.scatter(best["angle"], best["curvature"], 10, observed, **dots, **scale)
    ax.figure.colorbar(image, ax=ax, label=style.label(result, "observed", "Response"), shrink=0.8)
    _feature_axes(ax)
    ax.set_title(f"{_name(result, row)}: APC fit and data")


def _icl_filter(result: Result, row: int, ax: Axes) -> None:
    weights = result.arrays["icl_filter"][row]
    reach = float(np.abs(weights).max()) or 1.0
    look: Any = {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach, "origin": "lower"}
    image = ax.imshow(weights, extent=tuple(result.arrays["frame"]), **look)
    best = result.arrays["outlines"][np.nanargmax(result.arrays["observed"][row])]
    ax.fill(*best.T, fill=False, edgecolor="black", linewidth=0.6)
    ax.figure.colorbar(image, ax=ax, label=style.label(result, "icl_filter", "Weight"), shrink=0.8)
    ax.set(xlabel="x (outline units)", ylabel="y (outline units)", anchor="W")
    ax.set_title(f"{_name(result, row)}: ICL filter, best shape")


def _predictions(result: Result, row: int, ax: Axes) -> None:
    unit, observed = result.table.iloc[row], result.arrays["observed"][row]
    for name, colour in [("apc", style.BLUE), ("icl", style.ORANGE)]:
        look: Any = {"color": colour, "label": f"{name.upper()}, {unit[f'{name}_ve']:.2f}"}
        ax.plot(observed, result.arrays[f"{name}_predicted"][row], ".", markersize=3, **look)
    ends = [np.nanmin(observed), np.nanmax(observed)]
    ax.plot(ends, ends, color=style.GREY, linewidth=0.8, zorder=0)
    ax.set_xlabel(style.label(result, "observed", "Observed"))
    ax.set_ylabel(style.label(result, "observed", "Predicted, held out"))
    ax.set_title(f"{_name(result, row)}: predictions")
    ax.legend(title="Variance explained")
