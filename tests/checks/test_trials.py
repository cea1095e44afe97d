import numpy as np
import pandas as pd
import pytest

import nwbfi
from tests.checks.made import START, TRIALS, N, counted, dropped, found, pasted, steady

TRAINS = steady()
CUE = {"align": "cue", "window": (0, 0.5)}


@pytest.mark.parametrize("code", [0, -1, -999, 99999, 4294967295])
@pytest.mark.parametrize("n_missing", [1, 30, 110])
def test_trials_whose_event_is_a_placeholder_are_dropped(code, n_missing):
    missing = np.sort(np.random.default_rng(0).permutation(N)[:n_missing])
    trials = TRIALS.assign(cue=np.where(np.isin(np.arange(N), missing), code, TRIALS["cue"]))
    responses = counted(TRAINS, trials, **CUE)
    assert dropped(responses) == missing.tolist()
    assert list(found(responses)) == ["placeholder_times"]
    assert np.array_equal(responses.values, np.delete(counted(TRAINS, **CUE).values, missing, 0))


@pytest.mark.parametrize("code", [0, -1, 999])
def test_a_placeholder_in_a_time_from_the_trials_start(code):
    delay = np.random.default_rng(0).uniform(0.3, 0.6, N)
    delay[[3, 50, 51]] = code
    responses = counted(TRAINS, TRIALS.assign(delay=delay), align="start_time+delay", window=(0, 1))
    assert dropped(responses) == [3, 50, 51]


@pytest.mark.parametrize(
    ("column", "code"), [("start_time", 0), ("start_time", -1), ("stop_time", 9999)]
)
def test_a_placeholder_among_the_bounds(column, code):
    trials = TRIALS.copy()
    trials.loc[[9, 80], column] = code
    assert dropped(counted(TRAINS, trials)) == [9, 80]


def test_a_zero_that_may_be_a_delay_is_named_and_kept():
    trials = TRIALS.assign(go_time=np.where(np.arange(N) % 10, 0.5, 0))
    responses = counted(TRAINS, trials, align="start_time+go_time", window=(0, 1))
    assert pasted(found(responses)["placeholder_times"], "--where") == ["go_time != 0"]
    assert dropped(responses) == []


def test_a_real_zero_is_kept():
    trials = (TRIALS - START[0]).assign(delay=np.tile([0, 0.1, 0.2], N // 3))
    for options in [{}, {"window": (0, 1)}, {"align": "start_time+delay", "window": (0, 1)}]:
        responses = counted(TRAINS, trials, **options)
        assert (dropped(responses), found(responses)) == ([], {})


@pytest.mark.parametrize("stop", [0, 1.5])
def test_trials_that_all_start_at_zero_are_refused_unless_the_event_is_on_the_clock(stop):
    trials = TRIALS.assign(start_time=0.0, stop_time=stop)
    for table, options in [
        (trials, {}),
        (trials.assign(cue=0.4), CUE),
        (trials, {"window": (0, 1)}),
    ]:
        with pytest.raises(nwbfi.InputError, match="each trial's own start"):
            counted(TRAINS, table, **options)
    assert np.array_equal(counted(TRAINS, trials, **CUE).values, counted(TRAINS, **CUE).values)


@pytest.mark.parametrize("n_copies", [1, 20, N])
def test_a_trial_that_is_listed_twice_counts_once(n_copies):
    trials = pd.concat([TRIALS, TRIALS[:n_copies]], ignore_index=True).assign(
        row=range(N + n_copies)
    )
    responses = counted(TRAINS, trials)
    assert np.array_equal(responses.values, counted(TRAINS).values)
    assert list(found(responses)) == ["repeated_trials"]


def test_counts_that_are_listed_twice_are_named():
    counts = np.random.default_rng(0).poisson(5, (60, 20))
    responses = nwbfi.Responses(np.r_[counts, counts[:3]], {"side": [0, 1, 2] * 21})
    message = found(nwbfi.tuning_curves(responses, "side"))["repeated_trials"]
    assert pasted(message, "--where") == ["trial_id not in [60, 61, 62]"]


@pytest.mark.parametrize("length", [3, 5, 9])
def test_windows_that_share_spikes_are_named_with_one_that_does_not(length):
    message = found(counted(TRAINS, window=(0, length)))["overlapping_windows"]
    window = [float(edge) for edge in pasted(message, "--window")]
    assert (window, found(counted(TRAINS, window=window))) == ([0, 2.5], {})


def test_two_rows_for_one_moment_are_named():
    trials = pd.concat([TRIALS, TRIALS.assign(angle=30.0)], ignore_index=True)
    (query,) = pasted(found(counted(TRAINS, trials))["overlapping_windows"], "--where")
    assert len(counted(TRAINS, trials, where=query).trials) == N


@pytest.mark.parametrize(
    "rounded", [np.float32, lambda x: x.round(4), lambda x: x.round(3), lambda x: x.round(2)]
)
def test_bounds_that_miss_obs_intervals_by_rounding_are_observed(rounded):
    start = START + np.random.default_rng(0).uniform(0, 0.1, N)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1.5003})
    observed = [rounded(trials.to_numpy())] * len(TRAINS)
    responses = counted(TRAINS, trials, observed=observed)
    assert np.array_equal(responses.values, counted(TRAINS, trials).values)
    assert list(found(responses)) == ["rounded_bounds"]
    with pytest.raises(nwbfi.InputError, match="obs_intervals"):
        counted(TRAINS, trials, observed=observed, window=(0, 1.52))


@pytest.mark.parametrize(("margin", "early"), [(0, 0.1), (0, 0.8), (0.2, 0.5)])
def test_time_in_which_no_spike_was_kept_is_not_silence(margin, early):
    kept = [t[((t - START[0] + margin) % 2.5 < 1.5 + 2 * margin)] for t in steady(10, 20)]
    responses = counted(kept, window=(-early, 0.5))
    assert responses.rates.mean() == pytest.approx(20, rel=0.03)
    window = [float(edge) for edge in pasted(found(responses)["only_in_trials"], "--window")]
    assert window == pytest.approx([-margin, 0.5], abs=0.015)
    assert found(counted(kept, window=window)) == {}
    binned = counted(kept, window=(-early, 0.5), bin_size=0.1).values
    assert np.isnan(binned).all(axis=(0, 1)).sum() == round((early - margin) / 0.1)
    with pytest.raises(nwbfi.InputError, match="only inside trials"):
        counted(kept, window=(-0.7, -0.3))


def test_trials_without_a_value_are_counted():
    trials = TRIALS.copy()
    trials.loc[[2, 5], "angle"], trials.loc[9, "cue"] = np.nan, np.nan
    message = found(nwbfi.tuning_curves(counted(TRAINS, trials, **CUE), "angle"))["missing_values"]
    assert "3 trials (9, 2, 5); cue is missing (1), no value in 'angle' (2)" in message


@pytest.mark.parametrize("tags", ["B", "probeB", "EcephysProbe,7294,probe_B"])
def test_invalid_times_apply_to_the_probe_that_they_name(tags):
    invalid = pd.DataFrame({"start_time": [9.0, 49.9], "stop_time": [12, 59.0], "tags": ["", tags]})
    tables = {"trials": TRIALS, "invalid_times": invalid}
    units = pd.DataFrame({"array": ["probeA"] * 4 + ["probeB"] * 4})
    assert dropped(counted(TRAINS, tables, units, units="array == 'probeA'")) == [0]
    assert dropped(counted(TRAINS, tables, units, units="array == 'probeB'")) == [0, 16, 17, 18, 19]
    assert (
        np.isnan(counted(TRAINS, tables, units).values).sum(axis=0).ravel().tolist()
        == [0] * 4 + [4] * 4
    )
    (tag,) = pasted(found(counted(TRAINS, tables))["invalid_times"], "--ignore-invalid")
    assert dropped(counted(TRAINS, tables, ignore_invalid=tag)) == [0]
    with pytest.raises(nwbfi.InputError, match="no tag of invalid_times 'C'"):
        counted(TRAINS, tables, ignore_invalid="C")
