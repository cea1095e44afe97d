import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest
import yaml

import nwbfi
from nwbfi.formats.trial_files import read_trial_table
from tests.conversion import systems


def test_real_monkeylogic(data, convert, problems):
    session = nwbfi.read(path := convert(data / "rigs/monkeylogic/session.bhv2"))
    trials = session.trials
    assert trials["TrialError"].value_counts().to_dict() == {0: 35, 5: 17, 3: 1}
    assert trials["Condition"].value_counts().sort_index().tolist() == [12, 10, 20, 11]
    assert trials["start_time"].iloc[[1, -1]].tolist() == pytest.approx([4.702334, 186.132241])
    assert (trials["outcome"] == "Correct").equals(trials["TrialError"] == 0)
    assert len(session.tables["behavioral_codes"]) == 368
    assert session.series["Eye"].data.shape == (173_638, 2)
    assert problems(path) == []


def test_real_bpod(data, convert, problems):
    with pytest.warns(nwbfi.NwbfiWarning, match="246 entries for 355"):
        session = nwbfi.read(path := convert(data / "rigs/bpod/session.mat"))
    trials, events = session.trials, session.tables["bpod_events"]
    assert [len(trials), *trials[["CueOn", "Reward"]].count()] == [355, 290, 82]
    assert [trials["start_time"].min(), trials["stop_time"].max()] == pytest.approx(
        [0.1047, 10_433.5466]
    )
    assert (len(events), (events["annotation"] == "Port1In").sum()) == (8401, 2138)
    assert "Cuetype" not in trials
    assert problems(path) == []


def test_real_mworks(data, convert, problems):
    events = nwbfi.read(path := convert(source := data / "rigs/mworks/data.mwk2")).tables[
        "mworks_events"
    ]
    assert (len(events), (events["annotation"] == "#stimDisplayUpdate").sum()) == (123, 6)
    assert events["timestamp"].iloc[[0, -1]].tolist() == [10.097149, 18.160279]
    assert problems(path) == []
    with pytest.raises(nwbfi.InputError, match="holds no trials"):
        read_trial_table(source)


def test_mworks_trials_variables_and_eyes(tmp_path, convert, problems):
    events = [("contrast", 0.5, 10), ("label", 0.5, systems.packed(1, b"dots"))]
    for k in range(3):
        events += [("#announceTrial", 2 * k + 1, 1), ("#announceTrial", 2 * k + 2, 0)]
        events += [("#stimDisplayUpdate", 2 * k + 1.25, [{"name": "grating"}])]
    events += [("contrast", 3.1, 40), ("contrast", 4.5, 0)]
    events += [
        (name, k / 20, k + shift)
        for k in range(120)
        for name, shift in [("eye_h", 0.0), ("eye_v", 0.5)]
    ]
    session = nwbfi.read(path := convert(systems.mworks(tmp_path / "a.mwk2", events)))
    expected = [[1, 2, 1.25, 10, "dots"], [3, 4, 3.25, 40, "dots"], [5, 6, 5.25, 0, "dots"]]
    names = ["start_time", "stop_time", "grating_on", "contrast", "label"]
    assert session.trials[names].values.tolist() == expected
    assert session.series["Eye"].data[7].tolist() == [7, 7.5]
    assert problems(path) == []


def test_mworks_files_cannot_run_queries_or_inflate(tmp_path):
    with closing(sqlite3.connect(tmp_path / "view.mwk2")) as database:
        database.execute("CREATE VIEW events AS SELECT 1 code, 2 time, 3 data")
    with pytest.raises(nwbfi.FileError, match="no plain table"):
        read_trial_table(tmp_path / "view.mwk2")
    bomb = systems.mworks(tmp_path / "bomb.mwk2", [("a", 1, systems.packed(2, bytes(9_000_000)))])
    with pytest.raises(nwbfi.FileError, match="too large for its size"):
        read_trial_table(bomb)


@pytest.fixture
def bhv2(tmp_path):
    return systems.monkeylogic(tmp_path / "day.bhv2", [0, 3, 7], [0.5, 3.6, 7.7])


def test_monkeylogic_variables_and_a_file_that_is_cut_short(bhv2, convert):
    names = ["side", "target_1", "outcome", "Stim_on"]
    assert read_trial_table(bhv2).loc[1, names].tolist() == ["R", 1, "Incorrect", 3.6]
    bhv2.write_bytes(bhv2.read_bytes()[:-900])
    with pytest.raises(nwbfi.FileError, match="--allow-truncated"):
        convert(bhv2)
    assert nwbfi.read(convert(bhv2, allow_truncated=True)).trials["code_23"].tolist() == [0.5, 3.6]


def test_damaged_rig_files_give_a_table_or_a_clear_error(bhv2, tmp_path):
    mwk2 = systems.mworks(tmp_path / "a.mwk2", [("#announceTrial", k, k % 2) for k in range(1, 9)])
    rng, refused = np.random.default_rng(0), 0
    for path in [bhv2] * 3 + [mwk2]:
        whole = np.frombuffer(path.read_bytes(), np.uint8)
        for _ in range(60):
            damaged = whole.copy()
            places = rng.choice(np.flatnonzero(whole) if path is mwk2 else len(whole), 3)
            damaged[places] = rng.choice([0, 1, 127, 255], 3)
            damaged.tofile(copy := tmp_path / f"damaged{path.suffix}")
            refused += 1
            with suppress(nwbfi.NwbfiError):
                assert "start_time" in read_trial_table(copy)
                refused -= 1
    assert 100 < refused < 240


def test_the_template_is_filled_from_the_files(bhv2, nev, cli):
    text = cli("metadata", nev([(31, 1, 1), (60, 0, 1, 9)]), bhv2).out
    filled = yaml.safe_load(text)
    assert filled["session_start_time"].isoformat() == "2020-01-01T10:00:00+00:00"
    assert (filled["subject"]["subject_id"], filled["subject"]["sex"]) == ("M1", None)
    assert "9 (x1)" in text
