"""The time that the four population methods take, with their intervals."""

import numpy as np

import nwbfi
from benchmarks.measuring import Measure, seconds


def run(folder):
    rng = np.random.default_rng(0)
    for levels in [(-1, 1), (-3, -2, -1, 0, 1, 2, 3)]:
        signal = rng.choice(levels, 2000)
        seen = signal + 1.5 * rng.normal(size=2000)
        shared = rng.normal(size=(2000, 10)) @ rng.normal(0, 0.1, (10, 500))
        counts = rng.poisson(8 * np.exp(shared + np.outer(seen, rng.normal(0, 0.05, 500))))
        responses = nwbfi.Responses(counts, {"signal": signal, "choice": seen > 0})
        for analysis, columns in [
            (nwbfi.information_scaling, ["signal"]),
            (nwbfi.subspace_information, ["signal"]),
            (nwbfi.shared_variance, ["signal"]),
            (nwbfi.readout_optimality, ["signal", "choice"]),
        ]:
            took = seconds(lambda: analysis(responses, *columns), repeats=1)  # noqa: B023
            what = f"`{analysis.__name__}`, 500 units x 2,000 trials, {len(levels)} stimuli"
            yield Measure(what, took, "s", at_most=10, detail="simulated counts, 11 shared factors")
