import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import nwbfi
from nwbfi.numerics.clock_matching import UndecidedError, UnrelatedError, match_clocks
from tests.conversion import systems

CODES = {"trial_codes": {"start": 9, "stop": 18, "times": {"coded_on": 23}}}
INTERVALS = {
    "uniform": lambda rng, n: rng.uniform(3, 5, n),
    "exponential": lambda rng, n: 0.5 + rng.exponential(2, n),
    "whole frames": lambda rng, n: rng.integers(150, 200, n) / 60,
    "three values": lambda rng, n: rng.choice([3.0, 4, 5], n),
}


@settings(max_examples=100)
@given(
    st.integers(0, 2**32),
    st.floats(-2e9, 2e9),
    st.floats(-200e-6, 200e-6),
    st.integers(60, 800),
    st.sampled_from(list(INTERVALS)),
)
def test_any_offset_and_drift_with_jitter_and_lost_trials(seed, offset, drift, n, kind):
    rng = np.random.default_rng(seed)
    truth = np.cumsum(INTERVALS[kind](rng, n))
    table, recorded = truth * (1 + drift) + offset, truth.copy()
    rows, events = (np.sort(rng.choice(n, n - n // 20, replace=False)) for _ in range(2))
    noisy = [times + rng.normal(0, 3e-4, n) for times in (table, recorded)]
    match = match_clocks(noisy[0][rows], noisy[1][events])
    assert np.array_equal(rows[match.left], events[match.right])
    assert len(match.left) >= len(np.intersect1d(rows, events)) - 1
    assert np.abs(match.mapped(noisy[0][rows]) - truth[rows]).max() < 0.002


def test_unrelated_tables_are_refused_200_times_of_200():
    rng = np.random.default_rng(2024)
    for intervals in list(INTERVALS.values()) * 50:
        first, second = (np.cumsum(intervals(rng, rng.integers(30, 200))) for _ in range(2))
        with pytest.raises((UnrelatedError, UndecidedError)):
            match_clocks(first, second)


@pytest.fixture
def task():
    rng = np.random.default_rng(1)
    start = 3 + np.cumsum(rng.uniform(3, 5, 80))
    onset = start + rng.uniform(0.5, 0.9, 80)
    return pd.DataFrame(
        {"start_time": start, "stop_time": start + 2, "stim_on": onset, "number": range(80)}
    )


def on_clock(task, clock):
    return task.assign(
        **{name: clock(task[name]) for name in ("start_time", "stop_time", "stim_on")}
    )


@pytest.fixture
def recorded(nev):
    def write(task, repeats=1, name="rec"):
        named = [(9, "start_time"), (23, "stim_on"), (18, "stop_time")]
        ticks = [(round(30_000 * t), code) for code, column in named for t in task[column]]
        codes = [(tick + 30 * k, 0, 1, code) for tick, code in ticks for k in range(repeats)]
        spikes = [(tick, 1, 1) for tick in range(1, max(ticks)[0] + 90_000, 15_000)]
        return nev(sorted(codes + spikes), name)

    return write


def assert_mapped(trials, truth, ids):
    rows = trials.dropna(subset="number")
    assert rows["number"].tolist() == list(ids)
    assert rows["stim_on"].to_numpy() == pytest.approx(truth["stim_on"][list(ids)], abs=2e-4)


def test_lost_trials_repeated_codes_and_every_kind_of_time(task, recorded, convert, problems):
    table = on_clock(task, lambda t: 1.7e9 + t * 1.00015)[:-1]
    table["saccade_ms"] = np.where(table["number"] % 3, 1000 * (table["stim_on"] + 0.25), 0)
    table["reaction"], table["correct"] = 0.3, table["number"] % 2 == 0
    table["licks"] = [np.array([t + 1, t + 1.5]) for t in table["start_time"]]
    with pytest.warns(nwbfi.NwbfiWarning, match="2 rows of the trial table .data row 1, 41"):
        path = convert(recorded(task.drop([0, 40]), 3), CODES, trials=table)
    session, ids = nwbfi.read(path), [*range(1, 40), *range(41, 79)]
    assert_mapped(session.trials, task, ids)
    rows = session.trials.iloc[:-1]
    expected = np.where(rows["number"] % 3, 1000 * (rows["coded_on"] + 0.25), 0)
    assert rows["saccade_ms"].to_numpy() == pytest.approx(expected, abs=0.3)
    assert (set(rows["reaction"]), rows["correct"].sum()) == ({0.3}, 38)
    assert session.tables["clock_unmatched_rows"]["number"].tolist() == [0, 40]
    assert session.tables["clock_mapping"]["drift_ppm"].item() == pytest.approx(150, abs=0.1)
    assert problems(path) == []


def test_a_recording_whose_clock_stood_still_in_two_pauses(task, recorded, convert):
    paused = on_clock(
        task, lambda t: t - 20.5 * (task["number"] > 25) - 31.25 * (task["number"] > 55)
    )
    ids = [*range(20), *range(26, 47), *range(56, 80)]
    for keys in (CODES, {}):
        path = convert(recorded(paused.loc[ids]), keys, trials=on_clock(task, lambda t: t + 99))
        assert_mapped(nwbfi.read(path).trials, paused, ids)


def test_a_table_in_milliseconds_whose_clock_restarts(task, recorded, convert):
    table = on_clock(task, lambda t: 1000 * (t - 160 * (task["number"] >= 40)))
    assert_mapped(nwbfi.read(convert(recorded(task), CODES, trials=table)).trials, task, range(80))


@pytest.mark.parametrize("keys", [CODES, {}])
def test_a_table_of_another_day_is_refused(task, recorded, convert, keys):
    other = on_clock(task, lambda t: t + np.random.default_rng(2).uniform(-1, 1, 80).cumsum())
    with pytest.raises(nwbfi.InputError, match="another session or day"):
        convert(recorded(task), keys, trials=other)


def test_evenly_spaced_trials_need_a_word_from_the_user(task, recorded, convert):
    even = on_clock(task, lambda t: t - task["start_time"] + 5 + 4 * task["number"])
    even["stim_on"] = even["start_time"] + 0.5
    source, table = recorded(even), on_clock(even, lambda t: t * 1.0001 - 12)
    with pytest.raises(nwbfi.InputError, match="evenly spaced.*offset: S.*method: rows"):
        convert(source, CODES, trials=table)
    with pytest.raises(nwbfi.InputError, match="evenly spaced"):
        convert(source, CODES, trials=on_clock(even, lambda t: t - 12))
    for clock, rows in [({"offset": 11}, slice(2, None)), ({"method": "rows"}, slice(None))]:
        trials = nwbfi.read(convert(source, CODES | {"clock": clock}, trials=table[rows])).trials
        assert_mapped(trials, even, range(80)[rows])
    kept = nwbfi.read(convert(source, CODES | {"clock": {"method": "none"}}, trials=table)).trials
    assert kept["stim_on"].tolist() == table["stim_on"].tolist()


def test_a_table_on_the_recordings_clock_is_left_as_it_is(task, recorded, convert):
    trials = nwbfi.read(convert(recorded(task), trials=task)).trials
    pd.testing.assert_frame_equal(trials, task, check_names=False, check_exact=True)


def test_pulses_on_an_analog_input(task, tmp_path, convert):
    times = np.arange(340_000) / 1000
    diode = 9000 * systems.square(times, task["stim_on"].to_numpy(), 0.2)
    run = systems.spikeglx(tmp_path / "run_g0", "nidq", np.c_[diode, 0 * diode], rate=1000)
    keys = {"clock": {"column": "stim_on", "events": "XA0"}}
    trials = nwbfi.read(convert(run, keys, trials=on_clock(task, lambda t: t * 0.9999 + 50))).trials
    assert trials["start_time"].to_numpy() == pytest.approx(task["start_time"], abs=0.001)


def test_a_rigs_codes_eyes_and_events_follow_its_trials(task, recorded, tmp_path, convert):
    own = on_clock(task, lambda t: (t - 0.001 - task["start_time"][0]) * 1.0001 + 0.001)
    rig = systems.monkeylogic(tmp_path / "day.bhv2", own["start_time"] - 0.001, own["stim_on"])
    for keys in (CODES, {}):
        session = nwbfi.read(convert(recorded(task.drop(30)), keys, trials=rig))
        expected = task["stim_on"].drop([30] if keys else [])
        assert session.trials["Stim_on"].to_numpy() == pytest.approx(expected, abs=2e-4)
        eye = session.series["Eye"]
        assert eye.times[eye.data[:, 0] == 80][0] == pytest.approx(
            task["start_time"][79] - 0.001, abs=2e-4
        )


def test_a_dry_run_writes_only_the_figure(task, recorded, cli, metadata, tmp_path):
    on_clock(task, lambda t: t * 1.00005 + 7).to_csv(table := tmp_path / "t.csv", index=False)
    (meta := tmp_path / "meta.yaml").write_text(yaml.safe_dump(CODES))
    source, figure = recorded(task[1:]), tmp_path / "clocks.png"
    outcome = cli(
        "convert", source, "--trials", table, "--metadata", meta, "--dry-run", "--plot", figure
    )
    for part in ("Blackrock", "79 trials", "drift +50.0 ppm", "1 row", "subject.sex", "dry run"):
        assert part in outcome.out
    assert set(tmp_path.iterdir()) == {table, meta, source, figure}
    assert cli("convert", source, "--metadata", meta).code == 2


def test_a_table_with_no_start_is_matched_by_another_time_or_checked_by_its_values(
    task, recorded, nev, convert
):
    table = on_clock(task, lambda t: t + 40)[["stim_on", "number"]][1:]
    keys = {"trial_codes": CODES["trial_codes"] | {"times": {"stim_on": 23}}}
    trials = nwbfi.read(convert(recorded(task[:-1]), keys, trials=table)).trials
    assert trials["number"].tolist()[1:] == list(range(1, 79))
    words = [
        (30_000 * k + 10 * i, 0, 1, w) for k in range(1, 9) for i, w in enumerate([9, 30 + k % 2])
    ]
    keys = {"trial_codes": {"start": 9, "values": {"side": {30: "left", 31: "right"}}}}
    with pytest.warns(nwbfi.NwbfiWarning, match="'side' differs.*8 of 8"):
        convert(nev(words, "sides"), keys, trials=pd.DataFrame({"side": ["left", "right"] * 4}))
