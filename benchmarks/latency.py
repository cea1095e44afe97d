"""Accuracy of latencies, their intervals' coverage, and false responses, on simulated spikes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.measuring import Measure

ONSET, STEP = 0.0637, 0.002
TIME = ONSET + STEP * (np.arange(-140, 120) + 0.5)
AFTER = np.maximum(TIME - ONSET, 0)
ON = TIME >= ONSET

RESPONSES = {
    "step, 8 to 48 spikes/s": 8 + 40 * ON,
    "step, 8 to 16": 8 + 8 * ON,
    "fall, 48 to 8": 48 - 40 * ON,
    "transient of 20 ms, 8 to 48": 8 + 40 * (ON & (AFTER < 0.02)),
    "ramp over 50 ms, 8 to 48": 8 + 40 * np.minimum(AFTER / 0.05, 1),
    "peak at 20 ms that decays": 8 + 60 * AFTER / 0.02 * np.exp(1 - AFTER / 0.02) + 10 * ON * AFTER,
    "step from 8 to 24, then to 80": 8 + 16 * ON + 56 * (AFTER > 0.08),
}


def _wandering(rng: np.random.Generator, n_trials: int) -> np.ndarray:
    walk = np.cumsum(rng.normal(0, np.sqrt(STEP), (n_trials, len(TIME))), axis=1)
    walk -= walk.mean(axis=1, keepdims=True)
    return 20 * np.exp(1.5 * walk) / np.exp(1.5**2 * walk.var(axis=0) / 2)


# Rates with no response, and the spikes in each burst.
NULLS: dict[str, tuple[Callable[[np.random.Generator, int], np.ndarray], int]] = {
    "Poisson, 8 spikes/s": (lambda rng, n: 8 + 0 * TIME, 1),
    "sparse, 0.3 spikes/s": (lambda rng, n: 0.3 + 0 * TIME, 1),
    "bursts of 4": (lambda rng, n: 3 + 0 * TIME, 4),
    "gain of each trial": (lambda rng, n: rng.gamma(2, 8, (n, 1)) + 0 * TIME, 1),
    "8 Hz rhythm": (
        lambda rng, n: 15 + 14 * np.sin(50 * TIME + rng.uniform(0, 2 * np.pi, (n, 1))),
        1,
    ),
    "wandering rate": (_wandering, 1),
}


def timed(rate: Callable, burst: int, n_units: int, n_trials: int, seed: int) -> pd.DataFrame:
    rng, zero = np.random.default_rng(seed), 1.0 + np.arange(n_trials)
    times, trains = (zero[:, None] + TIME).ravel(), []
    for _ in range(n_units):
        counts = rng.poisson(STEP * rate(rng, n_trials), (n_trials, len(TIME))).ravel()
        spikes = np.repeat(times, counts) + rng.uniform(-STEP / 2, STEP / 2, counts.sum())
        trains.append(np.sort(spikes[:, None] + 0.003 * np.arange(burst), axis=None))
    trials = pd.DataFrame({"start_time": zero, "stop_time": zero + 0.3})
    responses = nwbfi.Session.from_spikes(trains, trials).responses(window=(0, 0.3))
    return nwbfi.latency(responses, (-0.2, 0), seed=seed).table


def run(folder, n_units=200):
    for seed, (name, rate) in enumerate(RESPONSES.items(), 100):
        table = timed(lambda rng, n, rate=rate: rate, 1, n_units, 200, seed)
        found = table.dropna(subset="latency")
        error = 1000 * (found["latency"] - ONSET)
        covered = ((found["latency_low"] <= ONSET) & (found["latency_high"] >= ONSET)).mean()
        yield Measure(
            f"Latency of a {name}: 95% of errors within",
            error.abs().quantile(0.95),
            "ms",
            at_most=8 if seed == 100 else None,
            detail=f"{len(found)} of {n_units} found; median error {error.median():.1f}, largest "
            f"{error.abs().max():.1f}; intervals cover {covered:.0%}",
        )
    for seed, (name, (null, burst)) in enumerate(NULLS.items(), 200):
        many, few = (timed(null, burst, n_units, n, seed)["latency"].notna() for n in (200, 20))
        detail = f"{few.mean():.1%} on 20 trials"
        yield Measure(f"False latencies: {name}", 100 * many.mean(), "%", at_most=5, detail=detail)
