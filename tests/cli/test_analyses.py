import io
import os
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import nwbfi
from nwbfi.cli.app import main
from tests.tables import assert_same_table

ALM = shlex.split("--align start_time+cue_start_time --window -1 0 --where")
ALM += ["is_good == 1 and response == 'correct'"]


def test_fisher_on_a_real_file(cli, alm):
    assert cli("fisher", alm, "--stimulus", "type", *ALM, "--append").code == 0
    row = nwbfi.load_results(alm)["fisher_information"].table.iloc[0]
    assert [row.i_real, row.i_shuffle, row.i_redundancy] == pytest.approx(
        [16.617309, 27.952185, 11.334877], abs=1e-6
    )
    assert (row.n_trials_a, row.n_trials_b, row.n_units) == (93, 112, 66)


def test_cp_on_a_real_file_with_only_the_table_on_stdout(cli, alm):
    outcome = cli("cp", alm, "--choice", "type", *ALM, "--append", "--csv", "-")
    cp = pd.read_csv(io.StringIO(outcome.out), index_col="unit_id").cp
    found = [cp[1], cp[2], cp[3], cp[53], cp.mean()]
    assert found == pytest.approx([0.502736, 0.452957, 0.599942, 0.921851, 0.467634], abs=1e-6)
    assert outcome.err.count("out of order") == 1


@pytest.mark.parametrize(
    "words",
    [
        "tuning --stimulus direction --table gratings",
        "psth --window 0 1 --bin 0.1",
        "fisher --stimulus signal --between -5 5 --subsample 4 --subsample 8",
        "correlations --stimulus signal --min-rate 1",
        "cp --choice choice --stimulus signal --between 1 -1 --seed 4",
    ],
)
def test_each_command_writes_what_was_asked_and_nothing_else(cli, recording, words):
    command, *options = words.split()
    before, folder = recording.read_bytes(), recording.parent
    csv, plot, stored = (folder / name for name in ("t.csv", "f.png", "r.nwb"))
    assert (
        cli(
            command, recording, *options, "--csv", csv, "--plot", plot, "-o", stored, "--name", "x"
        ).code
        == 0
    )
    kept = nwbfi.load_results(stored)["x"].table
    # pandas 2 would round the last digit as it reads.
    exactly = dict.fromkeys(kept.select_dtypes(float), lambda cell: float(cell or "nan"))
    table = pd.read_csv(csv, converters=exactly)
    assert_same_table(table, kept, check_exact=True)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert recording.read_bytes() == before
    assert len(list(folder.iterdir())) == 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fisher --stimulus singal", "Did you mean 'signal'"),
        ("fisher --stimulus signal --where 'signal > 99'", "No trial matches"),
        ("fisher --stimulus signal --units 'unit_id < 0'", "No unit matches"),
        ("fisher --stimulus signal --where 'trial_id < 25'", "12 units need at least 18 trials"),
        ("fisher --stimulus signal --between 5 7", "Available: -20, -10"),
        ("cp --choice choice --where 'choice == 1'", "both choices"),
        ("tuning --stimulus signal --window 50 1650", "--window 0.05 1.65"),
        ("tuning --stimulus signal --window 1 0", "start before it ends"),
        ("tuning --stimulus signal --table grating", "Did you mean 'gratings'"),
        ("tuning --stimulus signal --csv SOURCE", "is an input"),
        ("tuning --stimulus signal -o SOURCE", "not a results file"),
        ("tuning --stimulus signal --plot figure.doc", "must end in"),
        ("tuning --stimulus signal --append --csv absent/t.csv", "no folder"),
        ("tuning --stimulus signal --append --name a/b", "cannot name"),
    ],
)
def test_mistakes_exit_2_with_the_cause_and_change_nothing(cli, recording, words, message):
    command, *options = (recording if word == "SOURCE" else word for word in shlex.split(words))
    before = recording.read_bytes()
    outcome = cli(command, recording, *options)
    assert outcome.code == 2
    assert message in outcome.err
    assert recording.read_bytes() == before


def test_results_are_kept_replaced_exported_and_removed(cli, recording):
    store = ["tuning", recording, "--append", "--stimulus"]
    assert cli(*store, "signal").code == 0
    assert "--replace" in cli(*store, "choice").err
    assert cli(*store, "choice", "--replace").code == 0
    assert "tuned to choice" in cli("results", recording).out
    assert cli("results", recording, "--name", "tuning_curves", "--csv", "-").out.startswith(
        "unit_id,choice,"
    )
    assert "Stored results: none" in cli("results", recording, "--remove", "tuning_curves").out


@pytest.mark.parametrize("table", [[], ["--csv", "-"]])
def test_a_closed_pipe_does_not_stop_the_append(recording, table):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-u", "-m", "nwbfi", "tuning", recording, "--stimulus", "signal"]
    assert (
        subprocess.run([*command, *table, "--append"], stdout=writing, stderr=writing).returncode
        == 0
    )
    os.close(writing)
    assert list(nwbfi.load_results(recording)) == ["tuning_curves"]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_table_on_stdout_is_utf_8_on_any_console(tmp_path, monkeypatch, encoding):
    session = nwbfi.simulate_recording(2, 40).session
    session.trials["cue"] = ["grün", "左"] * 20
    nwbfi.write_session(path := tmp_path / "cues.nwb", session)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding))
    with pytest.raises(SystemExit):
        main(["tuning", str(path), "--stimulus", "cue", "--csv", "-"])
    assert set(pd.read_csv(io.BytesIO(written.getvalue()))["cue"]) == {"grün", "左"}


def loaded_by(*words):
    script = "import atexit, sys\natexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    script += "from nwbfi.cli.app import main\nmain()"
    run = subprocess.run(
        [sys.executable, "-c", script, *words], capture_output=True, text=True, check=True
    )
    return set(run.stderr.split())


def test_only_what_is_needed_is_loaded(recording):
    assert not loaded_by("--help") & {"numpy", "scipy", "pandas", "h5py"}
    analysis = loaded_by("fisher", recording, "--stimulus", "signal")
    assert "h5py" in analysis
    assert not analysis & {"pynwb", "hdmf", "matplotlib", "spikeinterface", "numba"}
