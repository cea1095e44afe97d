"""What a script changed in the trials and units: finding it, naming it, doing it again."""

from collections.abc import Container, Mapping

import numpy as np
import pandas as pd

from nwbfi.core.encoding import Record, decode_column, encode_column
from nwbfi.core.origin import Tables

Edits = dict[str, dict[str, Record]]
"""By table and column: the column's values, and under "how" the change in words."""

SCALED = "multiplied by"


def _how(before: pd.Series | None, after: pd.Series) -> str:
    if before is None:
        return "added"
    if not all(map(pd.api.types.is_numeric_dtype, (before, after))):
        return "changed"
    old, new = (column.to_numpy(float, na_value=np.nan) for column in (before, after))
    known = np.isfinite(old) & np.isfinite(new)
    old, new = old[known], new[known]
    if len(old) < 2 or not np.ptp(old):
        return "changed"
    slope = np.cov(old, new)[0, 1] / old.var(ddof=1)
    if np.ptp(new - slope * old) > 1e-9 * np.abs(new).max():
        return "changed"
    return "changed" if np.isclose(slope, 1) else f"{SCALED} {slope:.6g}"


def edits_between(before: Tables, after: Tables, used: Container[str]) -> Edits:
    """Find the used columns of `after` that are new, or differ on its rows."""
    found: Edits = {}
    for which, table in after.items():
        earlier = before[which]
        if not earlier.index.equals(table.index):
            earlier = earlier.reindex(table.index)
        for name, values in table.items():
            old = earlier.get(name) if name in used else values
            if old is None or not (old is values or old.equals(values)):
                edit = encode_column(values) | {"how": _how(old, values)}
                found.setdefault(which, {})[str(name)] = edit
    return found


def apply_edits(tables: Tables, edits: Mapping[str, Mapping[str, Record]]) -> None:
    """Make the same edits again, in place."""
    for which, columns in edits.items():
        for name, edit in columns.items():
            tables[which][name] = decode_column(edit)


def in_words(*stages: Edits) -> dict[str, str]:
    """Say what was done to each column, such as ``{"signal": "multiplied by 0.01"}``."""
    said: dict[str, list[str]] = {}
    for edits in stages:
        for columns in edits.values():
            for name, edit in columns.items():
                said.setdefault(name, []).append(edit["how"])
    return {name: ", then ".join(steps) for name, steps in said.items()}
