"""Fisher information: its three intervals, its cluster test, and its warnings."""

from functools import partial

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.calibration.frame import Cell, covers, rejects, share
from benchmarks.calibration.populations import Counts, blocks, information, slow, v2_counts, walk
from nwbfi.numerics.resampling import generator, random_subsets

MEASURES = ["i_real", "i_shuffle", "i_redundancy"]


def warned(result, option):
    return any(option in note for note in result.provenance.notes)


def covered(row, truth):
    signal = truth["i_shuffle"] > 0
    return {
        name: covers(row[f"{name}_low"], row[f"{name}_high"], truth[name], signal=signal)
        for name in MEASURES
    }


def in_bins(name, one, stimulus, truth, draws=1000, needs=None, **options):
    """Make a cell that analyses 50 data sets at once, as the bins of a time course."""
    waiting = []

    def draw(rng):
        if not waiting or waiting[-1][0] is not rng:
            responses = nwbfi.Responses(np.stack([one(rng) for _ in range(50)], 2), {"s": stimulus})
            table = nwbfi.fisher_information(responses, "s", n_permutations=0, **options).table
            waiting[:] = [(rng, row) for row in table.to_dict("records")]
        row = waiting.pop()[1]
        synergy = row["i_redundancy"] < -1.96 * row["i_redundancy_var"] ** 0.5
        null = truth()["i_shuffle"] == 0
        return covered(row, truth()) | (
            {"synergy by SD": share(synergy, at_most=2.5)} if null else {}
        )

    return Cell(f"fisher/{name}", draw, draws, needs)


def truth_of(population, n_trials, size=None):
    slope = population.means[1] - population.means[0]
    pooled = np.average(
        [population.covariance(0), population.covariance(1)], 0, np.add(n_trials, -1)
    )
    if size is None:
        return information(slope, pooled)
    masks = random_subsets(generator(0, size), len(slope), size, 100)
    return pd.DataFrame(information(slope[m], pooled[np.ix_(m, m)]) for m in masks).mean()


def poisson(name, population, n_trials=(100, 100), size=None):
    stimulus, truth = np.repeat([0, 1], n_trials), truth_of(population, n_trials, size)
    options = {"subsample": size, "n_subsets": 100} if size else {}
    one = partial(population.draw, stimulus=stimulus)
    return in_bins(name, one, stimulus, lambda: truth, **options)


def four_levels(name, size):
    """Gaussian units with linear tuning, so that every level holds the same information."""
    rng = np.random.default_rng(0)
    slope, loading = size * rng.normal(0.5, 1, 30), rng.uniform(0.3, 0.9, 30)
    stimulus = np.repeat([-4, -3, -2, -1, 1, 2, 3, 4], 50)
    truth = information(slope, np.eye(30) + np.outer(loading, loading))

    def one(rng):
        noise = rng.normal(size=(400, 30)) + np.outer(rng.normal(size=400), loading)
        return noise + np.outer(stimulus, slope)

    return in_bins(name, one, stimulus, lambda: truth, draws=600)


def real(name, size):
    """Real trials of one stimulus, split at random, with a made-up signal added to one half."""
    stimulus = np.arange(139) % 2

    def slope():
        return size * v2_counts().std(axis=0) * np.random.default_rng(0).normal(0.5, 1, 19)

    def one(rng):
        rows = rng.integers(139, size=139) if size else rng.permutation(139)
        return v2_counts()[rows] + np.outer(stimulus, slope())

    def truth():
        return information(slope(), np.cov(v2_counts().T, ddof=0))

    return in_bins(name, one, stimulus, truth, needs="quinn-v2")


TUNED = Counts.tuned(20, 5, 0.15, (0.03, 0.03))
DRIFTS = {
    "steady": lambda rng: 0.0,
    "stationary": lambda rng: 0.1 * slow(rng, (400, 1)),
    "walk": lambda rng: 0.1 * walk(rng, (400, 1)) + 0.1 * walk(rng, (400, 20)),
}


def drifting(rng, kind, blocked):
    stimulus = blocks(rng, 400) if blocked else rng.permutation(400) % 2
    responses = nwbfi.Responses(TUNED.draw(rng, stimulus, DRIFTS[kind](rng)), {"s": stimulus})
    plain, removed = (nwbfi.fisher_information(responses, "s", detrend=d) for d in (False, True))
    truth = truth_of(TUNED, (200, 200))
    found = covered(removed.table.iloc[0], truth)
    found = {f"detrended {name}": outcome for name, outcome in found.items()}
    if kind == "steady":
        return found | {"any warning": share(bool(plain.provenance.notes), at_most=2)}
    inside = covered(plain.table.iloc[0], truth)["i_redundancy"].happened
    return found | {"warned or covered": share(warned(plain, "--detrend") or inside, at_least=92)}


def second_factor(rng):
    stimulus, shape = np.repeat([0, 1], 30), np.tile([0, 1, 2], 20)
    values = rng.normal(size=(60, 20)) + 0.2 * stimulus[:, None] + rng.normal(0, 3, (3, 20))[shape]
    responses = nwbfi.Responses(values, {"s": stimulus, "shape": shape})
    row = nwbfi.fisher_information(responses, "s", within="shape").table.iloc[0]
    return covered(row, {"i_real": 0.8, "i_shuffle": 0.8, "i_redundancy": 0})


def unequal_noise(rng):
    stimulus = np.repeat([0, 1], [40, 160])
    counts = Counts(np.full((2, 55), 5.0), (0.04, 0.25)).draw(rng, stimulus)
    result = nwbfi.fisher_information(nwbfi.Responses(counts, {"s": stimulus}), "s")
    return {"warning": share(warned(result, "--unequal-noise"))}


def matched(rng):
    stimulus, high = np.arange(300) % 2, Counts.tuned(12, 8, 0.3)
    low = Counts(high.means / 2, high.gain_variance)
    responses = nwbfi.Responses(high.draw(rng, stimulus), {"s": stimulus})
    table = nwbfi.fisher_information(responses, "s", target_rate=low.means.mean()).table
    return covered(table.iloc[0], truth_of(low, (150, 150)))


def time_course(rng, blocked):
    stimulus = blocks(rng, 200) if blocked else rng.permutation(200) % 2
    drift = 0.15 * walk(rng, (200, 10, 1)) if blocked else 0
    rates = 2 * rng.gamma(10, 0.1, (200, 1, 1)) * np.exp(drift) * np.ones((10, 5))
    responses = nwbfi.Responses(rng.poisson(rates), {"s": stimulus})
    result = nwbfi.fisher_information(responses, "s", n_permutations=199, errors="plain")
    return {"any cluster": rejects(min(result.tables["clusters"]["cluster_p"], default=1))}


def power(rng):
    """Independent Gaussian units, for which the plain interval was meant."""
    stimulus = np.arange(200) % 2
    values = rng.normal(size=(200, 20, 50)) + 0.13 * stimulus[:, None, None]
    responses, found = nwbfi.Responses(values, {"s": stimulus}), {}
    for errors in ("plain", "robust"):
        table = nwbfi.fisher_information(responses, "s", errors=errors, n_permutations=0).table
        found[f"I_real above 0 in 50 sets, {errors}"] = share(table["i_real_low"] > 0)
    return found


CELLS = [
    poisson("independent-zero", Counts.tuned(30, 5, 0, (0, 0))),
    poisson("independent-strong", Counts.tuned(30, 5, 0.3, (0, 0))),
    poisson("gain-zero", Counts.tuned(30, 5, 0)),
    poisson("gain-weak", Counts.tuned(30, 5, 0.06)),
    poisson("gain-strong", Counts.tuned(30, 5, 0.4)),
    poisson("gain-few-trials", Counts.tuned(55, 5, 0.2), (45, 40)),
    poisson("sparse-zero", Counts.tuned(30, 0.2, 0)),
    poisson("sparse-weak", Counts.tuned(30, 0.2, 0.4)),
    poisson("sparse-strong", Counts.tuned(30, 0.3, 1)),
    poisson("unequal-zero", Counts.tuned(55, 5, 0, (0.04, 0.25)), (40, 160)),
    poisson("unequal-strong", Counts.tuned(55, 5, 0.15, (0.04, 0.25)), (40, 160)),
    poisson("subsets-of-8-weak", Counts.tuned(40, 5, 0.08), size=8),
    poisson("subsets-of-8-strong", Counts.tuned(40, 5, 0.3), size=8),
    poisson("subsets-of-32-strong", Counts.tuned(40, 5, 0.3), size=32)._replace(draws=4000),
    four_levels("four-levels-weak", 0.02),
    four_levels("four-levels-strong", 0.1),
    real("v2-zero", 0),
    real("v2-weak", 0.15),
    real("v2-strong", 0.6),
    Cell("fisher/drift-none", partial(drifting, kind="steady", blocked=False)),
    Cell("fisher/drift-stationary", partial(drifting, kind="stationary", blocked=False), 2000),
    Cell("fisher/drift-walk", partial(drifting, kind="walk", blocked=False)),
    Cell("fisher/drift-walk-blocked", partial(drifting, kind="walk", blocked=True), 2000),
    Cell("fisher/second-factor", second_factor),
    Cell("fisher/unequal-warning", unequal_noise),
    Cell("fisher/matched-rate", matched),
    Cell("fisher/clusters-gain", partial(time_course, blocked=False)),
    Cell("fisher/clusters-walk-blocked", partial(time_course, blocked=True), 2000),
    Cell("fisher/power", power, 20),
]
