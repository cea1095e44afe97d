"""Chosen units among all the others, for results that have no figure of single units."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.errors import InputError
from nwbfi.core.printing import measures_of
from nwbfi.core.result import Result, own_tables
from nwbfi.figures import naming, style

_MOST_MEASURES = 3
_NOT_MEASURES = ("unit_id", "i", "j", "k", "x", "y", "z", "array_x", "array_y", "bin")
_DETAILS = ("_low", "_high", "_se", "_var")


def per_unit(result: Result) -> pd.DataFrame | None:
    """Return a result's table that has one row for each unit, indexed by id; None if none has."""
    tables = own_tables(result)
    main = tables.pop("whole_window", tables.pop(""))
    if "n_bins" in main:  # windows that grow: the longest
        main = main[main["n_bins"] == main["n_bins"].max()]
    for table in [main, *tables.values()]:
        if "unit_id" in table and len(table) and table["unit_id"].is_unique:
            return table.set_index("unit_id")
    return None


def measures_in(result: Result, table: pd.DataFrame) -> list[str]:
    """Return a table's estimates: those that its analysis declares, or else all its numbers."""
    numbers = [name for name in table.select_dtypes("number") if name not in _NOT_MEASURES]
    return [name for name in measures_of(result.kind) if name in numbers] or [
        name for name in numbers if not name.startswith("n_") and not name.endswith(_DETAILS)
    ]


def panels(result: Result, unit_ids: list[Any]) -> list[style.Panel]:
    """Return a panel for each measure, or refuse a result that says nothing of single units."""
    table = per_unit(result)
    measures = [] if table is None else measures_in(result, table)
    if table is None or not measures or not pd.Index(unit_ids).isin(table.index).all():
        raise InputError(
            f"{result.kind} has no values of these single units to draw. Leave out unit_ids, or "
            "analyse only those units with --units."
        )
    return [partial(among, result, table, name, unit_ids) for name in measures[:_MOST_MEASURES]]


def among(result: Result, table: pd.DataFrame, name: str, unit_ids: list[Any], ax: Axes) -> None:
    """Draw all units in order of a measure, and the chosen ones with their intervals."""
    ordered = table.sort_values(name, kind="stable")
    rank = pd.Series(np.arange(1, len(ordered) + 1), ordered.index)
    ax.plot(rank, ordered[name], ".", markersize=3, color=style.GREY, label="All units")
    for unit, colour in zip(unit_ids, style.colours(len(unit_ids)), strict=True):
        row = ordered.loc[unit]
        if f"{name}_low" in row:
            ax.vlines(rank[unit], row[f"{name}_low"], row[f"{name}_high"], color=colour)
        text = naming.unit_name(result, unit) + (", no value" if pd.isna(row[name]) else "")
        ax.plot(rank[unit], row[name], "o", color=colour, label=text)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=f"Units, in order of {name}", ylabel=style.label(result, name, name))
    ax.legend()
