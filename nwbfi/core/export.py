"""Tables as CSV and HTML, with users' text kept as text."""

import html
import os
from collections.abc import Sequence
from typing import IO

import pandas as pd

from nwbfi.core.frames import own_copy
from nwbfi.core.paths import taking_paths

_FORMULA_STARTS = ("=", "+", "-", "@")


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value


@taking_paths
def write_csv(table: pd.DataFrame, target: str | os.PathLike[str] | IO[str]) -> None:
    """Write a table at full precision, with no cell that a spreadsheet would run as a formula."""
    safe = own_copy(table)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = table[name].map(_inert)
    safe.rename(columns=_inert).to_csv(target, index=False, lineterminator="\n")


def as_html(lines: Sequence[str], table: pd.DataFrame | None = None) -> str:
    """Show a heading line, further lines and the start of a table in a notebook."""
    head, *rest = (html.escape(line) for line in lines)
    text = f"<p><strong>{head}</strong></p><pre>{chr(10).join(rest)}</pre>"
    if table is None:
        return text
    return text + table.to_html(max_rows=10, index=False, escape=True, float_format="{:.4g}".format)
