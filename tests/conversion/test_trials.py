import numpy as np
import pandas as pd
import pytest

import nwbfi

CODES = {
    "start": 10,
    "stop": [18, "0x13"],
    "mask": "0x0fff",
    "times": {"stim_on": 23},
    "values": {
        "choice": {31: "left", 32: "right"},
        "direction": {"range": [1000, 1359], "zero": 1000},
        "contrast": {"after": 40, "scale": 0.01},
    },
}


@pytest.fixture
def coded(nev):
    # The first contrast equals the start code, and the second the marker itself.
    words = [31, 10, 1045, 40, 10, 23, 31, 18, 10, 40, 40, 1090, 31, 32, 19, 23, 10, 23]
    return nev([(1, 1, 0), *((30_000 * t, 0, 1, 0xF000 + word) for t, word in enumerate(words, 1))])


def test_trials_from_codes(coded, convert, problems):
    with pytest.warns(nwbfi.NwbfiWarning) as caught:
        path = convert(coded, {"trial_codes": CODES})
    expected = {
        "start_time": [2.0, 9, 17],
        "stop_time": [8, 15, np.nan],
        "stim_on": [6, np.nan, 18],
        "choice": ["left", None, None],
        "direction": [45, 90, np.nan],
        "contrast": [0.1, 0.4, np.nan],
    }
    pd.testing.assert_frame_equal(
        nwbfi.read(path).trials, pd.DataFrame(expected), check_names=False
    )
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("no stop code", "several codes for 'choice'", "outside"))
    assert problems(path) == []


def test_codes_and_a_table_must_have_as_many_trials(coded, convert):
    keys, table = {"trial_codes": CODES}, pd.DataFrame({"reward": [1, 0, 1]})
    assert nwbfi.read(convert(coded, keys, trials=table)).trials["reward"].tolist() == [1, 0, 1]
    with pytest.raises(nwbfi.InputError, match="2 rows.*3 trials"):
        convert(coded, keys, trials=table[:2])


def test_an_absent_code_lists_those_present(coded, convert):
    with pytest.raises(nwbfi.InputError, match="No event has the code 10.*61450.*mask"):
        convert(coded, {"trial_codes": {"start": 10}})


@pytest.fixture
def spikes():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"unit": rng.integers(1, 3, 600), "time": np.sort(rng.uniform(0, 62, 600))})


@pytest.fixture
def trials():
    start = 1.25 + 3 * np.arange(20)
    times = {"start_time": start, "stop_time": start + 2, "stim_on": start + 0.5}
    return pd.DataFrame(times | {"signal": np.arange(20) % 3 * 1000})


def test_stated_units_give_the_same_trials(spikes, trials, convert):
    in_ms = trials * [1000, 1000, 1000, 1]
    named = in_ms.set_axis(["Trial Start (ms)", "end_ms", "stim_on_ms", "signal"], axis=1)
    odd = in_ms.set_axis(["on", "off", "stim_on", "signal"], axis=1)
    for table, keys in [(named, {}), (odd, {"start": "ON", "stop": "off", "time_unit": "ms"})]:
        stored = nwbfi.read(convert(spikes, {"trials": keys}, trials=table)).trials
        pd.testing.assert_frame_equal(stored, trials, check_names=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t * 1000, "miss the spikes.*time_unit: ms"),
        (lambda t: t * 30_000, "miss the spikes.*time_unit: 30000"),
        (lambda t: t + 500, "miss the spikes.*same session"),
        (lambda t: t / 1000, "almost none"),
        (lambda t: t.assign(start_time=0, stop_time=2), "Every trial starts at 0"),
        (lambda t: t.assign(stop_time=2), "stop before they start"),
        (lambda t: t[["signal"]], "no start_time"),
        (lambda t: t.assign(start_time="soon"), "must hold numbers"),
    ],
)
def test_trials_that_miss_the_spikes_are_diagnosed(spikes, trials, convert, change, message):
    with pytest.raises(nwbfi.InputError, match=message):
        convert(spikes, trials=change(trials))


def test_spike_times_in_another_unit_must_be_stated(spikes, convert):
    for times in (spikes["time"] * 1000, np.rint(spikes["time"] * 1000)):
        with pytest.raises(nwbfi.InputError, match="--time-unit"):
            convert(spikes.assign(time=times))
    session = nwbfi.read(convert(spikes.assign(time=spikes["time"] * 1000), time_unit="ms"))
    assert np.allclose(session.spike_times(2), spikes.query("unit == 2")["time"])


def test_spikes_timed_per_trial_or_not_give_the_same_counts(spikes, trials, convert):
    row = np.searchsorted(trials["start_time"], spikes["time"]) - 1
    own = spikes.assign(trial=row + 1)[
        (row >= 0) & (spikes["time"] < trials["stop_time"].to_numpy()[row])
    ]
    relative = own.assign(time=own["time"] - trials["stim_on"].to_numpy()[own["trial"] - 1])
    table = trials.assign(trial=np.arange(1, 21))
    expected = nwbfi.read(convert(own, trials=table)).responses(align="stim_on", window=(-0.5, 1))
    assert expected.values.sum() == relative["time"].lt(1).sum()
    aligned = nwbfi.read(convert(relative, {"table": {"align": "stim_on"}}, trials=table))
    assert np.array_equal(
        aligned.responses(align="stim_on", window=(-0.5, 1)).values, expected.values
    )
    untimed = nwbfi.read(
        convert(relative, {"table": {"window": [-0.5, 1.5]}}, trials=table[["trial", "signal"]])
    )
    assert np.array_equal(untimed.responses(window=(-0.5, 1)).values, expected.values)
    with pytest.raises(nwbfi.InputError, match="trial table lacks: 20"):
        convert(relative, trials=table.assign(trial=np.arange(20)))


def test_units_numbered_on_each_channel_are_not_merged(convert):
    spikes = pd.DataFrame({"channel": [1, 2, 2], "unit": [1, 1, 2], "time": [0.1, 0.2, 0.3]})
    with pytest.raises(nwbfi.InputError, match="several channels"):
        convert(spikes)
    units = nwbfi.read(convert(spikes, {"table": {"unit": ["channel", "unit"]}})).units
    assert units[["label", "channel"]].values.tolist() == [["1-1", 1], ["2-1", 2], ["2-2", 2]]


def test_a_spike_in_two_overlapping_trials_counts_once(convert):
    spikes = pd.DataFrame({"trial": [1, 1, 2, 2], "time": [0.2, 1.3, 0.3, 1.1]})
    trials = pd.DataFrame({"trial": [1, 2], "start_time": [0, 1], "stop_time": [1.5, 2.5]})
    assert nwbfi.read(convert(spikes, trials=trials)).spike_times(0) == pytest.approx(
        [0.2, 1.3, 2.1]
    )


def test_real_cells_recorded_one_at_a_time(data, convert, problems):
    folder = data / "gold-mt"
    path = convert(
        folder / "spikes.csv.gz",
        {"table": {"duration": "duration_s"}},
        trials=folder / "trials.csv",
    )
    responses = nwbfi.read(path).responses()
    counts, trials = responses.values[:, :, 0], responses.trials
    assert (np.isfinite(counts).sum(axis=1) == 1).all()
    assert np.array_equal(counts[np.arange(2215), trials["cell"]], trials["count"])
    assert problems(path) == []


def test_real_spikes_of_one_cell_in_milliseconds(data, convert):
    folder = data / "osborne-rf"
    responses = nwbfi.read(convert(folder / "spikes.csv", trials=folder / "trials.csv")).responses()
    assert np.array_equal(responses.values.ravel(), responses.trials["count"])


def test_spikes_by_trial_last_their_duration_and_rows_without_a_time_are_counted(convert):
    spikes = pd.DataFrame({"trial": [1, 2, 2, 2], "time": [0.45, 0.1, 1.9, np.nan]})
    trials = pd.DataFrame({"trial": [1, 2], "duration_ms": [500, 2000]})
    with pytest.warns(nwbfi.NwbfiWarning, match="1 row of 4"):
        stored = nwbfi.read(convert(spikes, trials=trials)).trials
    assert (stored["stop_time"] - stored["start_time"]).tolist() == [0.5, 2]
    with pytest.warns(nwbfi.NwbfiWarning, match="table.duration"):
        convert(spikes, trials=trials.assign(duration_ms=300))
