"""Blackrock or Ripple files together: NSx voltage through neo, on one clock with the NEV."""

from collections.abc import Sequence
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.formats import clock
from nwbfi.formats.acquisition.nev import COARSEST_ELECTRODE, Nev, read_nev
from nwbfi.formats.parts import Block, Job, Recording, Signal, reading

_VOLTS = {"uV": 1e-6, "mV": 1e-3, "V": 1.0}
_PTP = 10**9  # ticks per second
_SAME_START = 10  # seconds between the headers of files that were recorded together


def _open_nsx(path: Path, job: Job) -> Any:
    from neo.rawio import BlackrockRawIO

    if not path.suffix.islower():
        raise FileError(f"Rename {path.name} so that it ends in {path.suffix.lower()}.")

    class OneFile(BlackrockRawIO):
        extensions = (path.suffix[1:], "nev")  # neo opens every sibling whose suffix is here

    with path.open("rb") as file:
        if file.read(8) not in (b"NEURALSG", b"NEURALCD", b"BRSMPGRP"):
            raise FileError(f"{path} is not a Blackrock or Ripple NSx file.")
    reader = OneFile(
        str(path), nsx_override=str(path), load_nev=False, nsx_to_load="max", gap_tolerance_ms=0.0
    )
    # neo has no way to close a reader.
    job.open_files.callback(lambda: [f.close() for f in getattr(reader, "_nsx_fids", {}).values()])
    reader.parse_header()
    return reader


def _samples(reader: Any, path: Path, segment: int, start: int, stop: int) -> Array:
    with reading(path, "NSx"):
        return np.array(reader.get_analogsignal_chunk(0, segment, start, stop, 0))


def _channels(reader: Any, path: Path, nev: Nev | None) -> pd.DataFrame:
    header = reader.header["signal_channels"]
    table = pd.DataFrame({"channel": header["id"].astype(int), "label": header["name"]})
    table["label"] = table["label"].str.partition("\0")[0].str.strip()
    volts = np.array([_VOLTS.get(unit.partition("\0")[0], np.nan) for unit in header["units"]])
    table = table.assign(gain=header["gain"] * volts, offset=header["offset"] * volts)
    if np.isnan(volts).all():  # files of version 2.1 leave their gains to the NEV
        if nev is None and path.with_suffix(".nev").is_file():
            nev = Nev(path.with_suffix(".nev"))
        table = table.assign(gain=table["channel"].map(nev.gains if nev else {}), offset=0.0)
    if table["gain"].isna().any():
        raise FileError(f"{path} does not state its gains. Give the recording's .nev file too.")
    return table.assign(electrode=table["gain"].abs() < COARSEST_ELECTRODE)


def _signal(path: Path, nev: Nev | None, job: Job) -> Signal:
    with reading(path, "NSx"):
        reader = _open_nsx(path, job)
        blocks = []
        for segment in range(reader.segment_count(0)):
            start, rate = (
                reader.get_signal_t_start(0, segment, 0),
                reader.get_signal_sampling_rate(0),
            )
            length = int(reader.get_signal_size(0, segment, 0))
            last = reader.segment_t_stop(0, segment) - 1 / rate
            if start > clock.EPOCH and last - start > 10:  # samples drift against a PTP clock
                rate = (length - 1) / (last - start)
            read = partial(_samples, reader, path, segment)
            blocks.append(Block(float(start), float(rate), length, read))
        if not blocks:
            raise FileError(f"{path} has no samples after its header: it is empty or cut short.")
        blocks[-1].read(blocks[-1].length - 1, blocks[-1].length)  # fails if the file is cut short
        return Signal(path.name, _channels(reader, path, nev), blocks, path)


def _check_together(nevs: Sequence[Nev]) -> None:
    dates = sorted(date for nev in nevs if (date := nev.started()))
    if dates and (dates[-1] - dates[0]).total_seconds() > _SAME_START:
        raise InputError(
            f"{listing(nev.path.name for nev in nevs)} began at different times, from {dates[0]} "
            f"to {dates[-1]}, so their clocks cannot be shared. Convert each to a file of its own."
        )


def read_blackrock(paths: Sequence[Path], job: Job) -> list[Recording]:
    """Read NEV and NSx files that were recorded together: a Recording for each system."""
    nevs: dict[str, Nev] = {}
    for path in (path for path in paths if path.suffix.lower() == ".nev"):
        with reading(path, "NEV"):
            name = path.stem if path.stem not in nevs else f"{path.parent.name}_{path.stem}"
            nevs[name] = Nev(path)
    _check_together(list(nevs.values()))
    signals: dict[str, list[Signal]] = {name: [] for name in nevs}
    for path in (path for path in paths if path.suffix.lower() != ".nev"):
        # A NEV that was sorted offline has its recording's name and a suffix.
        system = next(
            (n for n in (path.stem, *nevs) if n in nevs and n.startswith(path.stem)), None
        )
        signals.setdefault(system or path.stem, []).append(
            _signal(path, nevs.get(system or ""), job)
        )
    if len(signals) > 1 and set(signals) != set(nevs):
        raise InputError(
            f"Nothing shows that {listing(signals)} were recorded together. Give each NSx file's "
            ".nev too, under the same name, or convert each to a file of its own."
        )

    firsts = [round(s.blocks[0].start * _PTP) for own in signals.values() for s in own]
    for nev in nevs.values():
        if nev.ticks_per_second == _PTP and nev.n_packets > 0:
            firsts.append(int(next(nev.parts())[1]["tick"][:100].min()))
    job.origin = min((first for first in firsts if first > clock.EPOCH * _PTP), default=0)
    if job.origin:
        job.note(f"Time zero is {job.origin} ns on the recording's PTP clock.")

    recordings = []
    for name, own in signals.items():
        for signal in own:
            signal.blocks = [b._replace(start=b.start - job.origin / _PTP) for b in signal.blocks]
        own = [clock.on_one_clock(signal, job) for signal in own]
        recording = Recording(name, blackrock=True)
        if name in nevs:
            with reading(nevs[name].path, "NEV"):
                recording = read_nev(nevs[name], job, own[0].spans if own else None)
        recording.name, recording.signals, recording.system = name, own, "Blackrock"
        if name in nevs and (date := nevs[name].started()):
            in_utc = nevs[name].version >= (2, 2)
            recording.facts["session_start_time"] = date.replace(tzinfo=UTC) if in_utc else date
        recordings.append(recording)
    return recordings
