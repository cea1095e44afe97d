"""Open Ephys recordings. Signals come through neo, and positions through probeinterface.

The binary format's events and spikes are plain NumPy arrays, which are read here: neo passes over
the spikes, and drops events whose folders share a processor or whose last pulse does not end.
"""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, as_text
from nwbfi.core.errors import FileError, plural
from nwbfi.formats.acquisition import digital, through_neo
from nwbfi.formats.acquisition.probes import sites_of
from nwbfi.formats.acquisition.through_neo import Source
from nwbfi.formats.parts import Job, Recording, Signal, Units, counting_order, reading, unique_name
from nwbfi.formats.tables.dates import iso_dates

Clock = Callable[[Array], Array]
"""Turns a stream's sample numbers into seconds."""


def _array(folder: Path, *names: str) -> Array | None:
    path = next((p for name in names if (p := folder / f"{name}.npy").is_file()), None)
    return None if path is None else np.load(path, mmap_mode="r", allow_pickle=False)


def _inside(recording: Path, kind: str, entry: dict[str, Any]) -> Path:
    folder = recording / kind / entry.get("folder_name", entry.get("folder", ""))
    if ".." in folder.relative_to(recording).parts:
        raise FileError(f"{recording} names a folder outside itself, which is not followed.")
    return folder


def _clock(folder: Path, rate: float, job: Job) -> tuple[Clock, float]:
    """Return a stream's clock and true rate, from its synchronised times if it has any."""
    numbers, seconds = _array(folder, "sample_numbers"), _array(folder, "timestamps")
    if numbers is not None and seconds is not None and len(seconds) == len(numbers) > 1:
        # The first and the last samples may come before the streams are synchronised.
        a, b = len(numbers) // 4, len(numbers) - 1 - len(numbers) // 4
        first, start, elapsed = int(numbers[a]), float(seconds[a]), float(seconds[b] - seconds[a])
        own = (int(numbers[b]) - first) / elapsed if elapsed > 0 else 0
        if start >= 0 and abs(own / rate - 1) < 1e-3:
            own = rate if abs(own / rate - 1) < 1e-10 else own
            return (lambda samples: start + (samples - first) / own), own
        job.warn(f"{folder.name} was not synchronised by Open Ephys, and keeps its own clock.")
    return (lambda samples: samples / rate), rate


def _signals(
    source: Source, folder: Path, entry: dict[str, Any], job: Job
) -> tuple[list[Signal], Clock]:
    """Return a stream's electrodes and its other inputs, which neo lists apart."""
    clock, rate = _clock(folder, float(entry["sample_rate"]), job)
    signals = []
    for stream, name in enumerate(source.streams()):
        own = name.rpartition("#")[2]
        if own not in (folder.name, f"{folder.name}_ADC"):
            continue
        signal = source.signal(stream, re.sub(r"\W+", "_", own), [(0, 0)])
        signal.path, signal.stated_rate = folder / "continuous.dat", float(entry["sample_rate"])
        if re.search("NI-DAQ|OneBox-ADC|\\.ADC|memory_usage", folder.name):
            signal.channels["electrode"] = False
            if not any(channel.get("units") for channel in entry["channels"]):
                signal.channels["gain"] = [c["bit_volts"] for c in entry["channels"]][
                    : len(signal.channels)
                ]
        for block in signal.blocks[:1]:

            def numbers(start: int, stop: int) -> Array:
                return np.array(_array(folder, "sample_numbers", "timestamps")[start:stop])  # type: ignore[index]

            stored = len(_array(folder, "sample_numbers", "timestamps"))  # type: ignore[arg-type]
            firsts, counts = through_neo.runs(numbers, min(block.length, stored), folder)
            starts = clock(np.array(counts)).tolist()
            signal.blocks = through_neo.cut_at(block._replace(rate=rate), firsts, starts)
        signals.append(signal)
    return signals, clock


def _events(folder: Path, clock: Clock, rate: float, job: Job) -> dict[str, pd.DataFrame]:
    numbers = _array(folder, "sample_numbers", "timestamps")
    if numbers is None or not len(numbers):
        return {}
    times = clock(np.array(numbers))
    order = np.argsort(times, kind="stable")
    if (text := _array(folder, "text")) is not None:
        said = [as_text(item) for item in text[order]]
        return {"messages": pd.DataFrame({"timestamp": times[order], "annotation": said})}
    if (states := _array(folder, "states", "channel_states")) is None:
        job.note(
            f"{plural(len(times), 'event')} of {folder.parent.name}/{folder.name} left out: they "
            "hold a plugin's own data, which need not be on the sample clock."
        )
        return {}
    times, states = times[order], np.array(states, np.int64)[order]
    events, words = {}, np.zeros(len(times), np.int64)
    for line in np.unique(np.abs(states)).tolist():
        own = np.abs(states) == line
        if len(table := digital.pulses(times[own], states[own] > 0)):
            events[f"TTL{line}"] = table
        if 1 <= line <= 62:
            high = np.r_[states[own][0] < 0, states[own] > 0][np.cumsum(own)]
            words |= high.astype(np.int64) << line - 1
    return events | (digital.word_events(times, words, 1 / rate) if len(events) > 1 else {})


def _units(folder: Path, entry: dict[str, Any], clock: Clock, volts: float) -> Units | None:
    """Make a unit of each electrode's cluster, where 0 is unsorted."""
    numbers = _array(folder, "spike_times", "sample_numbers")
    if numbers is None or not len(numbers):
        return None
    electrodes, clusters, waves = (
        _array(folder, f"spike_{n}", n) for n in ("electrode_indices", "clusters", "waveforms")
    )
    keys = [
        np.zeros(len(numbers), int) if own is None else np.ravel(own)
        for own in (electrodes, clusters)
    ]
    groups = pd.Series(clock(np.array(numbers).ravel())).groupby(keys)
    names = [c.get("channel_name") for c in entry.get("channels", [])]
    first = (
        1 if "spike_times.npy" in {p.name for p in folder.iterdir()} and keys[0].min() > 0 else 0
    )
    rows, trains, shapes = [], [], []
    for (electrode, cluster), times in groups:
        listed = names[electrode - first] if 0 <= electrode - first < len(names) else None
        name = " ".join(str(listed or entry.get("name") or folder.name).split())
        sorting = "sorted" if cluster else "unsorted"
        rows.append(
            {"label": name, "electrode_index": electrode, "sort_class": cluster, "sorting": sorting}
        )
        trains.append(np.sort(times.to_numpy()))
        shapes.append(
            None if waves is None else through_neo.mean_waveform(waves[times.index], volts)
        )
    rate = float(entry["sample_rate"])
    return Units(
        pd.DataFrame(rows), trains, waveforms=through_neo.stacked(shapes, rate), resolution=1 / rate
    )


def _settings(recording: Path) -> Path:
    number = re.sub(r"\D", "", recording.parent.name)
    return recording.parents[1] / ("settings.xml" if number == "1" else f"settings_{number}.xml")


def _place(part: Recording, folder: Path, settings: Path, job: Job) -> None:
    if ("Neuropix" not in folder.name and "OneBox" not in folder.name) or not part.signals:
        return
    channels = part.signals[0].channels
    if not channels["electrode"].any():
        return
    try:
        import probeinterface

        read = getattr(probeinterface, "read_openephys_neuropixels", probeinterface.read_openephys)
        probe = read(settings, stream_name=folder.name)
        part.electrodes = sites_of(probe, channels["channel"].to_numpy())
    except Exception as error:  # probeinterface raises many kinds for settings it does not know
        job.warn(
            f"{part.name} has no positions: probeinterface cannot read {settings.name} ({error})."
        )


def _parts(recording: Path, job: Job) -> dict[str, Recording]:
    """Read one recording's folder into a part for each probe or board."""
    from neo.rawio import OpenEphysBinaryRawIO

    structure = json.loads((recording / "structure.oebin").read_text(encoding="utf-8"))
    parts: dict[str, Recording] = {}
    clocks, volts, source = {}, np.nan, None
    for entry in structure.get("continuous", []):
        if not ((folder := _inside(recording, "continuous", entry)) / "continuous.dat").is_file():
            job.note(f"{folder.name} has no continuous.dat, and was left out.")
            continue
        if source is None:
            source = Source(OpenEphysBinaryRawIO(str(recording)), recording, "Open Ephys", job)
        signals, clocks[folder.name] = _signals(source, folder, entry, job)
        name = re.sub(r"\W+", "_", re.sub(r"-(AP|LFP)$", "", folder.name))
        part = parts.setdefault(name, Recording(name, system="Open Ephys"))
        for signal in signals:  # the two bands of a probe are on the same sites
            signal.channels["label"] = signal.channels["label"].str.replace(
                r"^(AP|LFP)", "CH", regex=True
            )
        part.signals += signals
        through_neo.number_apart(part.signals)
        if part.electrodes.empty:
            _place(part, folder, _settings(recording), job)
        volts = 1e-6 * entry["channels"][0]["bit_volts"] if np.isnan(volts) else volts
    main = next(iter(parts.values()), None) or parts.setdefault(
        "events", Recording("events", system="Open Ephys")
    )

    def clock_of(folder: Path, entry: dict[str, Any]) -> Clock:
        own = [c for name, c in clocks.items() if folder.parent.name == name]
        own += [c for name, c in clocks.items() if name.endswith(f".{entry.get('stream_name')}")]
        return own[0] if own else lambda samples: samples / float(entry["sample_rate"])

    for entry in structure.get("events", []):
        folder = _inside(recording, "events", entry)
        for name, table in _events(
            folder, clock_of(folder, entry), entry["sample_rate"], job
        ).items():
            taken = name in main.events
            label = re.sub(r"\W+", "_", f"{folder.parent.name}_{name}") if taken else name
            main.events[unique_name(label, main.events)] = table
    found = []
    for entry in structure.get("spikes", []):
        folder = _inside(recording, "spikes", entry)
        found.append(_units(folder, entry, clock_of(folder, entry), volts))
    if units := [own for own in found if own is not None]:
        shapes = [
            None
            if own.waveforms is None
            else np.array([own.waveforms.mean[k], own.waveforms.sd[k]])
            for own in units
            for k in range(len(own.table))
        ]
        main.units = Units(
            pd.concat([own.table for own in units], ignore_index=True),
            [train for own in units for train in own.trains],
            waveforms=through_neo.stacked(shapes, 1 / (units[0].resolution or 1)),
            resolution=units[0].resolution,
        )
    with suppress(OSError, TypeError, KeyError):
        date = re.search("<DATE>(.*?)<", _settings(recording).read_text("utf-8", "replace"))[1]  # type: ignore[index]
        main.facts["session_start_time"] = datetime.fromisoformat(iso_dates([date])[date])  # type: ignore[index]
    return parts


def read_openephys(paths: Sequence[Path], job: Job) -> list[Recording]:
    """Read a session's, a node's, an experiment's or a recording's folder, of either format."""
    roots = [(path if path.is_dir() else path.parent).resolve() for path in paths]
    folders = sorted(
        {f.parent for root in roots for f in root.rglob("structure.oebin")}, key=counting_order
    )
    if not folders:
        from neo.rawio import OpenEphysRawIO

        found = {f.parent for root in roots for f in root.rglob("*.continuous")} or set(roots)
        folder = through_neo.one_session(sorted(found), "Open Ephys")
        with reading(folder, "an Open Ephys recording"):
            source = Source(OpenEphysRawIO(str(folder)), folder, "Open Ephys", job)
            return [through_neo.read_all(source, folder.name)]
    nodes = {folder.parents[1] for folder in folders}
    sessions = {node.parent if node.name.startswith("Record") else node for node in nodes}
    through_neo.one_session(sorted(sessions), "Open Ephys")
    devices: dict[tuple[Path, str], list[Recording]] = {}
    for folder in folders:
        with reading(folder, "an Open Ephys recording"):
            for name, part in _parts(folder, job).items():
                devices.setdefault((folder.parents[1], name), []).append(part)
    recordings = [through_neo.joined(parts, job) for parts in devices.values()]
    for recording in (recording for recording in recordings if recording.signals):
        job.note(
            f"{recording.name} starts at {recording.signals[0].blocks[0].start:.6f} s on Open "
            "Ephys' clock."
        )
    return recordings
