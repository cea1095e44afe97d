"""Choice probability with its default permutations and intervals, against SciPy."""

import time

import numpy as np
from scipy import stats

import nwbfi
from benchmarks.measuring import Measure, seconds

N_UNITS, N_TRIALS = 96, 400


def area(b, a, axis):
    ranks = stats.rankdata(np.concatenate([b, a], axis=axis), axis=axis)
    n_b, n_a = b.shape[axis], a.shape[axis]
    return (ranks[..., :n_b].sum(axis) - n_b * (n_b + 1) / 2) / (n_a * n_b)


def peer(values, chose):
    """Return each unit's area, p-value and interval, from as many draws as nwbfi takes."""
    found = []
    for unit in values.T:
        both = unit[chose], unit[~chose]
        test = stats.permutation_test(both, area, n_resamples=2000, rng=0)
        drawn = stats.bootstrap(both, area, n_resamples=1000, method="percentile", rng=0)
        found.append((test.statistic, test.pvalue, *drawn.confidence_interval))
    return np.array(found).T


def compared(what, values, chose):
    responses = nwbfi.Responses(values, {"choice": chose})
    table = nwbfi.choice_probability(responses, "choice").table
    mine, start = seconds(lambda: nwbfi.choice_probability(responses, "choice"), 7), time.time()
    cp, p_value, *ends = peer(values, chose)
    theirs = time.time() - start
    assert np.allclose(table["cp"], cp)
    assert np.allclose(table[["cp_low", "cp_high"]].T, ends, atol=0.015)
    # nwbfi shuffles among neighbouring trials, so its p-values agree only on the whole.
    assert np.corrcoef(table["p_value"], p_value)[0, 1] > 0.8
    return Measure(
        f"CP of {what} ({N_UNITS} units, {N_TRIALS} trials) with 2,000 permutations and 1,000 "
        "bootstrap draws, against SciPy's `permutation_test` and `bootstrap`",
        theirs / mine,
        "times faster",
        at_least=50,
        detail=f"{1e3 * mine:.0f} ms against {theirs:.1f} s",
    )


def run(folder):
    rng = np.random.default_rng(0)
    chose = rng.permutation(N_TRIALS) < 190
    counts = rng.poisson(20 + 0.5 * chose[:, None], (N_TRIALS, N_UNITS)).astype(float)
    yield compared("counts", counts, chose)
    yield compared("values with no ties", counts + rng.normal(size=counts.shape), chose)
