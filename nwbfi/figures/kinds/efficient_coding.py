"""Each population's information beside the best power of the prior, and the exponents."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Efficient coding"
CAPTION = (
    "Each population's information at each stimulus, beside the prior (dotted) and its best- "
    "fitting power (dashed); and the exponents, with their intervals and the two that theory "
    "predicts."
)

_THEORY = {2.0: "most information", 0.5: "best discrimination"}


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel per population, and one of all the exponents."""
    table = result.table
    pairs = zip(table.itertuples(), style.colours(len(table)), strict=True)
    return [*(partial(_match, result, *pair) for pair in pairs), partial(_exponents, result)]


def _match(result: Result, row: Any, colour: Any, ax: Axes) -> None:
    rows = result.tables["curves"][result.tables["curves"]["group"] == row.group]
    x, curve = rows["stimulus"], rows["information"]
    ends = [rows.get(f"information_{end}", curve) for end in ("low", "high")]
    style.band(ax, x, curve, *ends, color=colour, label="Information")
    ax.plot(x, rows["prediction"], "--", color="black", label=f"Prior ^ {row.exponent:.2f}")
    ax.plot(x, rows["prior"], ":", color=style.GREY, label="Prior")
    ax.set(xlabel=result.provenance.parameters["stimulus"], ylabel="Share", ylim=(0, None))
    ax.set_title(f"{row.group} (n = {row.n_units})")
    ax.legend()


def _exponents(result: Result, ax: Axes) -> None:
    table, places = result.table, np.arange(len(result.table))
    colours = style.colours(len(table))
    if "exponent_low" in table:
        ax.vlines(places, table["exponent_low"], table["exponent_high"], colors=colours)
    ax.scatter(places, table["exponent"], c=colours)
    for exponent, goal in _THEORY.items():
        style.reference(ax, y=exponent)
        ax.text(-0.45, exponent, goal, fontsize=7, color=style.GREY, va="bottom")
    ax.set_xticks(places, [str(group) for group in table["group"]])
    ax.margins(y=0.1)
    ax.set(xlim=(-0.5, len(table) - 0.5), ylim=(0, None), xlabel="Population", ylabel="Exponent")
