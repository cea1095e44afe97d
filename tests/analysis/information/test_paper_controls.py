import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nwbfi

X = np.linspace(-2, 2, 21)


def test_limited_range_correlations_equal_the_full_matrix():
    rng = np.random.default_rng(0)
    units = {"baseline": 5.0, "amplitude": 20.0, "mu": rng.uniform(-2, 2, 30), "sigma": 0.7}
    fits = nwbfi.tuning_from_parameters(
        pd.DataFrame(units), "x", model="gaussian", stimulus_range=(-2, 2)
    )
    found = nwbfi.fisher_curves(fits, X, tuning_correlation=0.3, floor_percentile=0, n_bootstrap=5)
    rate = nwbfi.evaluate_tuning(fits, X)
    signal = -(rate - 5) * (X - units["mu"][:, None]) / 0.7**2 / np.sqrt(rate)
    correlation = 0.7 * np.eye(30) + 0.3 * np.corrcoef(rate)
    expected = np.sum(signal * np.linalg.solve(correlation, signal), axis=0)
    assert found.table.fisher_information.to_numpy() == pytest.approx(expected)


def test_the_correlations_that_the_strong_model_implies(data):
    names = {"r0": "baseline", "A": "amplitude", "f": "frequency", "phi": "phase"}
    neurons = pd.read_csv(data / "disparity/neurons.csv").query("in_paper").rename(columns=names)
    x = np.linspace(-2, 2, 103)[1::2]
    for area, alpha, largest in [
        ("V1", 1.39e-5, 0.21),
        ("V2", 9.23e-6, 0.25),
        ("MT", 1.7e-4, 0.14),
    ]:
        own = neurons[neurons.area == area]
        fits = nwbfi.tuning_from_parameters(own, "d", model="gabor", stimulus_range=(-2, 2))
        groups = nwbfi.fisher_curves(fits, x, noise="fitted", alpha=alpha, n_bootstrap=0).tables[
            "groups"
        ]
        assert groups.max_correlation[0] == pytest.approx(largest, abs=0.01)


def test_a_priors_interval_comes_from_whole_maps():
    rng, axis = np.random.default_rng(0), np.linspace(-1, 1, 5)
    edges = np.r_[X - 0.1, 2.1]
    truth = np.diff(stats.norm.cdf(edges, 0, 0.5)) / 0.2
    covered = []
    for _ in range(15):  # every pixel of a map is the same, so a map is one sample
        maps = rng.normal(0, 0.5, (200, 1, 1)) * np.ones((5, 5))
        table = nwbfi.prior_from_maps(
            maps, X, centers=[[0, 0]], x=axis, y=axis, n_bootstrap=200
        ).table
        covered += list(((table.density_low < truth) & (truth < table.density_high))[7:14])
    assert 0.88 < np.mean(covered) < 1


def test_halves_can_be_ranked_on_passive_trials():
    rng = np.random.default_rng(0)
    side, passive = np.arange(1200) % 2, rng.integers(2, size=1200)
    slopes = np.where(passive[:, None] == (np.arange(8) < 4), 1.0, 0.0)  # the halves trade places
    values = side[:, None] * slopes + rng.normal(size=(1200, 8))
    responses = nwbfi.Responses(values, {"side": side, "passive": passive})
    result = nwbfi.sensitivity_halves(responses, "side", rank_on="passive == 1")
    assert result.tables["units"].in_high_half.tolist() == [1] * 4 + [0] * 4
    assert result.table.i_real.tolist() == pytest.approx([0, 4], abs=0.7)


def test_a_difference_of_medians_has_an_interval():
    rng = np.random.default_rng(0)
    groups = {
        name: pd.DataFrame({"w": rng.normal(mean, 1, 2000)}) for name, mean in [("a", 1), ("b", 0)]
    }
    row = nwbfi.compare_groups(groups, "w", n_bootstrap=400).table.iloc[0]
    assert row.median_difference_low < 1 < row.median_difference_high
    width = 2 * 1.96 * np.sqrt(np.pi / 2000)
    assert row.median_difference_high - row.median_difference_low == pytest.approx(width, rel=0.25)
