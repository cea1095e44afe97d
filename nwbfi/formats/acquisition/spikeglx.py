"""SpikeGLX runs, through neo and probeinterface: each probe, and the NI or OneBox inputs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from nwbfi.core.errors import FileError, listing
from nwbfi.formats.acquisition import digital, through_neo
from nwbfi.formats.acquisition.probes import sites_of
from nwbfi.formats.acquisition.through_neo import Source
from nwbfi.formats.parts import Job, Recording, Signal, reading
from nwbfi.numerics.clock_lines import fit_line, pairs

_SYNC_BIT = 6  # of a probe's status word
_SYNC_REACH, _SYNC_MISFIT = 0.25, 0.002  # seconds


def _columns(read: Any, columns: Any) -> Any:
    return lambda start, stop: read(start, stop)[:, columns]


def _check_size(info: dict[str, Any], job: Job) -> None:
    file = Path(info["bin_file"])
    stated, size = int(info["meta"].get("fileSizeBytes", 0)), file.stat().st_size
    if size < stated:
        job.warn(
            f"{file.name} is cut short: it has {size:,} bytes, and its .meta says {stated:,}. What "
            "is there was converted. If it was not cut on purpose, copy it from the rig again."
        )


def _probe(source: Source, name: str, segment: int, info: dict[str, Any], job: Job) -> Recording:
    streams = source.streams()
    signal = source.signal(streams.index(name), name, [(0, segment)])
    signal.path, channels = Path(info["bin_file"]), signal.channels
    channels["channel"] = channels["label"].str.extract(r"(\d+)$")[0].astype(int) + 1
    if not info["has_sync_trace"] and len(channels) > 1:  # neo takes the last for the status word
        channels.loc[len(channels) - 1, "gain"] = channels["gain"].iloc[-2]
    part = Recording(name.partition(".")[0], signals=[signal], system="SpikeGLX")
    if f"{name}-SYNC" in streams and (name.endswith("ap") or f"{part.name}.ap" not in streams):
        blocks = source.signal(streams.index(f"{name}-SYNC"), name, [(0, segment)]).blocks
        names = {_SYNC_BIT: f"{part.name}_sync"}
        part.events = digital.lines(blocks, names, lambda s: s[:, 0], len(channels), job)
    try:
        import probeinterface

        probe = probeinterface.read_spikeglx(info["meta_file"])
        part.electrodes = sites_of(probe, channels["channel"].to_numpy())
    except Exception as error:  # probeinterface raises many kinds for a probe it does not know
        job.warn(f"{name} has no positions: probeinterface cannot read its .meta ({error}).")
    return part


def _inputs(source: Source, name: str, segment: int, info: dict[str, Any], job: Job) -> Recording:
    whole = source.signal(source.streams().index(name), name, [(0, segment)])
    words = np.flatnonzero(whole.channels["label"].str.startswith("XD"))[:3]
    analog = np.flatnonzero(~whole.channels["label"].str.startswith("XD"))
    part = Recording(name, system="SpikeGLX")
    channels = whole.channels.iloc[analog].reset_index(drop=True)
    channels["electrode"] = channels["label"].str.startswith("MN")
    blocks = [block._replace(read=_columns(block.read, analog)) for block in whole.blocks]
    # With no analog input the signal has no channels, and only says when the stream ran.
    part.signals = [Signal(name, channels, blocks, Path(info["bin_file"]))]
    weights = 1 << 16 * np.arange(len(words), dtype=np.int64)
    names = {bit: f"XD{bit}" for bit in range(16 * len(words))}
    part.events = digital.lines(
        whole.blocks,
        names,
        lambda s: s[:, words].astype(np.uint16) @ weights,
        len(whole.channels),
        job,
    )
    meta = info["meta"]
    if meta.get("syncSourceIdx", "0") != "0" and not job.headers_only:
        line = meta.get("syncNiChan", "")
        if meta.get("syncNiChanType") == "1" and len(
            own := np.flatnonzero(channels["label"] == f"XA{line}")
        ):
            part.events[f"{name}_sync"] = digital.analog_line(part.signals[0], int(own[0]))
    return part


def _sync_edges(part: Recording, info: dict[str, Any]) -> Any:
    own = part.events.get(f"{part.name}_sync")
    if own is None and info["meta"].get("syncNiChanType") == "0":
        own = part.events.get(f"XD{info['meta'].get('syncNiChan')}")
    return np.zeros(0) if own is None else own["timestamp"].to_numpy()


def _aligned(part: Recording, own: Any, reference: Any, job: Job) -> Recording | None:
    """Map a stream by its sync edges. The pairing is grown from the start, where it is sure."""
    expected, count = own, 16
    while True:
        left, right = pairs(expected[:count], reference, _SYNC_REACH)
        if len(left) < 2:
            return None
        line = fit_line(own[left], reference[right], _SYNC_MISFIT)
        expected = line.at(own)
        if count >= len(own):
            break
        count *= 2
    misses = np.abs(expected[left] - reference[right])
    if np.quantile(misses, 0.9) > _SYNC_MISFIT or len(left) < min(len(own), len(reference)) / 2:
        return None
    signals = [
        replace(
            signal,
            stated_rate=signal.blocks[0].rate,
            blocks=[
                b._replace(start=float(line.at(np.array(b.start))), rate=b.rate / (1 + line.drift))
                for b in signal.blocks
            ],
        )
        for signal in part.signals
    ]
    events = {k: t.assign(timestamp=line.at(t["timestamp"])) for k, t in part.events.items()}
    job.note(
        f"{part.name} was aligned by {len(left):,} sync edges: "
        f"{1000 * (expected[0] - own[0]):+.2f} ms at the first, drift {-1e6 * line.drift:+.1f} "
        f"ppm, residuals at most {1000 * misses.max():.2f} ms."
    )
    return replace(part, signals=signals, events=events)


def _synchronise(parts: dict[str, Recording], infos: dict[str, Any], job: Job) -> None:
    """Put one segment's devices on the clock of the NI stream, or else of the first with pulses."""
    if len(parts) < 2 or job.headers_only:
        return
    edges = {name: _sync_edges(part, infos[name]) for name, part in parts.items()}
    reference = min(parts, key=lambda name: (len(edges[name]) < 2, name != "nidq", name))
    for name in (name for name in parts if name != reference):
        usable = min(len(edges[name]), len(edges[reference])) >= 2
        if usable and (moved := _aligned(parts[name], edges[name], edges[reference], job)):
            parts[name] = moved
            continue
        job.warn(
            f"{name} and {reference} share no sync pulses, so each keeps its own start and rate. "
            "Their clocks may drift apart by tens of milliseconds in an hour."
        )


def read_spikeglx(paths: Sequence[Path], job: Job) -> list[Recording]:
    """Read a run's folder, or the named .bin or .meta files: a Recording for each device."""
    from neo.rawio import SpikeGLXRawIO

    named = {path.resolve().with_suffix(".bin") for path in paths if path.is_file()}
    whole = [path.resolve() for path in paths if path.is_dir()]
    segments: dict[Any, tuple[dict[str, Recording], dict[str, Any]]] = {}
    seen, runs = set(), set()
    for folder in dict.fromkeys([*whole, *sorted(file.parent for file in named)]):
        with reading(folder, "a SpikeGLX run"):
            source = Source(SpikeGLXRawIO(str(folder)), folder, "SpikeGLX", job)
            for (segment, name), info in sorted(source.reader.signals_info_dict.items()):
                file = Path(info["bin_file"])
                if file in seen or not (folder in whole or file in named):
                    continue
                seen.add(file)
                runs.add(re.sub(r"_g\d+_t\w+$", "", file.name.partition(".")[0]))
                _check_size(info, job)
                part = (_probe if name.startswith("imec") else _inputs)(
                    source, name, segment, info, job
                )
                key = tuple(
                    k if isinstance(k := info.get(n), int) else -1
                    for n in ("gate_num", "trigger_num")
                )
                parts, infos = segments.setdefault(key, ({}, {}))
                if (first := parts.setdefault(part.name, part)) is not part:
                    first.signals += part.signals
                    first.events |= part.events
                infos.setdefault(part.name, info)
                with suppress(KeyError, ValueError):
                    part.facts["session_start_time"] = datetime.fromisoformat(
                        info["meta"]["fileCreateTime"]
                    )
    if missing := named - seen:
        raise FileError(
            f"SpikeGLX needs both the .bin and the .meta of {listing(f.stem for f in missing)}."
        )
    through_neo.one_session([Path(run) for run in sorted(runs)], "SpikeGLX")
    for meta in (meta for folder in whole for meta in sorted(folder.rglob("[!.]*.meta"))):
        if not meta.with_suffix(".bin").exists():
            job.note(f"{meta.name} has no .bin beside it, and was left out.")
    devices: dict[str, list[Recording]] = {}
    for _, (parts, infos) in sorted(segments.items()):
        _synchronise(parts, infos, job)
        for name, part in parts.items():
            devices.setdefault(name, []).append(part)
    recordings = [through_neo.joined(parts, job) for _, parts in sorted(devices.items())]
    for recording in recordings:
        if recording.signals:
            job.note(
                f"{recording.name} starts at {recording.signals[0].blocks[0].start:.6f} s on "
                "SpikeGLX's clock."
            )
    return recordings
