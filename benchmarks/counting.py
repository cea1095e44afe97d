"""From a file to counts, against pynapple and against bare h5py."""

import h5py
import numpy as np
import pandas as pd
import pynapple

import nwbfi
from benchmarks.measuring import Measure, peak_megabytes, seconds

N_TRIALS, N_BINS, BIN, SPIKES_PER_UNIT = 2000, 8, 0.125, 62_500


def write(path, n_units):
    rng, start = np.random.default_rng(0), 1 + 2.0 * np.arange(N_TRIALS)
    trains = [np.sort(rng.uniform(0, 2 * N_TRIALS + 1, SPIKES_PER_UNIT)) for _ in range(n_units)]
    trials = pd.DataFrame(
        {
            "start_time": start,
            "stop_time": start + N_BINS * BIN,
            "signal": rng.choice([-1, 1], N_TRIALS),
        }
    )
    metadata = {"session_description": "Simulated", "session_start_time": "2000-01-01T00:00:00Z"}
    nwbfi.write_session(path, nwbfi.Session.from_spikes(trains, trials), metadata)
    return path


def ours(path):
    return nwbfi.read(path).responses(window=(0, N_BINS * BIN), bin_size=BIN).values


def bare(path):
    with h5py.File(path) as file:
        edges = file["intervals/trials/start_time"][:][:, None] + BIN * np.arange(N_BINS + 1)
        spikes, ends = file["units/spike_times"], file["units/spike_times_index"][:].tolist()
        counts = np.empty((len(ends), N_TRIALS, N_BINS))
        for unit, (first, last) in enumerate(zip([0, *ends], ends, strict=False)):
            counts[unit] = np.diff(np.searchsorted(spikes[first:last], edges))
    return counts.transpose(1, 0, 2)


def peer(path):
    file = pynapple.load_file(path)
    counts = pynapple.build_tensor(file["units"], file["trials"], bin_size=BIN)
    file.close()
    return counts.transpose(1, 0, 2)


def run(folder):
    path = write(folder / "96.nwb", 96)
    assert np.array_equal(ours(path), bare(path))
    assert np.mean(ours(path) == peer(path)) > 0.9999  # pynapple rounds times
    mine, floor, theirs = (
        seconds(lambda f=f: f(path), n) for f, n in [(ours, 15), (bare, 15), (peer, 3)]
    )
    what = "File to counts (96 units, 2,000 trials, 8 bins, 6 million spikes)"
    yield Measure(
        f"{what}, against pynapple",
        theirs / mine,
        "times faster",
        at_least=3,
        detail=f"{mine:.3f} s against {theirs:.3f} s",
    )
    yield Measure(
        "The same, against bare h5py with searchsorted",
        mine / floor,
        "times the time",
        at_most=1.3,
        detail=f"{mine:.3f} s against {floor:.3f} s",
    )
    large = write(folder / "960.nwb", 960)
    scaled = seconds(lambda: ours(large), 5)
    yield Measure(
        "The same with 960 units, against 96",
        scaled / mine,
        "times the time",
        at_most=12,
        detail=f"{scaled:.3f} s",
    )
    peak = peak_megabytes(
        f"import nwbfi; nwbfi.read({str(large)!r}).responses(window=(0, 1), bin_size={BIN})"
    )
    output = 960 * N_TRIALS * N_BINS * 8 / 1e6
    yield Measure(
        "Its peak memory beyond the output",
        peak - output,
        "MB",
        at_most=250,
        detail=f"{peak:.0f} MB for the whole process; the output is {output:.0f} MB",
    )
