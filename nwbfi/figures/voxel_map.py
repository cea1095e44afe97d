"""A value per voxel drawn on a slice, or per unit on its array; and matrices over stimuli."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from nwbfi.figures import style
from nwbfi.figures.array_map import array_map, has_positions

_MOST_TICKS = 12


def can_map(units: pd.DataFrame) -> bool:
    """Return whether a table places its rows in a volume or on an array."""
    return {"i", "j", "k"} <= set(units) or has_positions(units)


def value_map(
    ax: Axes,
    units: pd.DataFrame,
    values: ArrayLike,
    label: str,
    centre: float | None = None,
    through: int | None = None,
) -> Any:
    """Draw the fullest slice, or its parallel `through` a row; return the coloured artist."""
    values = np.asarray(values, float)
    if "k" not in units:
        array_map(ax, units, values, label, centre=centre)
        return ax.collections[-1]
    across = max("kji", key=lambda axis: units[axis].value_counts().max())
    level = units[across].mode().iloc[0] if through is None else units[across].iloc[through]
    shown, names = (units[across] == level).to_numpy(), [a for a in "ijk" if a != across]
    index = units.loc[shown, names].to_numpy(int)
    low, high = index.min(axis=0), index.max(axis=0)
    image = np.full(high - low + 1, np.nan)
    image[tuple((index - low).T)] = values[shown]
    scale: Any = (
        {} if centre is None else {"cmap": "RdBu_r", "norm": mpl.colors.CenteredNorm(centre)}
    )
    extent = (low[0] - 0.5, high[0] + 0.5, low[1] - 0.5, high[1] + 0.5)
    aspect = _voxel_size(units, names[1]) / _voxel_size(units, names[0])
    scale |= {"origin": "lower", "interpolation": "nearest", "aspect": aspect}
    drawn = ax.imshow(image.T, extent=extent, **scale)
    ax.set(xlabel=f"{names[0]} (voxels)", ylabel=f"{names[1]} (voxels)")
    picked = "the fullest" if through is None else "through the peak"
    ax.set_title(
        f"Slice {across} = {level}" + (f", {picked}" if units[across].nunique() > 1 else "")
    )
    ax.locator_params(integer=True)
    # The colour bar takes the side that the map has to spare.
    wide = image.shape[0] > 1.25 * aspect * image.shape[1]
    bar: Any = {"location": "bottom", "aspect": 30} if wide else {}
    ax.figure.colorbar(drawn, ax=ax, label=label, pad=0.02, **bar)
    return drawn


def _voxel_size(units: pd.DataFrame, axis: str) -> float:
    """Return a voxel's length along i, j or k, from the voxels' places; 1 if they do not tell."""
    if not {"x", "y", "z"} <= set(units):
        return 1.0
    indices = units[["i", "j", "k"]] - units[["i", "j", "k"]].mean()
    steps = np.linalg.lstsq(indices, units[["x", "y", "z"]].to_numpy(float), rcond=None)[0]
    length = float(np.linalg.norm(steps["ijk".index(axis)]))
    return length if units[axis].nunique() > 1 and length > 0 else 1.0


def label_map(units: pd.DataFrame, column: str, levels: ArrayLike, label: str, ax: Axes) -> None:
    """Draw a column that takes one of a few `levels`, with a colour for each."""
    names = pd.Index(levels)
    drawn = value_map(ax, units, names.get_indexer(units[column]), label)
    drawn.set(cmap=mpl.colors.ListedColormap(level_colours(names)), clim=(-0.5, len(names) - 0.5))
    ticks, text = _ticks(names)
    slant = _slant(text) if drawn.colorbar.orientation == "horizontal" else {}
    drawn.colorbar.set_ticks(ticks, labels=text, **slant)


def level_colours(levels: pd.Index) -> list[Any]:
    """Return distinct colours for labels, ordered ones for numbers, and cyclic ones for angles."""
    size = len(levels)
    if not pd.api.types.is_numeric_dtype(levels) and size <= len(style.COLOURS) + 1:
        return [
            style.GREY if n == "none" else c
            for n, c in zip(levels, [*style.COLOURS, "#F0E442"], strict=False)
        ]
    if levels.dtype.kind in "if" and size > 3:
        steps = np.diff(levels)
        if np.allclose(steps, steps[0]) and round(size * steps[0], 6) in (180, 360):
            return list(mpl.colormaps["twilight_shifted"](np.arange(size) / size))
    return list(mpl.colormaps["viridis"](np.linspace(0, 1, size)))


def _ticks(levels: pd.Index) -> tuple[list[int], list[str]]:
    every = -(-len(levels) // _MOST_TICKS)
    text = [f"{level:.4g}" if isinstance(level, float) else str(level) for level in levels]
    return list(range(0, len(levels), every)), text[::every]


def _slant(text: list[str]) -> dict[str, Any]:
    crowded = sum(map(len, text)) > 20
    return {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}


def stimulus_ticks(ax: Axes, levels: ArrayLike) -> None:
    """Label the positions 0, 1, ... of the x axis with stimuli."""
    ticks, text = _ticks(pd.Index(levels))
    ax.set_xticks(ticks, text, **_slant(text))


def matrix(
    ax: Axes, table: pd.DataFrame, rows: str, columns: str, values: str, label: str, **scale: Any
) -> None:
    """Draw a tidy table as a square of stimuli against stimuli."""
    square = table.pivot(index=rows, columns=columns, values=values)
    drawn = ax.imshow(square.to_numpy(float), origin="lower", **scale)
    stimulus_ticks(ax, square.columns)
    ticks, text = _ticks(square.index)
    ax.set_yticks(ticks, text)
    ax.figure.colorbar(drawn, ax=ax, label=label)


def against_null(ax: Axes, observed: float, nulls: dict[str, Any], label: str) -> None:
    """Draw a measured value beside the histograms of what chance gives."""
    for (name, draws), colour in zip(nulls.items(), [style.GREY, style.BLUE], strict=False):
        ax.hist(draws, bins=15, color=colour, alpha=0.7, label=name)
    ax.axvline(observed, ymax=0.72, color=style.ORANGE, linewidth=2, label="Measured")
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel=label, ylabel="Draws", ylim=(0, 1.4 * ax.get_ylim()[1]))
    ax.legend(loc="upper center")
