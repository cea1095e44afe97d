"""The stimuli, ranked by how strongly the population follows the signal in them."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Modulation by a periodic signal"
CAPTION = "Each stimulus's modulation, as the mean ± SE over units, in order of rank."


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the one panel."""
    return [partial(_ranked, result)]


def _ranked(result: Result, ax: Axes) -> None:
    options = result.provenance.parameters
    for chosen, rows in result.table.groupby("chosen", sort=False):
        colour, name = (style.BLUE, "Chosen") if chosen else (style.GREY, "Others")
        values = rows.index + 1, rows["modulation"], rows["modulation_se"]
        ax.errorbar(*values, fmt="o", markersize=3, color=colour, label=name)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=f"Rank of {options['stimulus']}", ylim=(0, None))
    ax.set_ylabel(f"Share of variance at {options['frequency']:g} Hz")
    ax.legend()
