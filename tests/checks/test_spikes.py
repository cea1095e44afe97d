import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nwbfi
from benchmarks.checks import false_alarms
from tests.checks.made import END, START, TRIALS, N, counted, dropped, found, pasted, steady


def silenced(train, start, stop):
    return train[(train < start) | (train > stop)]


@pytest.mark.parametrize("n_units", [4, 40])
@pytest.mark.parametrize("length", [3, 12, 150])
def test_trials_in_a_dropout_are_left_out(n_units, length):
    trains = [silenced(train, 101.9, 101.9 + length) for train in steady(n_units, 25)]
    responses = counted(trains)
    expected = np.flatnonzero((START + 1.5 > 101.9) & (101.9 + length > START))
    assert dropped(responses) == expected.tolist()
    assert list(found(responses)) == ["dropout"]
    assert len(counted(trains, skip_checks="dropout").trials) == N


@pytest.mark.parametrize("length", [0.5, 1.2])
def test_short_dropouts_are_named_with_a_query(length):
    trains = steady(20)
    for trial in (7, 60, 61, 140):
        trains = [
            silenced(train, START[trial] + 0.1, START[trial] + 0.1 + length) for train in trains
        ]
    (query,) = pasted(found(counted(trains))["dropout"], "--where")
    fixed = counted(trains, where=query)
    assert (dropped(fixed), found(fixed)) == ([7, 60, 61, 140], {})


def test_a_dropout_of_one_array_costs_only_its_units():
    trains = [silenced(t, 99.6, 109.6) if k >= 6 else t for k, t in enumerate(steady(12))]
    responses = counted(trains, table=pd.DataFrame({"array": ["a"] * 6 + ["b"] * 6}))
    unseen = np.isnan(responses.values[:, :, 0])
    assert np.flatnonzero(unseen.any(axis=1)).tolist() == [36, 37, 38, 39]
    assert unseen.any(axis=0).tolist() == [False] * 6 + [True] * 6
    assert "array 'b'" in found(responses)["dropout"]


def test_a_dropout_of_channels_that_no_column_groups_is_named():
    trains = [silenced(t, 99.6, 109.6) if k % 3 else t for k, t in enumerate(steady(12, 6))]
    message = found(counted(trains, window=(0, 0.3)))["dropout"]
    assert pasted(message, "--where") == ["trial_id not in [36, 37, 38, 39]"]


def test_a_dropout_of_some_channels_is_seen_in_the_counts():
    counts = np.random.default_rng(0).poisson(15, (N, 30))
    counts[[20, 21, 90], 10:22] = 0
    result = nwbfi.noise_correlations(nwbfi.Responses(counts, TRIALS), "angle", n_bootstrap=0)
    assert pasted(found(result)["dropout"], "--where") == ["trial_id not in [20, 21, 90]"]


def test_a_laser_that_silences_every_unit_is_no_dropout():
    laser = np.arange(N) % 10 == 3
    trains = steady(20)
    for start in START[laser]:
        trains = [silenced(train, start - 0.5, start + 2.4) for train in trains]
    result = nwbfi.tuning_curves(counted(trains, TRIALS.assign(laser=laser)), "laser")
    assert (found(result), len(result.provenance.trial_ids)) == ({}, N)


@pytest.mark.parametrize(
    ("n_units", "hit", "each", "jitter"),
    [
        (6, 6, 10, 0),
        (20, 20, 3, 1e-4),
        (20, 10, 25, 2e-5),
        (80, 80, 8, 2e-4),
        (80, 40, 8, 0),
        (3, 3, 12, 0),
        (20, 20, 10, 5e-4),
    ],
)
def test_artefacts_are_not_counted(n_units, hit, each, jitter):
    rng, trains, bad = np.random.default_rng(1), steady(n_units), [4, 30, 31, 77, 100, 149]
    instants = (START[bad, None] + rng.uniform(0.1, 1.4, (len(bad), each))).ravel()
    spoilt = [
        np.r_[train, instants + rng.normal(0, jitter, len(instants))] if k < hit else train
        for k, train in enumerate(trains)
    ]
    responses, clean = counted(spoilt), counted(trains)
    assert list(found(responses)) == ["artefact"]
    assert "(4, 30, 31, 77, 100, 149)" in found(responses)["artefact"]
    assert abs((responses.values - clean.values)[bad].mean()) < 0.1 * each
    assert (
        counted(spoilt, skip_checks="artefact").values.sum() - clean.values.sum() == hit * each * 6
    )


@pytest.mark.parametrize("n_units", [3, 120])
@pytest.mark.parametrize(("share", "lag"), [(1, 0), (0.3, 1e-4), (0.08, 4e-4)])
def test_spikes_that_a_unit_holds_twice_count_once(n_units, share, lag):
    trains = steady(n_units)
    clean = counted(trains)
    trains[1] = np.r_[trains[1], trains[1][:: round(1 / share)] + lag]
    responses = counted(trains)
    assert "1 unit (1)" in found(responses)["double_spikes"]
    assert responses.values[:, 1].sum() == pytest.approx(clean.values[:, 1].sum(), rel=0.01)
    assert np.array_equal(responses.values[:, 2], clean.values[:, 2])


@pytest.mark.parametrize("n_units", [2, 12, 200])
@pytest.mark.parametrize(("share", "lag"), [(1, 0), (0.5, -2e-4), (0.15, 5e-4), (0.6, 1e-3)])
def test_two_units_with_the_same_spikes_are_named(n_units, share, lag):
    n_units = min(n_units, 60) if lag > 6e-4 else n_units  # the most in which that lag is sought
    rng, trains = np.random.default_rng(2), steady(n_units)
    copied = trains[0][rng.random(len(trains[0])) < share] + lag
    trains[-1] = np.r_[copied, rng.uniform(0, END, int(0.9 * (len(trains[0]) - len(copied))))]
    message = found(counted(trains))["duplicate_units"]
    assert f"units 0 and {n_units - 1} (" in message
    fixed = counted(trains, units=pasted(message, "--units")[0])
    assert (len(fixed.units), found(fixed)) == (n_units - 1, {})


@pytest.mark.parametrize(
    "columns",
    [
        {"quality": ["good", "Noise", "mua", "Noise"]},
        {"KS label": ["good", "artifact", "good", "good"], "is_noise": [False, False, False, True]},
        {"phy_annotations": [2, 0, 1, 0]},
    ],
)
def test_units_labelled_as_noise_are_named(columns):
    units = pd.DataFrame(columns)
    message = found(counted(steady(4), table=units))["noise_units"]
    session = nwbfi.Session.from_spikes(steady(4), TRIALS, units)
    fixed = session.responses(units=pasted(message, "--units")[0])
    assert (fixed.units.index.tolist(), found(fixed)) == ([0, 2], {})


def test_clean_recordings_get_no_finding():
    assert [draw for draw in false_alarms(range(500, 506)) if draw[2]] == []


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(0.2, 60))
def test_the_checks_change_no_count_of_a_clean_recording(seed, n_units, rate):
    trains = steady(n_units, rate, seed)
    assert np.array_equal(counted(trains).values, counted(trains, skip_checks="all").values)
