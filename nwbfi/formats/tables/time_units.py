"""Times in a user's table: finding their columns, and bringing them to seconds."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, show, unknown
from nwbfi.formats.parts import Job
from nwbfi.formats.tables.user_tables import find_column, name_key

_PER_SECOND = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "milliseconds"], 1e3),
    **dict.fromkeys(["us", "\u00b5s", "\u03bcs", "usec", "microseconds"], 1e6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e9),
}
_SUFFIX = re.compile(rf"(.+?)(?:[ _]*[(\[]|[ _]+)({'|'.join(_PER_SECOND)})[)\]]?", re.IGNORECASE)


def per_second(unit: str | float) -> float:
    """Return how many of a unit make a second. A number is a clock's rate in Hz."""
    try:
        rate = _PER_SECOND.get(str(unit).lower()) or float(unit)
    except ValueError:
        rate = np.nan
    if not 0 < rate < np.inf:
        raise InputError(
            "A time unit is s, ms, us, ns, or a clock's rate in Hz, such as 30000; got"
            f" {show(unit)}."
        )
    return rate


def split_unit(name: str) -> tuple[str, str | None]:
    """Split 'onset_ms' or 'Onset (ms)' into the name and the unit."""
    found = _SUFFIX.fullmatch(name)
    return (found[1], found[2]) if found else (name, None)


def pick(table: pd.DataFrame, stated: str | None, usual: Iterable[str] = ()) -> str | None:
    """Find the column that the metadata names, or else the first with a usual name."""
    if stated is not None:
        if (found := find_column(table.columns, stated) or pick(table, None, [stated])) is None:
            raise unknown("column", stated, table.columns)
        return found
    for name in usual:
        matches = [c for c in table.columns if name_key(split_unit(c)[0]) == name_key(name)]
        if matches:
            return find_column(matches, name) or str(matches[0])
    return None


def numbers(table: pd.DataFrame, name: str) -> Array:
    """Return a column of numbers, or name the values that are not."""
    values = table[name]
    if pd.api.types.is_integer_dtype(values) and not values.hasnans:
        return values.to_numpy(np.int64)
    parsed = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    if (odd := values.notna().to_numpy() & ~np.isfinite(parsed)).any() or values.dtype.kind in "mM":
        raise InputError(
            f"The column {name!r} must hold numbers, but data row {odd.argmax() + 1} has "
            f"{show(values.iloc[odd.argmax()]):.60}. Correct or empty such cells."
        )
    return parsed


def unit_of(name: str, stated: str | float | None, job: Job | None = None) -> float | None:
    """Return a column's ticks per second, from its name else as stated, else the job's."""
    own = split_unit(name)[1]
    unit = own if own is not None else stated
    if unit is None and job is not None and job.time_unit is not None:
        job.used.add("time_unit")
        unit = job.time_unit
    return None if unit is None else per_second(unit)


def seconds(table: pd.DataFrame, name: str, rate: float | None, origin: int = 0) -> Array:
    """Convert a column to seconds. Times on a PTP clock lose its `origin`, given in ns."""
    ticks, rate = numbers(table, name), rate or 1.0
    zero = (
        origin * round(rate) // 10**9
        if ticks.dtype.kind == "i" and rate == 1e9
        else origin / 1e9 * rate
    )
    if origin and np.nanmax(ticks) >= zero:
        ticks = ticks - zero
    return ticks / rate
