"""Simulated recordings for benchmarks, in the layouts in which files are published."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import deflate
import h5py
import numpy as np
import pandas as pd

import nwbfi

SPACING, RATE = 2.0, 30_000  # seconds between trials; the spikes' clock, in Hz
NEUROCONV = 1_250_000  # values in a chunk of 10 MB
SMALL = 8192
N_BINS, BIN = 8, 0.125  # that fill a trial


def trial_table(n_trials, rng):
    start, signal = 1 + SPACING * np.arange(n_trials), rng.choice([-1, 0, 1], n_trials)
    columns = {
        "start_time": start,
        "stop_time": start + 1,
        "signal": signal,
        "choice": (signal + rng.normal(size=n_trials) > 0).astype(int),
    }
    return pd.DataFrame(columns)


def _train(rng, n_spikes, length):
    """Draw a Poisson train with a dead time of 1 ms, on the sample clock."""
    gaps = rng.exponential(length * RATE / n_spikes - 30, n_spikes + 1) + 30
    ticks = np.cumsum(gaps)
    return np.round(ticks[:-1] * (length * RATE / ticks[-1])) / RATE


def _write_chunks(dataset, spikes):
    """Compress with libdeflate on all cores, which takes a fraction of HDF5's time."""
    (size,) = dataset.chunks

    def compressed(start):
        chunk = np.zeros(size)
        chunk[: len(spikes) - start] = spikes[start : start + size]
        return start, deflate.zlib_compress(chunk, 4)

    with ThreadPoolExecutor() as pool:
        for start, data in pool.map(compressed, range(0, len(spikes), size)):
            dataset.id.write_direct_chunk((start,), data)


def write(path, n_units, n_trials, n_spikes, chunk=None, quickly=False):
    """Write a recording, with its spike times in gzip chunks of this many values if any."""
    rng, each = np.random.default_rng(0), n_spikes // n_units
    trials, spikes = trial_table(n_trials, rng), np.empty((n_units, each))
    for row in spikes:
        row[:] = _train(rng, each, SPACING * n_trials + 1)
    about = {"session_description": "Simulated", "session_start_time": "2000-01-01T00:00:00Z"}
    nwbfi.write_session(path, nwbfi.Session.from_spikes(spikes[:, :1], trials), about)
    with h5py.File(path, "r+") as file:
        units, spikes = file["units"], spikes.ravel()
        attrs = {name: dict(units[name].attrs) for name in ("spike_times", "spike_times_index")}
        for name in attrs:
            del units[name]
        layout = {"chunks": (min(chunk, len(spikes)),), "compression": "gzip"} if chunk else {}
        times = units.create_dataset("spike_times", spikes.shape, float, **layout)
        if quickly:
            _write_chunks(times, spikes)
        else:
            times[:] = spikes
        units["spike_times_index"] = each * np.arange(1, n_units + 1, dtype=np.uint32)
        attrs["spike_times_index"]["target"] = times.ref
        for name, stated in attrs.items():
            units[name].attrs.update(stated)
    return path


def fresh_copies(path):
    """Yield copies of a file under new names, so that no library can reuse what it has read."""
    for k in range(1000):
        copy = path.with_stem(f"{path.stem}-copy{k}")
        try:
            yield shutil.copyfile(path, copy)
        finally:
            copy.unlink()
