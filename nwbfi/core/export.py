"""Tables as CSV and HTML, with users' text kept as text."""

import html
import os
from collections.abc import Sequence
from typing import IO

import pandas as pd

from nwbfi.core.frames import own_copy
from nwbfi.core.paths import taking_paths

_FORMULA_STARTS = ("=", "+", "-", "@")
_FEW_ROWS = 500  # which pandas writes as fast
_ROWS_AT_ONCE = 20_000


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value


def _as_text(column: pd.Series) -> pd.Series:
    """Write floats with the digits that read back exactly, several times faster than pandas."""
    if column.dtype != float:
        return column
    from pydantic_core import to_json

    text = to_json(column.tolist(), inf_nan_mode="constants").decode()[1:-1]
    cells = text.replace("NaN", "").replace("Infinity", "inf").split(",")
    return pd.Series(cells, column.index, object, column.name)


@taking_paths
def write_csv(table: pd.DataFrame, target: str | os.PathLike[str] | IO[str]) -> None:
    """Write a table at full precision, with no cell that a spreadsheet would run as a formula."""
    safe = own_copy(table)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = table[name].map(_inert)
    safe = safe.rename(columns=_inert)
    may_pack = isinstance(target, str | os.PathLike) and not str(target).endswith(".csv")
    if len(safe) <= _FEW_ROWS or may_pack:  # pandas compresses by the suffix, in one piece
        safe.to_csv(target, index=False, lineterminator="\n")
        return
    for first in range(0, len(safe), _ROWS_AT_ONCE):
        rows = safe.iloc[first : first + _ROWS_AT_ONCE]
        rows = pd.concat([_as_text(column) for _, column in rows.items()], axis=1)
        mode = "a" if first else "w"
        rows.to_csv(target, mode=mode, header=not first, index=False, lineterminator="\n")


def as_html(lines: Sequence[str], table: pd.DataFrame | None = None) -> str:
    """Show a heading line, further lines and the start of a table in a notebook."""
    head, *rest = (html.escape(line) for line in lines)
    text = f"<p><strong>{head}</strong></p><pre>{chr(10).join(rest)}</pre>"
    if table is None:
        return text
    return text + table.to_html(max_rows=10, index=False, escape=True, float_format="{:.4g}".format)
