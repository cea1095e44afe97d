"""A recipe that ends in pooling, and looking before a run."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest

import nwbfi

TUNING = {"tuning": {"stimulus": "signal"}}
COMBINE = {"combine": {"by": "layer", "measure": "d_prime"}}


def write(path, subject, seed, without=()):
    made = nwbfi.simulate_recording(4, 70, seed=seed).session
    trains = [made.spike_times(unit) for unit in made.units.index]
    units = pd.DataFrame({"layer": ["upper", "deep"] * 2})
    session = nwbfi.Session.from_spikes(trains, made.trials.drop(columns=list(without)), units)
    metadata = {
        "session_description": "simulated",
        "session_start_time": f"2024-05-{seed + 1:02}T10:00:00+00:00",
        "subject": {"subject_id": subject, "species": "Mus musculus", "sex": "F", "age": "P90D"},
    }
    nwbfi.write_session(path, session, metadata)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for seed, subject in enumerate("AAB"):
        write(folder / f"day{seed}.nwb", subject, seed)
    write(folder / "other.nwb", "B", 3, without=["signal"])
    return folder


@pytest.fixture(scope="module")
def run(folder, tmp_path_factory):
    output = tmp_path_factory.mktemp("run")
    with pytest.warns(nwbfi.NwbfiWarning, match="Left out in whole or in part: 1 recording"):
        nwbfi.run_recipe({"analyses": [TUNING, COMBINE]}, folder, output)
    return output


def test_the_run_ends_with_the_pooled_table_and_lists_what_failed(folder, run):
    each = [
        nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal").tables["units"]
        for path in sorted(folder.glob("day*"))
    ]
    expected = pd.concat(each).groupby("layer").d_prime.mean()
    table = pd.read_csv(run / "combine_results.csv")
    assert table["mean"].tolist() == pytest.approx(expected.tolist())
    assert table[["n_units", "n_recordings", "n_subjects"]].to_numpy().tolist() == [[6, 3, 2]] * 2
    (left,) = (
        nwbfi.load_results(run / "pooled.nwb")["combine_results"].tables["left_out"].to_numpy()
    )
    assert left[0] == "other.nwb"
    assert "no trial column 'signal'" in left[2]
    stacked = pd.read_csv(run / "tuning_curves.csv")
    assert stacked.groupby("file").subject.first().tolist() == ["A", "A", "B"]
    assert set(stacked.layer) == {"upper", "deep"}
    assert nwbfi.verify(run / "pooled.nwb").status.tolist() == ["same"]


def test_the_command_gives_the_same_from_the_folder_or_its_files(run, cli):
    options = ["--by", "layer", "--measure", "d_prime", "--csv", "-"]
    expected = (run / "combine_results.csv").read_text(encoding="utf-8")
    assert cli("combine", run, *options).out == expected
    assert cli("combine", *sorted(run.glob("*.nwb")), run, *options).out == expected
    wrong = cli("combine", run, "--by", "layr")
    assert (wrong.code, "Did you mean 'layer'" in wrong.err) == (2, True)
    assert "'tuning_curves'" in cli("combine", run, "--analysis", "cp").err
    assert "nwbfi combine" in cli("summarize", run).err


@nwbfi.declare(command=False)
def count_recordings(results: Mapping[str, nwbfi.Result], *, plus: int = 0) -> nwbfi.Result:
    """Count the recordings."""
    table = pd.DataFrame({"n": [len(results) + plus]})
    return nwbfi.Result("count_recordings", table, {"n": nwbfi.Quantity("", "Recordings")})


def test_another_ending_repeats_no_recording_and_a_failed_one_leaves_no_answer(folder, tmp_path):
    source = folder / "day0.nwb"
    nwbfi.run_recipe({"analyses": [TUNING, COMBINE]}, source, tmp_path)
    with pytest.raises(nwbfi.InputError, match=r"not repeated.*'nothing'"):
        nwbfi.run_recipe({"analyses": [TUNING, {"combine": {"by": "nothing"}}]}, source, tmp_path)
    assert not (tmp_path / "pooled.nwb").exists()
    own = {"count_recordings": {"plus": "10", "name": "combine_results"}}
    assert nwbfi.run_recipe({"analyses": [TUNING, own]}, source, tmp_path).reused.all()
    assert pd.read_csv(tmp_path / "combine_results.csv").n.tolist() == [11]


@pytest.mark.parametrize(
    ("analyses", "message"),
    [
        (["combine"], "Put those first"),
        ([TUNING, "combine", "correlations"], "must come before"),
        ([TUNING, {"combine": {"analysis": "cp"}}], "no analysis in this recipe called 'cp'"),
        ([TUNING, {"combine": {"compare": "tuning_curves,late"}}], "called 'late'"),
        ([TUNING, {"combine": {"weights": "mice"}}], "weights should be"),
        ([TUNING, {"summarize": {"sessions": "absent.csv"}}], "there is no file"),
    ],
)
def test_a_mistake_in_the_ending_is_found_before_any_work(analyses, message, folder, tmp_path):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.run_recipe({"analyses": analyses}, folder, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_dask_pools_as_one_process_does(folder, run, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp://", **options) as cluster:
        recipe = {"analyses": [TUNING, COMBINE]}
        nwbfi.run_recipe(recipe, folder, tmp_path, scheduler=cluster.scheduler_address)
    pooled = [(one / "combine_results.csv").read_bytes() for one in (run, tmp_path)]
    assert pooled[0] == pooled[1]


def test_a_dry_run_foretells_the_failures_and_writes_nothing(folder, run, cli, tmp_path):
    (recipe := tmp_path / "recipe.yaml").write_text("analyses: [tuning: {stimulus: signal}]")
    tried = nwbfi.check_recipe(recipe, folder)
    failed = pd.read_csv(run / "failures.csv")
    assert tried.file[~tried.fits].tolist() == failed.file.tolist()
    assert tried.failure.iloc[-1] == f"tuning_curves: {failed.reason[0]}"
    assert "fits 3 of 4 files" in cli("run", recipe, folder, "--dry-run").out
    assert cli("run", recipe, folder, "--dry-run", "-o", tmp_path / "out").code == 0
    assert list(tmp_path.iterdir()) == [recipe]
    assert cli("run", recipe, folder).code == 2  # without --dry-run, -o is needed


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"cp": {"choice": "signal"}}, "must have two values"),
        ({"cp": {"choice": "choice", "between": [1, 7]}}, "equal to"),
        ({"psth": {"align": "go", "window": [0, 1], "bin": 0.5}}, "no trial column 'go'"),
        ({"correlations": {"units": "layer == 'L4'"}}, "No unit matches"),
        ({"correlations": {"table": "flashes"}}, "flashes"),
        ({"rf": {"movie": "noise"}}, "noise"),
    ],
)
def test_a_dry_run_says_why(entry, message, folder):
    assert message in nwbfi.check_recipe({"analyses": [entry]}, folder / "day0.nwb").failure[0]


def test_inspect_tabulates_a_folder_without_reading_spikes(folder, cli, monkeypatch, tmp_path):
    monkeypatch.setattr("nwbfi.nwb.spikes.trains", None)
    table = nwbfi.inspect_files(folder)
    assert table[["n_units", "n_trials"]].to_numpy().tolist() == [[4, 70]] * 4
    assert table.subject.tolist() == list("AABB")
    assert np.char.count(table.trial_columns.tolist(), " signal").tolist() == [1, 1, 1, 0]
    assert "Columns 1, in 3 files" in cli("inspect", folder).out
    (tmp_path / "broken.nwb").write_text("not HDF5")
    assert "cannot be read" in cli("inspect", tmp_path).out
