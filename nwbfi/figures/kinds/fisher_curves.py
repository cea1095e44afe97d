"""Fisher information against the stimulus: each population's, its shape, and single units'."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import naming, style

TITLE = "Information across the stimulus range"
CAPTION = (
    "Fisher information from the fitted tuning curves at each stimulus: for each population, with "
    "its interval, and for the most informative single units."
)

DRAWS_UNITS = True

_MOST_UNITS = 8


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the populations, their shapes if there are several, and some units."""
    if unit_ids:
        return [partial(_units, result, unit_ids)]
    found: list[style.Panel] = [partial(_populations, result, False)]
    if len(result.tables["groups"]) > 1:
        found.append(partial(_populations, result, True))
    return [*found, partial(_units, result, unit_ids)]


def _populations(result: Result, scaled: bool, ax: Axes) -> None:
    groups = result.table.groupby("group", sort=False)
    for (group, rows), colour in zip(groups, style.colours(len(groups)), strict=True):
        curve = rows["fisher_information"]
        ends = [rows.get(f"fisher_information_{end}", curve) for end in ("low", "high")]
        scale = curve.sum() or 1 if scaled else 1
        name = f"{group} (n = {rows['n_units'].iloc[0]})"
        style.band(
            ax, rows["stimulus"], *(y / scale for y in [curve, *ends]), color=colour, label=name
        )
    unit = "Share of the information" if scaled else _label(result)
    ax.set(xlabel=result.provenance.parameters["stimulus"], ylabel=unit, ylim=(0, None))
    ax.set_title("Scaled to sum to 1" if scaled else "Population")
    ax.legend()


def _units(result: Result, unit_ids: list[Any] | None, ax: Axes) -> None:
    units, curves = result.tables["units"], result.arrays["unit_information"]
    best = np.argsort(-units["mean_information"].to_numpy(), kind="stable")[:_MOST_UNITS]
    rows = np.flatnonzero(units["unit_id"].isin(unit_ids)) if unit_ids else best
    x = result.table["stimulus"][: curves.shape[1]]
    for row, colour in zip(rows, style.colours(len(rows)), strict=True):
        name = naming.short_name(result, units["unit_id"][row])
        ax.plot(x, curves[row], color=colour, linewidth=1, label=name)
    ax.set(xlabel=result.provenance.parameters["stimulus"], ylabel=_label(result))
    ax.set(title="Units" if unit_ids else "The most informative units")
    ax.set_ylim(0, 1.3 * curves[rows].max() or 1)
    ax.legend(ncols=4, fontsize=6, loc="upper center", handlelength=1, columnspacing=0.8)


def _label(result: Result) -> str:
    return style.label(result, "fisher_information", "Information")
