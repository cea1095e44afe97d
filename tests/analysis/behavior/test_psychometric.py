import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import nwbfi
from nwbfi.analysis.behavior import sigmoids

LEVELS = np.array([-20, -10, -5, 0, 5, 10, 20])


def observer(n=100, sigma=7.0, bias=1.0, lapses=(0, 0), seed=0):
    x = np.repeat(LEVELS, n)
    p = lapses[0] + (1 - sum(lapses)) * stats.norm.cdf(x, bias, sigma)
    return pd.DataFrame({"x": x, "choice": np.random.default_rng(seed).random(len(x)) < p})


def fit(trials, *columns, **options):
    options.setdefault("n_bootstrap", 0)
    return nwbfi.psychometric_function(trials, *(columns or ["x", "choice"]), **options).table.iloc[
        0
    ]


@pytest.fixture
def quinn(data):
    return pd.read_csv(data / "quinn-v2" / "trials.csv").query("rf_stimulus_relevant == 1")


@pytest.fixture
def gold(data):
    return pd.read_csv(data / "gold-mt" / "trials.csv").query("task_code == 6")


def test_quinn_gives_the_expected_probit(quinn):
    with pytest.warns(nwbfi.NwbfiWarning, match="fits poorly.*--lapses"):
        row = fit(quinn, "signal_rf", "choice", n_bootstrap=1000)
    assert [row["sigma"], row["bias"]] == pytest.approx([0.1418, 0.0101], abs=1e-4)


def test_gold_cell_zero_lapses_on_a_tenth_of_trials(gold):
    options = {"correct": "correct", "by": "cell", "model": "weibull"}
    with_lapses, without = (fit(gold, "coherence_pct", lapses=x, **options) for x in (True, False))
    assert with_lapses["lapse"] == pytest.approx(0.10, abs=0.01)
    assert without["threshold"] > 1.3 * with_lapses["threshold"]


def agrees_with_psignifit(row, x, hit, log=False, **options):
    import psignifit

    counts = pd.Series(np.asarray(hit)).groupby(np.asarray(x)).agg(["sum", "size"])
    table = counts.reset_index().to_numpy(float)
    table[:, 0] = np.log(table[:, 0]) if log else table[:, 0]
    theirs = psignifit.psignifit(table, fixed_parameters={"eta": 0.0}, **options)
    value, interval = theirs.parameter_estimate, theirs.confidence_intervals
    pairs = [("threshold", np.exp, "threshold")]
    if not log:  # their width is from 5% to 95%
        pairs = [
            ("bias", np.array, "threshold"),
            ("sigma", lambda w: np.divide(w, 3.2897), "width"),
        ]
    for ours, convert, name in pairs:
        low, high = convert(interval[name]["0.95"])
        assert low < row[ours] < high
        assert row[f"{ours}_low"] < convert(value[name]) < row[f"{ours}_high"]


def test_signed_fits_agree_with_psignifit(quinn):
    renamed = pd.DataFrame({"x": quinn["signal_rf"], "choice": quinn["choice"] == 1})
    for trials in (renamed, observer(lapses=(0.03, 0.06))):
        row = fit(trials, lapses=True, n_bootstrap=500)
        agrees_with_psignifit(row, trials["x"], trials["choice"], experiment_type="yes/no")


@pytest.mark.parametrize("cell", range(5))
def test_weibull_thresholds_agree_with_psignifit(gold, cell):
    trials = gold.query("cell == @cell and coherence_pct > 0")
    options = {"model": "weibull", "lapses": True, "criterion": 0.75, "n_bootstrap": 500}
    row = fit(trials, "coherence_pct", correct="correct", **options)
    theirs = {"experiment_type": "2AFC", "sigmoid": "weibull"}
    agrees_with_psignifit(row, trials["coherence_pct"], trials["correct"], log=True, **theirs)


@pytest.mark.parametrize("model", ["gaussian", "logistic"])
def test_single_trial_fits_equal_statsmodels(model):
    from statsmodels.discrete.discrete_model import Logit, Probit

    rng = np.random.default_rng(1)
    x = rng.uniform(80, 100, 400)
    choice = x + rng.normal(0, 3, 400) > 91
    theirs = (Probit if model == "gaussian" else Logit)(choice * 1.0, np.c_[x**0, x]).fit(disp=0)
    offset, slope = theirs.params
    link = stats.norm if model == "gaussian" else stats.logistic
    row = fit(pd.DataFrame({"x": x, "choice": choice}), model=model, criterion=0.9)
    expected = [-offset / slope, link.std() / slope, link.ppf(0.9) / slope]
    assert row[["bias", "sigma", "threshold"]].tolist() == pytest.approx(expected, rel=1e-3)


@given(st.lists(st.integers(15, 50), min_size=4, max_size=4))
def test_no_weibull_is_much_likelier_than_the_fitted_one(correct):
    x, k = np.array([4.0, 10, 30, 90]), np.sort(correct)
    best, _ = sigmoids.Sigmoid("weibull", x, True, False).fit(k[None] / 50, np.array(50))

    def cost(log_alpha, beta):
        p = 1 - 0.5 * np.exp(-((x / np.exp(log_alpha)[..., None]) ** np.array(beta)[..., None]))
        return -stats.binom.logpmf(k, 50, p).sum(axis=-1)

    grid = cost(*np.meshgrid(np.linspace(-2, 8, 60), np.linspace(0.5, 8, 20)))
    assert cost(*best[0, 1:3]) <= grid.min() + 0.05


def test_bias_lapses_and_both_thresholds_are_recovered():
    row = fit(observer(20000, lapses=(0.03, 0.1)), lapses=True)
    assert row[["lapse_a", "lapse_b"]].tolist() == pytest.approx([0.03, 0.1], abs=0.006)
    assert row[["bias", "sigma"]].tolist() == pytest.approx([1, 7], abs=0.15)
    observed = optimize.brentq(lambda c: 0.065 + 0.87 * stats.norm.cdf(c / 7) - 0.75, 0, 20)
    assert row["threshold"] == pytest.approx(7 * 0.6745, rel=0.03)
    assert row["threshold_with_lapses"] == pytest.approx(observed, rel=0.03)
    assert (
        fit(observer(lapses=(0.1, 0.1)), lapses=True, criterion=0.99)["threshold_with_lapses"]
        == np.inf
    )


def test_a_mirrored_weibull_is_recovered():
    x = np.repeat(LEVELS, 20000)
    p = 0.5 + 0.5 * np.sign(x - 2) * -np.expm1(-((np.abs(x - 2) / 9) ** 1.5))
    trials = pd.DataFrame({"x": x, "choice": np.random.default_rng(0).random(len(x)) < p})
    row = fit(trials, model="weibull")
    assert row[["bias", "threshold", "beta"]].tolist() == pytest.approx([2, 9, 1.5], rel=0.05)


@pytest.mark.parametrize("model", sigmoids.NAMES)
@pytest.mark.parametrize("sigma", [0.01, 80, 1e6])
def test_thresholds_that_the_stimuli_do_not_bracket_are_flagged(model, sigma):
    trials = observer(sigma=sigma).eval("right = choice == (x > 0)")
    for columns in [{"choice": "choice"}, {"correct": "right"}]:
        with pytest.warns(nwbfi.NwbfiWarning, match="do not bracket"):
            result = nwbfi.psychometric_function(
                trials, "x", model=model, n_bootstrap=20, **columns
            )
        assert not result.table["threshold_in_range"].any()
        assert "OUTSIDE" in result.summary
        assert result.table.notna().all(axis=None)


def test_labels_in_either_order_give_one_curve():
    trials = observer()
    words = trials.assign(choice=np.where(trials["choice"], "far", "near"))
    pd.testing.assert_series_equal(fit(words), fit(trials))
    with pytest.raises(nwbfi.InputError, match="Swap"):
        fit(words, between=("far", "near"))


def test_sessions_responses_and_tables_agree(simulated):
    session = simulated.session
    rows = [
        fit(data, "signal", "choice", where="abs(signal) < 20")
        for data in (session, session.responses(), session.trials)
    ]
    assert rows[0].equals(rows[1]) and rows[0].equals(rows[2])
    assert rows[0]["n_trials"] == 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either --choice"),
        ({"choice": "choise"}, "Did you mean 'choice'"),
        ({"correct": "side"}, "must hold 1 or true"),
        ({"choice": "x"}, "column of its own"),
        ({"choice": "choice", "criterion": 75}, "between 0.5 and 1"),
        ({"choice": "choice", "where": "abs(x) == 5", "lapses": True}, "4 parameters"),
        ({"choice": "choice", "where": "x == 0"}, "1 usable level"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.psychometric_function(observer().assign(side=-1), "x", **options)
