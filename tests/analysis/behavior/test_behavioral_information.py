import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import nwbfi


def observer(sigma, n=200, bias=0.0, seed=0, levels=(-20, -10, -5, 5, 10, 20)):
    x = np.repeat(levels, n)
    noise = np.random.default_rng(seed).normal(bias, sigma, len(x))
    return pd.DataFrame({"x": x, "choice": np.where(x + noise > 0, "right", "left")})


@pytest.mark.parametrize(("sigma", "bias"), [(3, 0), (6, 2), (20, 3)])
def test_a_gaussian_observer_has_one_over_its_variance(sigma, bias):
    trials = (observer(sigma, bias=bias, seed=seed) for seed in range(60))
    table = pd.concat(nwbfi.behavioral_information(one, "x", "choice").table for one in trials)
    found = table["i_behavior"] * sigma**2
    assert found.mean() == pytest.approx(1, abs=0.05)
    assert table["i_behavior_var"].mean() ** 0.5 == pytest.approx(
        table["i_behavior"].std(), rel=0.25
    )


def test_the_papers_estimator_is_its_equation():
    trials = observer(15)
    z = norm.ppf((trials["choice"] == "right").groupby(trials["x"]).mean())
    expected = np.mean((z[3:] - z[2::-1]) ** 2 / (4 * np.array([5, 10, 20]) ** 2))
    result = nwbfi.behavioral_information(trials, "x", "choice", estimator="liu2026")
    assert result.table["i_behavior"].item() == pytest.approx(expected)


def test_it_is_in_the_units_of_the_neural_estimate():
    rng, x = np.random.default_rng(0), np.repeat([-0.1, 0.1], 20000)
    rate = 5 + 30 * x + rng.normal(0, 4, len(x))
    responses = nwbfi.Responses(rate[:, None], {"x": x, "choice": rate > 6})
    neural = nwbfi.fisher_information(responses, "x")
    behavioral = nwbfi.behavioral_information(responses, "x", "choice")
    assert behavioral.table["i_behavior"].item() == pytest.approx(
        neural.table["i_real"].item(), rel=0.03
    )
    assert behavioral.quantities["i_behavior"].unit == neural.quantities["i_real"].unit


def test_perfect_choices_give_a_flagged_finite_bound():
    with pytest.warns(nwbfi.NwbfiWarning, match="lower bound"):
        row = nwbfi.behavioral_information(observer(0.1), "x", "choice").table.iloc[0]
    assert row["saturated"] and 0 < row["i_behavior"] < 100 and 0 < row["i_behavior_var"] < np.inf


def test_neighbours_and_a_third_choice():
    trials = observer(10, 4000, levels=(-7, 1, 9))
    trials.loc[:9, "choice"] = "abort"
    with pytest.raises(nwbfi.InputError, match="--choices"):
        nwbfi.behavioral_information(trials, "x", "choice")
    result = nwbfi.behavioral_information(trials, "x", "choice", choices=("left", "right"))
    assert result.table["i_behavior"].tolist() == pytest.approx([0.01, 0.01], rel=0.15)
    assert len(result.provenance.drop_log) == 10
