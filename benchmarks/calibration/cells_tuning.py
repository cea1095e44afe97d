"""Tests of tuning and of receptive fields."""

from functools import partial

import numpy as np

import nwbfi
from benchmarks.calibration.frame import Cell, rejects, share
from benchmarks.calibration.populations import Counts, v2_counts, walk

UNEQUAL = np.repeat(np.arange(8), [3, 3, 5, 5, 10, 10, 30, 60])


def tested(counts, stimulus, **options):
    responses = nwbfi.Responses(counts, {"s": stimulus})
    return nwbfi.tuning_curves(responses, "s", **options).tables["units"]


def untuned(rng, rate):
    units = tested(Counts.tuned(20, rate, 0).draw(rng, 0 * UNEQUAL), UNEQUAL)
    return {
        "test": rejects(units["anova_p"]),
        "p <= 0.001": share(units["anova_p"] <= 0.001, at_most=0.2),
    }


def real(rng):
    return {"test": rejects(tested(v2_counts()[:126], rng.permutation(UNEQUAL))["anova_p"])}


def power(rng):
    stimulus = np.arange(160) % 8
    counts = rng.poisson(0.5 + 0.25 * np.cos(stimulus * np.pi / 4)[:, None], (160, 100))
    return {
        f"100 units, {test}": share(tested(counts, stimulus, test=test)["anova_p"] <= 0.05)
        for test in ("f", "auto")
    }


def fields(rng, swept):
    """No unit has a field. The grid is swept row by row, or flashed in a random order."""
    place = np.arange(500) // 4 % 25 if swept else rng.permutation(500) % 25
    counts = rng.poisson(3 * np.exp(0.3 * walk(rng, (500, 4))))
    responses = nwbfi.Responses(counts, {"x": place % 5, "y": place // 5})
    table = nwbfi.receptive_fields(responses, "x", "y", n_permutations=59, max_p=0.017).table
    return {"test": rejects(table["p_value"])}


CELLS = [
    Cell("tuning/0.05-spikes", partial(untuned, rate=0.05)),
    Cell("tuning/1-spike", partial(untuned, rate=1)),
    Cell("tuning/5-spikes", partial(untuned, rate=5)),
    Cell("tuning/v2", real, needs="quinn-v2"),
    Cell("tuning/power", power, 20),
    Cell("rf/walk-random-order", partial(fields, swept=False)),
    Cell("rf/walk-swept", partial(fields, swept=True)),
]
