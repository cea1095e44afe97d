"""The disparity neurons of Manning et al. (2024), against the paper and its authors' outputs."""

import numpy as np
import pandas as pd
import pytest

import nwbfi

AREAS = ["V1", "V2", "MT"]
NAMES = {"r0": "baseline", "A": "amplitude", "f": "frequency", "phi": "phase"}
PARAMETERS = ["baseline", "amplitude", "mu", "sigma", "frequency", "phase"]


@pytest.fixture(scope="module")
def table(data):
    return lambda name: pd.read_csv(data / "disparity" / name)


@pytest.fixture(scope="module")
def neurons(table):
    return table("neurons.csv").set_index("neuron_id").rename(columns=NAMES)


@pytest.fixture(scope="module")
def natural(table):
    return table("natural_disparity.csv").set_index("disparity_deg")


def as_fits(neurons):
    return nwbfi.tuning_from_parameters(neurons, "disparity", model="gabor", stimulus_range=(-2, 2))


@pytest.fixture(scope="module")
def theirs(neurons):
    return as_fits(neurons.query("in_paper"))


@pytest.fixture(scope="module")
def ours(table, neurons):
    recordings = [
        nwbfi.Responses(
            trials[["spike_count"]],
            trials,
            neurons.loc[[name], ["area"]],
            durations=neurons["duration_s"][name],
        )
        for name, trials in table("trials.csv.gz").groupby("neuron_id", sort=False)
        if neurons["in_paper"][name]
    ]
    options = {"model": "gabor", "objective": "manning2024", "n_folds": 0}
    return nwbfi.tuning_fits(recordings, "disparity_deg", **options)


def coding(fits, natural, task, **options):
    curves = nwbfi.fisher_curves(fits, natural.index, by="area", **{"n_bootstrap": 0} | options)
    return nwbfi.efficient_coding(curves, {area: natural[f"{task}_{area}"] for area in AREAS})


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("poisson", {}, 1e-7),
        ("gauss", {"noise": "fitted"}, 1e-7),
        ("weak", {"noise": "fitted", "loss": 1 / 5}, 3e-3),
        ("medium", {"noise": "fitted", "loss": 1 / 3}, 3e-3),
        ("strong", {"noise": "fitted", "loss": 1 / 2}, 3e-3),
    ],
)
def test_population_information(theirs, table, natural, name, options, tolerance):
    curves = nwbfi.fisher_curves(theirs, natural.index, by="area", n_bootstrap=0, **options)
    expected = table("reference_population_fi.csv")[[f"{name}_{area}" for area in AREAS]]
    assert np.allclose(curves.table["fisher_information"], expected.T.stack(), rtol=tolerance)
    if name == "strong":
        alpha = curves.tables["groups"]["alpha"]
        assert list(alpha) == pytest.approx([1.39e-5, 9.23e-6, 1.70e-4], rel=4e-3)


@pytest.mark.parametrize(
    ("task", "options", "expected"),
    [
        ("food", {}, [1.5217, 1.5870, 1.1304]),
        ("nav", {}, [0.6087, 0.6087, 0.3609]),
        ("food", {"noise": "fitted"}, [1.561, 1.809, 1.157]),
        ("food", {"noise": "fitted", "loss": 0.5}, [1.248, 1.470, 0.752]),
    ],
)
def test_exponents(theirs, natural, task, options, expected):
    found = coding(theirs, natural, task, **options).table["exponent"]
    assert list(found) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("task", "ratios", "sizes"),
    [("food", [1.0, 1.3, 1.4], [0.1, 3.7, 2.8]), ("nav", [1.0, 1.7, 1.7], [0.1, 5.3, 6.9])],
)
def test_table_1(theirs, natural, task, ratios, sizes):
    pairs = coding(theirs, natural, task, n_bootstrap=1000, bootstrap_size=200).tables["pairs"]
    assert list(pairs["ratio"].round(1)) == ratios
    assert list(pairs["cohens_d"].abs()) == pytest.approx(sizes, abs=0.9)  # theirs has 100 draws


def test_table_2_from_the_trials(ours):
    found = nwbfi.compare_groups(ours, ["var_slope", "var_intercept"], by="area").tables["groups"]
    quartiles = found[["median", "quartile_1", "quartile_3"]].to_numpy().reshape(2, 3, 3)
    assert quartiles[0, :, 0] == pytest.approx([1.416, 1.415, 0.641], abs=1e-3)
    as_printed = quartiles * np.array([1, 1, 2])[:, None]  # MT is var(count / T), with T = 0.5 s
    slopes = [[1.4, 0.8, 2.1], [1.4, 0.8, 2.2], [1.3, 0.3, 2.4]]
    assert as_printed[0] == pytest.approx(np.array(slopes), abs=0.06)
    intercepts = [[0.6, 0, 16.6], [1.4, 0, 7.8], [15.5, 0, 67.9]]
    assert as_printed[1] == pytest.approx(np.array(intercepts), abs=0.06, rel=0.02)


def test_tables_3_and_4(theirs):
    result = nwbfi.compare_groups(theirs, PARAMETERS, by="area", absolute=["mu", "phase"])
    omnibus = [187.78, 9.95, 16.29, 208.48, 52.48, 6.98]
    assert list(result.tables["omnibus"]["chi_square"].round(2)) == omnibus
    z = [8, -6.9, -13.3, -0.2, -2.9, -2.9, -1.3, -3.9, -3.2]
    z += [-4.9, -13.6, -11.8, 2.8, 6.8, 5.7, 2.5, -0.02, -1.8]
    assert list(result.table["z"]) == pytest.approx(z, abs=0.061)  # 6.86 is printed as 6.8
    r = [28, 29, 53, 1, 12, 12, 5, 17, 13, 17, 57, 47, 10, 29, 23, 9, 0, 7]
    assert list((100 * result.table["effect_size"]).round()) == r


def test_the_swap_singles_out_the_preferred_disparity(theirs, natural):
    options = {"by": "area", "between": ("V1", "MT"), "floor_hybrids": False}
    table = nwbfi.parameter_swap(theirs, natural.index, **options).table
    assert table["parameter"][0] == "mu"
    assert (table["divergence"][1:] / table["divergence"][0]).between(3.5, 9).all()
    assert table["shuffled_divergence"].min() > 2.4 * table["divergence"][0]


def test_the_inclusion_rules_give_the_papers_neurons(table, neurons):
    shown = table("tuning.csv").groupby("neuron_id")
    ends = shown["disparity_deg"].agg(stimulus_min="min", stimulus_max="max", n_stimuli="size")
    kept = nwbfi.select_fits(
        as_fits(neurons.join(ends).assign(n_trials=shown["n_trials"].sum())),
        units="fixation_central",
        min_repeats=3,
        max_anova_p=0.01,
        min_range=1,
        min_r2=0.75,
        centers=("rf_x_deg", "rf_y_deg"),
        max_eccentricity=10,
        same_region_as="area != 'MT'",
    )
    assert list(kept.table["unit_id"]) == list(neurons.query("in_paper").index)
    assert len(kept.provenance.drop_log) == 1596 - 1007 and len(kept.arrays["curve"]) == 1007


def test_retinal_disparity(table, neurons):
    rows = table("tuning.csv").join(neurons, on="neuron_id")
    found = nwbfi.retinal_disparity(
        rows["screen_disparity_deg"], rows["rf_x_deg"], rows["view_dist_m"]
    )
    assert np.allclose(found * rows["disparity_sign"], rows["disparity_deg"], rtol=0, atol=1e-7)
    with pytest.raises(nwbfi.InputError, match="metres"):
        nwbfi.retinal_disparity(0.1, 2, 57)


def test_refits_match_the_authors_error_under_their_objective(ours, table, neurons):
    def gabor(d, baseline, amplitude, mu, sigma, frequency, phase):
        envelope = amplitude * np.exp(-((d - mu) ** 2) / (2 * sigma**2))
        return baseline + envelope * np.cos(2 * np.pi * frequency * (d - mu) + phase)

    fits, ratios = ours.table.set_index("unit_id")[PARAMETERS], []
    for name, rows in table("tuning.csv").groupby("neuron_id"):
        if name in fits.index:
            steps = np.arange(len(rows))
            halves = np.arange(2 * len(rows) - 1) / 2
            d, y = (np.interp(halves, steps, rows[c]) for c in ("disparity_deg", "mean_rate_hz"))
            ratios.append(np.mean((gabor(d, *fits.loc[name]) - y) ** 2) / neurons["fit_mse"][name])
    assert len(ratios) == 1007 and np.mean(np.array(ratios) <= 1.01) >= 0.97
    assert gabor(np.linspace(-2, 2, 81)[:, None], *fits.to_numpy().T).min() >= 0.05 - 1e-9
    assert (fits >= [0, 0, -1.75, 0, 0.25, -np.pi]).all(axis=None)
    assert (fits <= [500, 500, 1.75, 5, 4.5, np.pi]).all(axis=None)


def test_our_own_fits_give_the_exponents_in_the_docs(ours, natural):
    for task, expected in [("food", [1.51, 1.65, 1.17]), ("nav", [0.61, 0.62, 0.39])]:
        assert list(coding(ours, natural, task).table["exponent"]) == pytest.approx(
            expected, abs=0.03
        )
