"""Intervals and tests whose sample is the units or the voxels."""

import functools

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.calibration.frame import Cell, covers, rejects

STIMULI = np.linspace(-3, 3, 25)


def groups(rng):
    """A skewed measure, in three groups of unequal size that do not differ."""
    units = pd.DataFrame({"x": rng.lognormal(size=58), "area": np.repeat(list("abc"), [6, 12, 40])})
    result = nwbfi.compare_groups(units, "x", by="area")
    return {
        "pair test": rejects(result.table["p_value"]),
        "omnibus test": rejects(result.tables["omnibus"]["p_value"]),
    }


def curves_of(rng, n_units, n_bootstrap):
    units = pd.DataFrame(
        {
            "mu": rng.normal(0, 1, n_units),
            "sigma": rng.uniform(0.5, 1, n_units),
            "amplitude": rng.lognormal(3, 0.5, n_units),
            "baseline": rng.uniform(2, 8, n_units),
        }
    )
    fits = nwbfi.tuning_from_parameters(units, "x", model="gaussian", stimulus_range=(-3, 3))
    return nwbfi.fisher_curves(fits, STIMULI, n_bootstrap=n_bootstrap)


@functools.cache
def information_per_unit():
    table = curves_of(np.random.default_rng(0), 40_000, 0).table
    return table["fisher_information"].to_numpy() / 40_000


def sampled(rng, n_units):
    """Units drawn from a population whose information is the square of the prior."""
    curves, truth = curves_of(rng, n_units, 400), n_units * information_per_unit()
    ends = curves.table["fisher_information_low"], curves.table["fisher_information_high"]
    coding = nwbfi.efficient_coding(curves, np.sqrt(truth)).table
    return {
        "information": covers(*ends, truth),
        "exponent": covers(coding["exponent_low"], coding["exponent_high"], 2),
    }


def untuned_voxels(rng):
    """Smooth noise, with no columns."""
    seed = int(rng.integers(2**31))
    voxels = nwbfi.simulate_columns((6, 6, 1), column_width=None, n_runs=6, seed=seed)
    noise = nwbfi.Responses(voxels.values[rng.permutation(36)], voxels.trials, voxels.units)
    table = nwbfi.preference_map(noise, "disparity", between=(-15, 15)).table
    return {"tuning test": rejects(table["anova_p"]), "contrast": rejects(table["contrast_p"])}


def gaussian_profiles(rng):
    """Voxels whose tuning is the Gaussian that is fitted."""
    x = np.arange(-35, 36, 7)
    profiles = np.exp(-0.5 * ((x[:, None] - np.repeat(x[3:8:2], 20)) / 6) ** 2)
    values = np.tile(profiles, (4, 1)) + 0.3 * rng.normal(size=(44, 60))
    trials = {"d": np.tile(x, 4), "run": np.repeat(range(4), 11)}
    table = nwbfi.tuning_widths(nwbfi.Responses(values, trials), "d").table
    fullest = table[table["model"] == "gaussian"].nlargest(3, "n_profiles")
    return {"lack of fit": rejects(fullest["lack_of_fit_p"])}


CELLS = [
    Cell("compare/skewed", groups, 2000),
    Cell("fisher-curves/200-units", functools.partial(sampled, n_units=200)),
    Cell("fisher-curves/100-units", functools.partial(sampled, n_units=100)),
    Cell("fisher-curves/30-units", functools.partial(sampled, n_units=30)),
    Cell("preferences/untuned", untuned_voxels),
    Cell("widths/gaussian", gaussian_profiles),
]
