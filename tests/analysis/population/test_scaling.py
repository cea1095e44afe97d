import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nwbfi


def limited(rng, e, slopes, n_trials=600):
    side = rng.permutation(n_trials) % 2
    seen = side + np.sqrt(e) * rng.normal(size=n_trials)
    values = seen[:, None] * slopes + rng.normal(size=(n_trials, len(slopes)))
    return nwbfi.Responses(values, {"side": side})


def fitted(e, slopes, n_draws):
    rng = np.random.default_rng(11)
    draws = (limited(rng, e, slopes) for _ in range(n_draws))
    rows = [nwbfi.information_scaling(one, "side", n_orderings=20).table for one in draws]
    return {name: np.array([row[name][0] for row in rows]) for name in rows[0]}


def test_a_known_limit_is_found():
    found = fitted(0.5, np.full(50, 0.2), 30)
    assert found["inverse_limit"].mean() == pytest.approx(0.55, abs=0.1)
    assert np.mean((found["inverse_limit_low"] < 0.5) & (found["inverse_limit_high"] > 0.5)) > 0.85
    assert np.nanmedian(found["i_inf"]) == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("slopes", [np.full(50, 0.2), np.linspace(0, 1, 30) ** 4, np.zeros(20)])
def test_no_limit_is_invented(slopes):
    found = fitted(0, slopes, 30)
    assert np.isfinite(found["i_inf"]).mean() <= 0.07
    assert (np.isfinite(found["n_95"]) == np.isfinite(found["i_inf"])).all()


def test_a_bend_that_is_no_limit_is_flagged():
    rng = np.random.default_rng(0)
    side = np.arange(20000) % 2
    noise = 0.3**0.5 * rng.normal(size=(20000, 1)) + 0.7**0.5 * rng.normal(size=(20000, 30))
    responses = nwbfi.Responses(side[:, None] * rng.normal(0.3, 0.12, 30) + noise, {"side": side})
    with pytest.warns(nwbfi.NwbfiWarning, match="rises faster than the fitted curve"):
        result = nwbfi.information_scaling(responses, "side", n_orderings=1500)
    assert result.table.still_rising[0]
    assert "extrapolate" in result.summary


@settings(max_examples=10)
@given(st.integers(3, 45), st.integers(0, 99))
def test_the_curve_ends_at_fisher_information(n_units, seed):
    responses = limited(np.random.default_rng(seed), 0.3, np.full(n_units, 0.5), 120)
    curve = nwbfi.information_scaling(responses, "side", n_orderings=10 * n_units).tables["curve"]
    whole = nwbfi.fisher_information(responses, "side").table.iloc[0]
    assert curve.i_real.iloc[-1] == pytest.approx(whole.i_real, abs=1e-5)
    assert curve.i_real.iloc[0] == pytest.approx(whole.i_shuffle / n_units, abs=1e-5)


def test_more_units_than_trials_give_a_shorter_curve():
    responses = limited(np.random.default_rng(0), 0.5, np.full(150, 0.8), 80)
    with pytest.warns(nwbfi.NwbfiWarning, match="curve up to 56 of the 150 units"):
        row = nwbfi.information_scaling(responses, "side", n_orderings=100).table.iloc[0]
    assert row.i_inf_low < 2 < row.i_inf_high


def test_refusals():
    responses = limited(np.random.default_rng(0), 0, np.ones(4), 60)
    copied = nwbfi.Responses(responses.values[:, [0, 1, 2, 2]], responses.trials)
    for given_, message in [
        (copied, "2, 3 duplicate each other"),
        (responses.select(units="unit_id < 2"), "at least 3 units"),
        (responses.select(where="trial_id < 12"), "at least 10 trials"),
    ]:
        with pytest.raises(nwbfi.InputError, match=message):
            nwbfi.information_scaling(given_, "side")


def test_quinn_v2(quinn):
    result = nwbfi.information_scaling(quinn, "signal_rf", between=(-0.27, 0.27))
    curve, row = result.tables["curve"].set_index("n_units"), result.table.iloc[0]
    assert curve.i_real[[1, 5, 10, 19]].tolist() == pytest.approx([18.55, 37.9, 45.4, 53.5], 0.01)
    assert [row.i_per_unit, row.i_inf, row.n_95] == pytest.approx([20.8, 62.5, 57], rel=0.03)


def test_other_real_recordings(alm_trials, srinath):
    correct = alm_trials.select(where="response == 'correct'")
    row = nwbfi.information_scaling(correct, "type", n_orderings=50).table.iloc[0]
    assert row.i_real == pytest.approx(16.617309, abs=1e-4)
    row = nwbfi.information_scaling(srinath, "curved", n_orderings=50).table.iloc[0]
    assert row.i_real == pytest.approx(nwbfi.fisher_information(srinath, "curved").table.i_real[0])
