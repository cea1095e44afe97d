"""Slips of a new user that would otherwise cost a file, or give a number that misleads."""

import shlex
import sys

import numpy as np
import pandas as pd
import pytest

import nwbfi


@pytest.fixture
def brief(tmp_path):
    """Sixty trials of 50 ms, with which the recording ends."""
    rng, start = np.random.default_rng(0), 0.06 * np.arange(60)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 0.05, "stim_on": start + 0.01})
    trials = trials.assign(direction=45 * (np.arange(60) % 4), outcome=["hit", "miss", "hit"] * 20)
    spikes = np.sort(rng.uniform(0, 3.6, (8, 400)))
    units = pd.DataFrame({"label": [f"ch{n}" for n in range(10, 18)]})
    stated = {"session_description": "simulated", "session_start_time": "2024-01-01T00:00:00Z"}
    session = nwbfi.Session.from_spikes(spikes, trials, units)
    nwbfi.write_session(tmp_path / "a.nwb", session, metadata=stated)
    return tmp_path / "a.nwb"


def test_windows_that_run_past_the_recording_are_named_with_a_fix_that_works(cli, brief):
    words = ["tuning", brief, "--stimulus", "direction", "--align", "stim_on", "--window", 0, 1]
    warning = cli(*words).err
    assert "counts as silent in 16 windows" in warning
    fixed = cli(*words, "--where", warning.split('"')[1])
    assert fixed.code == 0
    assert "counts as silent" not in fixed.err


def test_inspect_suggests_a_window_inside_the_trials(cli, brief):
    words = shlex.split(cli("inspect", brief).out.splitlines()[-1])
    assert words[-3:] == ["--window", "0", "0.04"]
    assert cli(*words[1:])[::2] == (0, "")


def test_csv_overwrites_its_own_kind_of_table_only(cli, brief, tmp_path):
    (mine := tmp_path / "mine.csv").write_text("trial,direction\n1,45\n")
    words = ["tuning", brief, "--stimulus", "direction", "--csv", mine]
    assert "--replace" in cli(*words).err
    assert mine.read_text() == "trial,direction\n1,45\n"
    assert cli(*words, "--replace").code == cli(*words).code == 0
    assert "mean_rate" in pd.read_csv(mine)


def test_csv_dir_holds_every_table_and_the_units_names(cli, brief, tmp_path):
    cli("tuning", brief, "--stimulus", "direction", "--append", "--csv-dir", tmp_path / "a")
    cli("results", brief, "--name", "tuning_curves", "--csv-dir", tmp_path / "b")
    stored = nwbfi.load_results(brief)["tuning_curves"].tables["units"]
    for folder in "ab":
        written = pd.read_csv(tmp_path / folder / "tuning_curves_units.csv")
        assert written.anova_p.to_numpy() == pytest.approx(stored.anova_p)
    units = pd.read_csv(tmp_path / "a" / "tuning_curves_recorded_units.csv", index_col="unit_id")
    assert units.label[3] == "ch13"


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["--where", "outcome != 'Miss'"], 2, "Did you mean 'miss'?"),
        (["--where", "outcome not in ['mis']"], 0, "Did you mean 'miss'?"),
        (["--where", "outcome == hit"], 2, "Put it in quotes: 'hit'"),
        (["--units", "1,2,3"], 2, "unit_id in [1, 2, 3]"),
        (["-o", "out.csv"], 2, "--csv"),
        (["--model", "von_mises"], 0, "von_mises_orientation"),
    ],
)
def test_a_slip_is_answered_with_its_fix(cli, brief, words, code, said):
    outcome = cli("tuning", brief, "--stimulus", "direction", *words)
    assert outcome.code == code
    assert said in outcome.err


def test_cp_says_when_no_stimulus_is_held_fixed(cli, brief):
    assert "No stimulus is held fixed" in cli("cp", brief, "--choice", "outcome").out


def test_a_rate_criterion_on_counts_of_unknown_duration_is_flagged():
    with pytest.warns(nwbfi.NwbfiWarning, match="per trial, not per second"):
        nwbfi.Responses(np.full((10, 3), 2)).select(min_rate=1)


def test_a_wide_table_prints_its_estimates_and_names_the_rest(cli, brief):
    lines = cli("fisher", brief, "--stimulus", "direction").out.splitlines()
    headers = " ".join(line for line in lines if "stimulus_a" in line).split()
    assert {"i_real", "i_shuffle", "i_redundancy", "i_redundancy_low"} <= set(headers)
    assert "i_redundancy_var" in " ".join(lines).partition("More columns")[2]


def test_a_suggested_command_has_the_quotes_of_its_system(cli, brief, tmp_path):
    (spaced := tmp_path / "day 1.nwb").write_bytes(brief.read_bytes())
    quote = '"' if sys.platform == "win32" else "'"
    assert f" {quote}{spaced}{quote} " in cli("inspect", spaced).out.splitlines()[-1]
