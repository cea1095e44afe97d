"""Choosing the events by which a trial table's clock is matched to the recording's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from nwbfi.conversion import pairing
from nwbfi.conversion.pairing import Pairing, Points, points
from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.formats.metadata import ClockSpec, CodesSpec
from nwbfi.formats.parts import Job, TrialFile, is_ragged
from nwbfi.formats.tables.time_units import pick
from nwbfi.formats.tables.trial_table import TRIAL_NAMES, placeholders
from nwbfi.numerics.clock_matching import UndecidedError, UnrelatedError

_SAME_PACE = 3  # standard errors within which a drift may be none


@dataclass
class Sides:
    """What the two clocks offer. `columns` gives the table's columns of times, with their rates."""

    file: TrialFile
    table: pd.DataFrame
    columns: Mapping[str, float]
    events: Mapping[str, pd.DataFrame]
    coded: pd.DataFrame | None
    codes: CodesSpec | None

    def column(self, name: str) -> Points:
        """Return a column's times in seconds, or those of the rig's events of that name."""
        values, rows = self.table[name], np.arange(len(self.table))
        if is_ragged(values):
            rows = np.repeat(rows, values.map(len))
            values = pd.Series(np.concatenate(values.tolist()))
        if not pd.api.types.is_numeric_dtype(values):
            raise InputError(f"clock.column must hold times, and {name!r} holds text.")
        times = values.to_numpy(float, na_value=np.nan) / self.columns.get(name, 1)
        begins = self.table["start_time"].to_numpy(float)[rows]
        return points(name, np.where(placeholders(times, begins), np.nan, times), rows)

    def coded_column(self, name: str) -> Points:
        """Return the times of a column of the trials that the event codes made."""
        assert self.coded is not None
        label = {"start_time": "the start codes", "stop_time": "the stop codes"}
        return points(label.get(name, f"the codes of {name!r}"), self.coded[name].to_numpy(float))


def _named_events(sides: Sides, spec: ClockSpec) -> Points | None:
    if spec.events is None and spec.code is None:
        return None
    if spec.events is not None and spec.events not in sides.events:
        raise unknown("line or table of events", spec.events, sides.events)
    found = pairing.streams(sides.events)
    own = [
        p for (name, code), p in found.items() if code == spec.code and spec.events in (None, name)
    ]
    if len(own) != 1:
        present = [p.name for (name, _), p in found.items() if spec.events in (None, name)]
        raise InputError(
            f"clock.events and clock.code must name one kind of event. The recording has: "
            f"{listing(present, 30)}."
        )
    return own[0]


def _expected(sides: Sides, spec: ClockSpec, named: Points | None) -> list[tuple[str, Points]]:
    """List the pairings that the metadata or the rig's own codes imply, the surest first."""
    column = pick(sides.table, spec.column) if spec.column else None
    marks, codes = sides.file.marks, sides.codes
    if named is not None:
        own = marks.get(spec.code) if isinstance(spec.code, int) else None
        return [(column or own or "start_time", named)]
    if sides.coded is None or codes is None:
        sent = pairing.streams(sides.events).items()
        both = [
            (marks[int(c)], events)
            for (_, c), events in sent
            if isinstance(c, int | np.integer) and c in marks
        ]
        both = [(name, events) for name, events in both if column in (None, name)]
        return sorted(both, key=lambda pair: -len(pair[1].times))[:4]
    recorded = {"start_time": codes.start} | codes.times
    recorded |= {"stop_time": codes.stop} if codes.stop else {}
    if column is not None:
        return [(column, sides.coded_column(column if column in recorded else "start_time"))]
    expected = []
    for name, own_codes in recorded.items():
        marked = [marks[c] for c in own_codes if isinstance(c, int) and c in marks]
        if marked or name in sides.columns:
            expected.append((marked[0] if marked else name, sides.coded_column(name)))
    return expected


def _offset_by_numbers(sides: Sides) -> float | None:
    """Return the offset at the first trial whose number is both in the codes and in the table."""
    if sides.coded is None:
        return None
    starts = []
    for table in (sides.coded, sides.table):
        key = pick(table, None, TRIAL_NAMES)
        if key is None or not pd.api.types.is_numeric_dtype(table[key]):
            return None
        starts.append(table.drop_duplicates(key, keep=False).set_index(key)["start_time"])
    lags = (starts[0] - starts[1]).dropna()
    return float(lags.iloc[:5].median()) if len(lags) else None


def _chosen(found: Sequence[Pairing], sides: Sides, job: Job) -> Pairing | None:
    """Take the best of a search, and say what was assumed. None leaves the times as they are."""
    best = found[0]
    line = best.match.stretches[0].line
    noise = max(best.match.jitter, 1e-5) / (np.std(best.column.times) * len(best.match.left) ** 0.5)
    steady = len(best.match.stretches) == 1 and abs(line.drift) < _SAME_PACE * noise
    named = f"'clock: {{column: {best.column.name}, events: NAME}}'"
    within = abs(best.lag) < best.column.spacing
    if steady and within and not best.changes_nothing and not sides.file.rig:
        job.warn(
            f"{best.events.name.capitalize()} come {best.lag:.4g} s after {best.column.name!r} in "
            "every trial, with no drift, so the table was taken to be on the recording's clock. If "
            f"they mark the same moment, state {named} in the metadata."
        )
        return None
    if others := [p for p in found if abs(p.lag - best.lag) > 0.01 and p.column is best.column]:
        job.warn(
            f"{best.column.name!r} was matched to {best.events.name}, the earliest that fits. It "
            f"also fits {others[0].events.name}, {others[0].lag - best.lag:.3g} s later. To "
            f"choose, state {named} in the metadata, with 'code' for a word."
        )
    return best


def _refuse(column: Points, events: Points, spec: ClockSpec, job: Job) -> NoReturn:
    try:
        pairing.attempt(column, events, spec, job)
    except (UnrelatedError, UndecidedError) as error:
        raise pairing.refusal(error, column, events) from None
    raise pairing.refusal(UnrelatedError(), column, events)


def find_pairing(sides: Sides, spec: ClockSpec, job: Job) -> Pairing | None:
    """Match the clocks, or return None if nothing shows that they differ."""
    named = _named_events(sides, spec)
    expected = [(sides.column(name), events) for name, events in _expected(sides, spec, named)]
    by_numbers = _offset_by_numbers(sides) if spec.offset is None else None
    specs = [spec] if by_numbers is None else [spec, spec.model_copy(update={"offset": by_numbers})]
    for own in specs:
        for column, events in expected:
            try:
                return pairing.attempt(column, events, own, job)
            except (UnrelatedError, UndecidedError):
                continue
    names = [str(pick(sides.table, spec.column))] if spec.column else list(sides.columns)
    columns = [sides.column(name) for name in names]
    if named is not None:
        recorded = [named]
    elif sides.coded is not None:
        recorded = [sides.coded_column("start_time")]
    else:
        recorded = list(pairing.streams(sides.events).values())
    if spec.method == "rows":
        recorded = [events for events in recorded if len(events.times) == len(columns[0].times)]
        columns = columns[:1]
    if found := pairing.search(columns, recorded, spec, job):
        asked = named is not None or sides.coded is not None or spec != ClockSpec()
        return found[0] if asked else _chosen(found, sides, job)
    if expected:
        _refuse(*expected[0], spec, job)
    if (alike := pairing.look_alike(columns[0], recorded)) is not None:
        _refuse(columns[0], alike, spec, job)
    if spec != ClockSpec() or (sides.file.rig and any(len(e.times) >= 5 for e in recorded)):
        if not recorded:
            raise InputError(
                "The recording has no events to match the clocks by. To add a known offset to the "
                "table's times, state 'clock: {method: none, offset: S}'."
            )
        closest = min(recorded, key=lambda events: abs(len(events.times) - len(columns[0].times)))
        _refuse(columns[0], closest, spec, job)
    return None
