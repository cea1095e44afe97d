"""Each measure's values in each group, with their median and quartiles."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Groups of units compared"
CAPTION = (
    "Each measure's value for every unit (dots) in each group, with the group's median and "
    "quartiles in black."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel per measure."""
    return [partial(_measure, result, row) for _, row in result.tables["omnibus"].iterrows()]


def _measure(result: Result, test: Any, ax: Axes) -> None:
    values, groups = (
        result.tables[name][result.tables[name]["measure"] == test["measure"]]
        for name in ("values", "groups")
    )
    for place, (group, colour) in enumerate(
        zip(groups["group"], style.colours(len(groups)), strict=True)
    ):
        own = values["value"][values["group"] == group]
        jitter = 0.5 * style.jitter(np.arange(len(own)))
        ax.plot(place + jitter, own, ".", markersize=3, alpha=0.5, color=colour)
    places = np.arange(len(groups))
    ax.vlines(places, groups["quartile_1"], groups["quartile_3"], color="black", zorder=3)
    ax.plot(places, groups["median"], "_", color="black", markersize=18, markeredgewidth=2)
    ax.set_xticks(places, [f"{g.group}\nn = {g.n_units}" for g in groups.itertuples()])
    ax.set(xlim=(-0.6, len(groups) - 0.4), ylabel=test["measure"])
    ax.set_xlabel(result.provenance.parameters["by"] or "Group")
    ax.set_title(f"Kruskal-Wallis p = {test['p_value']:.2g}")
