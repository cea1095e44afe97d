import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

import nwbfi

QUICK = {"n_permutations": 0, "n_bootstrap": 0}


def cp(values, choice, stimulus=None, **options):
    trials = {"c": choice} | ({} if stimulus is None else {"s": stimulus})
    named = None if stimulus is None else "s"
    return nwbfi.choice_probability(nwbfi.Responses(values, trials), "c", stimulus=named, **options)


@given(st.integers(0, 999), st.integers(14, 30), st.integers(14, 30))
def test_equals_scikit_learn_with_ties_and_gaps(seed, n_a, n_b):
    rng = np.random.default_rng(seed)
    choice = rng.permutation(np.repeat([0, 1], [n_a, n_b]))
    values = rng.poisson(2, (len(choice), 3)).astype(float)
    values[:4, 1] = np.nan
    table = cp(values, choice, **QUICK).table
    for unit, column in enumerate(values.T):
        seen = ~np.isnan(column)
        assert table.cp[unit] == pytest.approx(roc_auc_score(choice[seen], column[seen]))
        assert table.n_trials[unit] == seen.sum()
    assert cp(values, choice, between=(1, 0), **QUICK).table.cp.to_numpy() == pytest.approx(
        1 - table.cp
    )


def test_p_values_are_uniform_without_a_choice_signal():
    rng = np.random.default_rng(0)
    stimulus = np.repeat([-1, 0, 1], 80)
    choice = rng.random(240) < 0.5 + 0.22 * stimulus
    values = rng.poisson(10 + 4 * stimulus[:, None], (240, 1500))
    p = cp(values, choice, stimulus, n_permutations=4000, n_bootstrap=0).table.p_value
    assert stats.kstest(p, "uniform").pvalue > 0.01
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.02)


def test_the_population_test_allows_for_noise_correlations():
    rng = np.random.default_rng(0)
    p = [
        cp(
            rng.normal(size=(60, 20)) + rng.normal(size=(60, 1)),
            np.arange(60) % 2,
            n_permutations=200,
            n_bootstrap=0,
            seed=k,
        )
        .tables["population"]
        .p_value[0]
        for k in range(200)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_unbalanced_levels_do_not_pull_cp_and_intervals_cover():
    rng = np.random.default_rng(0)
    stimulus = np.repeat([-1, 0, 1], 100)
    choice = np.concatenate([np.arange(100) < n for n in (22, 50, 78)])
    values = rng.normal(size=(300, 600)) + (0.6 * choice + 2 * stimulus)[:, None]
    table = cp(values, choice, stimulus, n_permutations=0).table
    truth = stats.norm.cdf(0.6 / np.sqrt(2))
    assert table.cp.mean() == pytest.approx(truth, abs=0.005)
    assert np.mean((table.cp_low < truth) & (truth < table.cp_high)) == pytest.approx(
        0.95, abs=0.03
    )
    assert table.choice_d_prime.mean() == pytest.approx(0.6, abs=0.03)
    assert table.stimulus_d_prime.mean() == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("coding", [1, -1])
def test_cp_preferred_follows_the_stimulus_preference_whatever_the_choice_codes(coding):
    rng = np.random.default_rng(0)
    stimulus = np.repeat([-1, 0, 1], 200)
    choice = np.where(0.5 * stimulus + rng.normal(size=600) > 0, 1, -1)
    values = (
        rng.normal(size=(600, 3))
        + np.outer(stimulus, [3, -3, 3])
        + np.outer(choice, [0.5, -0.5, -0.5])
    )
    preferred = cp(values, coding * choice, stimulus, **QUICK).table.cp_preferred
    assert (preferred > 0.5).tolist() == [True, True, False]


def test_each_bin_equals_that_bin_alone():
    values, choice = np.random.default_rng(0).poisson(3, (50, 4, 3)), np.arange(50) % 2
    table = cp(values, choice).table
    alone = cp(values[:, :, 2], choice).table
    pd.testing.assert_frame_equal(
        table[table.bin == 2].drop(columns="bin").reset_index(drop=True), alone
    )


def test_a_silent_unit_is_at_chance_and_reported():
    values = np.random.default_rng(0).poisson([3, 0], (50, 2))
    with pytest.warns(nwbfi.NwbfiWarning, match="Silent"):
        result = cp(values, np.arange(50) % 2)
    assert result.table.loc[1, ["cp", "p_value"]].tolist() == [0.5, 1]
    assert result.tables["population"].n_units[0] == 1


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (np.ones(50), "both choices are needed"),
        (np.arange(50) % 3, "--between"),
        (np.arange(50) < 4, "the best has 46 and 4"),
    ],
)
def test_unusable_choices_are_explained(choice, message):
    with pytest.raises(nwbfi.InputError, match=message):
        cp(np.random.default_rng(0).poisson(3, (50, 2)), choice)


def test_quinn_v2(data):
    table = pd.read_csv(data / "quinn-v2/trials.csv").query(
        "rf_stimulus_relevant == 1 and signal_rf == 0"
    )
    responses = nwbfi.Responses(table.filter(regex=r"^ch\d"), table)
    result = nwbfi.choice_probability(responses, "choice", between=(1, -1))
    assert result.table.n_trials[0] == 139
    assert result.table.cp.mean() == pytest.approx(0.5722, abs=5e-5)
