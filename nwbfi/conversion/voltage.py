"""Storing continuous voltage: empty datasets through pynwb, then filled a chunk at a time."""

import os
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.progress import progress
from nwbfi.formats.parts import Signal
from nwbfi.nwb.typed import safe_name

_CHUNK_BYTES = 4_000_000
_WORKERS = min(os.cpu_count() or 1, 8)


class Target(NamedTuple):
    """A dataset, the signal's columns that fill it (None for its times), and any scaling."""

    path: str
    columns: Any
    scaling: tuple[Array, Array] | None = None


def _chunk_rows(signal: Signal) -> int:
    length = sum(block.length for block in signal.blocks)
    return min(length, max(_CHUNK_BYTES // (2 * len(signal.channels)), 1), 2**18)


def add_series(nwbfile: Any, signal: Signal, electrodes: pd.Series) -> list[Target]:
    """Add an ElectricalSeries, and a TimeSeries for each auxiliary input, all still empty.

    `electrodes` gives each channel's row of the file's electrodes table.
    """
    from pynwb import H5DataIO, TimeSeries
    from pynwb.ecephys import ElectricalSeries

    first, length = signal.blocks[0], sum(block.length for block in signal.blocks)
    dtype = first.read(0, 1).dtype
    targets: list[Target] = []
    timing: dict[str, Any] = {"starting_time": float(first.start), "rate": float(first.rate)}

    def empty(kind: Any, *width: int) -> Any:
        chunks = (_chunk_rows(signal), *width)
        return H5DataIO(
            shape=(length, *width),
            dtype=np.dtype(kind),
            chunks=chunks,
            compression="gzip",
            shuffle=True,
        )

    def add(kind: Any, label: str, columns: Any, scaling: Any = None, **fields: Any) -> None:
        name = safe_name(label, nwbfile.acquisition)
        if len(signal.blocks) > 1 and not targets:  # pauses need a time for each sample
            timing.clear()
            timing["timestamps"] = empty(float)
            targets.append(Target(f"acquisition/{name}/timestamps", None))
        series = kind(name=name, **timing, **fields)
        nwbfile.add_acquisition(series)
        targets.append(Target(f"acquisition/{name}/data", columns, scaling))
        if "timestamps" in timing and len(targets) == 2:
            timing["timestamps"] = series  # the other series link to these

    own = signal.channels[signal.channels["electrode"]]
    if len(own):
        gain, offset = own["gain"].to_numpy(), own["offset"].to_numpy()
        scaling, scale = None, {"conversion": float(gain[0]), "offset": float(offset[0])}
        if np.ptp(offset) > 0:  # NWB has one offset for all channels
            scaling, scale = (gain, offset), {}
        elif np.ptp(gain) > 0:
            scale |= {"conversion": 1.0, "channel_conversion": gain}
        region = nwbfile.create_electrode_table_region(
            electrodes[own["channel"]].tolist(), "The electrode of each column"
        )
        add(
            ElectricalSeries,
            signal.name.replace(".", "_"),
            np.flatnonzero(signal.channels["electrode"]),
            scaling,
            description=f"Voltage from {signal.name}",
            data=empty(dtype if scaling is None else np.float32, len(own)),
            electrodes=region,
            **scale,
        )
    for column, channel in enumerate(signal.channels.to_dict("records")):
        if not channel["electrode"]:
            add(
                TimeSeries,
                channel["label"] or f"channel_{channel['channel']}",
                column,
                description=f"Analog input {channel['channel']} of {signal.name}",
                data=empty(dtype),
                unit=channel.get("unit", "volts"),
                conversion=channel["gain"],
                offset=channel["offset"],
            )
    return targets


def _chunks(signal: Signal) -> Iterator[tuple[Array, Array]]:
    """Yield samples and their times, a chunk's rows at a time, across the signal's blocks."""
    size, held = _chunk_rows(signal), 0
    samples, times = [], []
    for block in signal.blocks:
        start = 0
        while start < block.length:
            stop = min(block.length, start + size - held)
            samples.append(block.read(start, stop))
            times.append(block.start + np.arange(start, stop) / block.rate)
            held, start = held + stop - start, stop
            if held == size:
                yield np.concatenate(samples), np.concatenate(times)
                samples, times, held = [], [], 0
    if held:
        yield np.concatenate(samples), np.concatenate(times)


def _compressed(values: Array, shape: tuple[int, ...], dtype: Any) -> bytes:
    """Apply HDF5's shuffle and gzip filters here, where threads can share the work."""
    chunk = np.zeros(shape, dtype)
    chunk[: len(values)] = values
    shuffled = np.ascontiguousarray(chunk.reshape(-1, 1).view(np.uint8).T)
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no repeats worth searching for
    return packer.compress(shuffled.data) + packer.flush()


def fill_series(path: Path, signal: Signal, targets: Sequence[Target]) -> None:
    """Copy a signal into its datasets, with only a few chunks in memory."""
    import h5py

    pending: deque[tuple[Any, int, Future[bytes]]] = deque()

    def store(backlog: int) -> None:
        while len(pending) > backlog:
            dataset, row, packed = pending.popleft()
            dataset.id.write_direct_chunk((row, 0)[: dataset.ndim], packed.result())

    row, total = 0, sum(block.length for block in signal.blocks)
    with (
        h5py.File(path, "r+") as file,
        ThreadPoolExecutor(_WORKERS) as pool,
        progress(f"Storing {signal.name}", total) as advance,
    ):
        datasets = [file[target.path] for target in targets]
        for samples, times in _chunks(signal):
            for (_, columns, scaling), dataset in zip(targets, datasets, strict=True):
                values = times if columns is None else samples.take(columns, axis=1)
                if scaling is not None:
                    values = values * scaling[0] + scaling[1]
                pending.append(
                    (dataset, row, pool.submit(_compressed, values, dataset.chunks, dataset.dtype))
                )
            store(2 * _WORKERS)
            row += len(samples)
            advance(len(samples))
        store(0)
