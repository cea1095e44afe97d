"""Tables of counts: a row per trial with a column per unit, or a row per unit and trial."""

import re
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.limits import check_size
from nwbfi.core.store import Counts
from nwbfi.formats.metadata import TableSpec
from nwbfi.formats.parts import Job, Units
from nwbfi.formats.tables.time_units import numbers, pick, seconds, unit_of
from nwbfi.formats.tables.trial_table import TRIAL_NAMES
from nwbfi.formats.tables.user_tables import name_key

CHANNEL_NAMES = ("channel", "chan", "ch", "electrode", "elec")
_CHANNEL = "|".join(CHANNEL_NAMES)
_UNIT_COLUMN = re.compile(
    rf"({_CHANNEL}|u|unit|n|neuron|cell|cluster|mua?|su|counts?|spikes|)(\d+)(.*)"
)


def unit_columns(table: pd.DataFrame, spec: TableSpec) -> list[str]:
    """Find the columns that are units: as stated, or one family of names like ch1 or unit_07."""
    if spec.unit_columns is not None:
        found = [
            [name for name in table if fnmatchcase(name_key(name), name_key(pattern))]
            for pattern in spec.unit_columns
        ]
        if not all(found):
            raise InputError(
                f"No column matches {spec.unit_columns[found.index([])]!r}. The table has: "
                f"{listing(table.columns, 40)}."
            )
        return [name for name in table if any(name in own for own in found)]
    families: dict[str, list[str]] = {}
    for name in table:
        if (match := _UNIT_COLUMN.fullmatch(name_key(name))) and (match[1] or not match[3]):
            families.setdefault(match[1], []).append(name)
    if len(families) > 1:
        raise InputError(
            f"Any of {listing(own[0] for own in families.values())} and their like could be units. "
            "Say which in the metadata, as in 'table: {unit_columns: [ch*]}'."
        )
    return next(iter(families.values()), [])


def unit_rows(table: pd.DataFrame, unit: str, others: list[str]) -> tuple[Array, pd.DataFrame]:
    """Number each row's unit, and list the units with those of `others` that are their own."""
    if table[unit].hasnans:
        raise InputError(f"Data row {table[unit].isna().argmax() + 1} has no {unit!r}. Fill it in.")
    whole = pd.api.types.is_integer_dtype(table[unit])
    rows, ids = pd.factorize(table[unit], sort=whole)
    groups = table.groupby(rows)
    own = [name for name in others if (groups[name].nunique(dropna=False) == 1).all()]
    units = groups[own].first()
    if channel := pick(units, None, CHANNEL_NAMES):
        units = units.rename(columns={channel: "channel"})
    if not whole:
        return rows, units.assign(label=ids.astype(str))
    if name_key(unit) in CHANNEL_NAMES:
        units["channel"] = ids
    return rows, units.set_axis(ids)


def _checked(table: pd.DataFrame, name: str, spec: TableSpec) -> Array:
    values = numbers(table, name).astype(float)
    odd = (values < 0) | (np.abs(values - np.rint(values)) > 0)
    if odd.any() and spec.value_unit is None:
        raise InputError(
            f"The column {name!r} has {values[odd][0]:g} in data row {odd.argmax() + 1}, which is "
            "not a count. Empty the cells of units that were not observed. For rates or other "
            "values, give their unit in the metadata, as in 'table: {value_unit: spikes/s}'."
        )
    return values


def durations(trials: pd.DataFrame, spec: TableSpec) -> Array | None:
    """Return the length of each trial's window in seconds, where the metadata states it."""
    if spec.duration is None:
        return None
    try:
        lengths = np.full(len(trials), float(spec.duration))
    except ValueError:
        name = str(pick(trials, spec.duration))
        lengths = seconds(trials, name, unit_of(name, spec.time_unit))
    if not (lengths > 0).all():
        raise InputError(
            f"table.duration is missing or not above 0 in data row {np.argmin(lengths > 0) + 1}."
        )
    return lengths


def as_counts(values: Array, trials: pd.DataFrame, spec: TableSpec, job: Job) -> Counts:
    """Describe values, shape (trials, units), with the window they were counted in."""
    lengths, edges = durations(trials, spec), None
    if lengths is None and spec.window is not None:
        edges = np.array(spec.window)
        lengths = np.full(len(trials), edges[1] - edges[0])
    if lengths is None and (name := pick(trials, None, ["duration"])):
        job.warn(
            f"The counts are not divided by {name!r}. If that is the time in which they were "
            f"counted, put 'table: {{duration: {name}}}' in the metadata."
        )
    elif lengths is None and spec.value_unit is None:
        job.note(
            "The counting window is not stated (table.window), so analyses give counts, not rates."
        )
    per_bin = None if lengths is None else lengths[:, None]
    return Counts(values[:, :, None], "trials", per_bin, edges, spec.value_unit or "spikes")


def read_wide(
    table: pd.DataFrame, names: list[str], spec: TableSpec, job: Job
) -> tuple[Units, Array, pd.DataFrame]:
    """Return the units, their values and the trials of a table with a column per unit."""
    values = np.column_stack([_checked(table, name, spec) for name in names])
    units = pd.DataFrame({"label": names})
    channels = [re.match(rf"(?:{_CHANNEL})[ _]?(\d+)", name, re.IGNORECASE) for name in names]
    if all(channels):
        units["channel"] = [int(found[1]) for found in channels if found]
    job.note(f"{plural(len(names), 'column')} read as units: {listing(names, 6)}.")
    return Units(units), values, table.drop(columns=names)


def _trial_rows(
    table: pd.DataFrame, rows: Array, others: list[str], spec: TableSpec, job: Job
) -> Array | None:
    """Number the trials that units share, or return None if each row is a trial of its own."""
    trial = pick(table, spec.trial, TRIAL_NAMES)
    if spec.simultaneous is False or (trial is None and not spec.simultaneous):
        job.note("Each row is a trial of one unit: the units count as recorded one at a time.")
        return None
    if trial is None or table[trial].hasnans:
        raise InputError("Units that share trials need a trial number in every row (table.trial).")
    shared = pd.factorize(table[trial], sort=True)[0]
    repeated = pd.DataFrame({"trial": shared, "unit": rows}).duplicated()
    differing = [n for n in others if table[n].groupby(shared).nunique(dropna=False).max() > 1]
    if repeated.any() and (spec.simultaneous or not differing):
        raise InputError(
            f"Data row {repeated.argmax() + 1} repeats a unit's count for trial "
            f"{table[trial].iloc[repeated.argmax()]}. Give each trial its own number."
        )
    if differing and not spec.simultaneous:
        job.warn(
            f"Rows with the same {trial!r} differ in {listing(differing, 4)}, so the units count as"
            " recorded one at a time. State 'table: {simultaneous: true}' or false in the"
            " metadata."
        )
        return None
    if differing:
        job.note(f"Left out, as they differ between a trial's units: {listing(differing)}.")
        others[:] = [name for name in others if name not in differing]
    return shared


def read_long(
    table: pd.DataFrame, unit: str, count: str, spec: TableSpec, job: Job
) -> tuple[Units, Array, pd.DataFrame]:
    """Return the units, their values and the trials of a table with a row per unit and trial."""
    others = [name for name in table if name not in (unit, count)]
    rows, units = unit_rows(table, unit, [n for n in others if table[n].nunique(dropna=False) > 1])
    counted = _checked(table, count, spec)
    per_trial = [
        name for name in others if name not in units and name_key(name) not in CHANNEL_NAMES
    ]
    shared = _trial_rows(table, rows, per_trial, spec, job)
    if shared is None:
        shared, per_trial = np.arange(len(table)), [unit, *others]
    firsts = np.unique(shared, return_index=True)[1]
    check_size("Convert fewer units to a file.", trials=len(firsts), units=len(units))
    values = np.full((len(firsts), len(units)), np.nan)
    values[shared, rows] = counted
    if len(firsts) < len(table) < values.size:
        job.warn(
            f"{plural(values.size - len(table), 'pair')} of unit and trial have no row, and count "
            "as not observed. If they stand for zero spikes, add them to the table."
        )
    return Units(units), values, table[per_trial].iloc[firsts].reset_index(drop=True)
