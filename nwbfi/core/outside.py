"""A trial table from outside the file: as the trials, or joined to them by a key."""

import copy
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core import encoding
from nwbfi.core.columns import levels
from nwbfi.core.encoding import Record
from nwbfi.core.errors import InputError, collecting, listing, plural, warn
from nwbfi.core.store import Store
from nwbfi.core.usage import tracking

_ALONE_EQUALS = re.compile(r"(?<![=!<>])=(?!=)")


@dataclass(frozen=True, eq=False)
class Outside:
    """A table, and its use. With no `key` it is the trials; else it is joined to `joined_to`."""

    table: pd.DataFrame
    location: str
    key: str | None = None
    joined_to: str = "trials"

    def record(self, used: Container[str]) -> Record:
        """Write it into a result's provenance: whole, or the `used` columns of a large table."""
        table = self.table
        if table.size > encoding.MOST_KEPT:
            key = self.key or ""
            table = table[[n for n in table if n in used or f"table_{n}" in used or n in key]]
        facts = {"location": self.location, "key": self.key, "joined_to": self.joined_to}
        return facts | {"table": encoding.encode_table(table)}

    @classmethod
    def of_record(cls, record: Record) -> "Outside":
        """Undo `record`."""
        table = encoding.decode_table(record["table"])
        return cls(table, record["location"], record["key"], record["joined_to"])

    def described(self) -> dict[str, str]:
        """Return it as the options that a user gave."""
        return {"trials": self.location} | ({"trials_key": self.key} if self.key else {})


def tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Give a script's table the column types that a provenance keeps, and whole row ids."""
    if not table.columns.is_unique:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise InputError(f"More than one column of the trials is named {repeated}.")
    named = table.index.name is not None and table.index.name not in table
    numbered = not named and table.index.dtype.kind == "i" and table.index.is_unique
    columns = {}
    for name, values in table.reset_index(drop=not named).items():
        gappy = pd.api.types.is_numeric_dtype(values) and values.isna().any()
        record = encoding.encode_column(values.astype(float) if gappy else values)
        columns[str(name)] = encoding.decode_column(record)
    return pd.DataFrame(columns, table.index.rename(None) if numbered else None)


def default_key(table: pd.DataFrame, trials: pd.DataFrame) -> str:
    """Choose the key of a table without times: the one column that it shares with the trials."""
    shared = [name for name in table if name in trials or name == trials.index.name]
    shared = [name for name in shared if table[name].is_unique]
    if trials.index.name in shared or len(shared) == 1:
        return "trial_id" if "trial_id" in shared else shared[0]
    raise InputError(
        "The table of --trials has no start_time, so it must be joined to the file's trials. Name "
        "the column that they share with --trials-key, or one of each as in --trials-key "
        f"trial_id={table.columns[0]}. The file has trial_id and {listing(trials.columns)}; the "
        f"table has {listing(table.columns)}."
    )


def _as_trials(table: pd.DataFrame) -> pd.DataFrame:
    if "stop_time" not in table:
        table = table.assign(stop_time=np.nan)
    ids = table.get("trial_id")
    if ids is not None and ids.dtype.kind == "i" and ids.is_unique:
        return table.set_index("trial_id")
    return table.rename(columns={"trial_id": "stored_trial_id"}).rename_axis("trial_id")


def _keys(table: pd.DataFrame, name: str, what: str) -> pd.Index:
    """Return each row's key, as NaN where it has none."""
    with tracking():  # the join is recorded whole, whatever an analysis uses
        found = levels(table, name, what)
    return pd.Index(pd.Series(found.values).reindex(found.codes))


def _rows_for(trials: pd.DataFrame, outside: Outside) -> tuple[Any, str]:
    """Return each trial's row in the outside table, or -1, and that table's key."""
    sides = [side.strip() for side in _ALONE_EQUALS.split(str(outside.key), maxsplit=1)]
    ours, theirs = _keys(trials, sides[0], "trial"), _keys(outside.table, sides[-1], "--trials")
    known = np.flatnonzero(theirs.notna())
    theirs = theirs[known]
    if theirs.has_duplicates:
        raise InputError(
            f"{sides[-1]!r} repeats in {outside.location} "
            f"({listing(theirs[theirs.duplicated()].unique(), 5)}), so a trial would have several "
            "rows. Choose another --trials-key, or keep one session's rows in the table."
        )
    found = theirs.get_indexer(ours)
    if (found < 0).any() and ours.dtype.kind == theirs.dtype.kind == "i":
        for shift in (1, -1):
            if set(ours + shift) == set(theirs):
                raise InputError(
                    f"{sides[0]!r} counts from {ours.min()} in the file, and {sides[-1]!r} from "
                    f"{theirs.min()} in {outside.location}, so each trial would get its "
                    f'neighbour\'s row. If so, use --trials-key "{sides[0]}{shift:+}={sides[-1]}".'
                )
    if (found < 0).all():
        raise InputError(
            f"No trial has a row in {outside.location}: {sides[0]!r} has {listing(ours, 5)}, and "
            f"its {sides[-1]!r} has {listing(theirs, 5)}. Choose another --trials-key."
        )
    return np.where(found < 0, -1, known[found]), sides[-1]


def _joined(trials: pd.DataFrame, outside: Outside) -> pd.DataFrame:
    rows, key = _rows_for(trials, outside)
    if (absent := rows < 0).any():
        warn(
            f"{outside.location} has no row for {plural(int(absent.sum()), 'trial')} "
            f"({listing(trials.index[absent], 6)}), which therefore have no value in its columns."
        )
    added = outside.table.reset_index(drop=True)
    if absent.any():
        added = added.astype(dict.fromkeys(added.select_dtypes(bool), float))
    added = added.reindex(rows).set_axis(trials.index)
    taken = [name for name in added if name in trials or name == trials.index.name]
    differing = [n for n in taken if n != key and not _same(added[n], trials.reset_index()[n])]
    if differing:
        warn(
            f"The file and {outside.location} disagree on {listing(differing)}. Those names mean "
            f"the file's columns; the table's are {listing(f'table_{n}' for n in differing)}."
        )
    added = added.rename(columns={name: f"table_{name}" for name in differing})
    joined = pd.concat([trials, added.drop(columns=taken, errors="ignore")], axis=1)
    joined.attrs = dict(trials.attrs)
    return joined


def _same(one: pd.Series, other: pd.Series) -> bool:
    one, other = one.reset_index(drop=True), other.reset_index(drop=True)
    one, other = one[one.notna()], other[one.notna()]
    if pd.api.types.is_numeric_dtype(one) and pd.api.types.is_numeric_dtype(other):
        return np.allclose(one.astype(float), other.astype(float), rtol=1e-7, atol=1e-6)
    return one.astype(str).tolist() == other.astype(str).tolist()


class WithOutside:
    """A store whose trials come from, or are joined to, an outside table. All else is `inner`'s."""

    def __init__(self, inner: Store, outside: Outside, notes: Sequence[str] = ()) -> None:
        self.inner, self.outside = inner, outside
        with collecting() as joining:
            if outside.key is None:
                self._trials = _as_trials(outside.table)
            else:
                self._trials = _joined(inner.interval(outside.joined_to), outside)
        self.own_notes = [*notes, *joining]

    def __getattr__(self, name: str) -> Any:
        if name == "inner":  # not yet set, as while it is being copied
            raise AttributeError(name)
        return getattr(self.inner, name)

    def with_series(self, name: str) -> "WithOutside":
        """Return a store with the same trials, whose units are the channels of a series."""
        other = copy.copy(self)
        other.inner = self.inner.with_series(name)
        return self if other.inner is self.inner else other

    def interval_names(self) -> list[str]:
        """Return the names of the file's interval tables, and of the outside one."""
        return list(dict.fromkeys([self.outside.joined_to, *self.inner.interval_names()]))

    def interval(self, name: str) -> pd.DataFrame:
        """Return an interval table."""
        return self._trials if name == self.outside.joined_to else self.inner.interval(name)

    def interval_source(self, name: str) -> dict[str, Any]:
        """Return what identifies an interval table. Outside trials are no rows of the file."""
        if name != self.outside.joined_to:
            return self.inner.interval_source(name)
        own = {} if self.outside.key is None else self.inner.interval_source(name)
        return own | {"trials_file": self.outside.location}


def outside_of(store: object) -> Outside | None:
    """Return the outside table of a store, if it has one."""
    return store.outside if isinstance(store, WithOutside) else None


def without_outside(store: Any) -> Store:
    """Return the store of the recording alone."""
    return store.inner if isinstance(store, WithOutside) else store


def choices_in(store: Store) -> dict[str, str]:
    """Return the series and the outside table that a store was opened with, as options."""
    series, outside = store.source.get("series_path"), outside_of(store)
    return ({"series": series} if series else {}) | (outside.described() if outside else {})
