"""From a file to counts, with the checks on, against pynapple. Each run is on a fresh copy."""

import time

import h5py
import numpy as np
import pynapple

import nwbfi
from benchmarks.measuring import DATA, Measure, peak_megabytes
from benchmarks.recordings import BIN, N_BINS, NEUROCONV, SMALL, fresh_copies, write

REAL = {  # the interval table; pynapple cannot take the others' trials, or they have none
    "sub-4_ses-4_ecephys+image.nwb": "recognition_table",
    "sub-Jenkins_ses-small_desc-test_ecephys.nwb": "trials",
    "sub-anm372904_ses-20170619.nwb": "trials",
}


def ours(path, table="trials", n_bins=N_BINS):
    window = (0, n_bins * BIN)
    return nwbfi.read(path).responses(table=table, window=window, bin_size=BIN)


def peer(path, table="trials", n_bins=N_BINS):
    file = pynapple.load_file(path)
    start = file.nwb.intervals[table]["start_time"].data[:]
    windows = pynapple.IntervalSet(start, start + n_bins * BIN)
    counts = pynapple.build_tensor(file["units"], windows, bin_size=BIN)
    file.close()
    return counts.transpose(1, 0, 2)


def exact(path):
    """Count on the sample clock, where nothing is rounded."""
    with h5py.File(path) as file:
        edges = file["intervals/trials/start_time"][:][:, None] + BIN * np.arange(N_BINS + 1)
        trains = np.split(file["units/spike_times"][:], file["units/spike_times_index"][:-1])
    ticks = np.rint(edges * 30_000)
    return np.stack([np.diff(np.rint(train * 30_000).searchsorted(ticks)) for train in trains], 1)


def race(path, *arguments):
    """Return the least times of nwbfi and pynapple, which take turns."""
    copies, times = fresh_copies(path), {ours: [], peer: []}
    for work in [ours, ours, ours, peer] * 3:
        copy, start = next(copies), time.perf_counter()
        found = work(copy, *arguments)
        assert (found if work is peer else found.values).size
        times[work].append(time.perf_counter() - start)
    copies.close()
    return min(times[ours]), min(times[peer])


def against_pynapple(what, path, at_least, *arguments):
    mine, theirs = race(path, *arguments)
    detail = f"{1e3 * mine:.0f} ms against {1e3 * theirs:,.0f} ms"
    return Measure(
        f"{what}, against pynapple", theirs / mine, "times faster", at_least, None, detail
    )


def simulated(folder):
    what = "File to counts (400 units, 1,500 trials, 8 bins, 10 million spikes)"
    for name, layout, chunk, target in [
        ("neuroconv", "gzip in 10 MB chunks", NEUROCONV, 3),
        ("plain", "uncompressed", None, 7),
        ("small", "gzip in 64 kB chunks", SMALL, None),
    ]:
        path = write(folder / f"{name}.nwb", 400, 1500, 10_000_000, chunk)
        counts = ours(path).values
        assert np.array_equal(counts, exact(path))
        assert np.mean(counts == peer(path)) > 0.9999  # pynapple rounds times
        yield against_pynapple(f"{what}, {layout}", path, target)
    path = write(folder / "array.nwb", 96, 2000, 6_000_000)
    yield against_pynapple("The same for 96 units, 2,000 trials, 6 million spikes", path, 7)


def real(folder):
    for name, table in REAL.items():
        if not (DATA / "nwb" / name).exists():
            continue
        (path := folder / name).write_bytes((DATA / "nwb" / name).read_bytes())
        responses, theirs = ours(path, table, 4), peer(path, table, 4)
        session = nwbfi.read(path)
        trials = session.intervals[table].index.isin(responses.trials.index)
        units = np.argsort(np.argsort(session.units.index))  # pynapple sorts them by id
        theirs = theirs[trials][:, units[session.units.index.isin(responses.units.index)], :4]
        seen = ~np.isnan(responses.values + theirs)
        assert np.mean(responses.values[seen] == theirs[seen]) > 0.99
        yield against_pynapple(f"File to counts, {name}", path, None, table, 4)


def time_courses(path):
    counted = f"nwbfi.read({str(path)!r}).responses(window=(-0.2, 1), bin_size=0.01)"
    for what, call, target in [
        ("A PSTH", "psth(responses, 'signal')", 600),
        ("Fisher information", "fisher_information(responses, 'signal', subsample=50)", None),
    ]:
        start = time.perf_counter()
        peak = peak_megabytes(f"import nwbfi; responses = {counted}; nwbfi.{call}")
        detail = f"the whole process, in {time.perf_counter() - start:.1f} s"
        size = "400 units, 1,500 trials and 120 bins"
        yield Measure(f"{what} of {size}: peak memory", peak, "MB", None, target, detail)


def run(folder):
    yield from simulated(folder)
    yield from real(folder)
    yield from time_courses(folder / "neuroconv.nwb")
