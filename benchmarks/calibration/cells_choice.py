"""Choice probability and noise correlations, with and without drift."""

from functools import partial

import numpy as np
from scipy import special

import nwbfi
from benchmarks.calibration.cells_information import warned
from benchmarks.calibration.frame import Cell, covers, rejects, share
from benchmarks.calibration.populations import Counts, blocks, slow, v2_counts, walk

DRAWS = {"n_permutations": 199, "n_bootstrap": 400}


def checked(result, truth=0.5):
    units, mean = result.table, result.tables["population"].iloc[0]
    found = {
        "unit interval": covers(units["cp_low"], units["cp_high"], truth, signal=truth != 0.5),
        "mean interval": covers(mean["mean_low"], mean["mean_high"], truth, signal=truth != 0.5),
    }
    if truth == 0.5:
        found |= {"unit test": rejects(units["p_value"]), "mean test": rejects(mean["p_value"])}
    return found


def gain(rng, rate):
    counts = Counts.tuned(20, rate, 0).draw(rng, np.zeros(200, int))
    responses = nwbfi.Responses(counts, {"c": rng.random(200) < 0.4})
    result = nwbfi.choice_probability(responses, "c", **DRAWS)
    return checked(result) | {
        "any discovery": rejects(result.table["q_value"].min()),
        "drift warning": share(warned(result, "--detrend"), at_most=2),
    }


def drifting(rng, kind, n_levels=1):
    if kind == "stationary":
        drift, bias = slow(rng, (400, 21)), 0.6 * slow(rng, 400, 40)
    else:
        drift, bias = walk(rng, (400, 21)), 1.2 * blocks(rng, 400) - 0.6
    stimulus = rng.integers(n_levels, size=400) - n_levels // 2
    rates = 5 * np.exp(0.1 * drift[:, :1] + 0.17 * drift[:, 1:] + 0.2 * stimulus[:, None])
    trials = {"c": bias - bias.mean() + 0.3 * stimulus + rng.normal(size=400) > 0, "s": stimulus}
    responses = nwbfi.Responses(rng.poisson(rates), trials)
    result = nwbfi.choice_probability(responses, "c", stimulus="s", **DRAWS)
    return checked(result) | {"drift warning": share(warned(result, "--detrend"))}


def signal(rng, n_trials, d_prime, detrend=False):
    chose = rng.permutation(n_trials) % 2
    values = 0.5 * rng.normal(size=(n_trials, 1)) + 0.75**0.5 * rng.normal(size=(n_trials, 20))
    values += d_prime * chose[:, None] + (0.5 * walk(rng, (n_trials, 20)) if detrend else 0)
    responses = nwbfi.Responses(values, {"c": chose})
    options = {"n_permutations": 0, "n_bootstrap": 400, "detrend": detrend}
    return checked(
        nwbfi.choice_probability(responses, "c", **options), special.ndtr(d_prime / 2**0.5)
    )


def real(rng):
    """Real counts in their own order, against made-up choices whose bias drifts."""
    chose = 0.6 * slow(rng, 139, 20) + rng.normal(size=139)
    responses = nwbfi.Responses(v2_counts(), {"c": chose > np.median(chose)})
    return checked(nwbfi.choice_probability(responses, "c", **DRAWS))


def time_course(rng):
    rates = 2 * rng.gamma(10, 0.1, (200, 4, 1)) * np.exp(0.15 * walk(rng, (200, 1, 1)))
    chose = blocks(rng, 200) - 0.5 + rng.normal(size=200) > 0
    responses = nwbfi.Responses(rng.poisson(rates * np.ones(8)), {"c": chose})
    tables = nwbfi.choice_probability(responses, "c", n_permutations=199, n_bootstrap=0).tables
    units = tables["unit_clusters"].groupby("unit_id")["cluster_p"].min()
    return {
        "any cluster of the mean": rejects(min(tables["clusters"]["cluster_p"], default=1)),
        "any cluster of a unit": rejects(units.reindex(range(4), fill_value=1)),
    }


def power(rng):
    chose = rng.random(200) < 0.5
    responses = nwbfi.Responses(rng.poisson(5 + 0.65 * chose[:, None], (200, 100)), {"c": chose})
    tests = {
        null: nwbfi.choice_probability(responses, "c", n_permutations=499, n_bootstrap=0, null=null)
        for null in ("shuffle", "local")
    }
    return {f"100 units, {null}": share(r.table["p_value"] <= 0.05) for null, r in tests.items()}


def correlations(rng, rate, gain_variance, drift=0.0):
    population = Counts.tuned(12, rate, 0, (gain_variance,) * 2)
    stimulus = rng.permutation(200) % 2
    counts = population.draw(rng, stimulus, drift * walk(rng, (200, 13))[:, 1:])
    responses = nwbfi.Responses(counts, {"s": stimulus})
    result = nwbfi.noise_correlations(responses, "s", detrend=bool(drift))
    covariance = population.covariance(0)
    r = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    pairs, mean = result.table, result.tables["population"].iloc[0]
    truth = r[pairs["unit_id_a"], pairs["unit_id_b"]]
    ends, found = ("noise_correlation_low", "noise_correlation_high"), {}
    for name, part, value in [("pair", pairs, truth), ("mean", mean, truth.mean())]:
        found[f"{name} interval"] = covers(
            *(part[e] for e in ends), value, signal=gain_variance > 0
        )
    if drift:
        plain = nwbfi.noise_correlations(responses, "s")
        found["drift warning"] = share(warned(plain, "--detrend"))
    return found | ({} if gain_variance else {"pair test": rejects(pairs["p_value"])})


CELLS = [
    Cell("cp/gain", partial(gain, rate=5)),
    Cell("cp/sparse", partial(gain, rate=0.1)),
    Cell("cp/drift-stationary", partial(drifting, kind="stationary")),
    Cell("cp/drift-walk-blocked", partial(drifting, kind="walk")),
    Cell("cp/drift-five-levels", partial(drifting, kind="stationary", n_levels=5)),
    Cell("cp/weak", partial(signal, n_trials=200, d_prime=0.2)),
    Cell("cp/strong-few-trials", partial(signal, n_trials=24, d_prime=0.9)),
    Cell("cp/walk-detrended", partial(signal, n_trials=300, d_prime=0.5, detrend=True)),
    Cell("cp/v2", real, needs="quinn-v2"),
    Cell("cp/clusters-walk-blocked", time_course),
    Cell("cp/power", power, 100),
    Cell("correlations/independent", partial(correlations, rate=5, gain_variance=0)),
    Cell("correlations/gain", partial(correlations, rate=5, gain_variance=0.1)),
    Cell("correlations/sparse", partial(correlations, rate=0.15, gain_variance=0)),
    Cell("correlations/walk-detrended", partial(correlations, rate=5, gain_variance=0, drift=0.2)),
]
