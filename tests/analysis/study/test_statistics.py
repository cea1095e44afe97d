import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nwbfi.analysis.study import statistics


@given(st.integers(9, 60), st.integers(0, 1000))
def test_tests_agree_with_scipy(n, seed):
    x, y = np.random.default_rng(seed).normal(size=(2, n)).round(1)
    found = statistics.rank_correlation(x, y)
    assert (found.rho, found.p_value) == pytest.approx(tuple(stats.spearmanr(x, y)))
    assert found.rho_low < found.rho < found.rho_high
    assert statistics.t_test(x) == pytest.approx(stats.ttest_1samp(x, 0).pvalue)
    assert statistics.welch_test(x[:4], y) == pytest.approx(
        stats.ttest_ind(x[:4], y, equal_var=False).pvalue
    )


def test_few_recordings_cannot_give_a_tiny_p():
    assert statistics.rank_correlation(np.arange(4), np.arange(4)).p_value == 2 / 24
    assert statistics.rank_correlation(np.arange(9), np.arange(9)).p_value == pytest.approx(
        2 / 362880
    )
    assert np.isnan(statistics.rank_correlation(np.arange(9), np.ones(9)).rho)


def test_partial_correlation_is_a_regression_on_ranks():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    data = rng.normal(size=(25, 4)) @ rng.normal(size=(4, 4))
    ranks = stats.rankdata(data, axis=0)
    found = statistics.rank_correlation(data[:, 0], data[:, 1], ranks[:, 2:])
    precision = np.linalg.inv(np.corrcoef(ranks.T))
    assert found.rho == pytest.approx(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
    assert found.p_value == pytest.approx(
        sm.OLS(ranks[:, 0], sm.add_constant(ranks[:, 1:])).fit().pvalues[1]
    )
    assert np.isnan(statistics.rank_correlation(data[:, 0], data[:, 1], ranks[:, :1]).rho)


def test_components_span_the_shared_variables():
    rng = np.random.default_rng(0)
    columns = np.repeat(rng.normal(size=(30, 2)), 5, axis=1) + rng.normal(0, 0.01, (30, 10))
    assert statistics.principal_components(np.c_[columns, np.ones(30)]).shape == (30, 2)
    assert statistics.principal_components(rng.normal(size=(9, 10))).shape == (9, 3)


def test_intervals_cover_and_equal_correlations_on_other_scales_do_not_differ():
    rng, covered, same, different = np.random.default_rng(0), [], [], []
    for _ in range(400):
        x, a, b = rng.normal(size=(3, 30))
        found = statistics.rank_correlation(x, x + a)
        covered.append(found.rho_low < 6 / np.pi * np.arcsin(0.5**0.5 / 2) < found.rho_high)
        same.append(statistics.rho_difference_p(x, 50 + 20 * (x + a), x + b, 99, rng) <= 0.05)
        different.append(statistics.rho_difference_p(x, 3 * x + a, b, 99, rng) <= 0.05)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)
    assert np.mean(same) < 0.075
    assert np.mean(different) > 0.9
