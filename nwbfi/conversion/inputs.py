"""Telling what each input is, and reading it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.formats.acquisition.blackrock import read_blackrock
from nwbfi.formats.acquisition.plexon import read_plexon
from nwbfi.formats.metadata import TableSpec
from nwbfi.formats.parts import Job, Recording
from nwbfi.formats.sorters.phy import read_phy
from nwbfi.formats.sorters.spikeinterface_objects import read_objects
from nwbfi.formats.tables import count_table
from nwbfi.formats.tables.spike_table import read_spikes
from nwbfi.formats.tables.time_units import pick
from nwbfi.formats.tables.trial_table import TRIAL_NAMES, joined
from nwbfi.formats.tables.user_tables import read_user_table

_SUFFIXES = {
    "blackrock": r"\.(nev|ns[1-6])",
    "plexon": r"\.(plx|nex)",
    "table": r"\.(csv|tsv|tab|txt|xlsx|xlsm|xls|mat)(\.(gz|bz2|xz))?",
}
_UNITS = (
    "unit",
    "unit_id",
    "neuron",
    "neuron_id",
    "cell",
    "cell_id",
    "cluster",
    "cluster_id",
    "channel",
)
_TIMES = ("spike_time", "spike_times", "time", "times", "t", "timestamp", "timestamps")
_COUNTS = ("count", "counts", "spike_count", "spike_counts", "n_spikes")


def kind_of(source: Any) -> str:
    """Return 'blackrock', 'plexon', 'phy', 'table' or 'object'."""
    if not isinstance(source, Path):
        return "table" if isinstance(source, pd.DataFrame) else "object"
    if not source.exists():
        raise FileError(f"There is no file or folder {source}.")
    if (source / "spike_times.npy").is_file():
        return "phy"
    for kind, suffix in _SUFFIXES.items():
        if source.is_file() and re.fullmatch(f".*{suffix}", source.name, re.IGNORECASE):
            return kind
    raise FileError(
        f"{source} is not a format that nwbfi converts: .nev, .ns1 to .ns6, .plx, .nex, a Phy or "
        "Kilosort folder with spike_times.npy, or a table (.csv, .tsv, .txt, .xlsx, .mat). Open "
        "other recordings with SpikeInterface, and pass the object to nwbfi.convert."
    )


def _plain_names(table: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Write 'Stim On' and 'STIM_ON' as stim_on, which needs no quotes. 'stimOn' stays as it is."""
    plain = [re.sub(r"[\s()\[\]]+", "_", name.rstrip(")]")) for name in table]
    plain = [name if re.search("[a-z][A-Z]", name) else name.lower() for name in plain]
    pairs = zip(table, plain, strict=True)
    changed = {old: new for old, new in pairs if new and old != new and plain.count(new) == 1}
    if changed:
        job.note(f"Columns renamed: {listing(changed, 3)} to {listing(changed.values(), 3)}.")
    return table.rename(columns=changed)


def as_table(source: str | os.PathLike[str] | pd.DataFrame, job: Job) -> pd.DataFrame:
    """Read a table, or copy one that is in memory. A named index becomes a column."""
    if not isinstance(source, pd.DataFrame):
        return _plain_names(read_user_table(source), job)
    named = all(name is not None and name not in source for name in source.index.names)
    table = source.reset_index(drop=not named).rename(columns=str)
    if table.empty or table.columns.has_duplicates:
        raise InputError("A table needs rows, and a name of its own for each column.")
    return table


def read_recordings(sources: Sequence[Any], job: Job) -> list[Recording]:
    """Read every input but the tables."""
    by_kind: dict[str, list[Any]] = {}
    for source in sources:
        by_kind.setdefault(kind_of(source), []).append(source)
    if len(by_kind.get("plexon", [])) > 1 or len(by_kind.get("table", [])) > 1:
        raise InputError(
            "Give one Plexon file and one spike or count table at most: nothing shows that several "
            "share a clock. A table of trials goes to --trials."
        )
    recordings = read_blackrock(by_kind.get("blackrock", []), job)
    recordings += [read_plexon(path, job) for path in by_kind.get("plexon", [])]
    recordings += [read_phy(folder, job) for folder in by_kind.get("phy", [])]
    return recordings + (read_objects(by_kind["object"], job) if "object" in by_kind else [])


def _unit_column(table: pd.DataFrame, spec: TableSpec) -> str | None:
    """Find the column that tells units apart. If it takes several, add one that joins them."""
    if spec.unit:
        first, *rest = (str(pick(table, name)) for name in spec.unit)
        if not rest:
            return first
        table["unit_label"] = table[first].astype("str").str.cat(table[rest].astype("str"), "-")
        return "unit_label"
    unit, channel = pick(table, None, _UNITS), pick(table, None, count_table.CHANNEL_NAMES)
    if unit and channel and table[channel].groupby(table[unit]).nunique().max() > 1:
        raise InputError(
            f"The same {unit!r} occurs on several channels. If units are numbered anew on each, "
            f"put 'table: {{unit: [{channel}, {unit}]}}' in the metadata, and else "
            f"'table: {{unit: {unit}}}'."
        )
    return unit


def read_table(
    source: Path | pd.DataFrame, trials: pd.DataFrame | None, spec: TableSpec, job: Job
) -> Recording:
    """Read a table of spike times or of counts, as its columns or the metadata show it to be."""
    table, name = (
        as_table(source, job),
        (source.name.partition(".")[0] if isinstance(source, Path) else "table"),
    )
    if spec.window is not None and not spec.window[0] < spec.window[1]:
        raise InputError("table.window must start before it ends.")
    unit = _unit_column(table, spec)
    stated = spec.time or spec.count or spec.unit_columns
    count = pick(table, spec.count, () if stated else _COUNTS)
    time = pick(table, spec.time, () if stated else _TIMES)
    wide = [] if spec.time or spec.count else count_table.unit_columns(table, spec)
    if count and time:
        raise InputError(
            f"The table has both {count!r} and {time!r}. Say in the metadata which to convert: "
            f"'table: {{count: {count}}}' or 'table: {{time: {time}}}'."
        )
    trial = pick(table, spec.trial, TRIAL_NAMES)
    if wide and time and trial and table[trial].duplicated().any():
        raise InputError(
            f"The table has several rows to a {trial!r}, as if in bins of {time!r}. Sum them, so "
            "that each trial has one row."
        )
    if count and unit:
        units, values, own = count_table.read_long(table, unit, count, spec, job)
    elif wide or count:
        units, values, own = count_table.read_wide(table, wide or [str(count)], spec, job)
    elif time:
        units, trials = read_spikes(table, unit, time, trials, spec, job)
        return Recording(name, units, trials=trials)
    else:
        raise InputError(
            f"The columns {listing(table.columns)} show neither spike times (unit, time) nor counts"
            " (unit, trial, count; or ch1, ch2, ...). Name them in the metadata, as in 'table:"
            " {unit: neuron, time: t}' or 'table: {unit_columns: [site*]}'."
        )
    own = own if trials is None else joined(own, trials, "the counts")
    units.counts = count_table.as_counts(values, own, spec, job)
    return Recording(name, units, trials=own)
