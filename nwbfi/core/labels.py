"""The columns of a result's units, recording and subject, which its tables hand out.

They are kept once, as strict JSON in ``Provenance.labels``, and not on each row of each table::

    {"unit_ids": [...],
     "columns": [{"name": ..., "of": "unit", "type": ..., "values": [...], "digest": ...}],
     "design": {...}}

A column with one value holds for every unit. ``digest`` is that of the column in its file.
"""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.encoding import Record, decode_column

Labels = Mapping[str, Any]

OWN_UNIT_COLUMN = "Value of this unit column"
"""Describes a column of the units that an analysis put into its tables itself."""

MEANINGS = {of: f"Carried over from the {of}" for of in ("unit", "recording", "subject")}
"""Describe the columns that are handed out, and tell them from a result's own."""


def columns_of(labels: Labels | None) -> dict[str, Record]:
    """Return the columns by their own names."""
    return {one["name"]: one for one in (labels or {}).get("columns", [])}


def constants_of(labels: Labels | None) -> dict[str, Any]:
    """Return what holds for the whole recording, or for all of its units."""
    found = columns_of(labels).items()
    return {name: decode_column(one)[0] for name, one in found if len(one["values"]) == 1}


def values_for(labels: Labels, names: Iterable[str], unit_ids: Any) -> dict[str, Any]:
    """Return some columns with a value for each id. Missing text is empty."""
    columns, found = columns_of(labels), {}
    rows = pd.Index(labels["unit_ids"]).get_indexer(unit_ids)
    for name in names:
        values = pd.Series(decode_column(columns[name]))
        if len(values) == 1:
            found[name] = values.array.take(np.zeros(len(rows), int))
        else:
            blank = "" if columns[name]["type"] == "str" else np.nan
            found[name] = values.reindex(rows, fill_value=blank).array
    return found


def shown_names(labels: Labels | None, own: Container[str]) -> dict[str, str]:
    """Name each column for a table. One whose name is a result's `own` gets a prefix."""
    columns = columns_of(labels)
    shown: dict[str, str] = {}
    for name, one in columns.items():
        free = name
        while free in own or free in shown.values() or (free != name and free in columns):
            free = f"{one['of']}_{free}"
        shown[name] = free
    return shown


def joined(table: pd.DataFrame, labels: Labels, shown: Mapping[str, str]) -> pd.DataFrame:
    """Put the columns that a table of units lacks after its own."""
    wanted = [name for name in shown if shown[name] not in table]
    found = values_for(labels, wanted, table["unit_id"])
    added = pd.DataFrame({shown[name]: values for name, values in found.items()}, table.index)
    return pd.concat([table, added], axis=1) if wanted else table


def overlaid(labels: Labels | None, other: Labels) -> Labels:
    """Put the columns of `other` in the place of those with their names."""
    columns = columns_of(labels) | columns_of(other)
    return {**(labels or {}), **other, "columns": list(columns.values())}
