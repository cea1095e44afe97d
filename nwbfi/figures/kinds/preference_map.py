"""The map of preferences, the responses behind it, and a contrast."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, voxel_map

TITLE = "Map of preferences"
CAPTION = (
    "Where they have places, each voxel's or unit's preferred stimulus and the strength of its "
    "tuning; the mean response to each stimulus; and the share that prefer each, beside an even "
    "share (dotted)."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the maps, where the units have places, and the summaries by stimulus."""
    table, stimulus = result.table, result.provenance.parameters["stimulus"]
    summaries: list[style.Panel] = [partial(_responses, result), partial(_shares, result)]
    if not voxel_map.can_map(table):
        return summaries
    levels = result.tables["conditions"]["condition"]
    preferred = partial(voxel_map.label_map, table, "preferred", levels, f"Preferred {stimulus}")
    return [preferred, partial(_strength, result), *summaries]


def _strength(result: Result, ax: Axes) -> None:
    table = result.table
    if "contrast_t" in table:
        first, second = result.provenance.parameters["between"]
        t = table["contrast_t"].replace([-np.inf, np.inf], np.nan)
        peak = int(table["contrast_t"].argmax())
        voxel_map.value_map(ax, table, t, f"t, {second} minus {first}", 0, through=peak)
    else:
        evidence = -np.log10(np.maximum(table["anova_p"], 1e-20))
        voxel_map.value_map(ax, table, evidence, "Tuning, -log10 ANOVA p")


def _responses(result: Result, ax: Axes) -> None:
    rows = result.tables["conditions"]
    ax.errorbar(range(len(rows)), rows["mean_response"], rows["response_se"], fmt="o")
    style.reference(ax, y=0)
    voxel_map.stimulus_ticks(ax, rows["condition"])
    ax.set_xlabel(result.provenance.parameters["stimulus"])
    ax.set_ylabel(style.label(result, "mean_response", "Mean ± SE over runs"))


def _shares(result: Result, ax: Axes) -> None:
    rows = result.tables["conditions"].set_index("condition")
    ax.bar(range(len(rows)), rows["share"], color=voxel_map.level_colours(rows.index))
    style.reference(ax, y=1 / len(rows))
    voxel_map.stimulus_ticks(ax, rows.index)
    ax.set(xlabel=f"Preferred {result.provenance.parameters['stimulus']}", ylabel="Share of units")
