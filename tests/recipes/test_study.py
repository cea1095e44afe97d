import shutil
from pathlib import Path

import pandas as pd
import pytest

import nwbfi

WINDOW = {"align": "stim_on", "window": [0.05, 1.65]}
ANALYSES = [
    {"fisher": {"stimulus": "signal", "bin": 0.8, "n_subsets": 20}},
    {"fisher": {"name": "fixed", "stimulus": "signal", "subsample": 8}},
    {"halves": {"stimulus": "signal"}},
    {"eyes": {"stimulus": "signal", "fractions": [0.5]}},
    {"correlations": {"stimulus": "signal", "n_bootstrap": 0}},
    {"behavioral-information": {"stimulus": "signal", "choice": "choice"}},
]
COUNTS = {"d.nwb": 12, "c.nwb": 3, "b.nwb": 10, "a.nwb": 9}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run on four days whose names are in the opposite order to their dates."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "data").mkdir()
    for day, (name, count) in enumerate(COUNTS.items(), 1):
        session = nwbfi.simulate_study(4, (count, count), 180).recordings[f"day{day}.nwb"]
        nwbfi.write_session(folder / "data" / name, session)
    nwbfi.run_recipe({"responses": WINDOW, "analyses": ANALYSES}, folder / "data", folder / "run")
    return folder


def test_sizes_are_matched_from_the_recordings_and_no_file_changes(folder, cli, tmp_path):
    before = {path: path.read_bytes() for path in folder.rglob("*.nwb")}
    sessions = tmp_path / "sessions.csv"
    sessions.write_text("File;Score\na;0,9\nb;0,5\nc;0,2\nd;0,1\n")
    outputs = [
        "-o",
        tmp_path / "study.nwb",
        "--plot",
        tmp_path / "study.png",
        "--csv-dir",
        tmp_path / "t",
    ]
    outcome = cli(
        "summarize", folder / "run", "--sessions", sessions, "--against", "score", *outputs
    )
    assert outcome.code == 0, outcome.err
    assert "'subsample: 9' for fisher_information" in outcome.err
    assert "c.nwb: 3 units, and 9 are needed" in outcome.out
    assert before == {path: path.read_bytes() for path in folder.rglob("*.nwb")}

    summary = nwbfi.load_results(tmp_path / "study.nwb")["study_summary"]
    assert summary.tables["recordings"]["file"].tolist() == list(COUNTS)
    sizes = summary.table.query("measure == 'i_real'").set_index("analysis")["n_units"].to_dict()
    assert sizes == {
        "fisher_information": 9,
        "fixed": 8,
        "sensitivity_halves:high": 4,
        "sensitivity_halves:low": 4,
    }
    assert set(summary.tables["eye_splits"]["n_units"]) == {9}
    assert {"noise_correlation", "i_behavior", "eye_x_var"} <= set(summary.table["measure"])
    (reason,) = summary.tables["left_out"].query("analysis == 'fixed'")["reason"]
    assert "only 3 units" in reason

    responses = nwbfi.read(folder / "data" / "d.nwb").responses(**WINDOW)
    direct = nwbfi.fisher_information(responses, "signal", subsample=9, n_subsets=20)
    first = pd.read_csv(tmp_path / "t" / "study_summary_values.csv").iloc[0]
    assert first["value"] == pytest.approx(direct.table["i_redundancy"][0])


def test_a_missing_or_replaced_recording_stops_the_summary(folder, cli):
    source, away = folder / "data" / "d.nwb", folder / "away"
    source.rename(away)
    try:
        moved = cli("summarize", folder / "run")
        shutil.copy(folder / "data" / "b.nwb", source)
        replaced = cli("summarize", folder / "run")
    finally:
        away.replace(source)
    assert (moved.code, replaced.code) == (2, 2)
    assert "has moved" in moved.err and "'subsample: 9' for fisher_information" in moved.err
    assert "has changed" in replaced.err


def test_units_dropped_by_a_script_do_not_come_back_silently(folder):
    results = {}
    for name in ("a.nwb", "b.nwb", "d.nwb"):
        responses = nwbfi.read(folder / "data" / name).responses(**WINDOW)
        kept = responses.drop_units(responses.units.index == 1, "looked odd")
        results[name] = nwbfi.fisher_information(kept, "signal")
    with pytest.raises(nwbfi.InputError, match="looked odd"):
        nwbfi.study_summary(results)


def test_exported_tables_never_replace_the_table_of_sessions(cli, tmp_path):
    (sessions := tmp_path / "study_summary_recordings.csv").write_text("file\nday1.nwb\n")
    outcome = cli("summarize", tmp_path, "--sessions", sessions, "--csv-dir", tmp_path, "--replace")
    assert outcome.code == 2
    assert "is an input of this command" in outcome.err


def test_appended_results_count_once_and_damaged_files_are_listed(folder, tmp_path):
    for name in COUNTS:
        copy = Path(shutil.copy(folder / "data" / name, tmp_path))
        result = nwbfi.fisher_information(
            nwbfi.read(copy).responses(**WINDOW), "signal", subsample=3
        )
        nwbfi.append(copy, result)
    nwbfi.save(tmp_path / "again.nwb", result)
    (tmp_path / "broken.nwb").write_text("not a recording")
    summary = nwbfi.study_summary(tmp_path)
    assert summary.table["n_recordings"][0] == 4
    assert summary.tables["left_out"]["file"].tolist() == ["broken.nwb"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere"], "no folder"),
        (["data"], "nwbfi run"),
        (["run", "--subsample", "many"], "NAME=N"),
        (["run", "--compare", "fixed"], "comma"),
        (["run", "--csv-dir", __file__], "is a file"),
    ],
)
def test_mistakes_exit_with_a_message(folder, cli, words, message):
    outcome = cli("summarize", folder / words[0], *words[1:])
    assert outcome.code == 2 and message in outcome.err
