"""Signals, spikes and events from any of neo's raw readers, as plain parts."""

import mmap
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, as_text
from nwbfi.core.errors import InputError, listing
from nwbfi.formats import clock
from nwbfi.formats.parts import (
    Block,
    Job,
    Recording,
    Signal,
    Units,
    Waveforms,
    reading,
    unique_name,
)

_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "mvolt": 1e-3, "nv": 1e-9}
_VOLTS |= dict.fromkeys(["uv", "\xb5v", "\u03bcv", "uvolt", "microvolts"], 1e-6)
_AUXILIARY = re.compile(r"aux|adc|analog|ainp|vdd|supply|eye|pupil|photo|sync|lick", re.IGNORECASE)
_COARSEST = 5e-6  # volts per step of an electrode that is stated in volts
_WAVEFORMS = 20_000  # at once

EVERYTHING = (-1.0, 4e9)
"""Limits in seconds that make a reader give all its times, also those between its segments."""


def _maps(value: Any, depth: int = 0) -> Iterator[mmap.mmap]:
    if isinstance(value, np.memmap):
        yield from filter(None, [getattr(value, "_mmap", None)])
    elif isinstance(value, dict | list) and depth < 3:
        for item in value.values() if isinstance(value, dict) else value:
            yield from _maps(item, depth + 1)


def release(maps: Sequence[mmap.mmap]) -> None:
    """Give back the pages of mapped files that were read, lest they add up in memory."""
    for mapped in maps if hasattr(mmap, "MADV_DONTNEED") else ():
        with suppress(OSError, ValueError):
            mapped.madvise(mmap.MADV_DONTNEED)


class Source:
    """A parsed reader, whose files are closed with the job."""

    def __init__(self, reader: Any, path: Path, system: str, job: Job) -> None:
        self.reader, self.path, self.system, self.job = reader, path, system, job
        job.open_files.callback(self._close)
        reader.parse_header()
        self.header = reader.header
        self.maps = list({id(own): own for own in _maps(vars(reader))}.values())
        release(self.maps)

    def _close(self) -> None:  # neo has no way to close a reader
        for block in getattr(self.reader, "_memmap_analogsignal_buffers", {}).values():
            for file in (file for segment in block.values() for file in segment.values()):
                file.close()

    def guarded(self, read: Callable[[int, int], Array], start: int, stop: int) -> Array:
        """Copy what `read` gives, with a clear error for a damaged file."""
        with reading(self.path, f"a recording of {self.system}"):
            samples = np.array(read(start, stop))
        release(self.maps)
        return samples

    def streams(self) -> list[str]:
        """Name the streams, in order."""
        return [str(name) for name in self.header["signal_streams"]["name"]]

    def segments(self) -> list[tuple[int, int]]:
        """List each block's segments."""
        blocks = range(self.reader.block_count())
        return [(b, s) for b in blocks for s in range(self.reader.segment_count(b))]

    def channels(self, stream: int) -> pd.DataFrame:
        """Describe a stream's channels, numbered from 1."""
        header = self.header["signal_channels"]
        header = header[header["stream_id"] == self.header["signal_streams"]["id"][stream]]
        units = [as_text(unit).strip() for unit in header["units"]]
        volts = np.array([_VOLTS.get(unit.lower(), np.nan) for unit in units])
        scale, labels = np.nan_to_num(volts, nan=1), [as_text(n).strip() for n in header["name"]]
        named = [not _AUXILIARY.search(label) for label in labels]
        return pd.DataFrame(
            {
                "channel": np.arange(len(header)) + 1,
                "label": labels,
                "gain": header["gain"] * scale,
                "offset": header["offset"] * scale,
                "electrode": ((volts < 1) | (np.abs(header["gain"] * volts) < _COARSEST)) & named,
                "unit": np.where(np.isnan(volts), [unit or "a.u." for unit in units], "volts"),
            }
        )

    def block(self, stream: int, block: int, segment: int) -> Block:
        """Return a stream's samples in one segment, to be read on demand."""

        def read(start: int, stop: int) -> Array:
            return self.reader.get_analogsignal_chunk(block, segment, start, stop, stream)

        return Block(
            float(self.reader.get_signal_t_start(block, segment, stream)),
            float(self.reader.get_signal_sampling_rate(stream)),
            int(self.reader.get_signal_size(block, segment, stream)),
            partial(self.guarded, read),
        )

    def signal(self, stream: int, name: str, segments: Sequence[tuple[int, int]]) -> Signal:
        """Return a stream in some segments, as the reader times them."""
        blocks = [self.block(stream, *segment) for segment in segments]
        return Signal(name, self.channels(stream), [b for b in blocks if b.length], self.path)

    def units(self, segment: tuple[int, int], limits: Any = (None, None)) -> Units | None:
        """Return the spike trains, with the mean waveform of each on its largest channel."""
        reader, rows, trains, shapes = self.reader, [], [], []
        for index, header in enumerate(self.header["spike_channels"]):
            ticks = reader.get_spike_timestamps(*segment, index, *limits)
            trains.append(np.sort(reader.rescale_spike_timestamp(np.array(ticks), "float64")))
            rows.append({"label": as_text(header["name"]), "source_id": as_text(header["id"])})
            volts = header["wf_gain"] * _VOLTS.get(as_text(header["wf_units"]).lower(), np.nan)
            waves = None
            if len(ticks) and np.isfinite(volts):
                with suppress(NotImplementedError):
                    waves = reader.get_spike_raw_waveforms(*segment, index, *limits)
            shapes.append(None if waves is None else mean_waveform(waves, volts))
            release(self.maps)
        if not rows:
            return None
        rate = float(self.header["spike_channels"]["wf_sampling_rate"][0]) or None
        return Units(pd.DataFrame(rows), trains, waveforms=stacked(shapes, rate))

    def events(
        self, segment: tuple[int, int], limits: Any = (None, None)
    ) -> dict[str, pd.DataFrame]:
        """Return each channel of events. Where two have one name, the second gets a number."""
        events: dict[str, pd.DataFrame] = {}
        for index, header in enumerate(self.header["event_channels"]):
            ticks, lengths, labels = self.reader.get_event_timestamps(*segment, index, *limits)
            times = self.reader.rescale_event_timestamp(np.array(ticks), "float64", index)
            table = pd.DataFrame({"timestamp": times})
            if lengths is not None and len(ticks):
                table["duration"] = self.reader.rescale_epoch_duration(
                    np.array(lengths), "float64", index
                )
            text = [as_text(label).strip() for label in (() if labels is None else labels)]
            if len(text) == len(table) and set(text) - {"", "0"}:
                whole = all(label.isdecimal() and len(label) < 18 for label in text)
                table["code" if whole else "annotation"] = list(map(int, text)) if whole else text
            name = unique_name(as_text(header["name"]).strip() or "events", events)
            events[name] = table.sort_values("timestamp", kind="stable")
        return {name: table for name, table in events.items() if len(table)}


def mean_waveform(waves: Array, volts: float) -> Array | None:
    """From (spikes, channels, samples), return the largest channel's mean and SD: (2, samples)."""
    if waves.ndim != 3 or not waves.size:
        return None
    sums, squares = np.zeros((2, *waves.shape[1:]))
    for start in range(0, len(waves), _WAVEFORMS):
        part = np.asarray(waves[start : start + _WAVEFORMS], float)
        sums, squares = sums + part.sum(axis=0), squares + (part**2).sum(axis=0)
    n, peak = len(waves), np.ptp(sums, axis=1).argmax()
    variance = np.maximum(squares - sums**2 / n, 0) / (n - 1 if n > 1 else np.nan)
    return np.array([sums[peak] / n * volts, np.sqrt(variance[peak]) * abs(volts)])


def stacked(shapes: Sequence[Array | None], rate: float | None) -> Waveforms | None:
    """Join the units' waveforms, if they have one length."""
    sizes = {shape.shape for shape in shapes if shape is not None}
    if len(sizes) != 1:
        return None
    absent = np.full(sizes.pop(), np.nan)
    mean, sd = np.stack([absent if shape is None else shape for shape in shapes], axis=1)
    return Waveforms(mean, sd, rate)


def some_units(units: Units | None, rows: Any) -> Units | None:
    """Keep the units in some rows."""
    if units is None or not len(rows):
        return None
    table, shapes = units.table.iloc[rows].reset_index(drop=True), units.waveforms
    shapes = shapes and Waveforms(shapes.mean[rows], shapes.sd[rows], shapes.rate)
    return replace(units, table=table, trains=[units.trains[k] for k in rows], waveforms=shapes)


def number_apart(signals: Sequence[Signal]) -> None:
    """Number the channels of one system's signals from 1, electrodes first. A label is one site."""
    numbers: dict[tuple[str, int], int] = {}
    for wired in (True, False):
        for signal in signals:
            table = signal.channels
            keys = zip(table["label"], table.groupby("label").cumcount(), strict=True)
            for row, key in enumerate(keys):
                if table["electrode"].iloc[row] == wired:
                    table.loc[row, "channel"] = numbers.setdefault(key, len(numbers) + 1)


def shifted(part: Recording, seconds: float) -> Recording:
    """Add seconds to every time of a recording."""
    if not seconds:
        return part
    signals = [
        replace(s, blocks=[block._replace(start=block.start + seconds) for block in s.blocks])
        for s in part.signals
    ]
    events = {k: t.assign(timestamp=t["timestamp"] + seconds) for k, t in part.events.items()}
    units = part.units and replace(part.units, trains=[t + seconds for t in part.units.trains])
    return replace(part, signals=signals, events=events, units=units)


def _span(part: Recording) -> tuple[float, float]:
    times = [signal.spans for signal in part.signals if signal.blocks]
    if not times:
        times = [table["timestamp"].to_numpy() for table in part.events.values()]
    times += list(part.units.trains) if part.units else []
    joined = np.concatenate([np.zeros(0), *map(np.ravel, times)])
    return (joined.min(), joined.max()) if len(joined) else (0.0, 0.0)


def _joined_units(parts: Sequence[Units]) -> Units:
    keys = [list(map(str, own.table.astype(str).to_numpy().tolist())) for own in parts]
    trains: dict[str, list[Array]] = {}
    for own, names in zip(parts, keys, strict=True):
        for name, train in zip(names, own.trains, strict=True):
            trains.setdefault(name, []).append(train)
    table = pd.concat([own.table for own in parts], ignore_index=True)
    table = table[~pd.Index(np.concatenate(keys)).duplicated()].reset_index(drop=True)
    shapes = parts[0].waveforms if len(table) == len(parts[0].table) else None
    joined = [np.sort(np.concatenate(own)) for own in trains.values()]
    return replace(parts[0], table=table, trains=joined, waveforms=shapes)


def joined(parts: Sequence[Recording], job: Job) -> Recording:
    """Join one system's stretches, which are in the order recorded, across pauses and resets."""
    spans = np.array(list(map(_span, parts)))
    moves = clock.shifts(spans, parts[0].name, job)
    kept = ~np.isnan(moves)
    parts = [shifted(part, move) for part, move in zip(parts, moves, strict=True) if move == move]
    signals: dict[str, Signal] = {}
    events: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for signal in (signal for signal in part.signals if signal.blocks):
            first = signals.setdefault(signal.name, replace(signal, blocks=[]))
            if not first.channels.equals(signal.channels):
                raise InputError(
                    f"The channels or gains of {signal.name} change between its files. Convert "
                    "each to a file of its own."
                )
            first.blocks += signal.blocks
        for name, table in part.events.items():
            events.setdefault(name, []).append(table)
    for signal in signals.values():
        signal.blocks = _continued(signal.blocks)
    whole = replace(parts[0], signals=list(signals.values()))
    whole.events = {name: pd.concat(own, ignore_index=True) for name, own in events.items()}
    if found := [part.units for part in parts if part.units]:
        whole.units = found[0] if len(found) == 1 else _joined_units(found)
        whole.units = some_units(whole.units, np.flatnonzero(list(map(len, whole.units.trains))))
        own = (spans + moves[:, None])[kept] if len(parts) > 1 else None
        if len(parts) == 1 and whole.signals and len(whole.signals[0].blocks) > 1 and whole.units:
            own = clock.widened(whole.signals[0].spans, np.sort(np.concatenate(whole.units.trains)))
        if whole.units and own is not None:
            whole.units.observed = [own] * len(whole.units.table)
    return whole


def _read_across(blocks: Sequence[Block], start: int, stop: int) -> Array:
    pieces, first = [], 0
    for block in blocks:
        if start < first + block.length and stop > first:
            pieces.append(block.read(max(start - first, 0), min(stop - first, block.length)))
        first += block.length
    return np.concatenate(pieces)


def _continued(blocks: Sequence[Block]) -> list[Block]:
    """Make one block of files that follow one another without a gap."""
    runs = [[blocks[0]]]
    for block in blocks[1:]:
        last = runs[-1][-1]
        if block.rate == last.rate and abs(block.start - last.stop) < 0.25 / block.rate:
            runs[-1].append(block)
        else:
            runs.append([block])
    return [
        run[0]._replace(length=sum(b.length for b in run), read=partial(_read_across, run))
        for run in runs
    ]


def _read_from(read: Callable[[int, int], Array], first: int, start: int, stop: int) -> Array:
    return read(first + start, first + stop)


def cut_at(block: Block, firsts: Sequence[int], times: Sequence[float]) -> list[Block]:
    """Split a block where samples were lost. Each piece begins at one of `firsts`, at its time."""
    stops = [*firsts[1:], block.length]
    return [
        Block(
            time,
            block.rate,
            min(stop, block.length) - first,
            partial(_read_from, block.read, first),
        )
        for first, stop, time in zip(firsts, stops, times, strict=True)
        if min(stop, block.length) > first
    ]


def runs(
    counter: Callable[[int, int], Array], length: int, path: Path, size: int = 1 << 20
) -> tuple[list[int], list[int]]:
    """Return where each run of a sample counter begins, and its count there."""
    firsts, counts = [0], [int(counter(0, 1)[0])]
    if int(counter(length - 1, length)[0]) - counts[0] == length - 1:
        return firsts, counts
    for start in range(0, length - 1, size):
        values = counter(start, min(start + size + 1, length)).astype(np.int64)
        steps = np.flatnonzero(np.diff(values) != 1) + 1
        firsts, counts = firsts + (start + steps).tolist(), counts + values[steps].tolist()
        if len(firsts) > 10_000 or (values[steps] <= values[steps - 1]).any():
            raise InputError(
                f"The sample numbers of {path} step back or jump about, from sample {firsts[1]:,} "
                "on. The file is damaged, or several were joined: convert those."
            )
    return firsts, counts


def read_all(source: Source, name: str, by_segment: bool = True) -> Recording:
    """Read everything. Not `by_segment`, spikes and events are asked for over all time at once."""
    segments, job = source.segments(), source.job
    names: list[str] = []
    for stream in source.streams():
        names.append(unique_name(re.sub(r"\W+", "_", stream).strip("_") or name, names))
    parts = []
    for own in [[segment] for segment in segments] if by_segment else [segments]:
        limits = (None, None) if by_segment else EVERYTHING
        signals = [source.signal(k, label, own) for k, label in enumerate(names)]
        number_apart(signals)
        units, events = source.units(own[0], limits), source.events(own[0], limits)
        parts.append(Recording(name, units, events=events, signals=signals, system=source.system))
    if not parts:
        raise InputError(f"{source.path} holds no data, only the streams {listing(names)}.")
    return joined(parts, job)


def one_session(paths: Sequence[Path], system: str) -> Path:
    """Return the only path, or refuse several."""
    if len(paths) > 1:
        raise InputError(
            f"Nothing shows that {listing(map(str, paths))} share a clock. Give one recording of "
            f"{system}, or the folder that holds its parts."
        )
    return paths[0]
