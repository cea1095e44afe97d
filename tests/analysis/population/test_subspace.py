import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nwbfi


def correlated(rng, slopes, n_trials):
    side = np.arange(n_trials) % 2
    noise = 0.2**0.5 * rng.normal(size=(n_trials, 1))
    noise = noise + 0.8**0.5 * rng.normal(size=(n_trials, len(slopes)))
    return nwbfi.Responses(side[:, None] * slopes + noise, {"side": side})


def estimates(slopes, n_trials, n_draws):
    rng = np.random.default_rng(3)
    draws = (correlated(rng, slopes, n_trials) for _ in range(n_draws))
    return np.array(
        [nwbfi.subspace_information(r, "side", n_splits=2).table.i_real[0] for r in draws]
    )


def test_no_signal_averages_zero_with_more_units_than_trials():
    found = estimates(np.zeros(300), 120, 150)
    assert abs(found.mean()) < 0.02  # without the correction it would be 0.14


@pytest.mark.parametrize(("n_trials", "n_draws", "held"), [(80, 100, 2.05), (400, 30, 5.1)])
def test_the_bound_is_the_information_within_the_subspace(n_trials, n_draws, held):
    slopes = np.where(np.arange(200) < 150, 0.2, -0.2)  # 7.55 in all
    assert estimates(slopes, n_trials, n_draws).mean() == pytest.approx(held, rel=0.12)


@settings(max_examples=10)
@given(st.floats(1e-3, 1e3), st.floats(-1e3, 1e3), st.integers(1, 9))
def test_the_scale_of_responses_is_free_and_that_of_the_stimulus_is_not(gain, offset, step):
    responses = correlated(np.random.default_rng(0), np.full(40, 0.5), 30)
    moved = nwbfi.Responses(gain * responses.values + offset, step * responses.trials)
    first, second = (nwbfi.subspace_information(r, "side", n_splits=2) for r in (responses, moved))
    assert second.table.i_real[0] * step**2 == pytest.approx(first.table.i_real[0], rel=1e-6)


def test_it_is_labelled_and_gives_no_redundancy(simulated):
    responses = simulated.session.responses(align="stim_on", window=(0, 1), bin_size=0.5)
    result = nwbfi.subspace_information(responses, "signal", n_splits=3)
    assert "lower bound" in result.summary
    assert not [name for name in result.quantities if "redundan" in name or "shuffle" in name]
    assert result.table.bin.tolist() == [0, 1]
    each, whole = result.tables["whole_window_levels"], result.tables["whole_window"]
    assert each.weight @ each.i_real == pytest.approx(whole.i_real[0])


def test_silent_and_copied_units_do_no_harm():
    responses = correlated(np.random.default_rng(0), np.ones(1), 400)
    values = np.c_[responses.values[:, [0, 0], 0], np.zeros(400)]
    found = nwbfi.subspace_information(nwbfi.Responses(values, responses.trials), "side").table
    assert found.i_real[0] == pytest.approx(
        nwbfi.fisher_information(responses, "side").table.i_real[0], 0.02
    )
    silent = nwbfi.Responses(np.zeros((400, 3)), responses.trials)
    assert nwbfi.subspace_information(silent, "side", n_splits=2).table.i_real[0] == 0


def test_real_recordings(quinn, alm_trials, srinath):
    def bound(responses, stimulus, **options):
        return nwbfi.subspace_information(responses, stimulus, **options).table.i_real[0]

    assert bound(quinn, "signal_rf", between=(-0.27, 0.27)) == pytest.approx(46.5, rel=0.03)
    correct = alm_trials.select(where="response == 'correct'")
    assert bound(correct, "type") == pytest.approx(11.9, rel=0.03)
    assert bound(correct, "type", n_axes=3) == pytest.approx(13.0, rel=0.03)
    ends = srinath.select(where="shape == 4 and (curvature < 0.1 or curvature > 0.9)")
    assert len(ends.trials) < len(ends.units)
    assert bound(ends, "curved") > 1
