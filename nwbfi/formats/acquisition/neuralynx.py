"""Neuralynx folders, through neo: .ncs signals, .nse and .ntt spikes, and .nev events."""

import inspect
import re
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.errors import InputError
from nwbfi.formats import clock
from nwbfi.formats.acquisition import through_neo
from nwbfi.formats.acquisition.through_neo import Source
from nwbfi.formats.parts import Job, Recording, Units, reading, unique_name

_RECORD = 512  # samples
_SUFFIXES = (".ncs", ".nse", ".ntt", ".nev")


@contextmanager
def _releasing(maps: Any) -> Iterator[None]:
    """Keep giving back mapped pages while neo goes through every record of every file."""
    done = threading.Event()

    def work() -> None:
        while not done.wait(0.005):
            through_neo.release([own for ref in list(maps) if (own := ref()) is not None])

    (thread := threading.Thread(target=work, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _open(folder: Path, names: list[str], job: Job) -> Source:
    from neo.rawio import NeuralynxRawIO

    maps = []

    class Watched(NeuralynxRawIO):
        @staticmethod
        def _get_file_map(filename: Any) -> Any:
            data = NeuralynxRawIO._get_file_map(filename)
            if isinstance(data, np.memmap):
                maps.append(weakref.ref(data._mmap))  # type: ignore[attr-defined]
            return data

    newer = "gap_tolerance_ms" in inspect.signature(NeuralynxRawIO).parameters
    gaps = {"gap_tolerance_ms": 0.5} if newer else {}
    with _releasing(maps):
        reader = Watched(str(folder), include_filenames=names, keep_original_times=True, **gaps)
        return Source(reader, folder, "Neuralynx", job)


def _measure_rates(source: Source, recording: Recording) -> None:
    """Take each rate from the records' times. Older systems state a rounded one."""
    header = source.header["signal_channels"]
    streams = source.header["signal_streams"]["id"]
    names: list[str] = []
    for signal, stream in zip(recording.signals, streams, strict=False):
        first = header[header["stream_id"] == stream][0]
        signal.stated_rate = signal.blocks[0].rate
        names.append(unique_name(f"ncs_{signal.stated_rate:.0f}Hz", names))
        signal.name = names[-1]
        segments = getattr(source.reader, "_sigs_memmaps", [])
        for k, segment in enumerate(segments if len(segments) == len(signal.blocks) else ()):
            records = segment[first["name"], first["id"]]
            seconds = (int(records[-1]["timestamp"]) - int(records[0]["timestamp"])) / 1e6
            if (
                seconds > 1
                and abs(_RECORD * (len(records) - 1) / signal.stated_rate - seconds) > 3e-6
            ):
                signal.blocks[k] = signal.blocks[k]._replace(
                    rate=_RECORD * (len(records) - 1) / seconds
                )


def _units(units: Units | None) -> Units | None:
    """neo lists a tetrode's units once for each of its wires."""
    if units is None:
        return None
    parts = units.table["label"].str.extract(r"^ch(.*)#\d+#(\d+)$")
    cell = parts[1].astype(int)
    units.table = pd.DataFrame({"label": parts[0] + "_" + parts[1], "entity": parts[0]})
    units.table["sort_class"] = cell
    units.table["sorting"] = np.where(cell == 0, "unsorted", "sorted")
    units.resolution = 1e-6
    rows = np.flatnonzero(~units.table.duplicated())
    units.observed = units.observed and units.observed[: len(rows)]
    return through_neo.some_units(units, rows)


def _events(events: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Join neo's channel for each value into the port's words, and the comments."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, table in events.items():
        word = int(found[1]) & 0xFFFF if (found := re.search(r"ttl=(-?\d+)", name)) else 0
        text = table.get("annotation", table.get("code", pd.Series("", table.index))).astype(str)
        own = pd.DataFrame({"timestamp": table["timestamp"], "annotation": text})
        from_port = text.str.contains("TTL") | (word != 0)
        parts.setdefault("digital", []).append(own[from_port].assign(code=word))
        parts.setdefault("comments", []).append(own[~from_port])
    joined = {name: pd.concat(own).sort_values("timestamp") for name, own in parts.items()}
    return {name: table for name, table in joined.items() if len(table)}


def read_neuralynx(paths: Sequence[Path], job: Job) -> list[Recording]:
    """Read a folder, or some files of one."""
    folders = {(path if path.is_dir() else path.parent).resolve() for path in paths}
    folder = through_neo.one_session(sorted(folders), "Neuralynx")
    files = [own for path in paths for own in (sorted(path.iterdir()) if path.is_dir() else [path])]
    names = [f.name for f in files if f.suffix.lower() in _SUFFIXES and not f.name.startswith(".")]
    if not names:
        raise InputError(f"{folder} holds no Neuralynx files.")
    with reading(folder, "a Neuralynx recording"):
        source = _open(folder, list(dict.fromkeys(names)), job)
        recording = through_neo.read_all(source, folder.name, by_segment=False)
        _measure_rates(source, recording)
        recording.units, recording.events = _units(recording.units), _events(recording.events)
        start = float(source.reader.segment_t_start(0, 0))
    headers = getattr(source.reader, "file_headers", {}).values()
    if dates := [own["recording_opened"] for own in headers if own.get("recording_opened")]:
        recording.facts["session_start_time"] = min(dates)
    if start <= clock.EPOCH:
        return [recording]
    job.origin = round(start * 1e6) * 1000
    job.note(f"Time zero is {job.origin // 1000} us on the recording's clock.")
    recording = through_neo.shifted(recording, -start)
    if recording.units and recording.units.observed:
        recording.units.observed = [spans - start for spans in recording.units.observed]
    return [recording]
