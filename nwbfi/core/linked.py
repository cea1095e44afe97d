"""The columns of the tables that a table's regions point to, read when one is first named."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import pandas as pd

from nwbfi.core.errors import InputError, NwbfiError, listing

LINKED = "linked"
"""The key in ``DataFrame.attrs`` of a table's `Linked`."""


class Linked(list[str]):
    """The names of a table's regions. `columns` has ``region.column``, by the table's own ids.

    It is a list so that pandas can write ``attrs`` as JSON. It equals only itself, so that pandas
    does not hand it on to a table that is joined from several.
    """

    def __init__(self, regions: Iterable[str], read: Callable[[], pd.DataFrame]) -> None:
        super().__init__(regions)
        self._read = read

    @cached_property
    def columns(self) -> pd.DataFrame:
        """The linked columns."""
        return self._read()

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = None

    def __deepcopy__(self, memo: object) -> "Linked":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return Linked, (list(self), self.columns.copy)
        except NwbfiError:  # the file has gone
            return list, ()


def linked_columns(table: pd.DataFrame, read: bool = True) -> pd.DataFrame:
    """Return a table's linked columns, on its rows. Without `read`, only if already read."""
    linked = table.attrs.get(LINKED)
    if isinstance(linked, Linked) and (read or "columns" in vars(linked)):
        columns = linked.columns
        if columns.index.name == table.index.name:  # else its rows are no longer known by id
            return columns.reindex(table.index)
    return pd.DataFrame(index=table.index)


def names_a_region(table: pd.DataFrame, name: str) -> bool:
    """Return whether a name starts with that of one of a table's regions."""
    return any(name.startswith(f"{region}.") for region in table.attrs.get(LINKED, ()))


def linked_name(table: pd.DataFrame, name: str) -> str | None:
    """Return the linked column called `name`, with its region or, if no other is, without."""
    if not (table.attrs.get(LINKED) and (names_a_region(table, name) or name.isidentifier())):
        return None
    known = list(linked_columns(table))
    found = [name] if name in known else [one for one in known if one.endswith(f".{name}")]
    if len(found) > 1:
        raise InputError(f"{name!r} could mean {listing(found)}. Give the whole name.")
    return found[0] if found else None
