"""What ten times the units, or the trials, costs each analysis with its default options."""

import time
from functools import partial

import nwbfi
from benchmarks.measuring import Measure
from benchmarks.recordings import NEUROCONV, write

UNITS, TRIALS, SPIKES_PER_TRIAL = 100, 600, 16

# Correlations have a row for each pair, so only their trials grow. Information of all units takes
# an inverse, so it is of subsets.
ANALYSES = {
    "tuning": lambda whole, binned: nwbfi.tuning_curves(whole, "signal"),
    "PSTH": lambda whole, binned: nwbfi.psth(binned, "signal"),
    "CP": lambda whole, binned: nwbfi.choice_probability(whole, "choice", stimulus="signal"),
    "information over subsets": lambda whole, binned: nwbfi.fisher_information(
        whole, "signal", subsample=20
    ),
    "noise correlations": lambda whole, binned: nwbfi.noise_correlations(whole, "signal"),
}


def least_cpu_time(work):
    """Time the processor, as more cores would otherwise flatter the larger input."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def timings(folder, n_units, n_trials):
    n_spikes = n_units * n_trials * SPIKES_PER_TRIAL
    path = write(folder / f"{n_units}x{n_trials}.nwb", n_units, n_trials, n_spikes, NEUROCONV // 10)

    def counted(bin_size=None):
        return nwbfi.read(path).responses(window=(0, 1), bin_size=bin_size)

    both = counted(), counted(0.02)
    found = {name: least_cpu_time(partial(work, *both)) for name, work in ANALYSES.items()}
    return {"file to counts": least_cpu_time(counted), **found}


def run(folder):
    base = timings(folder, UNITS, TRIALS)
    for what, size in [("units", (10 * UNITS, TRIALS)), ("trials", (UNITS, 10 * TRIALS))]:
        for name, taken in timings(folder, *size).items():
            if (name, what) != ("noise correlations", "units"):
                yield Measure(
                    f"Ten times the {what} of {UNITS} units x {TRIALS} trials: {name}",
                    taken / base[name],
                    "times the time",
                    at_most=12,
                    detail=f"{1e3 * taken:.0f} ms against {1e3 * base[name]:.0f} ms",
                )
