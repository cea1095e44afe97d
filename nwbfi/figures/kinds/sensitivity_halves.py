"""Information in the high and the low d' half, and the sensitivities that divide them."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style
from nwbfi.figures.kinds.fisher_information import MEASURES

TITLE = "Information in the more and the less sensitive units"
CAPTION = (
    "Information and redundancy in the half of the units with the higher d' and in the other "
    "half, with their errors; and the units in order of d'."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the halves' information, and the ranking of the units."""
    return [partial(_information, result), partial(_ranking, result)]


def _information(result: Result, ax: Axes) -> None:
    table, x = result.table, np.arange(2)
    for shift, (column, (text, colour)) in zip([-0.25, 0, 0.25], MEASURES.items(), strict=True):
        ax.bar(x + shift, table[column], 0.23, color=colour, label=text)
        style.whiskers(ax, x + shift, table, column)
    style.reference(ax, y=0)
    ax.set_xticks(x, [f"{half.capitalize()} d'" for half in table["half"]])
    ax.set_title(f"{table['n_units'][0]} units each")
    ax.set_ylabel(style.with_error(result, table, "i_real", "Information"))
    ax.legend()


def _ranking(result: Result, ax: Axes) -> None:
    units = result.tables["units"].sort_values("d_prime", key=abs, ascending=False)
    rank = np.arange(1, len(units) + 1)
    for share, text, colour, marker in [
        (1, "High half", "black", "^"),
        (0.5, "High in one of two rankings", style.COLOURS[3], "o"),
        (0, "Never high", style.GREY, "v"),
    ]:
        if (chosen := (units["in_high_half"] == share).to_numpy()).any():
            size = units["d_prime"].abs()[chosen]
            ax.plot(rank[chosen], size, marker, markersize=4, color=colour, label=text)
    ax.locator_params(axis="x", integer=True)
    ax.set(
        xlabel="Unit, by rank",
        ylabel=f"|d'| per unit of {result.provenance.parameters['stimulus']}",
    )
    ax.legend()
