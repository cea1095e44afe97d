"""The pooling model on the grid of Jiang et al. (2015), against a literal simulation of it."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.stats import rankdata

import nwbfi
from benchmarks.measuring import Measure, seconds

CONTRASTS = np.array([0, 4, 10, 30, 90])
EDGES = np.array([0, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2])
SIZES = 2 ** np.arange(10)
REPEATS = 200


def lgn_like(repeats: int = 60, edges: np.ndarray = EDGES, seed: int = 0) -> nwbfi.Responses:
    """Simulate Poisson counts of 68 P and 21 M neurons, the latter more sensitive to contrast."""
    rng = np.random.default_rng(seed)
    classes = np.repeat(["P", "M"], [68, 21])
    half = np.where(classes == "P", 80, 30) * rng.lognormal(0, 0.3, 89)
    contrast = np.repeat(CONTRASTS, repeats)[:, None]
    rate = rng.uniform(10, 30, 89) + rng.uniform(10, 80, 89) * contrast / (contrast + half)
    counts = rng.poisson(rate[:, :, None] * np.diff(edges))
    units = pd.DataFrame({"type": classes})
    return nwbfi.Responses(counts, {"contrast": contrast}, units, bin_edges=edges)


def literal(responses, sizes, n_repeats, rng, weighting="uniform", n_trials=50, fit=True):
    """Simulate one pool in the whole window, drawing every neuron from the full covariance.

    Returns each repeat's threshold, its accuracy at each contrast, and each class's mean CP.
    """
    counts, contrast = responses.values.sum(axis=2), responses.trials["contrast"].to_numpy()
    mean = np.array([counts[contrast == c].mean(axis=0) for c in CONTRASTS])
    sd = np.array([counts[contrast == c].std(axis=0, ddof=1) for c in CONTRASTS])
    d_prime = (mean[-1] - mean[0]) / np.sqrt((sd[-1] ** 2 + sd[0] ** 2) / 2)
    basis = {"uniform": np.ones(len(d_prime)), "mean_amplitude": mean[-1], "d_prime": d_prime}
    members = [np.flatnonzero(responses.units["type"] == name) for name in sizes]
    group = np.repeat(np.arange(len(sizes)), list(sizes.values()))
    correlation = np.where(group[:, None] == group, 0.028, 0.01)
    np.fill_diagonal(correlation, 1)
    factor = np.linalg.cholesky(correlation)  # once for all levels and repeats
    thresholds, accuracies, cps = [], [], []
    for _ in range(n_repeats):
        pool = np.concatenate(
            [rng.choice(*own) for own in zip(members, sizes.values(), strict=True)]
        )
        z = rng.standard_normal((2 * len(CONTRASTS) * n_trials, len(pool))) @ factor.T
        z = z.reshape(2, len(CONTRASTS), n_trials, len(pool))
        test = mean[:, None, pool] + sd[:, None, pool] * z[0]
        x = np.array([test, mean[0, pool] + sd[0, pool] * z[1]])
        if weighting == "amplitude_per_trial":
            w = np.maximum(x, 0)
        else:
            w = basis[weighting.removesuffix("_per_class")][pool]
        top = np.abs(w).max(axis=-1, keepdims=True)
        if weighting.endswith("_per_class"):
            top = np.array([np.abs(w[group == index]).max() for index in range(len(sizes))])[group]
        pooled = (w / np.maximum(top, 1e-12) * x).sum(axis=3)
        pooled += rng.normal(
            0, np.sqrt(2 * np.abs(pooled.mean(axis=2, keepdims=True))), pooled.shape
        )
        chose = pooled[0] > pooled[1]
        n = chose[0].sum()
        area = (chose[0] @ rankdata(test[0], axis=0) - n * (n + 1) / 2) / (n * (n_trials - n))
        cps.append(np.bincount(group, area) / np.bincount(group))
        accuracies.append(chose[1:].mean(axis=1))
        thresholds.append(_weibull_threshold(accuracies[-1]) if fit else np.nan)
    return np.array(thresholds), np.array(accuracies), np.array(cps)


def _weibull_threshold(accuracy: np.ndarray) -> float:
    def cost(values):
        power = (CONTRASTS[1:] / np.exp(values[0])) ** values[1]
        return -np.sum(accuracy * np.log1p(-0.5 * np.exp(-power)) - (1 - accuracy) * power)

    start = [np.log(CONTRASTS[1:][np.abs(accuracy - 0.82).argmin()]), 1.2]
    return float(np.exp(minimize(cost, start, bounds=[(-3, 9), (0.5, 8)]).x[0]))


def pooling_subject(size: int, repeats: int, seed: int) -> nwbfi.Responses:
    """Simulate a subject who compares two pools of `size`, and record 8 neurons of one."""
    rng, x = np.random.default_rng(seed), np.repeat([-16, -8, -4, -2, 0, 2, 4, 8, 16], repeats)
    mean = 20 + 0.15 * np.array([x, -x])[:, :, None]
    shared, own = rng.standard_normal(mean.shape), rng.standard_normal((2, len(x), size))
    counts = mean + np.sqrt(mean) * (0.028**0.5 * shared + 0.972**0.5 * own)
    pooled = counts.sum(axis=2) + rng.normal(0, np.sqrt(2 * size * mean[:, :, 0]))
    trials = {"x": x, "choice": np.where(pooled[0] > pooled[1], "A", "B")}
    return nwbfi.Responses(counts[0, :, :8], trials, durations=1)


def fit_pool_size(responses: nwbfi.Responses) -> nwbfi.Result:
    """Fit uniform pools of 1, 2, 4 ... 512 to such a subject."""
    return nwbfi.pooling_model(responses, "x", choice="choice", weighting="uniform", n_repeats=50)


def _recovery(n_subjects: int = 10) -> Iterator[Measure]:
    for size in (8, 32, 128):
        fits = (fit_pool_size(pooling_subject(size, 200, seed)) for seed in range(n_subjects))
        found = np.sort([fit.tables["best"]["n_units"].iloc[0] for fit in fits])
        what = f"Median pool found for a true {size}, from 8 neurons and 1,800 trials"
        yield Measure(what, np.median(found), "neurons", size / 2, size * 2, str(found.tolist()))


def _speed() -> Iterator[Measure]:
    responses, rng = lgn_like(), np.random.default_rng(0)

    def grid(weighting: str | None) -> object:
        return nwbfi.pooling_model(responses, "contrast", cell_class="type", weighting=weighting)

    fast = seconds(lambda: grid("uniform"), 1)
    # Every pair of sizes, in one window, for a few repeats. The set-up is not counted.
    slow = {True: 0.0, False: 0.0}
    for sizes in ({"P": p, "M": m} for p in SIZES for m in SIZES):
        for fit in slow:
            marks = [time.perf_counter()]
            for n_repeats in (0, 5):
                literal(responses, sizes, n_repeats, rng, fit=fit)
                marks.append(time.perf_counter())
            set_up, whole = np.diff(marks)
            slow[fit] += (whole - set_up) / 5 * REPEATS * (len(EDGES) - 1)
    yield Measure(
        "Pooling grid (10 x 10 sizes, 6 windows, 200 repeats) against a literal simulation",
        slow[True] / fast,
        "x",
        at_least=20,
        detail=(
            f"{fast:.1f} s against {slow[True]:.0f} s, of which {slow[False]:.0f} s is not curve "
            "fitting; scaled from 5 repeats of each pair of sizes"
        ),
    )
    yield Measure("The same grid under all six weightings", seconds(lambda: grid(None), 1), "s")


def _guessers(n_observers: int = 40) -> Iterator[Measure]:
    session, rng = nwbfi.simulate_observer(1000).session, np.random.default_rng(0)
    rows = []
    for seed in range(n_observers):
        trials = session.trials.assign(choice=rng.choice([-1, 1], 1000))
        energy = session.series["orientation_energy"]
        result = nwbfi.psychophysical_kernel(trials, energy, "choice", n_bootstrap=60, seed=seed)
        rows.append(result.table)
    table = pd.concat(rows)
    index, detail = table["learning_index"], f"SD {table['learning_index'].std():.2f}"
    yield Measure(
        f"Mean learning index of {n_observers} guessers", index.mean(), "", -0.1, 0.1, detail
    )
    covers = (table["learning_index_low"] <= 0) & (table["learning_index_high"] >= 0)
    yield Measure("Their 95% intervals that cover zero", 100 * covers.mean(), "%", at_least=85)


def run(folder: Path) -> Iterator[Measure]:
    """Time the grid, and check the calibration of the behavioural intervals."""
    yield from _speed()
    yield from _recovery()
    yield from _guessers()
