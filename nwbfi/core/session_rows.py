"""Which of a session's tables is meant, and which of its trials and units are chosen."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from nwbfi.core.checks.units import check_noise_labels, in_unit
from nwbfi.core.counting import Rows
from nwbfi.core.errors import InputError, listing
from nwbfi.core.expressions import matching, unmet
from nwbfi.core.on_demand import path_named, shortest_name
from nwbfi.core.outside import outside_of

if TYPE_CHECKING:
    from nwbfi.core.session import Session


def table_name(session: "Session", table: str | None) -> str:
    """Return the interval table of a name; by default the trials, or the only one."""
    if table is not None:
        return path_named("interval table", table, list(session.intervals))
    if (outside := outside_of(session._store)) is not None:
        return outside.joined_to
    names = [name for name in session.intervals if name != "invalid_times"]
    if "trials" in names:
        return "trials"
    timed = [name for name in names if name not in session._store.event_names()]
    timed = [name for name in timed if "/" not in name] or timed  # those of /intervals come first
    if len(timed or names) == 1:
        return (timed or names)[0]
    if not names:
        raise InputError(
            "This file has no trials or other interval table. Give a table of your own with "
            "--trials FILE (trials=)."
        )
    raise InputError(f"There is no 'trials' table. Choose one with --table: {listing(names, 40)}.")


def chosen_trials(
    session: "Session", table: str | None, where: str | None
) -> tuple[Rows, dict[str, Any]]:
    """Select trials, and say which table of which file they come from."""
    store, name = session._store, table_name(session, table)
    trials = Rows(session.intervals[name], "trial")
    if trials.table.index.empty:
        raise InputError(f"The interval table {name!r} has no rows.")
    _check_unchanged(trials.table, store.interval(name), "trial")
    if where is not None:
        trials.keep(matching(trials.table, where, "trial"), unmet(where))
    return trials, {**store.source, **store.interval_source(name)}


def check_has_units(session: "Session") -> None:
    """Refuse a session with no units, naming the series that could stand in."""
    if not session.units.index.empty:
        return
    store = session._store
    if series := store.response_series() or store.series_names():
        shown = [shortest_name(path, series) for path in series]
        raise InputError(
            "This file has no units table, so there are no spikes to count. To take responses "
            f"from a series, choose one with --series: {listing(shown, 40)}."
        )
    raise InputError("This file has no units table, so there are no spikes to count.")


def chosen_units(
    session: "Session", query: str | None, wants_snr: bool, position_unit: str | None = None
) -> Rows:
    """Select units. Columns that are slow to work out are added only if they are wanted."""
    check_has_units(session)
    store, table = session._store, session.units
    _check_unchanged(table, store.units(), "unit")
    if "snr" not in table and (wants_snr or "snr" in (query or "")):
        snr = store.waveform_snr()
        table = table if snr is None else table.assign(snr=snr)
    if "array_x" not in table and "array_x" in (query or ""):
        table = store.centres().assign(**table)
    table = in_unit(table, position_unit)
    chosen = Rows(table, "unit")
    if query is not None:
        chosen.keep(matching(table, query, "unit"), unmet(query))
    check_noise_labels(chosen.table, query)
    return chosen


def _check_unchanged(table: pd.DataFrame, stored: pd.DataFrame, what: str) -> None:
    """Rows are matched to the file by position, so they must be where they were."""
    if not table.index.equals(stored.index):
        option = "units" if what == "unit" else "where"
        raise InputError(
            f"The session's {what} table has been sorted or cut, and no longer matches the "
            f"recording. Read it again, and select with responses({option}=...)."
        )
