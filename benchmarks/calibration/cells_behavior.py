"""Thresholds of the subject, of single units and of the decoder."""

import functools

import numpy as np
import pandas as pd
from scipy import special

import nwbfi
from benchmarks.calibration.frame import Cell, covers, rejects


def interval(rows, name, truth):
    return covers(rows[f"{name}_low"], rows[f"{name}_high"], truth)


def psychometric(rng, repeats):
    x = np.repeat([-20, -10, -5, 0, 5, 10, 20], repeats)
    trials = pd.DataFrame({"x": x, "choice": x + rng.normal(2, 8, len(x)) > 0})
    row = nwbfi.psychometric_function(trials, "x", "choice", n_bootstrap=400).table.iloc[0]
    return {
        "sigma": interval(row, "sigma", 8),
        "bias": interval(row, "bias", -2),
        "test of fit": rejects(row["fit_p_value"]),
    }


STRENGTHS = np.repeat([-4, -2, -1, 1, 2, 4], 60)


def units(rng):
    values = 0.3 * STRENGTHS[:, None] + rng.standard_normal((len(STRENGTHS), 3))
    responses = nwbfi.Responses(values, {"x": STRENGTHS})
    table = nwbfi.neurometric_functions(responses, "x", model="gaussian").table
    return {"threshold": interval(table, "threshold", special.ndtri(0.75) / (0.3 * 2**0.5))}


def decoded(rng, n_bootstrap):
    values = 0.11 * STRENGTHS[:, None] + rng.standard_normal((len(STRENGTHS), 20))
    responses = nwbfi.Responses(values, {"x": STRENGTHS})
    return nwbfi.population_neurometric(responses, "x", n_bootstrap=n_bootstrap).table.iloc[0]


@functools.cache
def typical_threshold():
    """A decoder that is trained on few trials has no closed form: take the median of others."""
    rng = np.random.default_rng(0)
    return np.median([decoded(rng, 0)["threshold"] for _ in range(300)])


def decoder(rng):
    return {"threshold": interval(decoded(rng, 400), "threshold", typical_threshold())}


def behavioral(rng):
    x = np.repeat([-2, -1, 1, 2], 80)
    trials = pd.DataFrame({"x": x, "choice": x + rng.normal(0, 2, len(x)) > 0})
    row = nwbfi.behavioral_information(trials, "x", "choice").table.iloc[0]
    reach = 1.96 * row["i_behavior_var"] ** 0.5
    return {"± 1.96 SD": covers(row["i_behavior"] - reach, row["i_behavior"] + reach, 0.25)}


CELLS = [
    Cell("psychometric/420-trials", functools.partial(psychometric, repeats=60)),
    Cell("psychometric/140-trials", functools.partial(psychometric, repeats=20)),
    Cell("neurometric/units", units),
    Cell("neurometric/decoder", decoder),
    Cell("behavioral-information/two-levels", behavioral, 4000),
]
