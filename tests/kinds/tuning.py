"""Tiny simulated results of tuning fits, what is computed from them, and receptive fields."""

import numpy as np
import pandas as pd

import nwbfi


def results():
    rng, x = np.random.default_rng(0), np.tile(np.linspace(-2, 2, 9), 4)
    rates = 5 + 30 * np.exp(-2 * (x[:, None] - [-0.2, 0, 0.3, -1, 0.2, 1]) ** 2)
    units = pd.DataFrame({"area": ["V1"] * 3 + ["MT"] * 3})
    responses = nwbfi.Responses(rng.poisson(rates), {"disparity": x}, units, durations=1)
    fits = nwbfi.tuning_fits(responses, "disparity", n_folds=2, n_bootstrap=5)
    curves = nwbfi.fisher_curves(fits, x[:9], by="area", n_bootstrap=10)
    flashes = nwbfi.simulate_mapping(3, 2, 100).session.responses(window=(0, 0.2), bin_size=0.05)
    return [
        fits,
        curves,
        nwbfi.efficient_coding(curves, np.exp(-np.abs(x[:9]))),
        nwbfi.parameter_swap(fits, x[:9], by="area", between=("V1", "MT"), n_bootstrap=5),
        nwbfi.compare_groups(fits, ["mu", "sigma"], by="area", absolute="mu"),
        nwbfi.receptive_fields(flashes, "x", "y", n_permutations=20, max_p=0.05, n_bootstrap=5),
    ]
