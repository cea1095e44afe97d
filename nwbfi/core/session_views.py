"""The same recording with other units or other trials: a series, or a table from outside."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from nwbfi.core.errors import InputError, collecting
from nwbfi.core.outside import Outside, WithOutside, default_key, outside_of, tidied
from nwbfi.core.session_rows import table_name
from nwbfi.core.store import Store

if TYPE_CHECKING:
    from nwbfi.core.session import Session

Trials: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def _on(session: "Session", store: Store, *shared: str) -> "Session":
    """Make a session on another store, which shares some tables and so a script's edits."""
    other = type(session)(store)
    other._read_trials = session._read_trials
    vars(other).update({name: getattr(session, name) for name in shared})
    return other


def with_series(session: "Session", series: str | None) -> "Session":
    """Return a session whose units are the channels of a series."""
    store = session._store if series is None else session._store.with_series(series)
    return session if store is session._store else _on(session, store, "intervals")


def _outside(session: "Session", trials: Trials, key: str | None, table: str | None) -> Outside:
    if isinstance(trials, pd.DataFrame):
        given, location = tidied(trials), "the table of trials="
    elif session._read_trials is None:
        raise InputError("For a session that is not from a file, give trials as a DataFrame.")
    else:
        given, location = tidied(session._read_trials(trials)), str(Path(trials).absolute())
    if key is None and "start_time" in given:
        if table not in (None, "trials"):
            raise InputError(
                f"--trials is itself the trials. To join it to {table!r}, give --trials-key too."
            )
        return Outside(given, location)
    if not set(session.intervals) - {"invalid_times"}:
        raise InputError(
            "The file has no trials to join --trials to. Leave out --trials-key, and give the "
            "table a column start_time, in seconds on the recording's clock."
        )
    name = table_name(session, table)
    return Outside(given, location, key or default_key(given, session.intervals[name]), name)


def with_trials(
    session: "Session", trials: Trials | None, key: str | None, table: str | None = None
) -> "Session":
    """Return a session whose trials are an outside table, or are joined to it by a key."""
    if trials is None:
        if key is not None:
            raise InputError("--trials-key (trials_key) joins a table. Give it with --trials.")
        return session
    if outside_of(session._store) is not None:
        raise InputError("This session was read with trials= already. Give only one table.")
    with collecting() as notes:
        outside = _outside(session, trials, key, table)
    store: Any = WithOutside(session._store, outside, notes)
    other = _on(session, store, "units")
    edited = session.intervals.loaded.items()  # type: ignore[attr-defined]
    for name, now in edited:
        if outside.key is not None or name != outside.joined_to:
            stored = session._store.interval(name)
            for column, values in now.items():
                if column not in stored or not values.equals(stored[column]):
                    other.intervals[name][column] = values
    return other
