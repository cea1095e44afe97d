import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nwbfi


def correlated(rng, n_trials=120, n_units=5):
    stimulus = np.arange(n_trials) % 4
    noise = rng.normal(size=(n_trials, n_units)) + 0.5 * rng.normal(size=(n_trials, 1))
    tuning = 3 * np.cos(stimulus[:, None] + np.arange(n_units))
    return nwbfi.Responses(noise * (1 + stimulus[:, None]) + tuning, {"s": stimulus})


def test_one_condition_equals_scipy():
    rng = np.random.default_rng(0)  # Gaussian, as scipy's p-value assumes
    values = rng.normal(size=(2000, 5)) + 0.3 * rng.normal(size=(2000, 1))
    for row in nwbfi.noise_correlations(nwbfi.Responses(values)).table.itertuples():
        expected = stats.pearsonr(values[:, row.unit_id_a], values[:, row.unit_id_b])
        assert row.noise_correlation == pytest.approx(expected.statistic)
        assert stats.norm.isf(row.p_value / 2) == pytest.approx(
            stats.norm.isf(expected.pvalue / 2), rel=0.05
        )


@pytest.mark.parametrize("mean", [0.03, 0.3, 10])
def test_p_values_agree_with_intervals_and_hold_for_sparse_units(mean):
    counts = np.random.default_rng(0).poisson(mean, (200, 150))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nwbfi.NwbfiWarning)  # a unit may never fire
        table = nwbfi.noise_correlations(nwbfi.Responses(counts)).table
    excludes_zero = (table.noise_correlation_low > 0) | (table.noise_correlation_high < 0)
    assert excludes_zero.equals(table.p_value < 0.05)
    assert (0.035 if mean == 10 else 0) <= excludes_zero.mean() < 0.055
    assert (table.p_value < 0.001).mean() < 0.002


def test_a_near_copy_of_a_unit_is_named():
    counts = np.random.default_rng(0).poisson(10, (300, 6))
    counts[:, 4] = counts[:, 1] + (counts[:, 4] > 12)
    responses = nwbfi.Responses(counts + 3 * (side := np.arange(300) % 2)[:, None], {"s": side})
    for analysis in (nwbfi.noise_correlations, nwbfi.fisher_information):
        with pytest.warns(nwbfi.NwbfiWarning, match=r"duplicated units do: \[1, 4\]\."):
            analysis(responses, "s")


def test_signal_correlation_is_that_of_the_means():
    responses = correlated(np.random.default_rng(0))
    means = pd.DataFrame(responses.values[:, :, 0]).groupby(responses.trials.s).mean()
    table = nwbfi.noise_correlations(responses, "s").table
    assert table.signal_correlation.to_numpy() == pytest.approx(
        means.corr().to_numpy()[np.triu_indices(5, 1)]
    )


def test_tuning_is_removed_and_errors_match_the_spread():
    rng = np.random.default_rng(1)
    results = [nwbfi.noise_correlations(correlated(rng), "s", n_bootstrap=0) for _ in range(400)]
    pairs = pd.concat(result.table for result in results)
    means = pd.concat(result.tables["population"] for result in results)
    assert means.noise_correlation.mean() == pytest.approx(0.2, abs=0.01)
    assert means.noise_correlation_se.mean() == pytest.approx(
        means.noise_correlation.std(), rel=0.12
    )
    covered = (pairs.noise_correlation_low < 0.2) & (pairs.noise_correlation_high > 0.2)
    assert covered.mean() == pytest.approx(0.95, abs=0.02)


def test_distance_is_within_arrays_only():
    units = pd.DataFrame(
        {"array": list("aaab"), "array_x": [0, 300, 0, 0], "array_y": [0, 400, 500, 0]}
    )
    responses = nwbfi.Responses(np.random.default_rng(0).normal(size=(30, 4)), units=units)
    distance = nwbfi.noise_correlations(responses).table.distance
    assert distance.tolist() == pytest.approx(
        [500, 500, np.nan, np.hypot(300, 100), np.nan, np.nan], nan_ok=True
    )


def test_silent_and_duplicated_units_are_reported():
    values = np.random.default_rng(0).poisson(5, (40, 4))
    values[:, 0], values[:, 3] = 0, values[:, 2]
    result = nwbfi.noise_correlations(nwbfi.Responses(values))
    assert result.provenance.unit_ids == (1, 2, 3)
    assert "as duplicated units do" in result.provenance.notes[-1]
    assert result.table.notna().all(axis=None)


def test_quinn_v2(data):
    table = pd.read_csv(data / "quinn-v2/trials.csv").query(
        "rf_stimulus_relevant == 1 and signal_rf == 0"
    )
    result = nwbfi.noise_correlations(nwbfi.Responses(table.filter(regex=r"^ch\d"), table))
    assert result.table.noise_correlation.mean() == pytest.approx(0.5173, abs=5e-5)
