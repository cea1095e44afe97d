"""SpikeInterface recordings, sortings and analyzers."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.formats import clock
from nwbfi.formats.parts import Block, Job, Recording, Signal, Units, Waveforms

_MICROVOLT = 1e-6


def _numbers(ids: Sequence[Any]) -> Array | None:
    """Return ids as integers, if that is what they all spell."""
    text = [str(item) for item in ids]
    whole = all(item.isdecimal() and item == str(int(item)) for item in text)
    return np.array(text, np.int64) if whole else None


def _electrodes(source: Any) -> pd.DataFrame:
    """List the channels of a recording or analyzer, with their places on its probes."""
    ids, numbers = source.channel_ids, _numbers(source.channel_ids)
    index = np.arange(1, len(ids) + 1) if numbers is None else numbers
    table = pd.DataFrame({"label": [str(item) for item in ids]}, index)
    group = source.get_probegroup() if _has_probe(source) else None
    if group is not None:
        contacts = group.to_numpy(complete=True)
        contacts = contacts[contacts["device_channel_indices"] >= 0]
        contacts = contacts[np.argsort(contacts["device_channel_indices"])]
        table[["x", "y"]] = source.get_channel_locations()[:, :2]
        if len(group.probes) > 1:
            table["array"] = [f"probe{k + 1}" for k in contacts["probe_index"]]
    return table


def _has_probe(source: Any) -> bool:
    return bool(source.has_probe() if hasattr(source, "has_probe") else source.get_probegroup())


def _traces(recording: Any, segment: int, first: int, start: int, stop: int) -> Array:
    return np.asarray(recording.get_traces(segment, first + start, first + stop))


def _signal(recording: Any, name: str, job: Job) -> Signal:
    if not recording.has_scaleable_traces():
        raise InputError(
            "The recording does not say how its samples convert to volts. Call "
            "set_channel_gains (in microvolts per step) and set_channel_offsets on it first."
        )
    channels = _electrodes(recording)[["label"]].reset_index(names="channel")
    channels["gain"] = recording.get_channel_gains().astype(float) * _MICROVOLT
    channels["offset"] = recording.get_channel_offsets().astype(float) * _MICROVOLT
    blocks, rate = [], float(recording.get_sampling_frequency())
    for segment in range(recording.get_num_segments()):
        pieces = [
            (float(recording.get_start_time(segment)), rate, 0, recording.get_num_samples(segment))
        ]
        if recording.has_time_vector(segment):
            times = np.asarray(recording.get_times(segment), float)
            cuts = [0, *np.flatnonzero(abs(np.diff(times) * rate - 1) > 0.5) + 1, len(times)]
            pieces = [
                (times[a], (b - a - 1) / (times[b - 1] - times[a]) if b - a > 1 else rate, a, b)
                for a, b in pairwise(cuts)
            ]
        for start, own_rate, a, b in pieces:
            blocks.append(Block(start, own_rate, b - a, partial(_traces, recording, segment, a)))
    return clock.on_one_clock(Signal(name, channels.assign(electrode=True), blocks), job)


def _units(sorting: Any, recording: Any, job: Job) -> Units:
    rate, ids = float(sorting.get_sampling_frequency()), sorting.unit_ids
    segments, spans = [], []
    for segment in range(sorting.get_num_segments()):
        if recording is None:
            own = [sorting.get_unit_spike_train(u, segment, return_times=True) for u in ids]
            start = float(sorting.get_start_time(segment))
            spans.append((start, max((t.max(initial=start) for t in own), default=start)))
        else:
            frames = (sorting.get_unit_spike_train(unit, segment) for unit in ids)
            own = [recording.sample_index_to_time(part, segment) for part in frames]
            spans.append((recording.get_start_time(segment), recording.get_end_time(segment)))
        segments.append(own)
    shifts = clock.shifts(np.array(spans, float), "The sorting", job)
    kept = np.flatnonzero(~np.isnan(shifts))
    trains = [
        np.sort(np.concatenate([np.asarray(segments[k][row], float) + shifts[k] for k in kept]))
        for row in range(len(ids))
    ]
    numbers = _numbers(ids)
    table = (
        pd.DataFrame({"label": list(map(str, ids))})
        if numbers is None
        else pd.DataFrame(index=numbers)
    )
    for name in sorting.get_property_keys():
        values = np.asarray(sorting.get_property(name))
        if values.ndim == 1:
            table[name] = values
        else:
            job.note(f"The unit property {name!r} was left out: it has several values per unit.")
    observed = (np.array(spans) + shifts[:, None])[kept]
    unplaced = recording is None and len(spans) == 1 and spans[0][0] == 0
    return Units(
        table,
        trains,
        resolution=1 / rate,
        observed=[observed] * len(ids) if len(kept) > 1 else None,
        sample_rate=rate if unplaced else None,
    )


def _add_analysis(units: Units, analyzer: Any, electrodes: pd.DataFrame) -> None:
    """Add an analyzer's metrics, and each unit's channel and waveform on its largest channel."""
    for name in ("quality_metrics", "template_metrics"):
        if analyzer.has_extension(name):
            for column, values in analyzer.get_extension(name).get_data().items():
                units.table[column] = values.to_numpy(float, na_value=np.nan)
    if not analyzer.has_extension("templates"):
        return
    templates = analyzer.get_extension("templates")
    mean = templates.get_templates(operator="average", save=False)
    rows, peak = np.arange(len(mean)), np.ptp(mean, axis=1).argmax(axis=1)
    units.table["channel"] = electrodes.index[peak]
    if analyzer.return_in_uV:
        sd = templates.data.get("std", np.full(mean.shape, np.nan))
        volts = (part[rows, :, peak] * _MICROVOLT for part in (mean, sd))
        units.waveforms = Waveforms(next(volts), next(volts), float(analyzer.sampling_frequency))


def read_objects(objects: Sequence[Any], job: Job) -> list[Recording]:
    """Read recordings, sortings and analyzers. Those with the same channels are one system."""
    import spikeinterface.core as si

    recordings: list[Recording] = []
    for number, source in enumerate(objects, 1):
        suffix = f"_{number}" if len(objects) > 1 else ""
        found = Recording(f"spikeinterface{suffix}")
        if isinstance(source, si.BaseRecording):
            found.signals = [_signal(source, f"recording{suffix}", job)]
            found.electrodes = _electrodes(source)
        elif isinstance(source, si.BaseSorting):
            found.units = _units(source, source._recording if source.has_recording() else None, job)
        elif isinstance(source, si.SortingAnalyzer):
            recording = source.recording if source.has_recording() else None
            found.units = _units(source.sorting, recording, job)
            found.electrodes = _electrodes(source)
            _add_analysis(found.units, source, found.electrodes)
        else:
            raise InputError(
                f"A {type(source).__name__} cannot be converted. Give paths, DataFrames, or "
                "SpikeInterface recordings, sortings or analyzers."
            )
        if (
            found.units is not None
        ):  # SpikeInterface's SNR is the peak over the noise: another scale
            found.units.table = found.units.table.rename(columns={"snr": "sorter_snr"})
        same = next((r for r in recordings if r.electrodes.equals(found.electrodes)), None)
        if same is None or (same.units and found.units):
            recordings.append(found)
        else:
            same.units, same.signals = same.units or found.units, same.signals + found.signals
    return recordings
