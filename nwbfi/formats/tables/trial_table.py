"""A user's trial table: its times in seconds, and whether they meet the spikes."""

import numpy as np
import pandas as pd

from nwbfi.core.errors import InputError, listing, plural
from nwbfi.formats.metadata import TrialsSpec
from nwbfi.formats.parts import Job
from nwbfi.formats.tables.time_units import numbers, pick, seconds, split_unit, unit_of

TRIAL_NAMES = ("trial", "trial_id", "trial_number", "trial_num", "trial_no", "trial_index")
_STARTS = ("start_time", "start", "trial_start", "trial_start_time", "t_start", "onset")
_STOPS = ("stop_time", "end_time", "stop", "end", "trial_stop", "trial_end", "t_stop", "t_end")
_UNITS = {"ms": 1e3, "30000": 3e4, "40000": 4e4, "us": 1e6, "ns": 1e9}


def timed(table: pd.DataFrame, spec: TrialsSpec, job: Job) -> pd.DataFrame:
    """Return the table with ``start_time`` and ``stop_time`` in seconds, if it has a start."""
    start, stop = pick(table, spec.start, _STARTS), pick(table, spec.stop, _STOPS)
    if start is None:
        return table
    stated = spec.time_unit or job.time_unit
    rate = unit_of(start, stated)
    begins = seconds(table, start, rate, job.origin)
    if np.isnan(begins).all():
        raise InputError(f"The trial column {start!r} is empty.")
    if untimed := np.isnan(begins).sum():
        job.warn(f"{plural(untimed, 'trial')} with no {start!r}; analyses that need it drop them.")
    if stop is not None:
        ends = seconds(table, stop, unit_of(stop, stated) or rate, job.origin)
    elif length := pick(table, None, ["duration"]):
        ends = begins + seconds(table, length, unit_of(length, stated) or rate)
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
        named += [name for name in rest if _follows(table, name, start)]
    converted = [name for name in dict.fromkeys(named) if name in rest]
    for name in converted:
        rest[name] = seconds(table, name, unit_of(name, stated) or rate, job.origin)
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


def _follows(table: pd.DataFrame, name: str, start: str) -> bool:
    """Tell whether a column holds times on the clock of `start`: each near its own trial's."""
    if not pd.api.types.is_numeric_dtype(table[name]):
        return False
    begins, values = numbers(table, start), table[name].to_numpy(float, na_value=np.nan)
    known = np.isfinite(values) & np.isfinite(begins)
    if len(np.unique(begins[known])) < 2 or np.ptp(values[known]) < 0.5 * np.ptp(begins[known]):
        return False
    spacing = np.median(np.diff(np.unique(begins[known])))
    return bool(np.mean(np.abs(values - begins)[known] <= 2 * spacing) >= 0.9)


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
            f"{plural(len(times), 'trial')} in {what}, so they cannot be matched row by row."
        )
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
