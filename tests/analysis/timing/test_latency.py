import numpy as np
import pandas as pd
import pytest

import nwbfi
from tests.release.cases import METADATA

BASELINE = (-0.2, 0)


def session_of(pieces_of_units, n_trials=200, seed=0, burst=1, **more):
    """Each unit is a list of (start, stop, rate), which are added."""
    rng, zero = np.random.default_rng(seed), 1.0 + np.arange(n_trials)
    trains = []
    for pieces in pieces_of_units:
        onsets = [np.repeat(zero, rng.poisson(r * (b - a), n_trials)) for a, b, r in pieces]
        times = [z + rng.uniform(a, b, len(z)) for z, (a, b, _) in zip(onsets, pieces, strict=True)]
        trains.append(np.sort(np.concatenate(times)[:, None] + 0.003 * np.arange(burst), None))
    trials = pd.DataFrame({"start_time": zero - 0.5, "stop_time": zero + 0.5, "on": zero})
    return nwbfi.Session.from_spikes(trains, trials, **more)


def timed(session, window=(0, 0.3), baseline=BASELINE, **options):
    return nwbfi.latency(session.responses(align="on", window=window), baseline, **options)


def step(onset, before=8, after=48):
    return [(-0.5, onset, before), (onset, 0.5, after)]


def test_a_step_is_timed_within_8_ms_inside_its_interval():
    onsets = np.linspace(0.0213, 0.2, 40)
    table = timed(session_of([step(onset) for onset in onsets], seed=11)).table
    assert np.abs(table.latency - onsets).max(skipna=False) <= 0.008
    assert ((table.latency_low <= onsets) & (onsets <= table.latency_high)).mean() >= 0.92
    assert (table.latency_high - table.latency_low).median() < 0.015
    assert np.allclose(table[["baseline_rate", "response_rate"]].mean(), [8, 48], rtol=0.05)


@pytest.mark.parametrize(("rate", "burst"), [(8, 1), (0.3, 1), (3, 4), (0, 1)])
def test_at_most_5_percent_of_unresponsive_units_get_a_latency(rate, burst):
    units = [[(-0.5, 0.5, rate)]] * (100 if rate else 5) + [[(-0.5, 0.5, 5)]]
    result = timed(session_of(units, seed=12, burst=burst), n_bootstrap=0, n_permutations=200)
    assert result.table.latency.notna().mean() <= 0.05
    assert "latency_low" not in result.table


def test_falls_transients_and_the_first_of_two_responses_are_timed():
    flat = (-0.5, 0.5, 8)
    units = [step(0.07, 48, 8), [flat, (0.07, 0.09, 50)], [flat, (0.07, 0.5, 25), (0.17, 0.5, 70)]]
    table = timed(session_of([*units, step(0.07, 0, 30)], seed=13)).table
    assert np.allclose(table.latency, 0.07, atol=0.008)
    assert table.response_sign.tolist() == [-1, 1, 1, 1]
    assert table.response_stop[1] == pytest.approx(0.09, abs=0.01)


def test_the_command_suggests_the_window_that_holds_the_responses(cli, tmp_path):
    session = session_of([[(-0.5, 0.5, 8), (0.055, 0.175, 40)]] * 5 + [[(-0.5, 0.5, 8)]], seed=14)
    nwbfi.write_session(path := tmp_path / "a.nwb", session, METADATA)
    words = ["latency", path, "--align", "on", "--window", 0, 0.3]
    outcome = cli(*words, "--baseline", -0.2, 0, "--csv", tmp_path / "a.csv")
    assert "Suggested window: --window 0.05 0.18" in outcome.out
    assert outcome.err == ""
    assert pd.read_csv(tmp_path / "a.csv").latency.isna().tolist() == [False] * 5 + [True]
    assert "--baseline -0.2 0" in cli(*words).err


def test_a_slow_signal_in_arrays_is_timed_from_its_foot():
    rng, edges = np.random.default_rng(0), np.linspace(-1, 2, 61)
    rise = np.clip((edges[:-1] + 0.025 - 0.4) / 0.5, 0, 1)
    values = rng.normal(5, 0.3, (80, 2, 60)) + rng.normal(0, 1, (80, 2, 1)) + [rise, 0 * rise]
    responses = nwbfi.Responses(values, bin_edges=edges, value_unit="dF/F")
    table = nwbfi.latency(responses, (-1, 0)).table
    assert table.latency[0] == pytest.approx(0.4, abs=0.101)
    assert np.isnan(table.latency[1])


def test_each_unit_is_timed_on_the_trials_where_it_was_observed():
    session = session_of([step(0.05)] * 2, seed=15, obs_intervals=[[0, 201], [0, 80.9]])
    table = timed(session).table
    assert table.n_trials.tolist() == [200, 80]
    assert np.allclose(table.latency, 0.05, atol=0.008)


def test_a_response_that_has_begun_or_a_sloping_baseline_is_pointed_out():
    with pytest.warns(nwbfi.NwbfiWarning, match="Already responding"):
        timed(session_of([step(0.02)]), window=(0.1, 0.3))
    with pytest.warns(nwbfi.NwbfiWarning, match="changing during the baseline"):
        timed(session_of([step(-0.08)]))


def test_a_baseline_where_no_spikes_were_kept_is_refused():
    session = session_of([[(0, 0.5, 30)]] * 4)
    session.trials["start_time"] = session.trials["on"]
    with pytest.raises(nwbfi.InputError, match="--baseline"):
        timed(session)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": (0, 0.3)}, "ends where the window starts"),
        ({"baseline": (0, -0.2)}, "must start before it ends"),
        ({"baseline": (-200, 0)}, "nearer"),
        ({"max_p": 0.0001}, "n_permutations"),
        ({"max_p": 5.0}, "max_p is a p-value"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(nwbfi.InputError, match=message):
        timed(session_of([step(0.05)], 10), **options)
