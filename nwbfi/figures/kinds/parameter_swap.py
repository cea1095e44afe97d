"""How near each swapped parameter brings one population's information to another's."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Which tuning parameter sets the populations apart"
CAPTION = (
    "How far one population's information remains from the other's once it is given each of the "
    "other's parameters; and each such hybrid's information beside the two populations'."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the divergences, the control without scaling, and each hybrid's information."""
    a, b = result.provenance.parameters["between"]
    sources = {"divergence": f"Drawn from {b}", "shuffled_divergence": f"Drawn from {a}"}
    return [
        partial(_ranking, result, sources, f"Divergence from {b} (nats)"),
        partial(_ranking, result, {"distance": ""}, f"Distance from {b}, per unit"),
        *(partial(_hybrid, result, name) for name in result.table["parameter"]),
    ]


def _ranking(result: Result, columns: dict[str, str], axis: str, ax: Axes) -> None:
    table, places = result.table, np.arange(len(result.table))
    for shift, ((name, label), colour) in enumerate(
        zip(columns.items(), [style.GREEN, style.GREY], strict=False)
    ):
        x = places + 0.2 * shift
        ax.vlines(x, table[f"{name}_low"], table[f"{name}_high"], color=colour)
        ax.plot(x, table[name], "o", markersize=4, color=colour, label=label)
    if len(columns) > 1:
        unswapped = table["unswapped_divergence"].iloc[0]
        ax.axhline(unswapped, color=style.BLUE, linestyle=":", linewidth=1, label="No swap")
        ax.legend()
    ax.set_xticks(places, table["parameter"], rotation=30, ha="right")
    ax.set(ylabel=axis, ylim=(0, None), title="Median and quartiles")


def _hybrid(result: Result, name: str, ax: Axes) -> None:
    for group, rows in result.tables["populations"].groupby("group", sort=False):
        ax.plot(rows["stimulus"], rows["information"], linewidth=1, label=str(group))
    rows = result.tables["curves"][result.tables["curves"]["parameter"] == name]
    curves = (rows[f"information{end}"] for end in ("", "_low", "_high"))
    style.band(ax, rows["stimulus"], *curves, color=style.GREEN, label="Hybrid")
    ax.set(xlabel=result.provenance.parameters["stimulus"], ylabel="Share of the information")
    ax.set(title=f"{name} swapped", ylim=(0, None))
    ax.legend()
