"""Memory of converting each acquisition system's raw voltage, and of refusing what inflates."""

import gzip
import shutil
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np
from PIL import Image
from scipy.io import savemat

from benchmarks.measuring import Measure, peak_megabytes
from nwbfi.simulation.recording import simulated_metadata
from tests.conversion import systems

PIECE, PIECES = 51_200, 100  # samples, and how often they repeat: 655 MB of 64 channels


def _convert(call: str) -> tuple[float, float]:
    """Return the peak megabytes and the seconds of some code in a fresh process."""
    start = time.perf_counter()
    head = "import warnings, nwbfi; warnings.simplefilter('ignore')\n"
    head += f"meta = {simulated_metadata('Simulated')!r}\n"
    return peak_megabytes(head + call), time.perf_counter() - start


def _voltage(folder: Path) -> Iterator[Measure]:
    piece = np.random.default_rng(0).normal(0, 40, (PIECE, 65)).astype("<i2")
    piece[:, -1] = 0
    source, output = folder / "source", folder / "out.nwb"
    records = 16_000 * np.arange(PIECE * PIECES // 512 * 16)
    writers: dict[str, Callable[[], object]] = {
        "SpikeGLX": lambda: systems.spikeglx(source, "imec0", piece, repeats=PIECES),
        "Open Ephys": lambda: systems.openephys(source, piece, repeats=PIECES),
        "Intan": lambda: systems.intan(
            source / "a.rhd", piece[:, :64], piece[:, -1], repeats=PIECES
        ),
        "Neuralynx": lambda: systems.neuralynx(source, piece[:, :4], records),
    }
    for name, write in writers.items():
        source.mkdir()
        write()
        size = sum(path.stat().st_size for path in source.rglob("*"))
        peak, elapsed = _convert(f"nwbfi.convert({str(source)!r}, {str(output)!r}, meta)")
        with h5py.File(output) as file:
            stored = max(
                (series["data"] for series in file["acquisition"].values()), key=lambda d: d.size
            )
            assert np.ptp(stored[-PIECE:, :4].astype(int) - piece[:, :4]) == 0
        detail = f"{size / 1e6:.0f} MB in {elapsed:.0f} s"
        yield Measure(f"Peak memory, raw voltage of {name}", peak, "MB", at_most=500, detail=detail)
        shutil.rmtree(source)
        output.unlink()


def _inflating(folder: Path) -> Iterator[Measure]:
    zeros = bytes(10_000_000)
    (folder / "a.csv.gz").write_bytes(100 * gzip.compress(zeros))
    with zipfile.ZipFile(folder / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", 20 * zeros)
    savemat(folder / "a.mat", {"x": np.zeros(200_000_000, np.uint8)}, do_compression=True)
    Image.new("1", (12_000, 12_000)).save(folder / "a.png")
    costs = []
    for name in ("a.csv.gz", "a.xlsx", "a.mat", "a.png"):
        path = repr(str(folder / name))
        images = f", images={path}" if name == "a.png" else ""
        call = f"try: nwbfi.convert({path}, None, meta, dry_run=True{images})\n"
        costs.append(_convert(f"{call}except nwbfi.FileError as e: assert 'too large' in str(e)"))
    peak, elapsed = np.max(costs, axis=0)
    yield Measure("Refusing a file that inflates: memory", peak, "MB", at_most=300)
    yield Measure(
        "Refusing a file that inflates: time", elapsed, "s", at_most=2, detail="with Python's start"
    )


def run(folder: Path) -> Iterator[Measure]:
    """All files are simulated. Needs 1.3 GB of disk."""
    yield from _inflating(folder)
    yield from _voltage(folder)
