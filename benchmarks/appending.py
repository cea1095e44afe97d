"""Appending to a large file against appending to a small one."""

import os

import h5py
import numpy as np

import nwbfi
from benchmarks.measuring import Measure, seconds


def run(folder):
    session, times, growth = nwbfi.simulate_recording(96, 500).session, [], []
    block = np.random.default_rng(0).integers(-999, 999, (50_000, 100), np.int16)  # 10 MB
    for megabytes in (50, 5000):
        nwbfi.write_session(path := folder / f"{megabytes}.nwb", session)
        n_blocks = round((megabytes * 1e6 - path.stat().st_size) / block.nbytes)
        with h5py.File(path, "r+") as file:
            raw = file.create_dataset(
                "acquisition/raw/data", (n_blocks * len(block), 100), np.int16, chunks=(5000, 100)
            )
            for index in range(n_blocks):
                raw[index * len(block) : (index + 1) * len(block)] = block
        os.sync()
        result = nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
        size = path.stat().st_size
        nwbfi.append(path, result)
        growth.append(path.stat().st_size - size)
        times.append(seconds(lambda p=path, r=result: nwbfi.append(p, r, replace=True), 7))
        path.unlink()
    detail = (
        f"{times[1]:.3f} s against {times[0]:.3f} s; the files grew by {growth[1] / 1e3:.0f} and"
        f" {growth[0] / 1e3:.0f} kB"
    )
    yield Measure(
        "Append to a 5 GB file, against a 50 MB one",
        times[1] / times[0],
        "times the time",
        at_most=2,
        detail=detail,
    )
