"""Plexon .plx and NeuroExplorer .nex files, through neo: spikes, waveforms and events."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, listing
from nwbfi.formats.parts import Job, Recording, Units, Waveforms, reading

_MILLIVOLT = 1e-3


def _open(path: Path) -> Any:
    from neo.rawio import NeuroExplorerRawIO, PlexonRawIO

    with path.open("rb") as file:
        magic = file.read(4)
    if magic not in (b"PLEX", b"NEX1"):
        raise FileError(f"{path} is not a Plexon .plx or NeuroExplorer .nex file.")
    plx = magic == b"PLEX"
    reader = PlexonRawIO(str(path), progress_bar=False) if plx else NeuroExplorerRawIO(str(path))
    reader.parse_header()
    return reader


def _check_length(values: Any, stated: int) -> None:
    if len(values) != stated:
        raise EOFError(f"{stated:,} values are announced, and {len(values):,} are there")


def _unit_row(name: str, code: str) -> dict[str, Any]:
    """Read channel and class from neo's 'ch3#1', or from Plexon's names: 'sig003a' is the same."""
    if found := re.fullmatch(r"ch(\d+)#(\d+)", code):
        channel, sort_class = int(found[1]), int(found[2])
    elif found := re.fullmatch(r"\D+(\d+)([a-zU])", name):
        channel, sort_class = int(found[1]), 0 if found[2] in "iU" else ord(found[2]) - 96
    else:
        return {"label": name}
    sorting = "sorted" if sort_class else "unsorted"
    return {"label": name, "channel": channel, "sort_class": sort_class, "sorting": sorting}


def _units(reader: Any) -> Units | None:
    rows, trains = {}, {}
    shapes: dict[Any, Array] = {}
    rate = None
    for index, header in enumerate(reader.header["spike_channels"]):
        ticks = reader.get_spike_timestamps(0, 0, index)
        _check_length(ticks, reader.spike_count(0, 0, index))
        # A .nex file holds a unit's waveforms as a second variable, with the same spikes.
        name, code = str(header["name"]).removesuffix("_wf"), str(header["id"])
        key = code if "#" in code else name
        if not len(ticks) or name.endswith("_template"):
            continue
        rows[key] = _unit_row(name, code)
        trains[key] = np.sort(reader.rescale_spike_timestamp(np.array(ticks), "float64"))
        waves = reader.get_spike_raw_waveforms(0, 0, index)
        if waves is not None and waves.size:
            volts = waves.reshape(len(waves), -1) * (header["wf_gain"] * _MILLIVOLT)
            spread = volts.std(axis=0, ddof=1) if len(volts) > 1 else volts[0] * np.nan
            shapes[key] = np.array([volts.mean(axis=0), spread])
            rate = float(header["wf_sampling_rate"]) or None
    if not rows:
        return None
    waveforms = None
    if len(sizes := {shape.shape for shape in shapes.values()}) == 1:
        absent = np.full(sizes.pop(), np.nan)
        mean, sd = np.stack([shapes.get(key, absent) for key in rows], axis=1)
        waveforms = Waveforms(mean, sd, rate)
    tick = float(reader.rescale_spike_timestamp(np.ones(1, int), "float64")[0])
    table = pd.DataFrame(list(rows.values()))
    return Units(table, list(trains.values()), waveforms=waveforms, resolution=tick)


def _events(reader: Any) -> dict[str, pd.DataFrame]:
    events = {}
    for index, header in enumerate(reader.header["event_channels"]):
        ticks, lengths, labels = reader.get_event_timestamps(0, 0, index)
        _check_length(ticks, reader.event_count(0, 0, index))
        if not len(ticks):
            continue
        times = reader.rescale_event_timestamp(np.array(ticks), "float64", index)
        table = pd.DataFrame({"timestamp": times})
        if lengths is not None:
            table["duration"] = reader.rescale_epoch_duration(np.array(lengths), "float64", index)
        if set(labels) - {"", "0"}:
            if all(label.strip().isdecimal() for label in labels):
                table["code"] = labels.astype(np.int64)
            else:
                table["annotation"] = labels
        events[str(header["name"])] = table
    return events


def read_plexon(path: Path, job: Job) -> Recording:
    """Read a .plx or .nex file."""
    with reading(path, "a Plexon or NeuroExplorer file"):
        reader = _open(path)
        recording = Recording(path.stem, _units(reader), events=_events(reader))
        if path.suffix.lower() == ".nex":  # these come last, so they show a file that is cut short
            for stream in range(reader.signal_streams_count()):
                samples = reader.get_analogsignal_chunk(0, 0, None, None, stream)
                _check_length(samples, reader.get_signal_size(0, 0, stream))
    if len(continuous := reader.header["signal_channels"]["name"]):
        job.note(f"{path.name}: the continuous channels {listing(continuous, 4)} were left out.")
    if recording.units is not None and "channel" in recording.units.table:
        channels = recording.units.table["channel"].dropna().astype(int).unique()
        recording.electrodes = pd.DataFrame(index=channels)
    return recording
