import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import nwbfi
from nwbfi.recipes import run_folder
from tests.tables import assert_same_table

RECIPE = """
responses: {align: stim_on, window: [0, 1]}
analyses:
  - fisher: {stimulus: signal}
  - tuning: {stimulus: signal, name: early, window: [0, 0.2]}
"""
SMALL = {"analyses": [{"tuning": {"stimulus": "signal"}}]}


@pytest.fixture(autouse=True)
def study(recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for name in ("a", "b"):
        shutil.copy(recording, f"data/{name}.nwb")
    Path("recipe.yaml").write_text(RECIPE)


def run(recipe=SMALL, sources="data", **options):
    return nwbfi.run_recipe(recipe, sources, "out", **options).set_index("file")


def table(name):
    return pd.read_csv(f"out/{name}.csv", float_precision="round_trip")


def test_a_run_gives_what_each_analysis_gives_and_survives_a_bad_file(cli):
    Path("data/=bad.nwb").write_text("not HDF5")
    before = Path("data/a.nwb").read_bytes()
    outcome = cli("run", "recipe.yaml", "data", "-o", "out", "--workers", 1)
    assert outcome.code == 1
    assert "3 files: 3 run now, 0 done earlier, 1 with failures" in outcome.out

    responses = nwbfi.read("data/a.nwb").responses(align="stim_on", window=(0.0, 0.2))
    expected = nwbfi.tuning_curves(responses, ["signal"])
    assert nwbfi.load_results("out/a_desc-nwbfi.nwb")["early"] == expected
    combined = table("early")
    assert (combined.columns[0], list(combined["file"].unique())) == ("file", ["a.nwb", "b.nwb"])
    own = combined.query("file == 'a.nwb'").drop(columns="file")
    assert_same_table(own, expected.table, check_exact=True)
    ((name, _, reason),) = table("failures").to_numpy()
    assert (name, "not an HDF5 file" in reason) == ("'=bad.nwb", True)
    assert Path("data/a.nwb").read_bytes() == before

    Path("data/=bad.nwb").unlink()
    assert cli("run", "recipe.yaml", "data", "-o", "out").code == 0
    assert table("failures").empty


def test_a_failed_analysis_spares_the_others_and_is_not_tried_again():
    recipe = {"analyses": [*SMALL["analyses"], {"cp": {"choice": "chioce"}}]}
    run(recipe)
    assert run(recipe)["reused"].all()
    assert list(table("failures")["analysis"]) == ["choice_probability"] * 2
    assert (len(table("tuning_curves")), len(table("choice_probability"))) == (2 * 12 * 7, 0)


def test_the_file_is_opened_once_for_all_analyses(monkeypatch):
    from nwbfi.nwb.reader import NwbStore

    reads, read = [], NwbStore.spike_trains
    monkeypatch.setattr(NwbStore, "spike_trains", lambda *given: reads.append(1) or read(*given))
    run({"analyses": [*SMALL["analyses"], {"fisher": {"stimulus": "signal"}}]}, "data/a.nwb")
    assert (len(reads), len(table("failures"))) == (1, 0)


def test_only_what_changed_is_redone():
    run()
    assert list(run(sources=["data/*.nwb", "data/../data/a.nwb"])["reused"]) == [True, True]
    os.utime("data/b.nwb", ns=(1, 1))
    assert list(run()["reused"]) == [True, False]
    Path("out/a_desc-nwbfi.nwb").unlink()
    assert list(run()["reused"]) == [False, True]
    assert not run({**SMALL, "seed": 1})["reused"].any()
    Path("data/b.nwb").write_text("spoilt")
    run({**SMALL, "seed": 1})
    assert set(table("tuning_curves")["file"]) == {"a.nwb"}
    assert not Path("out/b_desc-nwbfi.nwb").exists()


@pytest.mark.parametrize("n_writes", range(1, 4))
def test_a_run_stopped_between_any_two_writes_leaves_nothing_stale(n_writes, monkeypatch):
    run(sources="data/a.nwb")
    changed, allowed, write = {**SMALL, "seed": 1}, iter(range(n_writes)), run_folder._write

    def limited(*given, **options):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        write(*given, **options)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(run_folder, "_write", limited)
        run(changed, "data/a.nwb")
    assert not run(changed, "data/a.nwb")["reused"].item()
    assert nwbfi.load_results("out/a_desc-nwbfi.nwb")["tuning_curves"].provenance.seed == 1


def test_files_of_one_name_are_kept_apart_and_keep_their_names():
    for day in ("mon", "tue", "wed"):
        Path(day).mkdir()
        shutil.copy("data/a.nwb", f"{day}/session.nwb")
    assert list(run(sources="[mt]*/session.nwb").index) == ["mon/session.nwb", "tue/session.nwb"]
    with pytest.warns(nwbfi.NwbfiWarning, match="also holds 'mon/session_desc-nwbfi.nwb'"):
        files = run(sources=["tue", "wed"])
    assert files["reused"].to_dict() == {"tue/session.nwb": True, "session.nwb": False}


def test_results_are_never_taken_for_recordings_and_patterns_choose_files():
    for _ in range(2):
        files = nwbfi.run_recipe({**SMALL, "exclude": "b.*"}, "data", "data")
    assert list(files["file"]) == ["a.nwb"]
    with pytest.raises(nwbfi.InputError, match="that the recipe includes"):
        run({**SMALL, "include": "*_desc-train*"})


def test_results_files_keep_to_dandis_names():
    assert run_folder.results_name("sub-J/sub-J_ses-1_behavior+ecephys.nwb") == (
        "sub-J/sub-J_ses-1_desc-nwbfi_behavior+ecephys.nwb"
    )
    assert run_folder.results_name("day_one.nwb.zarr") == "day_one_desc-nwbfi.nwb"


def test_tables_with_different_columns_are_aligned(tmp_path):
    from nwbfi.recipes.inputs import Input
    from nwbfi.recipes.job import Outcome

    with run_folder.opened(tmp_path / "out") as folder:
        for key, text in {"a": 'x,y\n1,"p,\nq"\n', "b": "y,file\nr,3\n"}.items():
            folder.keep(key, Input(key, key, key, (key,), 1, ""), "", Outcome(tables={"t": text}))
        folder.combine("t", ["a", "b"])
    assert Path("out/t.csv").read_text() == 'file,x,y,stored_file\na,1,"p,\nq",\nb,,r,3\n'


@pytest.mark.parametrize("name", ["a_desc-nwbfi.nwb", "tuning_curves.csv", "failures.csv"])
def test_a_users_file_in_the_folder_is_not_replaced(name):
    Path("out").mkdir()
    (mine := Path("out", name)).write_text("mine")
    with pytest.raises(nwbfi.FileError, match="not replaced"):
        run()
    assert mine.read_text() == "mine"


def test_a_results_file_that_was_added_to_is_not_replaced(cli):
    run()
    added = ("fisher", "data/a.nwb", "--stimulus", "signal", "-o", "out/a_desc-nwbfi.nwb")
    assert cli(*added).code == 0
    assert run()["reused"].all()
    with pytest.raises(nwbfi.FileError, match="changed since"):
        run({**SMALL, "seed": 1})


def test_append_replaces_the_runs_own_results_and_no_others():
    def seeds():
        stored = (nwbfi.load_results(f"data/{name}.nwb")["tuning_curves"] for name in "ab")
        return [result.provenance.seed for result in stored]

    mine = nwbfi.tuning_curves(nwbfi.read("data/b.nwb").responses(), "signal", seed=9)
    nwbfi.append("data/b.nwb", mine)
    run()
    files = run(append=True)
    assert files["reused"].all()
    assert (seeds(), "--replace" in files["failure"]["b.nwb"]) == ([0, 9], True)
    assert nwbfi.load_results("data/a.nwb") == nwbfi.load_results("out/a_desc-nwbfi.nwb")
    assert run(append=True)["reused"].all()
    run({**SMALL, "seed": 1}, append=True)
    assert seeds() == [1, 9]
    assert not any(run({**SMALL, "seed": 1}, append=True, replace=True)["failure"])
    assert seeds() == [1, 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["recipe.yaml", "dat"], "no file or folder dat"),
        (["data/a.nwb", "recipe.yaml"], "before the sources"),
        (["recipe.yaml", "data", "--workers", 0], "workers must be"),
        (["recipe.yaml", "data", "--workers", 2, "--scheduler", "x"], "or --scheduler"),
        (["recipe.yaml", "data", "--replace"], "goes with --append"),
    ],
)
def test_a_mistake_stops_the_run_before_anything_is_written(words, message, cli):
    outcome = cli("run", *words, "-o", "out")
    assert (outcome.code, message in outcome.err) == (2, True)
    assert not Path("out").exists()


def test_two_runs_cannot_share_a_folder(monkeypatch):
    monkeypatch.setattr("nwbfi.nwb.locking.WAIT", 0)
    with run_folder.opened(Path("out")), pytest.raises(nwbfi.FileError, match="another job"):
        run()
