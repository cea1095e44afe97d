import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nwbfi


@given(st.integers(0, 999))
def test_equals_pandas_and_scipy_with_gaps(seed):
    rng = np.random.default_rng(seed)
    trials = pd.DataFrame(
        {"angle": np.arange(60) % 3 * 45, "colour": np.repeat(["red", "blue"], 30)}
    )
    counts = rng.poisson(5 + trials.angle.to_numpy()[:, None] / 20, (60, 2)).astype(float)
    counts[:7, 1] = np.nan
    result = nwbfi.tuning_curves(
        nwbfi.Responses(counts, trials, durations=0.5), ["angle", "colour"]
    )
    for unit, rows in result.table.groupby("unit_id"):
        groups = trials.assign(rate=2 * counts[:, unit]).dropna().groupby(["angle", "colour"]).rate
        expected = groups.agg(["size", "mean", "var", "sem"])
        assert rows[["n_trials", "mean_rate", "rate_var", "rate_se"]].to_numpy() == pytest.approx(
            expected.to_numpy()
        )
        assert rows.fano_factor.tolist() == pytest.approx(
            (expected["var"] / expected["mean"] / 2).tolist()
        )
        summary = result.tables["units"].iloc[unit]
        assert summary.anova_p == pytest.approx(stats.f_oneway(*(g for _, g in groups)).pvalue)


def test_index_and_d_prime_by_hand():
    responses = nwbfi.Responses([[1], [3], [4], [4], [5], [7]], {"s": list("aabbcc")})
    unit = nwbfi.tuning_curves(responses, "s").tables["units"].iloc[0]
    assert (unit.preferred_s, unit.tuning_index, unit.d_prime) == (
        "c",
        0.5,
        pytest.approx(4 / np.sqrt(2)),
    )


def test_poisson_counts_in_unequal_windows_have_a_fano_factor_of_one():
    rng = np.random.default_rng(0)
    lengths = rng.uniform(0.2, 2, 4000)
    responses = nwbfi.Responses(
        rng.poisson(30 * lengths)[:, None], {"s": np.arange(4000) % 2}, durations=lengths
    )
    assert nwbfi.tuning_curves(responses, "s").tables["units"].fano_factor[0] == pytest.approx(
        1, abs=0.07
    )


def test_rounding_error_makes_no_new_level():
    responses = nwbfi.Responses(np.ones((4, 1)), {"s": [0.1 + 0.2, 0.3, 0.6, 0.6]})
    assert nwbfi.tuning_curves(responses, "s").table.s.tolist() == [0.3, 0.6]


def test_a_silent_unit_is_untuned_and_reported():
    with pytest.warns(nwbfi.NwbfiWarning, match="Silent"):
        result = nwbfi.tuning_curves(nwbfi.Responses(np.zeros((6, 1)), {"s": [0, 1] * 3}), "s")
    assert result.tables["units"].loc[0, ["anova_p", "tuning_index", "d_prime"]].tolist() == [
        1,
        0,
        0,
    ]


def test_psth_is_the_mean_rate_in_each_bin():
    responses = nwbfi.Responses([[[1, 4]], [[3, 8]]], bin_edges=[0, 0.1, 0.3])
    table = nwbfi.psth(responses).table
    assert table.mean_rate.tolist() == pytest.approx([20, 30])
    assert table.bin_stop.tolist() == [0.1, 0.3]
    with pytest.raises(nwbfi.InputError, match="--bin"):
        nwbfi.psth(responses.whole_window())
