import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nwbfi
from tests.checks.made import TRIALS, found, steady

EXPECTED = [
    *("duplicate_units", "dropout", "noise_units", "double_spikes", "placeholder_times"),
    *("blank_code", "missing_values"),
]
TUNING = ["--stimulus", "angle", "--align", "cue_time", "--window", 0, 1]


@pytest.fixture
def troubled(tmp_path):
    trains = steady(6)
    trains[1], trains[2] = trains[0][::2] + 1e-4, np.repeat(trains[2], 2)
    trains = [train[(train < 200) | (train > 210)] for train in trains]
    trials = TRIALS.rename(columns={"cue": "cue_time"})
    trials.loc[[3, 4], "cue_time"], trials.loc[5::10, "angle"], trials.loc[7, "angle"] = (
        -1,
        999,
        np.nan,
    )
    session = nwbfi.Session.from_spikes(
        trains, trials, pd.DataFrame({"quality": ["good"] * 5 + ["noise"]})
    )
    stated = {"session_description": "simulated", "session_start_time": "2024-01-01T00:00:00Z"}
    nwbfi.write_session(tmp_path / "a.nwb", session, stated)
    return tmp_path / "a.nwb"


def checks_in(text):
    return re.findall(r"\[check: (\w+)\]", text)


def test_a_command_shows_five_lines_worst_first_and_the_result_keeps_all(cli, troubled):
    lines = cli("tuning", troubled, *TUNING, "--append").err.splitlines()
    assert checks_in("\n".join(lines)) == EXPECTED[:4]
    assert len(lines) == 5
    assert "3 more findings (placeholder_times, blank_code, missing_values)" in lines[4]
    assert list(found(nwbfi.load_results(troubled)["tuning_curves"])) == EXPECTED
    assert nwbfi.verify(troubled)["status"].tolist() == ["same"]


def test_inspect_lists_every_check_and_every_finding(cli, troubled):
    out = cli("inspect", troubled).out
    assert checks_in(out) == EXPECTED[:-1]
    assert all(name in out for name in nwbfi.list_checks()["name"])
    assert checks_in(cli("inspect", troubled, "--skip-check", EXPECTED[0]).out) == EXPECTED[1:-1]


def test_a_sessions_tables_are_checked_without_its_spikes(troubled):
    table = nwbfi.findings(nwbfi.read(troubled), spikes=False)
    assert table["check"].tolist() == ["noise_units", "placeholder_times", "blank_code"]


def test_pasted_remedies_end_their_findings(cli, troubled):
    remedies = re.findall(r'--units "[^"]*"', cli("tuning", troubled, *TUNING).err)
    again = cli("tuning", troubled, *TUNING, *shlex.split(" ".join(remedies)))
    assert checks_in(again.err) == [name for name in EXPECTED if not name.endswith("_units")]


def test_checks_are_turned_off_by_name_and_stay_off_in_verify(cli, troubled, tmp_path):
    off = ["--skip-check", "dropout,blank-code", "--skip-check", "double_spikes"]
    assert cli("tuning", troubled, *TUNING, *off, "--append").code == 0
    stored = nwbfi.load_results(troubled)["tuning_curves"]
    assert list(found(stored)) == [
        "duplicate_units",
        "noise_units",
        "placeholder_times",
        "missing_values",
    ]
    assert 999 in set(stored.table["angle"])
    assert nwbfi.verify(troubled)["status"].tolist() == ["same"]
    entry = {"stimulus": "angle", "align": "cue_time", "window": [0, 1]}
    entry["skip_check"] = ["dropout", "blank_code", "double_spikes"]
    nwbfi.run_recipe({"analyses": [{"tuning": entry}]}, troubled, tmp_path / "out", workers=1)
    table = pd.read_csv(tmp_path / "out" / "tuning_curves.csv")
    assert table["mean_rate"].tolist() == pytest.approx(stored.table["mean_rate"].tolist())
    assert cli("tuning", troubled, "--stimulus", "angle", "--skip-check", "all").err == ""
    assert (
        "Did you mean 'dropout'" in cli("tuning", troubled, *TUNING, "--skip-check", "dropouts").err
    )


def test_every_check_is_in_the_docs():
    page = (Path(__file__).parents[2] / "docs" / "checks.md").read_text(encoding="utf-8")
    assert [name for name in nwbfi.list_checks()["name"] if f"| `{name}` |" not in page] == []


def test_the_real_file_has_a_unit_twice_and_keeps_its_trials(alm):
    session = nwbfi.read(alm)
    responses = session.responses(window=(0, 6))
    assert "units 14 and 1001" in found(responses)["duplicate_units"]
    assert len(responses.trials) == len(session.trials)
    fewer, more = sorted(map(session.spike_times, (14, 1001)), key=len)
    assert (
        np.mean(
            abs(more[np.searchsorted(more, fewer - 6e-4).clip(max=len(more) - 1)] - fewer) < 6e-4
        )
        > 0.9
    )
