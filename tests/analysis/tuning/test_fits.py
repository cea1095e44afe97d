import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import nwbfi
from nwbfi.analysis.tuning.models import MODELS

LINE, CIRCLE = np.linspace(-2, 2, 21), np.arange(0, 360, 22.5)
MAGNITUDES = np.r_[0, np.geomspace(1, 100, 11)]


def peak(degrees, kappa):
    return np.exp(kappa * (np.cos(np.radians(degrees)) - 1))


def gaussian(x, baseline, amplitude, mu, sigma):
    return baseline + amplitude * np.exp(-((x - mu) ** 2) / (2 * sigma**2))


# The model's name, stimuli, true parameters, and its curve written apart from the product's.
CASES = [
    ("gaussian", LINE, [5, 30, 0.4, 0.5], lambda x: gaussian(x, 5, 30, 0.4, 0.5)),
    (
        "gabor",
        LINE,
        [30, 25, 0.2, 0.7, 0.6, -2.5],
        lambda x: 30 + gaussian(x, 0, 25, 0.2, 0.7) * np.cos(2 * np.pi * 0.6 * (x - 0.2) - 2.5),
    ),
    (
        "log_gaussian",
        MAGNITUDES,
        [5, 30, 8, 1.2],
        lambda x: gaussian(np.log2(x + 1e-99), 5, 30, 3, 1.2),
    ),
    ("naka_rushton", MAGNITUDES, [5, 30, 20, 2], lambda x: 5 + 30 * x**2 / (x**2 + 400)),
    ("von_mises", CIRCLE, [5, 30, 355, 3], lambda x: 5 + 30 * peak(x - 355, 3)),
    ("von_mises_orientation", CIRCLE, [5, 30, 170, 2], lambda x: 5 + 30 * peak(2 * (x - 170), 2)),
    (
        "von_mises_direction",
        CIRCLE,
        [5, 30, 12, 250, 4],
        lambda x: 5 + 30 * peak(x - 250, 4) + 12 * peak(x - 70, 4),
    ),
]
cases = pytest.mark.parametrize(("model", "x", "truth", "curve"), CASES, ids=[c[0] for c in CASES])


def responses(x, values, **options):
    return nwbfi.Responses(np.reshape(values, (len(x), -1)), {"x": x}, **options)


def poisson(x, curve, n_units, repeats=10, seed=0):
    shown = np.tile(x, repeats)
    counts = np.random.default_rng(seed).poisson(curve(shown)[:, None], (len(shown), n_units))
    return responses(shown, counts, durations=1)


@cases
def test_a_noiseless_curve_is_recovered_with_its_slope(model, x, truth, curve):
    fits = nwbfi.tuning_fits(responses(x, curve(x)), "x", model=model, n_folds=0)
    row = fits.table.iloc[0]
    assert list(row[list(MODELS[model].parameters)]) == pytest.approx(truth, rel=1e-5)
    assert row["r2"] == pytest.approx(1) and row["identifiable"] and not row["on_bound"]
    at = x[1:] + 0.01
    slope = (curve(at + 1e-6) - curve(at - 1e-6)) / 2e-6
    assert nwbfi.evaluate_tuning(fits, at)[0] == pytest.approx(curve(at), rel=1e-5)
    assert nwbfi.evaluate_tuning(fits, at, derivative=True)[0] == pytest.approx(slope, abs=1e-3)


@cases
def test_gradients_match_finite_differences(model, x, truth, curve):
    shape = MODELS[model]
    for step, derivative in zip(
        1e-6 * np.eye(len(truth)), shape.gradient(x, *truth)[1], strict=True
    ):
        expected = (shape.value(x, *(truth + step)) - shape.value(x, *(truth - step))) / 2e-6
        assert derivative + 0 * x == pytest.approx(expected, abs=1e-5)


def test_the_fit_and_its_scores_are_those_of_single_trials():
    data = poisson(LINE, CASES[0][3], 1).drop_trials(np.arange(210) % 11 < 3, "uneven")
    x, y = data.trials["x"].to_numpy(), data.values.ravel()
    best = optimize.curve_fit(gaussian, x, y, CASES[0][2])[0]
    row = nwbfi.tuning_fits(data, "x").table.iloc[0]
    squares, means = ((y - gaussian(x, *best)) ** 2).sum(), pd.Series(y).groupby(x).mean()
    assert list(row[["baseline", "amplitude", "mu", "sigma"]]) == pytest.approx(best, rel=1e-3)
    assert row["aic"] == pytest.approx(len(y) * np.log(squares / len(y)) + 10)
    errors = means - gaussian(LINE, *best)
    assert row["r2"] == pytest.approx(1 - (errors**2).mean() / means.var(ddof=0), abs=1e-5)


def test_leave_one_out_error_matches_refitting_by_hand():
    data = poisson(LINE[::2], CASES[0][3], 1, repeats=2, seed=3)
    x, y = data.trials["x"].to_numpy(), data.values.ravel()
    fits = [
        optimize.curve_fit(gaussian, np.delete(x, i), np.delete(y, i), CASES[0][2])[0]
        for i in range(len(x))
    ]
    error = np.mean((y - gaussian(x, *np.transpose(fits))) ** 2)
    assert nwbfi.tuning_fits(data, "x", n_folds=22).table["cv_error"][0] == pytest.approx(
        error, 1e-3
    )


def test_noise_fits_well_only_on_the_trials_it_was_fitted_to():
    table = nwbfi.tuning_fits(poisson(LINE, lambda x: 10 + 0 * x, 40), "x", model="gabor").table
    assert table["r2"].median() > 0.3 and table["cv_r2"].median() < 0


@pytest.mark.parametrize(("case", "repeats"), [(4, 10), (0, 1)])
def test_intervals_cover_the_truth_as_often_as_they_claim(case, repeats):
    model, x, truth, curve = CASES[case]
    x = x if repeats > 1 else np.linspace(-2, 2, 100)
    data = poisson(x, curve, 100, repeats)
    table = nwbfi.tuning_fits(
        data, "x", model=model, n_folds=0, n_bootstrap=100, confidence=0.8
    ).table
    if model == "von_mises":  # the truth is near the seam of the circle
        table.loc[table["mu"] < 180, ["mu_low", "mu_high"]] += 360
    covered = [
        (table[f"{name}_low"] <= value) & (value <= table[f"{name}_high"])
        for name, value in zip(MODELS[model].parameters, truth, strict=True)
    ]
    assert np.mean(covered) == pytest.approx(0.8, abs=0.07)


@settings(max_examples=10)
@given(st.integers(-8, 8), st.integers(-4, 4), st.floats(-1e3, 1e3))
def test_the_units_of_the_data_do_not_matter(response_power, stimulus_power, shift):
    y = CASES[0][3](LINE) - 20 + np.random.default_rng(0).normal(0, 2, len(LINE))
    gain, scale = 10.0**response_power, 10.0**stimulus_power
    plain = nwbfi.tuning_fits(responses(LINE, y), "x", n_folds=0).table.iloc[0]
    other = nwbfi.tuning_fits(responses((LINE + shift) * scale, y * gain), "x", n_folds=0).table
    assert other["baseline"][0] / gain == pytest.approx(plain["baseline"], rel=1e-3)
    assert other["mu"][0] / scale - shift == pytest.approx(plain["mu"], abs=1e-3)
    assert other["identifiable"][0]


def test_selectivity_indices_have_their_closed_forms():
    x = np.arange(0, 361, 30)  # 0 and 360 are one direction, and count as one
    cosine = nwbfi.tuning_fits(
        responses(x, 10 + 10 * np.cos(np.radians(x))), "x", model="von_mises"
    )
    assert list(cosine.table.loc[0, ["vector_dsi", "vector_osi"]]) == pytest.approx([0.5, 0])
    model, x, _, curve = CASES[6]
    row = nwbfi.tuning_fits(responses(x, curve(x)), "x", model=model).table.iloc[0]
    assert row["dsi"] == pytest.approx((curve(250) - curve(70)) / (curve(250) + curve(70)))
    assert row["osi"] == pytest.approx((curve(250) - curve(160)) / (curve(250) + curve(160)))
    assert peak(row["half_width"], 4) == pytest.approx((1 + peak(180, 4)) / 2)


def test_bounds_and_unidentifiable_fits_are_flagged():
    values = np.c_[np.exp(LINE), np.zeros(len(LINE)), CASES[0][3](LINE)]
    with pytest.warns(nwbfi.NwbfiWarning, match="same mean response.*unit 1"):
        table = nwbfi.tuning_fits(responses(LINE, values), "x").table
    assert list(table["bounded"][::2]) == ["mu", ""]
    assert list(table["identifiable"]) == [True, False, True] and np.isnan(table["r2"][1])
    held = {"baseline": (5, 5), "sigma": (0.6, 1)}
    row = nwbfi.tuning_fits(responses(LINE, values[:, 2]), "x", bounds=held).table.iloc[0]
    assert (row["baseline"], row["sigma"], row["bounded"]) == (5, 0.6, "sigma")
    lobe = np.maximum(CASES[4][3](CIRCLE + 100) - 6, 5)
    row = nwbfi.tuning_fits(responses(CIRCLE, lobe), "x", model="von_mises_direction").table.iloc[0]
    assert (
        row["amplitude"] > row["amplitude_opposite"] and "amplitude" not in row["bounded"].split()
    )


def test_a_gabor_of_spikes_is_nowhere_negative():
    rates = np.maximum(CASES[1][3](LINE) - 25, 0)
    lowest = [
        nwbfi.tuning_fits(responses(LINE, rates, value_unit=unit), "x", model="gabor", n_folds=0)
        .arrays["curve"]
        .min()
        for unit in ("spikes", "a.u.")
    ]
    assert lowest[0] >= -1e-9 and lowest[1] < -1


def test_recordings_pool_and_units_use_their_own_trials():
    first, second = poisson(LINE, CASES[0][3], 3), poisson(LINE[::3] + 0.1, CASES[0][3], 1)
    values = first.values.copy()
    values[100:, 1], values[3:, 2] = np.nan, np.nan
    gappy = responses(first.trials["x"], values, durations=1)
    pooled = nwbfi.tuning_fits({"a": gappy, "b": second}, "x", n_bootstrap=20)
    assert list(pooled.table["unit_id"]) == ["a/0", "a/1", "b/0"]
    assert list(pooled.provenance.drop_log["id"]) == ["a/2"]
    short = responses(first.trials["x"][:100], values[:100, 1], durations=1)
    for row, alone in [(1, short), (2, second)]:
        own, columns = nwbfi.tuning_fits(alone, "x", n_bootstrap=20), ["mu", "mu_low", "cv_error"]
        assert list(pooled.table.loc[row, columns]) == pytest.approx(
            list(own.table.loc[0, columns])
        )
    with pytest.raises(nwbfi.InputError, match="share unit ids"):
        nwbfi.tuning_fits([first, second], "x")


def test_poisson_counts_have_a_variance_equal_to_their_mean_whatever_their_windows():
    rng, x = np.random.default_rng(0), np.tile(LINE, 60)
    lengths = rng.uniform(0.2, 2, len(x))
    counts = rng.poisson((CASES[0][3](x) * lengths)[:, None], (len(x), 30))
    table = nwbfi.tuning_fits(responses(x, counts, durations=lengths), "x", n_folds=0).table
    assert (20 * table["var_slope"] + table["var_intercept"]).mean() == pytest.approx(20, rel=0.04)


@pytest.mark.parametrize("linear", [(), ("top", "bottom")])
def test_a_model_of_ones_own(linear):
    def sigmoid(x, middle, width, top, bottom):
        return bottom + (top - bottom) / (1 + np.exp((middle - x) / width))

    bounds = {"middle": (-2, 2), "width": (0.05, 2), "top": (0, 99), "bottom": (0, 99)}
    model = nwbfi.TuningModel("sigmoid", sigmoid, bounds, linear=linear)
    fits = nwbfi.tuning_fits(responses(LINE, sigmoid(LINE, 0.3, 0.4, 40, 4)), "x", model=model)
    assert list(fits.table.loc[0, list(bounds)]) == pytest.approx([0.3, 0.4, 40, 4], rel=1e-5)
    assert nwbfi.evaluate_tuning(fits, 0.3, derivative=True, model=model) == pytest.approx(22.5)
    with pytest.raises(nwbfi.InputError, match="Pass that TuningModel"):
        nwbfi.evaluate_tuning(fits, 0.3)
    with pytest.raises(nwbfi.InputError, match="not a weighted sum"):
        wrong = nwbfi.TuningModel("sigmoid", sigmoid, bounds, linear="top")
        nwbfi.tuning_fits(responses(LINE, LINE), "x", model=wrong)


def test_a_model_of_ones_own_uses_the_derivatives_it_is_given():
    line = nwbfi.TuningModel(
        "line",
        lambda x, a, b: a + b * x,
        dict.fromkeys("ab", (-np.inf, np.inf)),
        linear=["a", "b"],
        gradient=lambda x, a, b: {"a": 1, "b": x},
        slope=lambda x, a, b: b,
    )
    y = np.random.default_rng(0).normal(LINE)
    fits = nwbfi.tuning_fits(responses(LINE, y), "x", model=line)
    assert list(fits.table.loc[0, ["b", "a"]]) == pytest.approx(np.polyfit(LINE, y, 1))
    slopes = nwbfi.evaluate_tuning(fits, [0, 1], derivative=True, model=line)
    assert slopes.tolist() == [[fits.table["b"][0]] * 2]


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (LINE, {"model": "gauss"}, "model must be one of"),
        (LINE, {"model": "naka_rushton"}, "no negative stimulus"),
        (LINE, {"model": "von_mises"}, "in degrees"),
        (CIRCLE[:8], {"model": "von_mises_direction"}, "von_mises_orientation"),
        (LINE[:3], {}, "fewer than 4 values"),
        (list("abcde"), {}, "must hold numbers"),
        (LINE, {"bounds": {"sgima": (0, 1)}}, "Did you mean 'sigma'"),
        (LINE, {"bounds": {"sigma": (2, 1)}}, "lowest, highest"),
        (LINE, {"bounds": {"sigma": (0, 0)}}, "not finite"),
        (LINE, {"objective": "manning2024"}, "gabor model only"),
        (LINE, {"n_folds": 1}, "n_folds"),
    ],
)
def test_mistakes_are_named(x, options, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.tuning_fits(responses(x, np.arange(len(x))), "x", **options)


def test_the_command_fits_and_stores(cli, recording, simulated):
    words = ["tuning", recording, "--table", "gratings", "--stimulus", "direction", "--csv", "-"]
    outcome = cli(*words, "--model", "von_mises", "--bound", "kappa=2", "--append")
    table = pd.read_csv(io.StringIO(outcome.out))
    errors = (table["mu"] - simulated.units["preferred_direction"].to_numpy() + 180) % 360 - 180
    assert errors.abs().max() < 8 and (table["kappa"] == 2).all()
    assert list(nwbfi.load_results(recording)["tuning_fits"].table["r2"]) == pytest.approx(
        table["r2"]
    )
    assert cli(*words, "--model", "von_mises", "--bound", "kappa").code == 2


def test_real_mt_cells_prefer_the_directions_they_were_tested_with(data):
    trials = pd.read_csv(data / "gold-mt" / "trials.csv").query("block == 'tuning'")
    cells = {
        cell: nwbfi.Responses(rows[["count"]], rows, durations=rows["duration_s"])
        for cell, rows in trials.groupby("cell")
    }
    table = nwbfi.tuning_fits(cells, "direction_deg", model="von_mises_direction").table
    assert (table["mu"] - [180, 315, 180, 180, 200]).abs().max() < 45  # the stimuli's spacing
