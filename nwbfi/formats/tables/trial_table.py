"""A user's trial table: its times in seconds, and whether they meet the spikes."""

from functools import partial

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.formats.metadata import TrialsSpec
from nwbfi.formats.parts import Job, is_ragged
from nwbfi.formats.tables.time_units import numbers, pick, seconds, split_unit, unit_of

TRIAL_NAMES = ("trial", "trial_id", "trial_number", "trial_num", "trial_no", "trial_index")
STARTS = ("start_time", "start", "trial_start", "trial_start_time", "t_start", "onset", "row_time")
_STOPS = ("stop_time", "end_time", "stop", "end", "trial_stop", "trial_end", "t_stop", "t_end")
_PLACEHOLDERS = (0, -1, -99, -999, -9999)
_UNITS = {"ms": 1e3, "30000": 3e4, "40000": 4e4, "us": 1e6, "ns": 1e9}


def timed(table: pd.DataFrame, spec: TrialsSpec, job: Job) -> pd.DataFrame:
    """Return the table with ``start_time`` and ``stop_time`` in seconds, if it has a start."""
    start, stop = pick(table, spec.start, STARTS), pick(table, spec.stop, _STOPS)
    if start is None:
        return table
    stated = spec.time_unit
    rate = unit_of(start, stated, job)
    begins = seconds(table, start, rate, job.origin)
    if np.isnan(begins).all():
        raise InputError(f"The trial column {start!r} is empty.")
    if untimed := np.isnan(begins).sum():
        job.warn(f"{plural(untimed, 'trial')} with no {start!r}; analyses that need it drop them.")
    if stop is not None:
        ends = seconds(table, stop, unit_of(stop, stated, job) or rate, job.origin)
    elif length := pick(table, None, ["duration"]):
        ends = begins + seconds(table, length, unit_of(length, stated, job) or rate)
    else:
        ends = np.full(len(table), np.nan)
        job.note("The trials have no stop time, so analyses of spike times need --window.")
    if (backward := ends < begins).any():
        raise InputError(
            f"{plural(backward.sum(), 'trial')} stop before they start, first in data row "
            f"{backward.argmax() + 1}. Both times must be on the recording's clock, in one unit."
        )
    rest = table.drop(columns=[name for name in (start, stop) if name is not None])
    named = [str(pick(table, name)) for name in spec.times]
    if rate not in (None, 1) or job.origin:
        named += [name for name in rest if _follows(table[name], numbers(table, start))]
    converted = [name for name in dict.fromkeys(named) if name in rest]
    for name in converted:
        own = unit_of(name, stated, job) or rate
        if is_ragged(table[name]):
            rest[name] = table[name].map(partial(_listed_seconds, rate=own, origin=job.origin))
        else:
            rest[name] = seconds(table, name, own, job.origin)
    if rate not in (None, 1) or converted:
        job.note(
            "Trial columns converted to seconds:"
            f" {listing(filter(None, [start, stop, *converted]))}."
        )
    bare = {name: split_unit(name)[0] for name in converted if split_unit(name)[0] not in rest}
    rest = rest.rename(columns=bare | {n: f"source_{n}" for n in ("start_time", "stop_time")})
    return pd.concat(
        [pd.DataFrame({"start_time": begins, "stop_time": ends}, table.index), rest], axis=1
    )


def _listed_seconds(times: Array, rate: float | None, origin: int) -> Array:
    return seconds(pd.DataFrame({"times": times}), "times", rate, origin)


def placeholders(values: Array, begins: Array) -> Array:
    """Mark the zeros and the like that stand for an event which did not happen."""
    with np.errstate(invalid="ignore"):
        return np.isin(values, _PLACEHOLDERS) & ~(np.abs(values - begins) < 1e-9)


def _follows(column: pd.Series, begins: Array) -> bool:
    """Tell whether a column holds times on the clock of `begins`: each near its own trial's."""
    if is_ragged(column):
        column = column.map(lambda times: times[0] if len(times) else np.nan)
    if not pd.api.types.is_numeric_dtype(column) or column.dtype.kind in "bc":
        return False
    values, begins = column.to_numpy(float, na_value=np.nan), begins.astype(float)
    starts = np.unique(begins[np.isfinite(begins)])
    known = np.isfinite(values) & np.isfinite(begins) & ~placeholders(values, begins)
    if len(starts) < 2 or not known.any():
        return False
    values, begins, spacing = values[known], begins[known], np.median(np.diff(starts))
    counts_trials = len(values) > 2 and np.all(np.diff(values) == 1) and values[0] in (1, 2)
    if counts_trials or np.ptp(values) < 0.5 * np.ptp(begins):
        return False
    if np.ptp(begins) == 0 and abs(begins[0]) < 10 * spacing:
        return False
    length = np.r_[np.diff(starts), np.diff(starts).max()][np.searchsorted(starts, begins)]
    lags = values - begins
    return bool(np.mean((lags >= -2 * spacing) & (lags <= np.fmax(2 * spacing, length))) >= 0.9)


def clock_columns(trials: pd.DataFrame) -> dict[str, float]:
    """Name the columns of a timed table that are on its clock, each with its ticks per second."""
    begins, found = trials["start_time"].to_numpy(float), {"start_time": 1.0, "stop_time": 1.0}
    for name in trials.columns.drop(list(found)):
        for rate in dict.fromkeys([unit_of(name, None) or 1.0, 1.0]):
            if _follows(trials[name], begins * rate):
                found.setdefault(name, rate)
    return found


def joined(times: pd.DataFrame, table: pd.DataFrame, what: str) -> pd.DataFrame:
    """Put a trial table beside other columns of the same trials, by trial number or row by row."""
    keys = pick(times, None, TRIAL_NAMES), pick(table, None, TRIAL_NAMES)
    if keys[0] is not None and keys[1] is not None and table[keys[1]].is_unique:
        rows = pd.Index(table[keys[1]]).get_indexer(times[keys[0]])
        if (rows < 0).any():
            raise InputError(
                f"The trial table lacks these trials of {what}:"
                f" {listing(times[keys[0]][rows < 0])}."
            )
        table = table.iloc[rows].drop(columns=keys[1])
    elif len(times) != len(table):
        raise InputError(
            f"The trial table has {plural(len(table), 'row')}, but there are "
            f"{plural(len(times), 'trial')} in {what}, so they cannot be matched row by row. Give "
            "both the trials' numbers, or their start times."
        )
    return side_by_side(times, table)


def side_by_side(times: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Join two tables of the same rows. Where a name is in both, the second's gets a prefix."""
    table = table.set_axis(times.index)
    same = [n for n in table if n in times and table[n].equals(times[n])]
    table = table.drop(columns=same)
    return pd.concat([times, table.rename(columns={n: f"table_{n}" for n in times})], axis=1)


def check_against(trials: pd.DataFrame, first: float, last: float, job: Job) -> None:
    """Refuse trials that miss the recording, which runs from `first` to `last`, and say why."""
    start, stop = trials["start_time"].to_numpy(float), trials["stop_time"].to_numpy(float)
    middle = np.where(np.isnan(stop), start, (start + stop) / 2)
    middle = middle[~np.isnan(middle)]
    if len(start) > 1 and np.nanmin(start) == np.nanmax(start):
        raise InputError(
            f"Every trial starts at {np.nanmin(start):g}. Trial times must be on the recording's "
            "clock, not counted from each trial's own start."
        )
    slack = 1 + 0.02 * (last - first)

    def inside(rate: float) -> float:
        return float(np.mean((middle / rate >= first - slack) & (middle / rate <= last + slack)))

    spans = (
        f"the trials run from {np.nanmin(start):g} to {np.fmax.reduce(np.r_[start, stop]):g} s, "
        f"and the recording from {first:g} to {last:g} s"
    )
    if inside(1) <= 0.5:
        fits = [
            u
            for u, rate in _UNITS.items()
            if inside(rate) > 0.9 and middle.max() / rate > last / 20
        ]
        if fits or inside(1) < 0.1:
            fix = "They must be on the recording's clock, and from the same session."
            if fits:
                fix = (
                    f"They would fit with 'trials: {{time_unit: {fits[0]}}}' in the metadata, or "
                    f"with --time-unit {fits[0]}, which applies to every table."
                )
            raise InputError(f"The trials miss the spikes: {spans}. {fix}")
    if len(middle) >= 5 and np.abs(middle).max() < last / 200:
        raise InputError(
            f"The trials cover almost none of the spikes: {spans}. State the unit of each table "
            "in the metadata, as in 'table: {time_unit: ms}' and 'trials: {time_unit: s}'."
        )
    if outside := round((1 - inside(1)) * len(middle)):
        job.warn(
            f"{plural(outside, 'trial')} outside the recording: {spans}. Use --where in analyses."
        )
