"""Preferences, templates, widths and thresholds, from planted tuning."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import nwbfi

SIX = np.array([-15, -9, -3, 3, 9, 15])
ELEVEN = np.arange(-35, 36, 7)


def planted(x, profiles, noise, n_runs=8):
    values = np.tile(profiles, (n_runs, 1))
    values = values + noise * np.random.default_rng(0).normal(size=values.shape)
    trials = {"d": np.tile(x, n_runs), "run": np.repeat(range(n_runs), len(x))}
    return nwbfi.Responses(values, trials, value_unit="%")


def bumps(slope, frequency=0):
    offset = ELEVEN[:, None] - (preferred := np.repeat(ELEVEN, 60))
    envelope = np.exp(-0.5 * (offset / (5 + slope * np.abs(preferred))) ** 2)
    return planted(ELEVEN, envelope * np.cos(2 * np.pi * frequency * offset), 0.2)


def test_preferences_and_contrast():
    responses = nwbfi.simulate_columns((12, 12, 1), noise_sd=0.01)
    table = nwbfi.preference_map(responses, "disparity", between=(-9, 9)).table
    right = table["preferred"] == responses.units["true_preferred"].to_numpy()
    assert right.mean() > 0.95 and table["stability"].median() == 1
    values, shown = responses.values[:, :, 0], responses.trials["disparity"]
    paired = stats.ttest_rel(values[shown == 9], values[shown == -9])
    np.testing.assert_allclose(table[["contrast_t", "contrast_p"]].T, paired[:2])


def test_planted_templates_are_recovered():
    shapes = {
        "tuned": [[0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1]],
        "categorical": [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]],
        "zero_tuned": [[0, 0.5, 1, 1, 0.5, 0], [1, 0.5, 0, 0, 0.5, 1]],
    }
    profiles = np.repeat(np.concatenate(list(shapes.values())).T, 50, axis=1)
    table = nwbfi.tuning_templates(planted(SIX, 3 + 2 * profiles, 0.4), "d").table
    assert (table["template"] == np.repeat(list(shapes), 100)).mean() > 0.97
    for index, name in enumerate(shapes):
        assert table[name][100 * index :][:100].median() == pytest.approx(2, abs=0.15)


def test_templates_of_noise_match_their_shuffled_share():
    result = nwbfi.tuning_templates(planted(SIX, np.zeros((6, 3000)), 1), "d")
    shares = result.tables["templates"]
    assert shares["share"][0] > 0.2
    np.testing.assert_allclose(shares["share"], shares["share_shuffled"], atol=0.03)
    with pytest.raises(nwbfi.InputError, match="both sides of zero"):
        nwbfi.tuning_templates(planted(SIX + 20, np.zeros((6, 3)), 1), "d")


def test_a_planted_slope_is_recovered_and_raises_thresholds():
    rises = []
    for slope in (0, 0.2):
        widths = nwbfi.tuning_widths(bumps(slope), "d")
        trend = widths.tables["trend"].set_index("model")
        assert trend["slope"]["gabor"] == pytest.approx(slope, abs=0.07)
        assert trend["slope"]["gaussian"] == pytest.approx(slope, abs=0.03)
        assert (widths.table["chi_square_p"] > 0.05).all()
        found = nwbfi.detector_thresholds(widths, values=[0, -14, 14]).table["threshold"]
        rises.append(found[1:] / found[0])
    assert (rises[0] < 1.15).all() and (rises[1] > 1.25).all()


def test_only_a_gabor_fits_flanks():
    bounds = {"frequency": (0, 0.06)}
    table = nwbfi.tuning_widths(bumps(0.3, frequency=0.04), "d", bounds=bounds).table
    far = table[table["preferred"].abs().between(14, 28)]
    gabor, gaussian = (far[far["model"] == name] for name in ("gabor", "gaussian"))
    assert (gabor["chi_square_p"] > 0.05).all() and (gaussian["chi_square_p"] < 0.05).all()
    assert (gabor[["aic", "cv_error"]].to_numpy() < gaussian[["aic", "cv_error"]].to_numpy()).all()
    np.testing.assert_allclose(gabor["frequency"], 0.04, atol=0.003)


def test_noise_has_no_peak_once_cross_validated():
    noise, peaks = planted(SIX, np.zeros((6, 1500)), 1), []
    for cross_validate in (True, False):
        data = nwbfi.tuning_widths(noise, "d", cross_validate=cross_validate).tables["profiles"]
        peaks.append(data["response"][data["preferred"] == data["stimulus"]].mean())
    assert abs(peaks[0]) < 0.04 and peaks[1] > 0.4


def bank(mu, baseline=2.0, amplitude=30.0, **options):
    table = pd.DataFrame({"mu": mu, "sigma": 4.0, "amplitude": amplitude, "baseline": baseline})
    return nwbfi.tuning_from_parameters(
        table, "d", model="gaussian", stimulus_range=(-20, 20), **options
    )


def test_thresholds_solve_the_papers_equations():
    mu = np.array([-6.0, 1.0, 5.0])

    def excess(step, x):
        one, two = (2 + 30 * np.exp(-0.5 * ((at - mu) / 4) ** 2) for at in (x, x + step))
        each = 2 * stats.norm.cdf(np.abs(one - two) / np.sqrt(1.5 * (one + two))) - 1
        return 1 - np.prod(1 - each) - 0.5

    expected = [min(abs(optimize.brentq(excess, 0, end, x)) for end in (-4, 4)) for x in (-7, 0, 4)]
    found = nwbfi.detector_thresholds(bank(mu), values=[-7, 0, 4]).table["threshold"]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_negative_curves_are_raised_and_flat_ones_detect_nothing():
    raised, given = bank([0.0, 5], baseline=-9, rate_unit="%"), bank([0.0, 5], baseline=3)
    np.testing.assert_allclose(
        *(nwbfi.detector_thresholds(b).table for b in (raised, given)), rtol=1e-4
    )
    with pytest.warns(nwbfi.NwbfiWarning, match="infinite"):
        assert np.isinf(
            nwbfi.detector_thresholds(bank([0.0], amplitude=0)).table["threshold"]
        ).all()
