"""The one writer of new recordings: a Session to an NWB file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing
from nwbfi.core.result import storable_table
from nwbfi.core.session import Session
from nwbfi.core.store import Counts
from nwbfi.core.windows import in_order
from nwbfi.nwb import transaction
from nwbfi.nwb.skeleton import new_nwbfile
from nwbfi.nwb.typed import safe_name

_PLACEMENT = ["array", "area", "array_x", "array_y", "array_z"]
_SPECIAL = {"spike_times", "obs_intervals", "electrodes", "electrode_group", "tags", "timeseries"}


def write_session(
    path: str | os.PathLike[str],
    session: Session,
    metadata: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a session's units, spikes or counts, tables and series to a new NWB file.

    The file appears only when it is complete.

    Parameters
    ----------
    path : str or Path
    session : Session
        Typically a simulated one, or one from `Session.from_spikes`.
    metadata : mapping, optional
        Adds to ``session.metadata``. Between them they must give ``session_description`` and
        ``session_start_time``.
    overwrite : bool
        Replace a file that is already there.
    """
    import pynwb

    with transaction.creating(Path(path).expanduser(), overwrite) as scratch:
        nwbfile = build_nwbfile(session, {**session.metadata, **(metadata or {})})
        with pynwb.NWBHDF5IO(scratch, "w") as file:
            file.write(nwbfile)


def build_nwbfile(session: Session, metadata: Mapping[str, Any]) -> Any:
    """Make a pynwb.NWBFile that holds all of a session."""
    from hdmf.common import DynamicTable
    from pynwb import TimeSeries
    from pynwb.epoch import TimeIntervals

    if missing := [n for n in ("session_description", "session_start_time") if not metadata.get(n)]:
        raise InputError(f"NWB needs {listing(missing)}. Give them in the metadata.")
    nwbfile = new_nwbfile(metadata)
    for name, table in session.intervals.items():
        if absent := [end for end in ("start_time", "stop_time") if end not in table]:
            raise InputError(f"The table {name!r} needs {listing(absent)}, in seconds.")
        table = table.astype({"start_time": float, "stop_time": float})
        intervals = _table(TimeIntervals, safe_name(name, nwbfile.intervals), table)
        if name in ("trials", "epochs", "invalid_times"):
            setattr(nwbfile, name, intervals)
        else:
            nwbfile.add_time_intervals(intervals)
    _add_units(nwbfile, session)
    for where, series in session.series.items():
        stored = {"data": series.data, "timestamps": series.times, "unit": series.unit}
        _place(nwbfile, where, TimeSeries(name=where.rpartition("/")[2], **stored))
    for where, table in session.tables.items():
        _place(nwbfile, where, _table(DynamicTable, where.rpartition("/")[2], table))
    return nwbfile


def _place(nwbfile: Any, where: str, container: Any) -> None:
    """Put a container in the processing module, or else the group, that its path names."""
    top, *rest = where.split("/")
    if top == "processing":
        if rest[0] not in nwbfile.processing:
            nwbfile.create_processing_module(rest[0], f"Data on {rest[0]}")
        nwbfile.processing[rest[0]].add(container)
    elif top == "stimulus":
        nwbfile.add_stimulus(container)
    else:
        nwbfile.add_acquisition(container)


def _table(kind: Any, name: str, table: pd.DataFrame, extra: Sequence[Any] = ()) -> Any:
    from hdmf.common import VectorData

    if not pd.api.types.is_integer_dtype(table.index):  # NWB ids are integers
        table = table.reset_index(names="label")
    columns: dict[str, Any] = {}
    for label, values in storable_table(table).items():
        stored = safe_name(label, {*columns, *_SPECIAL})
        columns[stored] = VectorData(name=stored, description=label, data=values.to_numpy())
    ids = table.index.to_numpy(np.int64)
    return kind(
        name=name, description=f"The session's {name}", id=ids, columns=[*columns.values(), *extra]
    )


def _ragged(name: str, description: str, parts: Sequence[Array]) -> list[Any]:
    from hdmf.common import VectorData, VectorIndex

    data = VectorData(name=name, description=description, data=np.concatenate(parts))
    ends = np.cumsum([len(part) for part in parts], dtype=np.uint64)
    return [data, VectorIndex(name=f"{name}_index", data=ends, target=data)]


def _add_units(nwbfile: Any, session: Session) -> None:
    from pynwb.misc import Units

    store, units = session._store, session.units
    if units.index.empty:
        return
    extra = []
    with store.opened():
        counts, observed = store.counts(), store.observed()
        if counts is None:
            trains = [in_order(train)[0] for train in store.spike_trains(range(len(units)))]
            extra += _ragged("spike_times", "Spike times in seconds", trains)
    if observed is not None:
        extra += _ragged("obs_intervals", "When the unit was observed, in seconds", observed)
    if {"array_x", "array_y"} <= set(units):
        extra += _electrodes(nwbfile, units.filter(_PLACEMENT))
        units = units.drop(columns=_PLACEMENT, errors="ignore")
    nwbfile.units = _table(Units, "units", units, extra)
    if counts is not None:
        _add_counts(nwbfile, counts)


def _electrodes(nwbfile: Any, placed: pd.DataFrame) -> list[Any]:
    """Add an electrode at each distinct position, and return the columns that link units to it."""
    from hdmf.common import DynamicTableRegion, VectorIndex

    placed = placed.assign(**{name: placed.get(name, "unknown") for name in ("array", "area")})
    placed = placed.fillna({"array": "unknown", "area": "unknown"})
    rows = placed.groupby(list(placed), sort=False, dropna=False).ngroup().to_numpy()
    for site in placed.drop_duplicates().to_dict("records"):
        name, area = safe_name(str(site["array"]), ()), str(site["area"])
        if name not in nwbfile.electrode_groups:
            device = nwbfile.create_device(name=name, description="Electrode array")
            nwbfile.create_electrode_group(
                name=name, description="Electrode array", location=area, device=device
            )
        position = {f"rel_{a}": float(site[f"array_{a}"]) for a in "xyz" if f"array_{a}" in site}
        nwbfile.add_electrode(group=nwbfile.electrode_groups[name], location=area, **position)
    region = DynamicTableRegion(
        name="electrodes", data=rows, description="The unit's electrode", table=nwbfile.electrodes
    )
    ends = np.arange(1, len(rows) + 1, dtype=np.uint64)
    return [region, VectorIndex(name="electrodes_index", data=ends, target=region)]


def _add_counts(nwbfile: Any, counts: Counts) -> None:
    import ndx_nwbfi

    stored = ndx_nwbfi.TrialCounts(
        name="trial_counts",
        data=np.asarray(counts.values, float),
        durations=None if counts.durations is None else np.array(counts.durations, float),
        bin_edges=counts.bin_edges,
        unit=counts.value_unit,
        trials=nwbfile.trials if counts.table == "trials" else nwbfile.intervals[counts.table],
        units=nwbfile.units,
    )
    _place(nwbfile, "processing/ecephys", stored)
