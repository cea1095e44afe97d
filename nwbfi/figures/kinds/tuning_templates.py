"""How many voxels each template describes, against chance, and where they are."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style, voxel_map

TITLE = "Kinds of tuning profile"
CAPTION = (
    "The share of voxels that each template describes best, as measured and with shuffled labels; "
    "the templates' weights; and, where voxels have places, the map."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the shares, the weights and, where the units have places, the map."""
    drawn: list[style.Panel] = [partial(_shares, result), partial(_weights, result)]
    if voxel_map.can_map(result.table):
        names = [*result.tables["templates"]["template"], "none"]
        drawn.append(partial(voxel_map.label_map, result.table, "template", names, "Template"))
    return drawn


def _shares(result: Result, ax: Axes) -> None:
    rows = result.tables["templates"]
    at = np.arange(len(rows))
    ax.bar(at - 0.2, rows["share"], 0.4, color=style.BLUE, label="Measured")
    ax.bar(at + 0.2, rows["share_shuffled"], 0.4, color=style.GREY, label="Labels shuffled")
    ax.set_xticks(at, rows["template"])
    ax.set(xlabel="Template", ylabel="Share of units")
    ax.legend()


def _weights(result: Result, ax: Axes) -> None:
    names, table = list(result.tables["templates"]["template"]), result.table
    fitted = table[table["template"] != "none"]
    ax.boxplot([fitted[name] for name in names], tick_labels=names, whis=(5, 95), showfliers=False)
    style.reference(ax, y=0)
    ax.set(xlabel="Template", ylabel=style.label(result, "tuned", "Weight"))
    ax.set_title(f"{len(fitted):,} well-fitted units, 5th to 95th percentile")
