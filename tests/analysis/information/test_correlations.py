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
    values = correlated(np.random.default_rng(0)).values[:, :, 0]
    for row in nwbfi.noise_correlations(nwbfi.Responses(values)).table.itertuples():
        expected = stats.pearsonr(values[:, row.unit_id_a], values[:, row.unit_id_b])
        assert (row.noise_correlation, row.p_value) == pytest.approx(tuple(expected))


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
    assert "correlate perfectly" in result.provenance.notes[-1]
    assert result.table.notna().all(axis=None)


def test_quinn_v2(data):
    table = pd.read_csv(data / "quinn-v2/trials.csv").query(
        "rf_stimulus_relevant == 1 and signal_rf == 0"
    )
    result = nwbfi.noise_correlations(nwbfi.Responses(table.filter(regex=r"^ch\d"), table))
    assert result.table.noise_correlation.mean() == pytest.approx(0.5173, abs=5e-5)
