"""Calcium imaging to responses, against h5py reading the same frames."""

from functools import partial

import h5py
import numpy as np

import nwbfi
from benchmarks.measuring import Measure, peak_megabytes, seconds

N_ROIS, N_FRAMES, RATE = 5000, 100_000, 30.0
N_TRIALS, EVERY, IN_WINDOW = 1000, 100, 45  # the last two in frames
LAYOUTS = {"contiguous": None, "in chunks of 1,000 x 250": (1000, 250)}
PIXELS = np.dtype([("x", "u4"), ("y", "u4"), ("weight", "f4")])


def write(path, chunks):
    """Write a small simulated file, and give it the large series and ROIs of 50 pixels."""
    nwbfi.write_session(path, nwbfi.simulate_imaging(4, 8).session)
    rng = np.random.default_rng(0)
    block = rng.standard_normal((1000, N_ROIS), np.float32)
    pixels = np.ones(50 * N_ROIS, PIXELS)
    pixels["x"], pixels["y"] = rng.integers(0, 512, (2, len(pixels)))
    start = EVERY * np.arange(N_TRIALS) / RATE
    with h5py.File(path, "r+") as file:

        def table(name, **columns):
            for old in [one for one in file[name] if one != "imaging_plane"]:
                del file[name][old]
            file[name].update(columns)

        table("intervals/trials", id=np.arange(N_TRIALS), start_time=start, stop_time=start + 3)
        rois, ends = "processing/ophys/ImageSegmentation/PlaneSegmentation", np.arange(N_ROIS) + 1
        table(rois, id=np.arange(N_ROIS), pixel_mask=pixels, pixel_mask_index=50 * ends)
        table("processing/ophys/DfOverF/dff", rois=np.arange(N_ROIS), starting_time=0.0)
        series = file["processing/ophys/DfOverF/dff"]
        series["rois"].attrs["table"], series["starting_time"].attrs["rate"] = file[rois].ref, RATE
        data = series.create_dataset("data", (N_FRAMES, N_ROIS), np.float32, chunks=chunks)
        for first in range(0, N_FRAMES, len(block)):
            data[first : first + len(block)] = block
    return block[:IN_WINDOW].mean(axis=0, dtype=float)


def bare(path, keep):
    """Read each window's frames: into memory, or each in the place of the last."""
    held = []
    with h5py.File(path) as file:
        data = file["processing/ophys/DfOverF/dff/data"]
        for first in range(0, N_FRAMES, EVERY):
            held[len(held) if keep else 0 :] = [data[first : first + IN_WINDOW]]


def run(folder):
    path, window = folder / "imaging.nwb", (0, IN_WINDOW / RATE)
    for label, chunks in LAYOUTS.items():
        first = write(path, chunks)
        responses = nwbfi.read(path).responses(window=window)
        np.testing.assert_allclose(responses.values[0, :, 0], first, rtol=1e-9)
        ours = seconds(lambda: nwbfi.read(path).responses(window=window))
        theirs, dropping = (seconds(partial(bare, path, keep), 2) for keep in (True, False))
        what = f"{N_ROIS:,} ROIs x {N_FRAMES:,} frames, {label}"
        detail = f"{ours:.2f} s against {theirs:.2f} s, for {N_TRIALS * IN_WINDOW:,} frames"
        detail += f"; {dropping:.2f} s if h5py keeps none of them"
        yield Measure(
            f"{what}: to responses", ours / theirs, "times h5py's read", None, 1.5, detail
        )
        peak = peak_megabytes(f"import nwbfi; nwbfi.read({str(path)!r}).responses(window={window})")
        output = responses.values.nbytes / 1e6
        detail = f"the whole process peaks at {peak:.0f} MB, and the output is {output:.0f} MB"
        yield Measure(f"{what}: memory beyond the output", peak - output, "MB", None, 300, detail)
        path.unlink()
