"""How findings name trials and units, and write the option that leaves them out."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from nwbfi.core.errors import listing, plural, show

_MOST_NAMED = 20


def named(what: str, ids: Iterable[Any]) -> str:
    """Write '3 trials (4, 5, 9)'."""
    items = list(ids)
    return f"{plural(len(items), what)} ({listing(items, _MOST_NAMED)})"


def term(column: str) -> str:
    """Write a column's name as a query needs it."""
    return column if column.isidentifier() else f"`{column}`"


def leave_out(what: str, bad: Iterable[Any], every: pd.Index) -> str:
    """Return the option that leaves out the `bad` ones of some trials or units, every one."""
    out = every.isin(list(bad))
    option, key = ("--where" if what == "trial" else "--units"), f"{what}_id"
    gone, kept = every[out], every[~out]
    query = f"{key} not in [{', '.join(map(show, gone))}]"
    if len(gone) > _MOST_NAMED and len(kept) and pd.api.types.is_integer_dtype(every):
        if not ((kept > gone.min()) & (kept < gone.max())).any():
            query = f"{key} < {gone.min()} or {key} > {gone.max()}"
        elif len(kept) < len(gone):
            query = f"{key} in [{', '.join(map(show, kept))}]"
    return f'{option} "{query}"'


def undo(check: str) -> str:
    """Return the option that turns a check off."""
    return f"--skip-check {check}"
