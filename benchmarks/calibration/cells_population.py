"""Information scaling, subspace information, shared variance and the read-out."""

import functools

import numpy as np

import nwbfi
from benchmarks.calibration.frame import Cell, covers, rejects, share
from benchmarks.calibration.populations import Counts, slow, v2_counts

QUINN = "quinn-v2/trials.csv"


def sides(rng, n_trials):
    return rng.permutation(n_trials) % 2


def row_of(analysis, values, side, rng, **options):
    responses = nwbfi.Responses(values, {"side": side})
    return analysis(responses, "side", seed=int(rng.integers(2**31)), **options).table.iloc[0]


def covered(row, name, truth, signal=True):
    return {name: covers(row[f"{name}_low"], row[f"{name}_high"], truth, signal=signal)}


def scaling(e, slope=0.2, n_units=50, n_trials=600):
    """Equal units with the covariance 1 + e f f', whose limit is exactly 1 / e."""

    def draw(rng):
        side = sides(rng, n_trials)
        seen = side + np.sqrt(e) * rng.normal(size=n_trials)
        values = slope * seen[:, None] + rng.normal(size=(n_trials, n_units))
        row = row_of(nwbfi.information_scaling, values, side, rng, n_orderings=300 if e else 50)
        if not e:
            return {"finite i_inf": share(np.isfinite(row.i_inf), at_most=7)}
        found = {"finite i_inf": share(np.isfinite(row.i_inf)), **covered(row, "inverse_limit", e)}
        found |= covered(row, "i_per_unit", slope**2)
        found |= covered(row, "i_real", 1 / (1 / (n_units * slope**2) + e))
        if row.limited and slope > 0.2:  # where a limit is seldom found, those found are too low
            found |= covered(row, "i_inf", 1 / e) | covered(row, "n_95", 19 / (e * slope**2))
        return found

    return draw


def unlimited_counts(rate):
    population = Counts.tuned(30, rate, 0.3, (0, 0))

    def draw(rng):
        side = sides(rng, 400)
        values = population.draw(rng, side)
        row = row_of(nwbfi.information_scaling, values, side, rng, n_orderings=60)
        return {"finite i_inf": share(np.isfinite(row.i_inf), at_most=7)}

    return draw


def real_without_signal(rng):
    values = v2_counts()
    side = sides(rng, len(values))
    limit = row_of(nwbfi.information_scaling, values, side, rng, n_orderings=40)
    bound = row_of(nwbfi.subspace_information, values, side, rng, n_splits=10)
    shared = row_of(nwbfi.shared_variance, values, side, rng, n_factors=1, n_permutations=59)
    return {
        "finite i_inf": share(np.isfinite(limit.i_inf), at_most=7),
        "alignment": rejects(shared.alignment_p_value),
        **covered(bound, "i_real", 0, signal=False),
    }


def subspace(make, slope, covariance, n_trials):
    """The truth is the information within axes from half as many trials, averaged over many."""

    @functools.cache
    def truth():
        rng, side, held = np.random.default_rng(1), np.arange(n_trials // 2) % 2, []
        for _ in range(600):
            values = make(rng, side)
            means = np.array([values[side == k].mean(axis=0) for k in (0, 1)])
            axis = np.linalg.svd(values - means[side], full_matrices=False)[2][0]
            basis = np.array([means[1] - means[0], axis])
            signal = basis @ slope
            held.append(signal @ np.linalg.solve(basis @ covariance @ basis.T, signal))
        return np.mean(held)

    def draw(rng):
        side = sides(rng, n_trials)
        row = row_of(nwbfi.subspace_information, make(rng, side), side, rng, n_splits=10)
        return covered(row, "i_real", truth() if slope.any() else 0, signal=slope.any())

    return draw


def subspace_gaussian(size, n_trials):
    slope = size * np.where(np.arange(200) < 150, 1, -1)

    def make(rng, side):
        shared = np.sqrt(0.2) * rng.normal(size=(len(side), 1))
        return side[:, None] * slope + shared + np.sqrt(0.8) * rng.normal(size=(len(side), 200))

    return subspace(make, slope, 0.8 * np.eye(200) + 0.2, n_trials)


def subspace_counts(rate, tuning):
    population = Counts.tuned(150, rate, tuning)
    covariance = (population.covariance(0) + population.covariance(1)) / 2
    return subspace(population.draw, np.diff(population.means, axis=0)[0], covariance, 100)


def shared(make, loadings, private, n_trials):
    common = np.sum(loadings**2, axis=1)
    first = np.linalg.svd(loadings)[0][:, 0]

    def draw(rng):
        side = sides(rng, n_trials)
        row = row_of(nwbfi.shared_variance, make(rng, side), side, rng, n_permutations=59)
        found = covered(row, "percent_shared", 100 * np.mean(common / (common + private)))
        found |= covered(row, "loading_similarity", first.sum() ** 2 / len(first))
        return found | {"alignment": rejects(row.alignment_p_value)}

    return draw


def shared_gaussian():
    angle = 2 * np.pi * np.arange(30) / 30
    loadings = np.c_[0.6 + 0.3 * np.sin(angle), 0.5 * np.cos(angle), 0.4 * np.sin(2 * angle)]

    def make(rng, side):
        return rng.normal(size=(len(side), 3)) @ loadings.T + rng.normal(size=(len(side), 30))

    return shared(make, loadings, 1, 400)


def shared_gain(rate):
    population = Counts.tuned(24, rate, 0, (0.2, 0.2))
    mean = population.means[0]
    return shared(population.draw, np.sqrt(0.2) * mean[:, None], mean, 400)


def readout(read_out, levels=(-1, 0, 1), counts=False):
    """A quarter of 80 correlated units is recorded. The choice follows them all, or none."""
    slopes = np.random.default_rng(80).normal(0.05, 0.15, 80)
    weights = np.linalg.solve(0.9 * np.eye(80) + 0.1, slopes)

    def draw(rng):
        signal = rng.choice(levels, 600)

        def pool():
            noise = np.sqrt(0.9) * rng.normal(size=(600, 80))
            return signal[:, None] * slopes + noise + np.sqrt(0.1) * rng.normal(size=(600, 1))

        values = pool()
        choice = (values if read_out else pool()) @ weights > 0.3
        # Poisson noise shrinks C and a alike, which leaves the slope at 1.
        recorded = rng.poisson(np.maximum(8 + 2 * values[:, :20], 0)) if counts else values[:, :20]
        responses = nwbfi.Responses(recorded, {"signal": signal, "choice": choice})
        result = nwbfi.readout_optimality(responses, "signal", "choice", n_bootstrap=200)
        row, units = result.table.iloc[0], result.tables["units"]
        found = covered(row, "slope", int(read_out))
        found["test"] = rejects(row.p_value_optimal if read_out else row.p_value)
        if not counts:
            predicted = slopes[:20] / np.sqrt(slopes @ weights)
            found |= covered(units, "choice_correlation", predicted * read_out)
            found |= covered(units, "predicted_correlation", predicted)
        return found

    return draw


def drifting(rng):
    """Independent units that no one reads, under a shared drift; the animal's bias drifts too."""
    signal = rng.choice([-1, 0, 1], 600)
    values = (0.3 * signal + 0.4 * slow(rng, 600, 100))[:, None] + rng.normal(size=(600, 20))
    choice = signal + 0.7 * slow(rng, 600, 100) + rng.normal(size=600) > 0
    responses = nwbfi.Responses(values, {"signal": signal, "choice": choice})
    limit = nwbfi.information_scaling(responses, "signal", n_orderings=20, detrend=True)
    read = nwbfi.readout_optimality(responses, "signal", "choice", n_bootstrap=100, detrend=True)
    plain = nwbfi.subspace_information(responses, "signal", n_splits=2)
    return {
        "finite i_inf": share(np.isfinite(limit.table.i_inf), at_most=7),
        "slope": rejects(read.table.p_value),
        "warning": share(any("drift" in note for note in plain.provenance.notes), at_least=90),
    }


def psth(rng):
    """Counts with a shared gain that drifts, as the animal's bias does; no unit is tuned."""
    side, gain = sides(rng, 200), 0.3 * slow(rng, (12, 200), 4).T + 0.3 * slow(rng, (200, 1))
    counts = rng.poisson(2 * np.exp(gain)[:, None], (200, 10, 12))
    trials = {"side": side, "choice": side + slow(rng, 200) / 2 + rng.normal(size=200) > 0.5}
    responses = nwbfi.Responses(counts, trials, bin_edges=np.arange(-2, 11) / 10)
    found = nwbfi.population_psth(responses, "side", "choice", n_permutations=99).tables["clusters"]
    least = found.groupby("effect").cluster_p.min()
    return {effect: rejects(least.get(effect, 1)) for effect in ("stimulus", "choice")}


CELLS = [
    Cell("scaling/no-limit", scaling(0)),
    Cell("scaling/no-limit-counts", unlimited_counts(8)),
    Cell("scaling/no-limit-sparse", unlimited_counts(0.5)),
    Cell("scaling/weak-limit", scaling(0.5, n_units=30, n_trials=1000)),
    Cell("scaling/clear-limit", scaling(0.25, 0.6, 30)),
    Cell("population/real-no-signal", real_without_signal, needs=QUINN),
    Cell("population/detrended", drifting),
    Cell("population/psth", psth),
    Cell("subspace/no-signal", subspace_gaussian(0, 80)),
    Cell("subspace/signal", subspace_gaussian(0.2, 80)),
    Cell("subspace/gain", subspace_counts(8, 0.15)),
    Cell("subspace/sparse", subspace_counts(0.5, 0.3)),
    Cell("shared-variance/three-factors", shared_gaussian()),
    Cell("shared-variance/gain", shared_gain(8)),
    Cell("shared-variance/sparse", shared_gain(1)),
    Cell("readout/optimal", readout(True)),
    Cell("readout/optimal-counts", readout(True, counts=True)),
    Cell("readout/optimal-no-zero", readout(True, (-0.7, 0.7))),
    Cell("readout/not-read-out", readout(False)),
]
