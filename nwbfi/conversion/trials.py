"""The session's trials: from a table, from event codes, or from both, on the recording's clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nwbfi.conversion import merging
from nwbfi.conversion.clock_record import ClockRecord, record_of
from nwbfi.conversion.clocks import Sides, find_pairing
from nwbfi.conversion.pairing import Pairing
from nwbfi.conversion.trial_codes import trials_from_codes
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing
from nwbfi.core.store import Series
from nwbfi.formats.metadata import ClockSpec, Metadata, TrialsSpec
from nwbfi.formats.parts import Job, Recording, TrialFile, Units, is_ragged, ragged
from nwbfi.formats.tables import trial_table
from nwbfi.formats.tables.time_units import pick, seconds, unit_of
from nwbfi.numerics.clock_lines import pairs

Mapper = Callable[[Array, Array], Array]
"""Takes times on the table's clock and the row that each belongs to; gives the recording's."""

_DISAGREE = 0.005  # seconds by which one event may differ between the table and its code
_ENDS = ("start_time", "stop_time")
_RATES = {"ms": 1e3, "30000": 3e4, "us": 1e6, "ns": 1e9}


@dataclass
class Trials:
    """The trials, if any, with the rig's events and traces, and how the clocks were matched."""

    table: pd.DataFrame | None
    events: dict[str, pd.DataFrame] = field(default_factory=dict)
    traces: dict[str, Series] = field(default_factory=dict)
    clock: ClockRecord | None = None


def _with_unit(
    file: TrialFile, spec: TrialsSpec, coded: pd.DataFrame | None, job: Job
) -> TrialsSpec:
    """Where no unit is stated, take the one in which the trials keep the codes' pace."""
    start = pick(file.table, spec.start, trial_table.STARTS)
    if coded is None or start is None or unit_of(start, spec.time_unit, job) is not None:
        return spec
    times = pd.to_numeric(file.table[start], errors="coerce").dropna().unique()
    if min(len(times), len(coded)) < 3:
        return spec
    steps = np.diff(times) if np.mean(np.diff(times) > 0) > 0.9 else np.diff(np.sort(times))
    ratio = np.median(steps) / np.median(np.diff(coded["start_time"]))
    for unit, rate in _RATES.items():
        if 0.85 < ratio / rate < 1.18:
            job.note(
                f"The trial table's times were taken to be in the unit {unit}, as the codes show."
            )
            return spec.model_copy(update={"time_unit": unit})
    return spec


def _moved(table: pd.DataFrame, columns: Mapping[str, float], mapper: Mapper) -> pd.DataFrame:
    """Map each column of times in its own unit. A placeholder for a missing event stays."""
    begins, moved = table["start_time"].to_numpy(float), {}
    for name, rate in columns.items():
        if is_ragged(table[name]):
            lengths = table[name].map(len).to_numpy()
            rows = np.repeat(np.arange(len(table)), lengths)
            times = mapper(np.concatenate(table[name].tolist()) / rate, rows) * rate
            moved[name] = ragged(np.split(times, np.cumsum(lengths)[:-1]))
            continue
        values = table[name].to_numpy(float, na_value=np.nan)
        times = mapper(values / rate, np.arange(len(table))) * rate
        moved[name] = np.where(trial_table.placeholders(values, begins * rate), values, times)
    return table.assign(**moved)


def _carried(file: TrialFile, table: pd.DataFrame, mapper: Mapper, placed: Array) -> Trials:
    """Move a rig's events and traces with their trials. Those of unplaced trials are left out."""
    order = np.argsort(table["start_time"].to_numpy(float))
    starts = table["start_time"].to_numpy(float)[order]

    def move(times: Array) -> tuple[Array, Array]:
        rows = order[np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)]
        kept = np.flatnonzero(placed[rows])
        moved = mapper(times[kept], rows[kept])
        rising = moved <= np.minimum.accumulate(moved[::-1])[::-1]  # not under a later stretch
        return kept[rising], moved[rising]

    trials = Trials(table)
    for name, events in file.events.items():
        kept, times = move(events["timestamp"].to_numpy(float))
        if len(kept):
            trials.events[name] = events.iloc[kept].assign(timestamp=times)
    for name, (data, sampled, unit) in file.traces.items():
        kept, times = move(sampled)
        if len(kept):
            trials.traces[name] = Series(data[kept], times, unit)
    return trials


def _unwrapped(sides: Sides) -> Sides | None:
    """Lay the blocks of a table whose clock restarted end to end, if it may be one."""
    starts = sides.table["start_time"].ffill().bfill().to_numpy(float)
    steps = np.diff(starts)
    if sides.file.rig or not 0 < (steps < 0).sum() <= len(starts) / 10:
        return None
    added = np.r_[0, np.cumsum(np.where(steps < 0, 100 * np.median(np.abs(steps)) - steps, 0))]
    return replace(sides, table=_moved(sides.table, sides.columns, lambda t, rows: t + added[rows]))


def _matched(sides: Sides, spec: ClockSpec, job: Job) -> tuple[Sides, Pairing | None]:
    """Match the table as it is or, if that pairs more rows, as blocks with a clock each."""
    if (blocks := _unwrapped(sides)) is not None:
        try:
            found = find_pairing(blocks, spec, Job())
        except InputError:
            found = None
        paired = 0 if found is None else len(found.match.left)
        if found is not None and paired > 0.8 * min(
            len(found.match.first), len(found.match.second)
        ):
            job.note(
                "The table's clock restarts, so its blocks were laid end to end to match them."
            )
            return blocks, find_pairing(blocks, spec, job)
    return sides, find_pairing(sides, spec, job)


def _beside_codes(coded: pd.DataFrame, table: pd.DataFrame, rows: Array, job: Job) -> pd.DataFrame:
    """Give each coded trial its row of the table, or -1 for missing values."""
    if (rows < 0).any():
        table = table.astype({name: float for name in table if table[name].dtype.kind == "b"})
    listed = [name for name in table if is_ragged(table[name])]
    table = table.reset_index(drop=True).reindex(rows)
    for name in listed:
        table[name] = ragged([v if isinstance(v, np.ndarray) else [] for v in table[name]])
    return _compared(trial_table.side_by_side(coded, table), job)


def _compared(trials: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Warn where the codes and the table both have a column, and disagree in it."""
    for name in (n for n in trials if f"table_{n}" in trials and not n.endswith(_ENDS)):
        both = trials[[name, f"table_{name}"]].dropna()
        ours, theirs = (both[column].to_numpy() for column in both)
        if is_ragged(both[f"table_{name}"]) or (ours.dtype.kind in "biuf") != (
            theirs.dtype.kind in "biuf"
        ):
            continue
        numeric = ours.dtype.kind in "biuf"
        differ = np.abs(ours.astype(float) - theirs) > _DISAGREE if numeric else ours != theirs
        if differ.sum() > 0.1 * len(both):
            job.warn(
                f"{name!r} differs between the event codes and the table ('table_{name}') in "
                f"{differ.sum():,} of {len(both):,} trials. If they should agree, the table's rows "
                "are not these trials, or its times mark other moments."
            )
    return trials


def _stand_in_start(table: pd.DataFrame, coded: pd.DataFrame | None, spec: ClockSpec) -> str | None:
    """Find the column to match a table with no start by: as named, or one at the trials' pace."""
    if spec.column is not None:
        return pick(table, spec.column)
    if coded is None or min(len(coded), len(table)) < 5:
        return None
    pace = np.median(np.diff(coded["start_time"]))
    for name in (name for name in table if table[name].dtype.kind == "f"):
        steps = np.diff(table[name].dropna()) / (unit_of(name, None) or 1)
        if len(steps) > 3 and (steps > 0).all() and 0.85 < np.median(steps) / pace < 1.18:
            return name
    return None


def _coded_rows(sides: Sides, found: Pairing, moved: pd.DataFrame, placed: Array) -> Array:
    """Find each coded trial's row of the table, or -1."""
    assert sides.coded is not None
    starts, rows = sides.coded["start_time"].to_numpy(float), np.full(len(sides.coded), -1)
    if found.events.name == sides.coded_column("start_time").name:
        rows[found.events.rows[found.match.right]] = found.column.rows[found.match.left]
        return rows
    own = moved["start_time"].to_numpy(float)
    usable = np.flatnonzero(placed & np.isfinite(own))
    usable = usable[np.argsort(own[usable])]
    reach = np.diff(starts).min() / 2 if len(starts) > 1 else np.inf
    left, right = pairs(own[usable], starts, reach)
    rows[right] = usable[left]
    return rows


def _mapped(sides: Sides, found: Pairing, span: tuple[float, float], job: Job) -> Trials:
    table, match, column = sides.table, found.match, found.column
    anchors = table["start_time"].to_numpy(float).copy()
    anchors[column.rows[::-1]] = column.times[::-1]
    matched = np.isin(anchors, column.times[match.left])
    matched[column.rows[match.left]] = True

    def mapper(times: Array, rows: Array) -> Array:
        return match.mapped(times, anchors[rows])

    moved, placed = table, np.ones(len(table), bool)
    if not found.changes_nothing:
        moved = _moved(table, sides.columns, mapper)
        job.note(f"Mapped to the recording's clock: {listing(sides.columns, 20)}.")
        for low, high in match.doubtful():
            placed &= ~((anchors > low) & (anchors < high))
        starts = moved["start_time"].to_numpy(float)
        placed = (placed & (starts >= span[0]) & (starts <= span[1])) | matched
    trials = _carried(sides.file, table, mapper, placed)
    if sides.coded is not None:
        rows = _coded_rows(sides, found, moved, placed)
        trials.table = _beside_codes(sides.coded, moved, rows, job)
        matched = placed = np.isin(np.arange(len(table)), rows)
    elif found.changes_nothing or matched.all():
        trials.table = moved
    else:
        trials.table = moved.assign(clock_matched=matched)[placed].reset_index(drop=True)
    trials.clock = record_of(found, table, matched, placed)
    job.note(str(trials.clock))
    if trials.clock.unmatched() and (sides.coded is not None or not found.changes_nothing):
        job.warn(f"{trials.clock.unmatched()} They are listed in processing/clock.")
    return trials


def _note_unmatched(file: TrialFile, recordings: Sequence[Recording], job: Job) -> None:
    starts = [signal.spans.min() for r in recordings for signal in r.signals]
    late = (
        f" That clock reads {min(starts):.6g} s at the first sample."
        if starts and min(starts)
        else ""
    )
    text = (
        f"No events in the recording match {file.name}, so its times were taken to "
        f"be on the recording's clock.{late} To add a known offset, state 'clock: "
        f"{{method: none, offset: S}}'."
    )
    (job.warn if file.rig or late else job.note)(text)


def given_trials(
    file: TrialFile | None,
    recordings: Sequence[Recording],
    events: Mapping[str, pd.DataFrame],
    stated: Metadata,
    job: Job,
) -> Trials:
    """Make the trials of the trial table, of the event codes, or of both side by side."""
    codes, spec = stated.trial_codes, stated.clock
    coded = None if codes is None else trials_from_codes(events, codes, job)
    if file is None or file.table.empty:
        if spec != ClockSpec():
            job.warn("The metadata's 'clock' has no effect: there is no trial table.")
        return Trials(coded) if file is None else Trials(coded, file.events, file.traces)
    table = file.table
    if not file.rig:
        table = trial_table.timed(table, _with_unit(file, stated.trials, coded, job), job)
        matching = "start_time" not in table and spec.method != "none"
        if matching and (name := _stand_in_start(table, coded, spec)) is not None:
            job.note(f"The trial table has no start, so {name!r} stands in for it.")
            starts = seconds(table, name, unit_of(name, stated.trials.time_unit, job))
            table = table.assign(start_time=starts, stop_time=np.nan)
    trials = Trials(table, file.events, file.traces)
    if "start_time" in table and (table["start_time"].nunique() > 1 or len(table) == 1):
        columns = dict.fromkeys(file.times, 1.0) or trial_table.clock_columns(table)
        if spec.method != "none" and (recordings or spec != ClockSpec()):
            sides, found = _matched(Sides(file, table, columns, events, coded, codes), spec, job)
            if found is not None:
                return _mapped(sides, found, merging.recorded_span(recordings), job)
            _note_unmatched(file, recordings, job)
        elif offset := spec.offset:
            trials = _carried(file, table, lambda t, _: t + offset, np.ones(len(table), bool))
            trials.table = table = _moved(table, columns, lambda t, _: t + offset)
            job.note(f"{offset:g} s were added to {listing(columns, 20)}.")
    elif spec.model_copy(update={"method": "match"}) != ClockSpec():
        job.warn("The metadata's 'clock' has no effect: the trial table has no start times.")
    if coded is not None:
        trials.table = _compared(trial_table.joined(coded, table, "the event codes"), job)
        job.note(
            "The trial table was joined to the codes by trial number or row, not by its times."
        )
    return trials


def final_trials(
    trials: pd.DataFrame,
    units: Units,
    recordings: Sequence[Recording],
    stated: Metadata,
    checked: bool,
    job: Job,
) -> pd.DataFrame:
    """Give the trials their start and stop, and unless `checked`, see that they meet the spikes."""
    if units.counts is not None:
        if "start_time" not in trials:
            trials = trial_table.timed(trials, stated.trials, job)
        ends = ["start_time", "stop_time"]
        if "start_time" in trials and len(trials) > 1 and trials["start_time"].nunique() == 1:
            trials = trials.rename(columns={end: f"source_{end}" for end in ends})  # not a clock
        return trials.assign(**{end: np.nan for end in ends if end not in trials})
    if "start_time" not in trials:
        raise InputError(
            f"The trial table has no start_time among {listing(trials.columns, 40)}. Name the "
            "columns in the metadata, as in 'trials: {start: trial_on, stop: trial_off}'."
        )
    spans = [train[[0, -1]] for train in units.trains if len(train)]
    spans += [signal.spans for recording in recordings for signal in recording.signals]
    spans += list(units.observed or ())
    if spans and not checked:
        times = np.concatenate([np.ravel(part) for part in spans])
        trial_table.check_against(trials, times.min(), times.max(), job)
    return trials
