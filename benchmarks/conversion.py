"""Memory and speed of converting a 4 GB raw recording, and a NEV of an hour. Both are simulated."""

import struct
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from benchmarks.measuring import Measure, peak_megabytes
from nwbfi.simulation.recording import simulated_metadata

CHANNELS, RATE = 96, 30_000
PIECE, PIECES = 100_000, 209  # samples of noise, and how often they repeat: 4.01 GB
SPIKES, WIDTH = 5_000_000, 48


def _write_nsx(path: Path, piece: np.ndarray) -> None:
    with path.open("wb") as file:
        file.write(
            b"NEURALCD\2\3" + struct.pack("<I272xII16xI", 314 + 66 * CHANNELS, 1, RATE, CHANNELS)
        )
        for k in range(1, CHANNELS + 1):
            ranges = (-32764, 32764, -8191, 8191)
            file.write(struct.pack("<2sH16sBB4h16s20x", b"CC", k, b"elec", 1, 1, *ranges, b"uV"))
        file.write(struct.pack("<BII", 1, 0, PIECE * PIECES))
        for _ in range(PIECES):
            piece.tofile(file)


def _write_nev(path: Path, piece: np.ndarray, rng: np.random.Generator) -> None:
    packets = np.zeros(
        PIECE, [("tick", "<u4"), ("id", "<u2"), ("class", "<u2"), ("wave", "<i2", WIDTH)]
    )
    packets["wave"], span = piece[:, :WIDTH], 3600 * RATE * PIECE // SPIKES
    with path.open("wb") as file:
        sizes = (336 + 32 * CHANNELS, packets.itemsize, RATE, RATE, CHANNELS)
        file.write(b"NEURALEV\2\3" + struct.pack("<HIIII304xI", 1, *sizes))
        for k in range(1, CHANNELS + 1):
            file.write(b"NEUEVWAV" + struct.pack("<H2xH18x", k, 250))
        for part in range(SPIKES // PIECE):
            packets["tick"] = part * span + np.sort(rng.integers(span, size=PIECE))
            packets["id"] = rng.integers(1, CHANNELS + 1, PIECE)
            packets["class"] = rng.integers(3, size=PIECE)
            packets.tofile(file)


def _convert(source: Path, output: Path) -> tuple[float, float]:
    """Return the peak megabytes and the seconds of a conversion in a fresh process."""
    call = f"nwbfi.convert({str(source)!r}, {str(output)!r}, {simulated_metadata('Simulated')!r})"
    start = time.perf_counter()
    peak = peak_megabytes(f"import warnings, nwbfi; warnings.simplefilter('ignore'); {call}")
    return peak, time.perf_counter() - start


def run(folder: Path) -> Iterator[Measure]:
    """Needs 7 GB of disk, which is freed again."""
    rng = np.random.default_rng(0)
    piece = rng.normal(0, 40, (PIECE, CHANNELS)).astype("<i2")  # 10 uV of noise
    nev, nsx, output = (folder / f"simulated.{suffix}" for suffix in ("nev", "ns6", "nwb"))
    try:
        _write_nev(nev, piece, rng)
        peak, elapsed = _convert(nev, output)
        with h5py.File(output) as file:
            assert len(file["units/spike_times"]) == SPIKES
        detail = f"{nev.stat().st_size / 1e6:.0f} MB in {elapsed:.1f} s"
        yield Measure(
            "Peak memory, NEV of 5 million spikes", peak, "MB", at_most=1000, detail=detail
        )
        nev.unlink()
        output.unlink()

        _write_nsx(nsx, piece)
        peak, elapsed = _convert(nsx, output)
        with h5py.File(output) as file:
            stored = file["acquisition/simulated_ns6/data"]
            assert stored.shape == (PIECE * PIECES, CHANNELS)
            for k in (0, PIECES // 2, PIECES - 1):
                assert np.array_equal(stored[k * PIECE : (k + 1) * PIECE], piece)
        size = nsx.stat().st_size
        detail = (
            f"{size / 1e9:.2f} GB in {elapsed:.0f} s, stored in {output.stat().st_size / size:.0%}"
        )
        yield Measure("Peak memory, 4 GB of raw voltage", peak, "MB", at_most=1000, detail=detail)
    finally:
        for path in (nev, nsx, output):
            path.unlink(missing_ok=True)
