import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nwbfi
from nwbfi.analysis.behavior.decoder import accuracy, leave_one_out_scores


def literal_scores(a, b, ridge=0.0):
    both, is_b = np.r_[a, b], np.arange(len(a) + len(b)) >= len(a)
    scores = []
    for trial, x in enumerate(both):
        rest = np.arange(len(both)) != trial
        first, second = both[rest & ~is_b], both[rest & is_b]
        residuals = np.r_[first - first.mean(axis=0), second - second.mean(axis=0)]
        covariance = residuals.T @ residuals / (len(both) - 3) + ridge * np.diag(both.var(axis=0))
        weights = np.linalg.pinv(covariance) @ (second.mean(axis=0) - first.mean(axis=0))
        scores.append(weights @ (x - (first.mean(axis=0) + second.mean(axis=0)) / 2))
    return np.array(scores)


@given(st.integers(1, 6), st.integers(6, 14), st.integers(6, 14), st.sampled_from([0, 0.3]))
def test_the_fast_decoder_equals_the_literal_one(n_units, n_a, n_b, ridge):
    rng = np.random.default_rng([n_units, n_a, n_b])
    a, b = rng.normal(9, 2, (n_a, n_units)), rng.normal(10, 2, (n_b, n_units))
    assert leave_one_out_scores(a, b, ridge) == pytest.approx(literal_scores(a, b, ridge), abs=1e-5)


def test_the_decoder_equals_the_literal_one_on_real_counts(data):
    trials = pd.read_csv(data / "quinn-v2" / "trials.csv").query("rf_stimulus_relevant == 1")
    a, b = (
        trials[trials["signal_rf"] == c].filter(regex=r"^ch\d").to_numpy(float)
        for c in (-0.07, 0.07)
    )
    assert leave_one_out_scores(a, b) == pytest.approx(literal_scores(a, b), abs=1e-6)


def test_silent_copied_and_one_spike_units_do_not_break_the_decoder():
    counts = np.random.default_rng(0).poisson(np.repeat([5, 7], 20)[:, None], (40, 4))
    counts = np.c_[counts, counts[:, 0], np.zeros(40), np.arange(40) == 3]
    a, b = counts[:20], counts[20:]
    assert leave_one_out_scores(a, b) == pytest.approx(literal_scores(a, b), abs=1e-4)
    assert accuracy(np.zeros((5, 2)), np.zeros((5, 2)), 0) == 0.5


def linear_units(slopes, levels=(-4, -2, -1, 1, 2, 4), n=1500, n_bins=1):
    """In each bin, units have SD 1 and these slopes. The subject's noise has SD 2."""
    rng, x = np.random.default_rng(0), np.repeat(levels, n)
    values = np.outer(x, slopes)[:, :, None] + rng.standard_normal((len(x), len(slopes), n_bins))
    trials = {"x": x, "choice": x + rng.normal(0, 2, len(x)) > 0}
    return nwbfi.Responses(values, trials, bin_edges=0.1 * np.arange(n_bins + 1))


def test_unit_thresholds_and_ratios_match_theory_in_growing_windows():
    responses = linear_units([0.25, -0.2], n_bins=4)
    table = nwbfi.neurometric_functions(
        responses, "x", choice="choice", model="gaussian", n_bootstrap=30
    ).table
    sigma = 1 / (np.sqrt(2 * table["n_bins"]) * np.repeat([0.25, 0.2], 4))
    assert table["sigma"].tolist() == pytest.approx(sigma.tolist(), rel=0.06)
    assert table["threshold_ratio"].tolist() == pytest.approx((sigma / 2).tolist(), rel=0.07)
    assert table["preferred"].tolist() == [1] * 4 + [-1] * 4
    assert table["window_stop"].tolist()[:4] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert (table["threshold_low"] < table["threshold"]).all()
    assert (table["threshold_high"] / table["threshold"]).between(1.005, 1.15).all()


def test_detection_compares_with_the_blank():
    responses = linear_units([0.7], levels=(0, 1, 2, 4))
    table = nwbfi.neurometric_functions(responses, "x", model="gaussian", n_bootstrap=0).table
    assert table["sigma"].item() == pytest.approx(np.sqrt(2) / 0.7, rel=0.06)
    with pytest.raises(nwbfi.InputError, match="--correct"):
        nwbfi.neurometric_functions(responses, "x", choice="choice", n_bootstrap=0)


def test_the_population_threshold_follows_its_information():
    responses = linear_units([0.3, -0.4, 0], n_bins=2)
    table = nwbfi.population_neurometric(responses, "x", choice="choice", model="gaussian").table
    assert table["sigma"].tolist() == pytest.approx([2, np.sqrt(2)], rel=0.05)
    assert table["threshold_ratio"].iloc[0] == pytest.approx(1, abs=0.06)


def test_too_few_trials_for_the_decoder_name_the_ridge():
    responses = linear_units(np.full(40, 0.1), n=15)
    with pytest.raises(nwbfi.InputError, match="needs 46 trials.*--ridge"):
        nwbfi.population_neurometric(responses, "x")
    assert nwbfi.population_neurometric(responses, "x", ridge=1).table["threshold_in_range"].item()


def test_gaps_and_silence_are_logged_or_flagged():
    whole = linear_units([0.22] * 4, n=200)
    values, x = whole.values.copy(), whole.trials["x"].to_numpy()
    values[np.abs(x) == 1, 1], values[np.abs(x) > 1, 2], values[:, 3] = np.nan, np.nan, 0
    result = nwbfi.neurometric_functions(nwbfi.Responses(values, whole.trials), "x", n_bootstrap=20)
    assert result.table["threshold_in_range"].tolist() == [True, True, False]
    assert result.provenance.drop_log["id"].tolist() == [2]
    assert result.tables["levels"].query("unit_id == 1")["level"].tolist() == [2, 4]
    assert result.table.notna().all(axis=None)


def test_gold_areas_equal_mann_whitney(data):
    trials = pd.read_csv(data / "gold-mt" / "trials.csv").query("task_code == 6 and cell == 0")
    trials["x"] = trials["coherence_pct"] * np.where(trials["direction_deg"] == 0, 1, -1)
    responses = nwbfi.Responses(trials[["count"]], trials, durations=trials["duration_s"])
    result = nwbfi.neurometric_functions(responses, "x", correct="correct", n_bootstrap=0)
    assert result.table["preferred"].item() == -1  # the cell prefers 180 degrees
    rate = trials["count"] / trials["duration_s"]
    for level, area in result.tables["levels"][["level", "accuracy"]].to_numpy():
        a, b = rate[trials["x"] == -level], rate[trials["x"] == level]
        assert area == pytest.approx(stats.mannwhitneyu(a, b)[0] / (len(a) * len(b)))
