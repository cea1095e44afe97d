"""Fisher information over subsets, and with its intervals."""

import numpy as np

import nwbfi
from benchmarks.measuring import Measure, seconds


def subset_loop(a, b, size, n_subsets, share_covariance):
    """Average I_real and I_shuffle over subsets, one at a time."""
    rng, v, g = np.random.default_rng(0), len(a) + len(b) - 2, 1 / len(a) + 1 / len(b)

    def moments(a, b):
        return b.mean(0) - a.mean(0), ((len(a) - 1) * np.cov(a.T) + (len(b) - 1) * np.cov(b.T)) / v

    slope, covariance = moments(a, b)
    found = []
    for _ in range(n_subsets):
        units = rng.choice(a.shape[1], size, replace=False)
        f, s = (
            (slope[units], covariance[np.ix_(units, units)])
            if share_covariance
            else moments(a[:, units], b[:, units])
        )
        real = f @ np.linalg.solve(s, f) * (v - size - 1) / v - size * g
        found.append((real, np.sum(f**2 / np.diag(s) * (v - 2) / v - g)))
    return np.mean(found, axis=0)


def fisher():
    rng, stimulus = np.random.default_rng(0), np.repeat([0, 1], 200)
    counts = rng.poisson(
        rng.uniform(10, 30, 83) * rng.gamma(50, 1 / 50, (400, 1))
        + np.outer(stimulus, rng.normal(0, 1, 83))
    )
    responses = nwbfi.Responses(counts, {"stimulus": stimulus})
    a, b = counts[:200].astype(float), counts[200:].astype(float)

    def ours():
        return nwbfi.fisher_information(responses, "stimulus", subsample=55, n_subsets=1000)

    assert np.allclose(
        ours().table[["i_real", "i_shuffle"]], subset_loop(a, b, 55, 1000, True), rtol=0.02
    )
    mine = seconds(ours, 30)
    for shared, label in [
        (False, "a numpy loop over subsets"),
        (True, "a loop that computes the covariance only once"),
    ]:
        loop = seconds(lambda shared=shared: subset_loop(a, b, 55, 1000, shared), 5)
        what = f"Fisher information over 1,000 subsets of 55 from 83 units, against {label}"
        yield Measure(
            what,
            loop / mine,
            "times faster",
            at_least=None if shared else 10,
            detail=f"{1e3 * mine:.1f} ms against {1e3 * loop:.0f} ms; the loop gives no variances",
        )


def with_intervals():
    rng, stimulus = np.random.default_rng(0), np.arange(400) % 2
    rates = rng.uniform(10, 30, 96) + np.outer(stimulus, rng.normal(0, 1, 96))
    responses = nwbfi.Responses(rng.poisson(rates * rng.gamma(50, 0.02, (400, 1))), {"s": stimulus})
    for options in ({}, {"detrend": True}, {"subsample": 55}):
        took = seconds(lambda given=options: nwbfi.fisher_information(responses, "s", **given), 5)
        what = f"Fisher information with intervals, 96 units and 400 trials {options or ''}"
        yield Measure(what.strip(), took, "s", at_most=1)


def run(folder):
    yield from fisher()
    yield from with_intervals()
