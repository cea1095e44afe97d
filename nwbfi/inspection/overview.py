"""What a file holds, what is suspect in it, and a command to try on it."""

import re
import shlex
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import nwbfi
from nwbfi.core import diagnosis, tally
from nwbfi.core.checks.registry import report
from nwbfi.core.checks.survey import findings_of
from nwbfi.core.columns import levels
from nwbfi.core.errors import NwbfiError, NwbfiWarning, listing, plural, show
from nwbfi.core.expressions import times
from nwbfi.core.session import Session, store_of
from nwbfi.inspection.suspects import suspect_lines
from nwbfi.nwb.reader import reading_once

_MOST_LEVELS = 12
_ONSET = re.compile(r"(stim|cue|go|target|move).*(on|onset|start)|onset", re.IGNORECASE)
_STIMULUS = ("signal", "coh", "ori", "dir", "contrast", "dispar", "cond", "stim", "type")


def overview(source: str, units_table: str | None = None) -> list[str]:
    """Describe a file, line by line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NwbfiWarning)
        session = nwbfi.read(source, units_table=units_table)
        suspect: list[str] = []
        with reading_once(store_of(session), many_windows=False):
            lines = [*_heading(session), "", *_units(session, suspect)]
            for name in session.intervals:
                lines += ["", *_intervals(session, name, suspect)]
            for label, names in [("Time series", session.series), ("Other tables", session.tables)]:
                lines += ["", f"{label}: {listing(names)}"] if names else []
            found = findings_of(session)
            suggestion = _suggestion(session, suspect)
        lines += ["", *stored_results(source)]
    suspect += [str(one.message) for one in caught if one.category is NwbfiWarning]
    lines += suspect_lines(found, suspect)
    if suggestion:
        chosen = ["--units-table", units_table] if units_table else []
        lines += [
            "",
            "Try next",
            f"  {shlex.join(['nwbfi', suggestion[0], source, *suggestion[1:], *chosen])}",
        ]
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
    units, store = session.units, store_of(session)
    if units.index.empty:
        return ["Units: none"]
    heading = f"Units: {len(units)} (unit_id {listing(units.index, 6)})"
    try:
        if (counts := store.counts()) is not None:
            heading += (
                f"\n  Counts per trial in {plural(counts.values.shape[2], 'bin')}, no spike times"
            )
        else:
            heading += f"\n  {_spikes(session, suspect)}"
    except NwbfiError as error:
        suspect.append(str(error))
    return [heading, *_columns(units)]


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


def _event_times(table: pd.DataFrame) -> list[str]:
    return [
        name
        for name in table.select_dtypes("floating")
        if name not in ("start_time", "stop_time")
        and (name.endswith("_time") or _ONSET.search(name))
    ]


def _intervals(session: Session, name: str, suspect: list[str]) -> list[str]:
    table = session.intervals[name]
    for column in _event_times(table):
        if problem := diagnosis.alignment_problem(table, table[column].to_numpy(float), column):
            suspect.append(f"{name}: {problem[0]}")
    return [f"Interval table {name!r}: {plural(len(table), 'row')}", *_columns(table)]


def _window(session: Session, table: pd.DataFrame) -> dict[str, Any]:
    """Choose an alignment and a window that the table supports."""
    if store_of(session).counts() is not None:
        return {}
    for column in filter(_ONSET.search, _event_times(table)):
        problem = diagnosis.alignment_problem(table, table[column].to_numpy(float), column)
        if table[column].notna().mean() > 0.5 and (align := problem[1] if problem else column):
            extents = diagnosis.trial_extents(table)
            left = np.nanmedian(extents[1] - times(table, align)) if extents else np.nan
            return {"align": align, "window": (0, float(f"{left:.2g}") if 0 < left < 0.5 else 0.5)}
    complete = "stop_time" in table and table["stop_time"].notna().mean() > 0.5
    return {} if complete else {"window": (0, 0.5)}


def _stimulus(table: pd.DataFrame) -> str | None:
    """Choose a column with a few values that repeat, by its name if possible."""
    sizes = {name: len(levels(table, name).values) for name in table if not name.endswith("_time")}
    repeating = [name for name, size in sizes.items() if 2 <= size <= min(40, len(table) / 3)]
    likely = [name for word in _STIMULUS for name in repeating if word in name.lower()]
    return next(iter([*likely, *repeating]), None)


def _suggestion(session: Session, suspect: list[str]) -> list[str]:
    """Return a command, without its source, whose responses were just counted without an error."""
    names = [name for name in session.intervals if name != "invalid_times"]
    if session.units.index.empty:
        return []
    if not names:
        suspect.append(
            "There is no trials or other interval table, so no responses can be counted."
        )
        return []
    name = "trials" if "trials" in names else max(names, key=lambda n: len(session.intervals[n]))
    table = session.intervals[name]
    options, stimulus = _window(session, table), _stimulus(table)
    try:
        try:
            session.responses(table=name, **options)
        except NwbfiError:  # the window after the event may run past what was observed
            options = {"window": (0, 0.5)} if "align" in options else options
            session.responses(table=name, **options)
    except NwbfiError as error:
        suspect.append(str(error))
        return []
    if stimulus is None and "window" not in options:
        return []
    words = ["psth", "--bin", "0.05"] if stimulus is None else ["tuning", "--stimulus", stimulus]
    words += ["--table", name] if name != "trials" and len(names) > 1 else []
    words += ["--align", options["align"]] if "align" in options else []
    return words + (["--window", *map(str, options["window"])] if "window" in options else [])
