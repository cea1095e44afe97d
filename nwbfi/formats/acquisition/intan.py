"""Intan RHD and RHS recordings in any of their three layouts, through neo."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.formats.acquisition import digital, through_neo
from nwbfi.formats.acquisition.through_neo import Source
from nwbfi.formats.parts import Block, Job, Recording, Signal, reading


def _open(path: Path, job: Job) -> Source:
    from neo.rawio import IntanRawIO

    class Unchecked(IntanRawIO):
        def _assert_timestamp_continuity(self) -> None:
            """neo holds all sample numbers in memory for this. `runs` reads them in pieces."""

    return Source(Unchecked(str(path)), path, "Intan", job)


def _flat(source: Source, field: str, start: int, stop: int) -> Array:
    """Read part of a field with one value per sample, which neo would flatten as a whole."""
    stored = source.reader._raw_data[field]
    stored = stored[0] if isinstance(stored, list) else stored
    width = stored.size // len(stored)
    rows = stored[start // width : -(-stop // width)]
    return np.ravel(rows)[start % width :][: stop - start]


def _every(step: int, read: Any, start: int, stop: int) -> Array:
    return read(start * step, stop * step)[::step]


def _lines(source: Source, stream: int, name: str, blocks: Any, job: Job) -> dict[str, Any]:
    header = source.header["signal_channels"]
    header = header[header["stream_id"] == source.header["signal_streams"]["id"][stream]]
    bits = [int(source.reader.native_channel_order[key]) for key in header["id"]]
    names = dict(zip(bits, map(str, header["name"]), strict=True))
    block, width = source.block(stream, 0, 0), len(bits)
    if source.reader.file_format == "header-attached":
        block = block._replace(read=partial(source.guarded, partial(_flat, source, name)))
        width = len(source.header["signal_channels"])
        return digital.lines(blocks(block), names, lambda words: words, width, job)
    weights = 1 << np.array(bits, np.int64)
    return digital.lines(blocks(block), names, lambda high: (high != 0) @ weights, 4 * width, job)


def _part(path: Path, name: str, job: Job) -> Recording:
    source = _open(path, job)
    whole = [source.block(k, 0, 0) for k in range(len(source.streams()))]
    rate = max(block.rate for block in whole)
    length = max(block.length for block in whole if block.rate == rate)
    if not length:
        raise FileError(f"{path} has no samples after its header: it is empty or cut short.")
    counter = partial(source.guarded, partial(_flat, source, "timestamp"))
    size = 8_000_000 // max(len(source.header["signal_channels"]), 8)
    firsts, counts = through_neo.runs(counter, length, path, size)

    def blocks(block: Block) -> list[Block]:
        step = round(rate / block.rate)
        if step > 1 and block.length == length:  # each sample of a slow input is stored repeatedly
            block = block._replace(length=length // step, read=partial(_every, step, block.read))
        return through_neo.cut_at(block, [k // step for k in firsts], [k / rate for k in counts])

    part = Recording(name, system="Intan")
    for stream, (label, block) in enumerate(zip(source.streams(), whole, strict=True)):
        if "digital" in label:
            found = _lines(source, stream, label, blocks, job)
            part.events = found | part.events if "output" in label else part.events | found
            continue
        channels = source.channels(stream)
        amplifier = "amplifier" in label.lower() and not label.startswith("DC")
        channels["electrode"] = amplifier
        short = re.sub(r"RH[DS]2000 |USB board | channel", "", label).replace(" ", "_")
        if label.startswith(("DC", "Stim")):
            channels["label"] = channels["label"] + f"_{short}"
        part.signals.append(Signal(short, channels, blocks(block), path))
    through_neo.number_apart(part.signals)
    return part


def read_intan(paths: Sequence[Path], job: Job) -> list[Recording]:
    """Read a folder, its info file, or the files that one recording was split into."""
    files = [f for p in paths for f in (sorted(p.glob("[!.]*.rh[ds]")) if p.is_dir() else [p])]
    if not files:
        raise FileError(f"{paths[0]} holds no .rhd or .rhs file.")
    files.sort(key=lambda file: (str(file.resolve().parent), file.name))
    name = files[0].resolve().parent.name if files[0].stem == "info" else files[0].stem
    parts = []
    for file in files:
        with reading(file, "an Intan recording"):
            parts.append(_part(file, name, job))
    recording = through_neo.joined(parts, job)
    with suppress(ValueError):
        recording.facts["session_start_time"] = datetime.strptime(name[-13:], "%y%m%d_%H%M%S")
    return [recording]
