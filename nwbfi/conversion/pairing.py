"""Which of a trial table's times are which of the recording's events."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, plural
from nwbfi.formats.metadata import ClockSpec
from nwbfi.formats.parts import Job
from nwbfi.numerics.clock_lines import Line, Match, Stretch, first_of_bursts, fit_line
from nwbfi.numerics.clock_matching import (
    TOLERANCES,
    UndecidedError,
    UnrelatedError,
    match_clocks,
    same_clock,
)

_MOST_TRIED = 60  # pairings that are searched when none is named
_NO_CHANGE = 1e-4  # seconds: a mapping that moves no time further is left out
_ROW_BY_ROW = 0.05  # seconds by which rows that are paired in order may miss the line
_AS_THEY_ARE = "If its times are on the recording's clock already, state 'clock: {method: none}'."


class Points(NamedTuple):
    """Named times that are sorted and distinct, with the row that each came from."""

    name: str
    times: Array
    rows: Array

    @property
    def spacing(self) -> float:
        """The median interval."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else np.nan


class Pairing(NamedTuple):
    """A column of the table, matched to events of the recording."""

    column: Points
    events: Points
    match: Match

    @property
    def changes_nothing(self) -> bool:
        """Whether the two are on one clock."""
        return all(s.line.lag == s.line.drift == 0 for s in self.match.stretches)

    @property
    def lag(self) -> float:
        """The seconds added to the table's first time."""
        first = self.column.times[:1]
        return float((self.match.mapped(first) - first)[0])


def points(name: str, times: Array, rows: Array | None = None) -> Points:
    """Sort times, and leave out those that are missing or only repeat another."""
    known = np.flatnonzero(np.isfinite(times))
    order = known[np.argsort(times[known], kind="stable")]
    order = order[first_of_bursts(times[order])]
    return Points(name, times[order], order if rows is None else rows[order])


def streams(events: Mapping[str, pd.DataFrame]) -> dict[tuple[str, object], Points]:
    """List each table of events as a whole (under None), and by each of its codes or texts."""
    found: dict[tuple[str, object], Points] = {}
    for name, table in events.items():
        times = table["timestamp"].to_numpy(float)
        for label in ("code", "annotation"):
            if label in table and table[label].nunique() > 1:
                for code in table[label].value_counts().index[:256]:
                    own = times[(table[label] == code).to_numpy()]
                    found[name, code] = points(f"{label} {code} of {name!r}", own)
            elif label in table and len(table):
                code = table[label].iloc[0]
                found[name, code] = points(f"{label} {code} of {name!r}", times)
        found[name, None] = points(f"the events {name!r}", times)
    return found


def _as_it_is(match: Match) -> Match:
    """Drop a mapping that only follows rounding."""
    if np.abs(match.mapped(match.first) - match.first).max() > _NO_CHANGE:
        return match
    line = Line(float(match.first[0]), 0.0, 0.0, 0.0)
    return Match(match.first, match.second, [Stretch(line, match.left, match.right)])


def _one_clock(column: Points, events: Points) -> Match | None:
    """Take the times as they are, unless a shift by whole trials would pair more of them."""
    match = same_clock(column.times, events.times)
    if match is None:
        return None
    before = match.left[0], match.right[0]
    after = len(column.times) - 1 - match.left[-1], len(events.times) - 1 - match.right[-1]
    return None if (before[0] and after[1]) or (before[1] and after[0]) else match


def _row_by_row(column: Points, events: Points) -> Match:
    if len(column.times) != len(events.times):
        raise InputError(
            f"The trial table has {plural(len(column.times), 'time')} in {column.name!r}, and the "
            f"recording {len(events.times):,} in {events.name}, so they cannot be paired in order. "
            "State 'clock: {offset: S}' instead, with the seconds to add to the table's first time."
        )
    rows = np.arange(len(column.times))
    line = fit_line(column.times, events.times, TOLERANCES[0])
    match = Match(column.times, events.times, [Stretch(line, rows, rows)])
    if (worst := np.abs(match.residuals).max()) > _ROW_BY_ROW:
        raise InputError(
            f"Paired in order, {column.name!r} misses {events.name} by up to {worst:.3g} s. Rows "
            "are missing, or the table is of another session. Leave out 'method: rows'."
        )
    return match


def attempt(column: Points, events: Points, spec: ClockSpec, job: Job) -> Pairing:
    """Match one column to one list of events. Raises `UnrelatedError` or `UndecidedError`."""
    if not len(column.times) or not len(events.times):
        raise UnrelatedError
    if spec.method == "rows":
        return Pairing(column, events, _as_it_is(_row_by_row(column, events)))
    try:
        match = match_clocks(column.times, events.times, spec.offset)
    except (UndecidedError, UnrelatedError):
        if spec.offset is not None or (plain := _one_clock(column, events)) is None:
            raise
        job.note(
            "The trials are too few or too evenly spaced for their pattern to match the clocks, "
            "but their times agree as they are."
        )
        match = plain
    return Pairing(column, events, _as_it_is(match))


def _alike(column: Points, events: Points) -> float:
    """Measure how unlike two lists are in their pace and number, or give infinity if too much."""
    if min(len(column.times), len(events.times)) < 3:
        return np.inf
    pace = abs(np.log(column.spacing / events.spacing))
    return pace + abs(np.log(len(column.times) / len(events.times))) if pace < 1.1 else np.inf


def search(
    columns: Sequence[Points], recorded: Sequence[Points], spec: ClockSpec, job: Job
) -> list[Pairing]:
    """Try the likely pairings. Return those that fit best: the first column, its earliest event."""
    likely = [
        (_alike(column, events) + 0.01 * rank, rank, k)
        for rank, column in enumerate(columns)
        for k, events in enumerate(recorded)
    ]
    likely = sorted(entry for entry in likely if np.isfinite(entry[0]))
    agreeing = [(u, r, k) for u, r, k in likely if same_clock(columns[r].times, recorded[k].times)]
    found: list[tuple[int, Pairing]] = []
    for _, rank, k in agreeing[:1] + likely[:_MOST_TRIED]:
        try:
            pairing = attempt(columns[rank], recorded[k], spec, job)
        except (UnrelatedError, UndecidedError):
            continue
        if agreeing and (rank, k) == agreeing[0][1:]:
            return [pairing]
        found.append((rank, pairing))
    most = max((len(pairing.match.left) for _, pairing in found), default=0)
    found = [(rank, p) for rank, p in found if len(p.match.left) >= 0.8 * most]
    least = min((pairing.match.jitter for _, pairing in found), default=0)
    found = [(rank, p) for rank, p in found if p.match.jitter <= 2 * least + 5e-4]
    return [p for _, p in sorted(found, key=lambda entry: (entry[0], round(entry[1].lag, 2)))]


def look_alike(column: Points, recorded: Sequence[Points]) -> Points | None:
    """Find events that come at the pace of the trials, but keep no place in them as they are."""
    for events in sorted(recorded, key=lambda events: _alike(column, events)):
        if _alike(column, events) > 0.4 or len(events.times) < 10:
            return None
        trial = np.searchsorted(column.times, events.times + 0.1 * column.spacing) - 1
        inside = (trial >= 0) & (trial < len(column.times) - 1)
        if inside.mean() < 0.5:
            return events
        phase = (events.times[inside] - column.times[trial[inside]]) / np.diff(column.times)[
            trial[inside]
        ]
        if abs(np.exp(2j * np.pi * phase).mean()) < 0.6:
            return events
        return None
    return None


def refusal(error: ValueError, column: Points, events: Points) -> InputError:
    """Say why a column could not be matched to the events, and what would help."""
    both = (
        f"{plural(len(column.times), 'time')} in {column.name!r}, and {len(events.times):,} in "
        f"{events.name}"
    )
    if isinstance(error, UndecidedError):
        offsets = " or ".join(f"{offset:.3f}" for offset in error.offsets)
        return InputError(
            f"The clocks cannot be matched by their pattern ({both}): the trials are too evenly "
            f"spaced or too few to decide between offsets such as {offsets} s. State in the "
            "metadata the seconds to add to the table's times, to within half a trial, as 'clock: "
            "{offset: S}'; or 'clock: {method: rows}' if no trial is missing on either side; or "
            "name irregular sync pulses, as 'clock: {column: NAME, events: NAME}'."
        )
    return InputError(
        f"The trial table does not match the recording ({both}): their intervals have no pattern "
        "in common. Is it of another session or day, or in another unit than seconds "
        "(--time-unit)? To match other events, name them in the metadata, as in 'clock: {column: "
        f"stim_on, events: digital, code: 23}}'. {_AS_THEY_ARE}"
    )
