from pathlib import Path

import numpy as np
import pandas as pd

import nwbfi
from tests.examples import Example

X = np.linspace(-2, 2, 9)
STIMULUS = {"stimulus": "disparity"}
FEW = {"n_permutations": 20, "max_p": 0.05}


def tuned():
    """Sixteen units on a grid, tuned to disparity. A prior is written beside them."""
    rng, shown = np.random.default_rng(0), np.tile(X, 8)
    start = np.arange(len(shown), dtype=float)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 0.9, "disparity": shown})
    rates = 5 + 40 * np.exp(-2 * (shown - np.repeat([-1, -0.5, 0, 1], 4)[:, None]) ** 2)
    onsets = [np.repeat(start, counts) for counts in rng.poisson(rates)]
    spikes = [np.sort(own + rng.uniform(0, 0.9, len(own))) for own in onsets]
    x, y = 400.0 * np.indices((4, 4)).reshape(2, -1)
    units = pd.DataFrame({"layer": ["upper", "deep"] * 8, "array_x": x, "array_y": y})
    pd.DataFrame({"stimulus": X, "density": np.exp(-abs(X))}).to_csv("prior.csv", index=False)
    return nwbfi.Session.from_spikes(spikes, trials, units)


def fits(session):
    return nwbfi.tuning_fits(session.responses(), "disparity", n_folds=0)


def mapping():
    return nwbfi.simulate_mapping(2, 2, 400).session


def of_responses(name, **options):
    def call(session):
        return getattr(nwbfi, name)(session.responses(), "disparity", **options)

    return Example(tuned, call, STIMULUS | options)


def two_days(_session):
    days = [nwbfi.simulate_columns((16, 16, 1), n_runs=4, day=day) for day in (0, 1)]
    maps = [nwbfi.preference_map(day, "disparity") for day in days]
    return nwbfi.map_repeatability(*maps, align=False, n_permutations=2, n_bootstrap=5)


EXAMPLES = {
    "tuning_fits": Example(
        tuned,
        lambda s: nwbfi.tuning_fits(s.responses(), "disparity", bounds={"sigma": (0.1, 2)}),
        {**STIMULUS, "model": "gaussian", "bound": "sigma=0.1:2"},
    ),
    "select_fits": Example(tuned, lambda s: nwbfi.select_fits(fits(s), units="mu < 0.5")),
    "tuning_from_parameters": Example(
        tuned,
        lambda s: nwbfi.tuning_from_parameters(
            fits(s).table, "disparity", model="gaussian", stimulus_range=(-2, 2)
        ),
    ),
    "fisher_curves": Example(
        tuned,
        lambda s: nwbfi.fisher_curves(fits(s), by="layer", n_bootstrap=5),
        {**STIMULUS, "by": "layer", "n_bootstrap": 5},
    ),
    "efficient_coding": Example(
        tuned,
        lambda s: nwbfi.efficient_coding(
            nwbfi.fisher_curves(fits(s), X, n_bootstrap=5), np.exp(-abs(X))
        ),
        {**STIMULUS, "values": X.tolist(), "n_bootstrap": 5, "prior": Path("prior.csv")},
    ),
    "parameter_swap": Example(
        tuned,
        lambda s: nwbfi.parameter_swap(
            fits(s), by="layer", between=("upper", "deep"), n_bootstrap=3
        ),
        {**STIMULUS, "by": "layer", "between": ("upper", "deep"), "n_bootstrap": 3},
    ),
    "compare_groups": Example(
        tuned,
        lambda s: nwbfi.compare_groups(fits(s), ["mu", "sigma"], by="layer"),
        {"columns": ["mu", "sigma"], "by": "layer"},
        before=(("tuning", {**STIMULUS, "model": "gaussian", "n_folds": 0}),),
    ),
    "detector_thresholds": Example(
        tuned, lambda s: nwbfi.detector_thresholds(fits(s), gain=2), {**STIMULUS, "gain": 2}
    ),
    "preference_map": of_responses("preference_map"),
    "local_clustering": of_responses("local_clustering", n_permutations=3),
    "decode_stimulus": of_responses("decode_stimulus", by_sign=True, n_permutations=2),
    "tuning_templates": of_responses("tuning_templates", min_r2=0.5),
    "tuning_widths": of_responses("tuning_widths", cross_validate=False),
    "map_repeatability": Example(tuned, two_days, repeatable=False),
    "receptive_fields": Example(
        mapping,
        lambda s: nwbfi.receptive_fields(s.responses(window=(0, 0.2)), "x", "y", **FEW),
        {"window": (0, 0.2), "x": "x", "y": "y", **FEW},
    ),
    "reverse_correlation": Example(
        mapping,
        lambda s: nwbfi.reverse_correlation(s, "noise", units="unit_id > 0", **FEW),
        {"movie": "noise", "units": "unit_id > 0", **FEW},
    ),
}
