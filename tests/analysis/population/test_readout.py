import numpy as np
import pytest
from scipy.special import ndtri

import nwbfi

SLOPES = np.random.default_rng(0).normal(0.03, 0.12, 80)
COVARIANCE = 0.9 * np.eye(80) + 0.1
OPTIMAL = np.linalg.solve(COVARIANCE, SLOPES)


def task(rng, weights, n_trials, recorded=20, levels=(-1, 0, 1)):
    signal = rng.choice(levels, n_trials)
    noise = 0.9**0.5 * rng.normal(size=(n_trials, 80)) + 0.1**0.5 * rng.normal(size=(n_trials, 1))
    pool = signal[:, None] * SLOPES + noise
    evidence = signal + rng.normal(size=n_trials) if weights is None else pool @ weights
    return nwbfi.Responses(pool[:, :recorded], {"signal": signal, "choice": evidence > 0})


def readout(responses, **options):
    return nwbfi.readout_optimality(responses, "signal", "choice", n_bootstrap=30, **options)


def true_slope(weights):
    """C = S w / sqrt(w' S w) and sqrt(I_behavior) = w' f / sqrt(w' S w)."""
    along = (COVARIANCE @ weights)[:20] @ SLOPES[:20] / np.sum(SLOPES[:20] ** 2)
    return along * (weights @ SLOPES) / (weights @ COVARIANCE @ weights)


@pytest.mark.parametrize("levels", [(-1, 0, 1), (-0.5, 0.5)])
@pytest.mark.parametrize("weights", [OPTIMAL, 1.0 * (SLOPES > 0), None])
def test_the_slope_with_a_quarter_of_the_pool_recorded(weights, levels):
    rng = np.random.default_rng(1)
    slopes = [readout(task(rng, weights, 2000, levels=levels)).table.slope[0] for _ in range(10)]
    truth = 0 if weights is None else true_slope(weights)
    assert np.mean(slopes) == pytest.approx(truth, abs=0.1)
    assert true_slope(OPTIMAL) == pytest.approx(1)


def test_the_whole_pool_gives_its_weights():
    weights = 1.0 * (SLOPES > 0)
    units = readout(task(np.random.default_rng(2), weights, 40000, 80)).tables["units"]
    assert units.readout_weight @ weights / np.linalg.norm(weights) > 0.95


@pytest.mark.parametrize(
    ("c", "p", "cp"), [(0.3, 0.5, 0.636), (0.3, 0.9, 0.664), (0.6, 0.8, 0.799)]
)
def test_the_correlation_does_not_depend_on_the_bias_as_cp_does(c, p, cp):
    rng = np.random.default_rng(3)
    signal = np.r_[np.zeros(60000), np.repeat([-1, 1], 500)]
    decision, own = rng.normal(size=(2, len(signal)))
    response = signal + c * decision + np.sqrt(1 - c**2) * own
    trials = {"signal": signal, "choice": signal + decision > -ndtri(p)}
    unit = readout(nwbfi.Responses(response[:, None], trials)).tables["units"].iloc[0]
    assert unit.choice_correlation == pytest.approx(c, abs=0.015)
    assert unit.cp_implied == pytest.approx(cp, abs=0.007)


def test_the_names_of_the_choices_do_not_matter():
    responses = task(np.random.default_rng(4), OPTIMAL, 900)
    first = readout(responses).table.slope[0]
    responses.trials["choice"] = np.where(responses.trials["choice"], "far", "near")
    assert readout(responses).table.slope[0] == pytest.approx(first)


def test_untuned_units_have_no_slope():
    rng = np.random.default_rng(5)
    responses = nwbfi.Responses(rng.normal(size=(900, 10)), task(rng, None, 900).trials)
    with pytest.warns(nwbfi.NwbfiWarning, match="nothing is predicted"):
        assert np.isnan(readout(responses).table.slope[0])


def test_refusals():
    responses = task(np.random.default_rng(6), OPTIMAL, 900)
    correct = "(signal > 0) == choice"
    for where, message in [
        (f"signal != 0 and {correct}", "Keep the error trials"),
        (f"signal == 0 or {correct}", "threshold cannot be measured"),
        ("signal == 0", "numbers or two labels"),
    ]:
        with pytest.raises(nwbfi.InputError, match=message):
            readout(responses.select(where=where))


def test_quinn_v2(quinn):
    result = nwbfi.readout_optimality(quinn, "signal_rf", "choice", between=(-0.27, 0.27))
    row, units = result.table.iloc[0], result.tables["units"]
    assert row.mean_choice_correlation == pytest.approx(-0.1786, abs=1e-4)
    assert units.choice_correlation @ units.sensitivity == pytest.approx(15.62, abs=0.01)
    assert [row.slope, row.i_behavior**-0.5] == pytest.approx([0.31, 0.1418], rel=0.01)
    assert (row.slope_high - row.slope_low) / 3.92 == pytest.approx(0.13, abs=0.02)


def test_alm_follows_the_lick(alm_trials):
    row = nwbfi.readout_optimality(alm_trials, "type", "right", min_trials=5).table.iloc[0]
    assert row.slope_low > 0
