"""Tables as CSV, text and HTML, with users' text kept as text."""

import html
import os
import textwrap
from collections.abc import Sequence
from itertools import accumulate
from typing import IO

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
_DETAILS = ("_var", "_se", "_low", "_high")
_WIDTH = 100


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value


def write_csv(table: pd.DataFrame, target: str | os.PathLike[str] | IO[str]) -> None:
    """Write a table at full precision, with no cell that a spreadsheet would run as a formula."""
    safe = table.copy(deep=False)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = table[name].map(_inert)
    safe.rename(columns=_inert).to_csv(target, index=False, lineterminator="\n")


def as_text(table: pd.DataFrame) -> str:
    """Show the ends of a table in a terminal. If it is too wide, estimates go before details."""

    def shown(names: Sequence[str]) -> str:
        return table[list(names)].to_string(max_rows=8, index=False, float_format="{:.4g}".format)

    if table.empty:
        return table.to_string(index=False)
    ranked = sorted(table, key=lambda name: name.startswith("n_") or name.endswith(_DETAILS))
    widths = accumulate(len(shown([name]).partition("\n")[0]) + 2 for name in ranked)
    fitting = [name for name, end in zip(ranked, widths, strict=True) if end <= _WIDTH]
    fitting = fitting or ranked[:1]
    rest = ", ".join(name for name in table if name not in fitting)
    text = shown([name for name in table if name in fitting])
    return f"{text}\n{textwrap.fill(f'More columns: {rest}', _WIDTH)}" if rest else text


def as_html(lines: Sequence[str], table: pd.DataFrame | None = None) -> str:
    """Show a heading line, further lines and the start of a table in a notebook."""
    head, *rest = (html.escape(line) for line in lines)
    text = f"<p><strong>{head}</strong></p><pre>{chr(10).join(rest)}</pre>"
    if table is None:
        return text
    return text + table.to_html(max_rows=10, index=False, escape=True, float_format="{:.4g}".format)
