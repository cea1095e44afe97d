"""The one writer of new recordings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.conversion import voltage
from nwbfi.conversion.fluorescence import Imaging, add_fluorescence
from nwbfi.conversion.traces import add_traces
from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing
from nwbfi.core.result import storable_table
from nwbfi.core.session import Session, store_of
from nwbfi.core.store import Series
from nwbfi.core.windows import in_order
from nwbfi.formats.parts import Signal, Units, is_ragged
from nwbfi.nwb import transaction
from nwbfi.nwb.reader import COUNTED_UNITS
from nwbfi.nwb.skeleton import new_nwbfile
from nwbfi.nwb.typed import safe_name, with_text

_PLACEMENT = {"array": "array", "area": "area", "array_x": "x", "array_y": "y", "array_z": "z"}
_SPECIAL = {"spike_times", "obs_intervals", "electrodes", "electrode_group", "tags", "timeseries"}
_SPECIAL |= {"waveform_mean", "waveform_sd", "waveforms"}
_MEANINGS = {
    "channel": "The channel's number in the source",
    "sort_class": "The sort class on the channel: 0 is unsorted, 255 is noise",
    "sorting": "Whether the spikes are sorted, unsorted or noise",
    "snr": "Peak-to-peak amplitude of the mean waveform over twice the SD around it",
    "label": "The name in the source",
    "position_source": "Where rel_x and rel_y come from; 'assumed' positions are not measured",
    "position_assumed": "Whether the electrode's position is from an assumed grid, not from a map",
    "start_time": "Start in seconds; NaN if not known",
    "stop_time": "Stop in seconds; NaN if not known",
    "code": "The word that was received",
    "clock_matched": "Whether the recording has the event by which the clocks were matched",
    "table_row": "The data row of the trial table, counted from 1",
    "table_time": "The event's time on the trial table's clock, in seconds",
    "recording_time": "The event's time on the recording's clock, in seconds",
    "residual": "recording_time less the mapped table_time, in seconds",
    "offset": "In seconds: recording time = offset + slope * table time",
    "slope": "Seconds of the recording's clock in a second of the table's",
    "drift_ppm": "How much faster the table's clock runs, in parts per million",
}


@dataclass
class Contents:
    """All that goes in a file.

    `electrodes` has ``array`` and ``area``, and may have ``x``, ``y``, ``z`` in um and more.
    `links` holds each unit's row of it, or -1. Each signal comes with the number of its system,
    which with ``channel`` names a row of `electrodes`. `series` and `tables` are keyed by path.
    """

    units: Units
    electrodes: pd.DataFrame
    links: Array
    intervals: Mapping[str, pd.DataFrame]
    events: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    signals: Sequence[tuple[int, Signal]] = ()
    images: Mapping[str, Array] = field(default_factory=dict)
    series: Mapping[str, Series] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    traces: Mapping[str, Series] = field(default_factory=dict)  # a rig's, by name
    meanings: Mapping[str, str] = field(default_factory=dict)  # of the trials' columns
    imaging: Imaging | None = None


@checked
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

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> len(nwbfi.read(path).units)
    4
    """
    with transaction.creating(Path(path).expanduser(), overwrite, "--overwrite") as scratch:
        write_contents(scratch, _contents_of(session), {**session.metadata, **(metadata or {})})


def _contents_of(session: Session) -> Contents:
    store, series, tables = store_of(session), dict(session.series), dict(session.tables)
    with store.opened():
        sampled = store.samples()
    units = Units(session.units if sampled is None else pd.DataFrame())
    imaging = None
    if sampled is not None and "roi_x" in session.units:
        imaging = Imaging(sampled.name, series.pop(sampled.name), session.units)
        tables.pop(session.source.get("units_path", ""), None)
    if len(units.table):
        with store.opened():
            units.counts, units.observed = store.counts(), store.observed()
            if units.counts is None:
                units.trains = [in_order(t)[0] for t in store.spike_trains(range(len(units.table)))]
    electrodes, links = pd.DataFrame(), np.full(len(units.table), -1)
    if {"array_x", "array_y"} <= set(units.table):  # an electrode at each distinct position
        placed = units.table.filter(_PLACEMENT).rename(columns=_PLACEMENT)
        placed = placed.assign(**{name: placed.get(name, "unknown") for name in ("array", "area")})
        links = placed.groupby(list(placed), sort=False, dropna=False).ngroup().to_numpy()
        electrodes = placed.drop_duplicates()
        units.table = units.table.drop(columns=list(_PLACEMENT), errors="ignore")
    events = store.event_names()  # which are among the tables or the series
    intervals = {name: session.intervals[name] for name in session.intervals if name not in events}
    return Contents(
        units, electrodes, links, intervals, series=series, tables=tables, imaging=imaging
    )


def write_contents(path: Path, contents: Contents, metadata: Mapping[str, Any]) -> None:
    """Write a new file at a scratch path."""
    import pynwb
    from hdmf.common import DynamicTable

    if missing := [n for n in ("session_description", "session_start_time") if not metadata.get(n)]:
        raise InputError(f"NWB needs {listing(missing)}. Give them in the metadata.")
    nwbfile = new_nwbfile(metadata)
    for name, table in contents.intervals.items():
        _add_intervals(nwbfile, name, table, contents.meanings)
    _add_electrodes(nwbfile, contents.electrodes)
    if len(contents.units.table):
        _add_units(nwbfile, contents.units, contents.links)
    for name, table in contents.events.items():
        _add_events(nwbfile, name, table)
    if contents.images:
        _add_images(nwbfile, contents.images)
    if contents.imaging is not None:
        add_fluorescence(nwbfile, *contents.imaging)
    for where, series in contents.series.items():
        stored = {"data": series.data, "timestamps": series.times, "unit": series.unit}
        _place(nwbfile, where, pynwb.TimeSeries(name=where.rpartition("/")[2], **stored))
    for where, table in contents.tables.items():
        _place(nwbfile, where, _table(DynamicTable, where.rpartition("/")[2], table))
    add_traces(nwbfile, contents.traces)
    targets = []
    for system, signal in contents.signals:
        rows = np.flatnonzero(contents.electrodes["system"] == system)
        channels = contents.electrodes["channel"].to_numpy()[rows]
        targets.append(voltage.add_series(nwbfile, signal, pd.Series(rows, channels)))
    with pynwb.NWBHDF5IO(path, "w") as file:
        file.write(nwbfile)
    for (_, signal), own in zip(contents.signals, targets, strict=True):
        voltage.fill_series(path, signal, own)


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


def _table(
    kind: Any,
    name: str,
    table: pd.DataFrame,
    extra: Sequence[Any] = (),
    meanings: Mapping[str, str] | None = None,
    **fields: Any,
) -> Any:
    from hdmf.common import VectorData

    if not pd.api.types.is_integer_dtype(table.index):  # NWB ids are integers
        table = table.reset_index(names="label")
    columns: dict[str, Any] = {}
    about = _MEANINGS | dict(meanings or {})
    listed = [label for label, values in table.items() if is_ragged(values)]
    for label, values in storable_table(table.drop(columns=listed)).items():
        stored, meaning = safe_name(label, {*columns, *_SPECIAL}), about.get(label, label)
        columns[stored] = VectorData(name=stored, description=meaning, data=values.to_numpy())
    for label in listed:
        stored = safe_name(
            label, {*columns, *_SPECIAL, *(n.removesuffix("_index") for n in columns)}
        )
        data = np.concatenate(table[label].tolist())
        column = VectorData(name=stored, description=about.get(label, label), data=data)
        extra = [*extra, *_ragged(column, table[label].map(len).to_numpy(np.uint64))]
    ids, description = table.index.to_numpy(np.int64), f"The session's {name}"
    return kind(
        name=name, description=description, id=ids, columns=[*columns.values(), *extra], **fields
    )


def _ragged(column: Any, lengths: Any) -> list[Any]:
    from hdmf.common import VectorIndex

    ends = np.cumsum(lengths, dtype=np.uint64)
    return [column, VectorIndex(name=f"{column.name}_index", data=ends, target=column)]


def _add_intervals(
    nwbfile: Any, name: str, table: pd.DataFrame, meanings: Mapping[str, str]
) -> None:
    from pynwb.epoch import TimeIntervals

    if absent := [end for end in ("start_time", "stop_time") if end not in table]:
        raise InputError(f"The table {name!r} needs {listing(absent)}, in seconds.")
    table = table.astype({"start_time": float, "stop_time": float})
    intervals = _table(TimeIntervals, safe_name(name, nwbfile.intervals), table, meanings=meanings)
    if name in ("trials", "epochs", "invalid_times"):
        setattr(nwbfile, name, intervals)
    else:
        nwbfile.add_time_intervals(intervals)


def _add_electrodes(nwbfile: Any, electrodes: pd.DataFrame) -> None:
    if electrodes.empty:
        return
    table = electrodes.drop(columns="system", errors="ignore").dropna(axis=1, how="all")
    table = table.rename(columns={axis: f"rel_{axis}" for axis in "xyz"})
    table = table.astype({name: float for name in table if name.startswith("rel_")})
    for name, blank in [
        ("array", "unknown"),
        ("area", "unknown"),
        ("label", ""),
        ("position_source", ""),
    ]:
        if name in table or blank:
            table[name] = (
                table[name].astype(object).fillna(blank).map(str) if name in table else blank
            )
    for name in ("channel", "label", "position_source"):
        if name in table:
            nwbfile.add_electrode_column(name, _MEANINGS[name])
    for site in table.to_dict("records"):
        name, area = safe_name(site.pop("array"), ()), site.pop("area")
        if name not in nwbfile.electrode_groups:
            about = "Electrode array"
            if site.get("position_source") == "assumed":
                about += ". Its geometry is assumed: a 10 x 10 grid in channel order"
            device = nwbfile.create_device(name=name, description="Electrode array")
            nwbfile.create_electrode_group(
                name=name, description=about, location=area, device=device
            )
        # Checking each new id against all the others would take quadratic time.
        nwbfile.add_electrode(
            group=nwbfile.electrode_groups[name], location=area, enforce_unique_id=False, **site
        )


def _add_units(nwbfile: Any, units: Units, links: Array) -> None:
    import pynwb
    from hdmf.common import DynamicTable, DynamicTableRegion, VectorData

    extra = []
    for name, parts, about in [
        ("spike_times", None if units.counts else units.trains, "Spike times in seconds"),
        ("obs_intervals", units.observed, "When the unit was observed, in seconds"),
    ]:
        if parts is not None:
            column = VectorData(name=name, description=about, data=np.concatenate(parts))
            extra += _ragged(column, [len(part) for part in parts])
    if (linked := links >= 0).any():
        region = DynamicTableRegion(
            name="electrodes",
            data=links[linked],
            description="The unit's electrode",
            table=nwbfile.electrodes,
        )
        extra += _ragged(region, linked)
    fields: dict[str, Any] = {"resolution": units.resolution}
    if units.waveforms is not None:
        fields["waveform_rate"] = units.waveforms.rate
        for name, volts in [("mean", units.waveforms.mean), ("sd", units.waveforms.sd)]:
            about = f"The {name} of the spikes' waveforms, in volts"
            extra.append(
                VectorData(
                    name=f"waveform_{name}", description=about, data=volts.astype(np.float32)
                )
            )
    if units.counts is None:
        nwbfile.units = _table(pynwb.misc.Units, "units", units.table, extra, **fields)
        return
    import ndx_nwbfi

    # DANDI refuses a Units table with no spike times, so these units get a plain table.
    counts, table = (
        units.counts,
        _table(DynamicTable, COUNTED_UNITS.rpartition("/")[2], with_text(units.table), extra),
    )
    stored = ndx_nwbfi.TrialCounts(
        name="trial_counts",
        data=pynwb.H5DataIO(
            np.asarray(counts.values, float), compression="gzip", compression_opts=1
        ),
        durations=None if counts.durations is None else np.array(counts.durations, float),
        bin_edges=counts.bin_edges,
        unit=counts.value_unit,
        trials=nwbfile.trials if counts.table == "trials" else nwbfile.intervals[counts.table],
        units=table,
    )
    for container in (table, stored):
        _place(nwbfile, COUNTED_UNITS, container)


def _add_events(nwbfile: Any, name: str, table: pd.DataFrame) -> None:
    from pynwb.event import DurationVectorData, EventsTable, TimestampVectorData

    times = [
        kind(
            name=column,
            description=f"The event's {column}, in seconds",
            data=table[column].to_numpy(),
        )
        for column, kind in [("timestamp", TimestampVectorData), ("duration", DurationVectorData)]
        if column in table
    ]
    rest = table.drop(columns=[column.name for column in times]).reset_index(drop=True)
    nwbfile.add_events_table(_table(EventsTable, safe_name(name, nwbfile.events), rest, times))


def _add_images(nwbfile: Any, images: Mapping[str, Array]) -> None:
    from pynwb.base import Images
    from pynwb.image import GrayscaleImage, RGBAImage, RGBImage

    kinds = {(): GrayscaleImage, (3,): RGBImage, (4,): RGBAImage}
    stored: dict[str, Any] = {}
    for label, pixels in images.items():
        name = safe_name(label, stored)
        about = f"The stimulus {label}, as rows from the top by columns from the left"
        stored[name] = kinds[pixels.shape[2:]](name=name, data=pixels, description=about)
    nwbfile.add_stimulus_template(
        Images(name="images", images=list(stored.values()), description="Stimulus images")
    )
