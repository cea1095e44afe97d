"""What the checks cost, and how often they find something in a clean simulated recording."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.measuring import Measure

KINDS = ("plain", "sparse", "bursty", "correlated", "synchronous", "up and down", "millisecond")


def clean_recording(kind: str, seed: int) -> nwbfi.Session:
    """Simulate tuned units with an onset transient, of random number and rate, and no fault."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n_units, n_trials = rng.choice([1, 3, 6, 20, 60]), rng.choice([40, 120, 240])
    start = 2 + np.cumsum(rng.uniform(1.3, 1.7, n_trials))
    ori = rng.choice(np.arange(0, 180, 45.0), n_trials)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1, "ori": ori})
    trials["stim_on"] = start + rng.uniform(0.2, 0.3, n_trials)
    step = 0.005
    times = np.arange(0, start[-1] + 3, step)
    trial = np.maximum(np.searchsorted(start, times) - 1, 0)
    since = times - trials["stim_on"].to_numpy()[trial]
    drive = ((since > 0.04) & (since < 0.5)) * (1 + 4 * np.exp(-abs(since - 0.04) / 0.02))
    gain = np.ones(len(times))
    if kind == "correlated":
        gain = rng.lognormal(0, rng.uniform(0.2, 0.6), n_trials)[trial]
    elif kind == "up and down":  # all fall silent for 0.2 s on average, a quarter of the time
        switches = np.cumsum(rng.exponential(np.tile([0.6, 0.2], 2000)))
        gain = 1.0 - np.searchsorted(switches, times) % 2
    volleys = rng.uniform(0, times[-1], int(3 * times[-1]))
    trains = []
    for _ in range(n_units):
        rate = rng.lognormal(np.log(0.3 if kind == "sparse" else 6), 0.7)
        tuning = np.exp(np.cos(np.radians(2 * (ori - rng.uniform(0, 180)))))[trial]
        train = np.repeat(times, rng.poisson(step * rate * gain * (1 + drive * tuning)))
        train = train + rng.uniform(0, step, len(train))
        if kind == "bursty":
            later = np.cumsum(0.0015 + rng.exponential(0.003, (len(train[::3]), 5)), axis=1)
            in_burst = np.arange(5) < rng.integers(0, 6, len(later))[:, None]
            train = np.r_[train[::3], (train[::3, None] + later)[in_burst]]
        elif kind == "synchronous":  # shared input, with 2 ms of jitter
            joined = volleys[rng.random(len(volleys)) < 0.4]
            train = np.r_[train, joined + rng.normal(0, 0.002, len(joined))]
        trains.append(np.sort(train.round(3) if kind == "millisecond" else train))
    return nwbfi.Session.from_spikes(trains, trials)


def false_alarms(seeds: range) -> Iterator[tuple[str, int, list[str]]]:
    """Yield each clean recording's kind and seed, and the checks that found something in it."""
    for kind in KINDS:
        for seed in seeds:
            window = {"align": "stim_on", "window": (0, 0.5)} if seed % 2 else {}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", nwbfi.NwbfiWarning)
                responses = clean_recording(kind, seed).responses(**window)
                found = nwbfi.findings(nwbfi.tuning_curves(responses, "ori"))
            yield kind, seed, found["check"].tolist()


def write(path, n_units, spikes_per_unit, n_trials=1500):
    rng, start = np.random.default_rng(0), 1 + 2.0 * np.arange(n_trials)
    trains = np.sort(rng.uniform(0, start[-1] + 2, (n_units, spikes_per_unit)))
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1})
    trials["signal"] = rng.choice([-1, 1], n_trials)
    metadata = {"session_description": "Simulated", "session_start_time": "2000-01-01T00:00:00Z"}
    nwbfi.write_session(path, nwbfi.Session.from_spikes(trains, trials), metadata)
    return path


def with_and_without(work, repeats=15):
    """Return the least time of some work with the checks and without, run by turns.

    Processor time would mislead: idle BLAS threads spin for a while after each analysis.
    """
    times = np.empty((repeats, 2))
    for repeat, skipped in np.ndindex(times.shape):
        with nwbfi.skip_checks(*["all"] * skipped):
            start = time.perf_counter()
            work()
            times[repeat, skipped] = time.perf_counter() - start
    return times.min(axis=0)


def run(folder):
    for n_units in (96, 400):
        path = write(folder / f"{n_units}.nwb", n_units, 25_000)
        on, off = with_and_without(
            lambda path=path: nwbfi.fisher_information(nwbfi.read(path).responses(), "signal")
        )
        yield Measure(
            f"The checks' share, from an uncompressed file to Fisher information ({n_units} units, "
            f"1,500 trials, {n_units / 40:g} million spikes)",
            100 * (on / off - 1),
            "% more",
            at_most=25,
            detail=f"{on:.3f} s against {off:.3f} s",
        )
    costs = []
    for n_units in (200, 2000):
        path = write(folder / f"{n_units}.nwb", n_units, 5_000, n_trials=300)
        on, off = with_and_without(lambda path=path: nwbfi.read(path).responses())
        costs.append(on - off)
    yield Measure(
        "The checks' cost for 10 times the units and spikes, and 100 times the pairs",
        costs[1] / costs[0],
        "times",
        at_most=12,
        detail=f"{costs[1]:.3f} s for 2,000 units, {costs[0]:.3f} s for 200",
    )
    draws = list(false_alarms(range(1000, 1080)))  # seeds on which no threshold was chosen
    found = Counter(f"{check} ({kind})" for kind, _, checks in draws for check in checks)
    yield Measure(
        f"Clean simulated recordings with any finding, of {len(draws)} ({', '.join(KINDS)})",
        100 * np.mean([bool(checks) for *_, checks in draws]),
        "%",
        at_most=2,
        detail=", ".join(f"{count} {name}" for name, count in found.items()),
    )
