"""A table as the page shows it."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nwbfi.core.errors import plural
from nwbfi.core.result import Quantity

MOST_ROWS = 300
"""Rows of a result's table that the page shows."""

_UNIT_COLUMNS = ("unit_id", "unit_id_a", "unit_id_b")


def _cell(value: Any) -> tuple[str, str | None]:
    """Return a value's text, and the number that it sorts by."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value), None
    if isinstance(value, int):
        return str(value), str(value)
    return f"{value:.4g}", json.dumps(float(f"{value:.8g}"))


def shown(
    name: str, table: pd.DataFrame, quantities: Mapping[str, Quantity], total: int | None = None
) -> dict[str, Any]:
    """Lay out a table, or the start of one of `total` rows. Columns of units are marked."""
    total = len(table) if total is None else total
    return {
        "name": name,
        "size": plural(total, "row"),
        "cut": len(table) if total > len(table) else None,
        "columns": [
            (column, *quantities.get(column, ("", "")), column in _UNIT_COLUMNS) for column in table
        ],
        "rows": [
            [_cell(value) for value in row]
            for row in zip(*(values.tolist() for _, values in table.items()), strict=True)
        ],
    }
