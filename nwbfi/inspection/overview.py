"""What a file holds, what is suspect in it, and a command to try on it."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import nwbfi
from nwbfi.core import diagnosis, tally
from nwbfi.core.checks.registry import report
from nwbfi.core.checks.survey import findings_of
from nwbfi.core.columns import levels
from nwbfi.core.errors import NwbfiError, NwbfiWarning, listing, plural, shell_word, show, silenced
from nwbfi.core.linked import LINKED, linked_columns
from nwbfi.core.session import Session, store_of
from nwbfi.inspection import contents
from nwbfi.inspection.suggestions import event_times, suggestions
from nwbfi.inspection.suspects import suspect_lines
from nwbfi.nwb.reader import reading_once
from nwbfi.nwb.units import SeveralTables

_MOST_LEVELS = 12


def overview(source: str, units_table: str | None = None, series: str | None = None) -> list[str]:
    """Describe a file, line by line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NwbfiWarning)
        try:
            session = nwbfi.read(source, units_table=units_table, series=series)
        except SeveralTables:
            session = nwbfi.read(source, units_table=(units_table := "all"))
        suspect: list[str] = []
        with reading_once(store_of(session), many_windows=False):
            lines = [*_heading(session), "", *_units(session, suspect)]
            lines += contents.other_units_tables(session)
            lines += contents.response_series(session, suspect)
            for name in session.intervals:
                lines += ["", *_intervals(session, name, suspect)]
            movies = [f"{path} {shape}" for path, shape in contents.movies(session)]
            lines += (
                ["", "Movies, for rf --movie", *(f"  {one}" for one in movies)] if movies else []
            )
            listed = {*session.intervals, *store_of(session).response_series()}
            for label, paths in [("Time series", session.series), ("Other tables", session.tables)]:
                names = [path for path in paths if path not in listed]
                lines += ["", f"{label}: {listing(names)}"] if names else []
            found = findings_of(session)
            commands = suggestions(session, suspect, series)
        lines += ["", *stored_results(source)]
    suspect += [str(one.message) for one in caught if one.category is NwbfiWarning]
    lines += suspect_lines(found, suspect)
    chosen = ["--units-table", units_table] if units_table else []
    lines += ["", "Try next"] if commands else []
    for command, *options in commands:
        words = ["nwbfi", command, source, *options, *chosen]
        lines.append(f"  {' '.join(map(shell_word, words))}")
    return lines


def stored_results(source: str) -> list[str]:
    """List the results in a file."""
    found = nwbfi.list_results(source)
    lines = [f"Stored results: {len(found) or 'none'}"]
    for row in found.to_dict("records"):
        lines.append(f"  {row['name']} ({row['type']})")
        lines += [f"      {line}" for line in row["summary"].splitlines()]
    return lines


def _heading(session: Session) -> list[str]:
    stated = session.metadata
    subject = [stated.get("subject", {}).get(name) for name in ("subject_id", "species")]
    facts = [f"NWB {stated.get('nwb_version', '')}", stated.get("session_start_time"), *subject]
    description = " ".join(stated.get("session_description", "").split())[:200]
    lines = [", ".join(filter(None, facts)), description]
    return [session.source["location"], *(f"  {line}" for line in lines if line)]


def _columns(table: pd.DataFrame) -> Iterator[str]:
    unreadable = table.attrs.get("unreadable", {})
    width = min(30, max(map(len, [*table.columns, *unreadable]), default=0))
    for name in table.columns:
        with silenced():
            found = levels(table, name)
        counts = np.bincount(found.codes[found.codes >= 0], minlength=len(found.values))
        if found.numeric and (
            len(counts) > _MOST_LEVELS or (len(counts) > 2 and counts.mean() < 2)
        ):
            held = (
                f"{found.values[0]:.6g} to {found.values[-1]:.6g}, {plural(len(counts), 'value')}"
            )
        else:
            shown = [
                f"{show(v[:37] + '...' if isinstance(v, str) and len(v) > 40 else v)} ({n})"
                for v, n in zip(found.values[:_MOST_LEVELS], counts, strict=False)
            ]
            more = [f"{len(counts) - _MOST_LEVELS} more"] if len(counts) > _MOST_LEVELS else []
            held = ", ".join(shown + more)
        missing = f"{len(table) - counts.sum()} missing" if counts.sum() < len(table) else ""
        yield f"  {name:<{width}}  {'; '.join(filter(None, [held, missing]))}"
    for name, reason in unreadable.items():
        yield f"  {name:<{width}}  not for queries: {reason}"


def _units(session: Session, suspect: list[str]) -> list[str]:
    try:
        units, store = session.units, store_of(session)
    except NwbfiError as error:
        if "series_path" not in session.source:
            raise
        suspect.append(str(error))
        return ["Units: none"]
    if units.index.empty:
        return ["Units: none"]
    heading = f"Units: {len(units)} (unit_id {listing(units.index, 6)})"
    try:
        if series := session.source.get("series_path"):
            heading += f"\n  The channels of {series}, no spike times"
        elif (counts := store.counts()) is not None:
            heading += (
                f"\n  Counts per trial in {plural(counts.values.shape[2], 'bin')}, no spike times"
            )
        else:
            heading += f"\n  {_spikes(session, suspect)}"
    except NwbfiError as error:
        suspect.append(str(error))
    regions = listing(f"{region}.COLUMN" for region in units.attrs.get(LINKED, ()))
    also = [f"  Also, from the tables that they point to: {regions}"]
    return [heading, *_columns(units), *(also if units.attrs.get(LINKED) else [])]


def _spikes(session: Session, suspect: list[str]) -> str:
    ids, store = session.units.index, store_of(session)
    counted = tally.count(store.spike_trains(range(len(ids))), np.empty((0, 2)), len(ids))
    if (silent := counted.n_spikes == 0).any():
        report("silent_units", f"No spikes at all: unit {listing(ids[silent])}.")
    if counted.unsorted.any() and not session.intervals:  # counting, below, warns of the others
        suspect.append(
            f"The spike times of {plural(counted.unsorted.sum(), 'unit')} are out of order."
        )
    if silent.all():
        return "No spikes"
    observed = "" if store.observed() is None else ", observed only within obs_intervals"
    span = f"from {np.nanmin(counted.first):.6g} to {np.nanmax(counted.last):.6g} s"
    return f"{plural(counted.n_spikes.sum(), 'spike')} {span}{observed}"


def _intervals(session: Session, name: str, suspect: list[str]) -> list[str]:
    table = session.intervals[name]
    for column in event_times(table):
        if problem := diagnosis.alignment_problem(table, table[column].to_numpy(float), column):
            suspect.append(f"{name}: {problem[0]}")
    kind = "Events" if name in store_of(session).event_names() else "Interval"
    heading = f"{kind} table {name!r}: {plural(len(table), 'row')}"
    return [heading, *_columns(table), *_columns(linked_columns(table))]
