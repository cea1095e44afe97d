"""A result knows the values that it came from."""

import os
import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import nwbfi

TASK = {"align": "stim_on", "window": (0, 1)}
CHANGES = {
    "intervals/trials/signal": "the trial column 'signal'",
    "intervals/trials/stim_on": "the responses",
    "units/spike_times": "the responses",
}


def correct(path, dataset):
    """Change a dataset in place, leaving the file's size and time as they were."""
    before = os.stat(path)  # noqa: PTH116
    with h5py.File(path, "r+") as file:
        values = file[dataset][()]
        file[dataset][...] = values + (0.05 if values.dtype.kind == "f" else 1)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def tuning(path):
    return nwbfi.tuning_curves(nwbfi.read(path).responses(**TASK), "signal")


@pytest.mark.parametrize("dataset", CHANGES)
def test_an_outdated_result_is_refused_and_a_stored_one_differs(dataset, cli, recording, tmp_path):
    session = nwbfi.read(recording)
    result = nwbfi.tuning_curves(session.responses(**TASK), "signal")
    nwbfi.append(recording, result)
    assert cli("verify", recording)[:2] == (0, "tuning_curves: same\n")
    correct(recording, dataset)
    assert tuning(recording).provenance.digest != result.provenance.digest
    with pytest.raises(nwbfi.FileError, match=f"out of date.*{CHANGES[dataset]}"):
        nwbfi.append(recording, result, name="again")
    for given in (None, session):
        with pytest.raises(nwbfi.FileError, match="out of date"):
            nwbfi.save(tmp_path / "results.nwb", result, session=given)
    outcome = cli("verify", recording)
    assert outcome.code == 1
    assert f"differs (the recording no longer gives {CHANGES[dataset]}" in outcome.out


def test_a_column_that_was_not_used_may_change(recording):
    result = tuning(recording)
    correct(recording, "intervals/trials/choice")
    nwbfi.append(recording, result)
    assert nwbfi.verify(recording).status.tolist() == ["same"]


def test_a_result_of_a_result_is_outdated_with_it(recording):
    responses = nwbfi.read(recording).responses(table="gratings")
    curves = nwbfi.fisher_curves(nwbfi.tuning_fits(responses, "direction", n_folds=0))
    correct(recording, "intervals/gratings/direction")
    with pytest.raises(nwbfi.FileError, match="'direction'"):
        nwbfi.append(recording, curves)


@pytest.mark.parametrize("days_ahead", [0, 1])  # as dated by a rig whose clock is fast
def test_a_run_does_not_reuse_an_outdated_result(recording, tmp_path, days_ahead):
    recipe = {"analyses": [{"tuning": {"stimulus": "signal"}}]}
    os.utime(recording, (recording.stat().st_mtime + 86_400 * days_ahead,) * 2)

    def reused():
        return nwbfi.run_recipe(recipe, recording, tmp_path / "out").reused.item()

    assert [reused(), reused()] == [False, True]
    correct(recording, "intervals/trials/choice")
    assert reused()
    correct(recording, "intervals/trials/signal")
    if os.name == "nt":  # which keeps no time of change that a program cannot set back
        recording.touch()
    assert not reused()


def test_a_scripts_edits_and_selections_are_recorded_and_repeated(recording):
    session = nwbfi.read(recording)
    session.trials["signal"] = session.trials["signal"] / 100
    session.trials["early"] = session.trials.index < 300
    responses = session.responses(**TASK, bin_size=0.5, where="early").select(units="unit_id > 3")
    responses = responses.whole_window().drop_trials(np.arange(300) % 7 == 0, "blinked")
    responses.trials["side"] = np.where(responses.trials["choice"] > 0, "right", "left")
    result = nwbfi.tuning_curves(responses, ["signal", "side"])
    edits = {"signal": "multiplied by 0.01", "early": "added", "side": "added"}
    assert result.provenance.parameters["edits"] == edits
    nwbfi.append(recording, result)
    assert nwbfi.verify(recording).status.tolist() == ["same"]
    correct(recording, "intervals/trials/choice")  # which 'side' may have come from
    assert nwbfi.verify(recording).status.tolist() == ["differs"]


def study(folder, edited):
    results = {}
    simulated = nwbfi.simulate_study(4, (10, 7), 270, rise=0).recordings
    for index, (name, recording) in enumerate(simulated.items()):
        nwbfi.write_session(folder / name, recording, overwrite=True)
        session = nwbfi.read(folder / name)
        if index in edited:
            session.trials["signal"] = session.trials["signal"] / 100
        results[name] = nwbfi.fisher_information(session.responses(**TASK), "signal")
    values = nwbfi.study_summary(results).tables["values"]
    return values.value[values.measure == "i_real"].to_numpy()


def test_results_on_different_scales_are_never_pooled(tmp_path):
    np.testing.assert_allclose(study(tmp_path, range(4)), 1e4 * study(tmp_path, []))
    with pytest.raises(nwbfi.InputError, match="different scales"):
        study(tmp_path, [1])


def test_a_stored_number_that_was_changed_differs(recording):
    nwbfi.append(recording, tuning(recording))
    correct(recording, "processing/nwbfi/tuning_curves/mean_rate")
    assert nwbfi.verify(recording).iloc[0, 2:].tolist() == ["differs", "in 'mean_rate'"]


def test_what_cannot_be_repeated_says_why_and_is_no_failure(cli, recording, tmp_path):
    responses = nwbfi.read(recording).responses(**TASK)
    responses.values = np.sqrt(responses.values)
    results = {
        "arrays": nwbfi.tuning_curves(nwbfi.Responses([[1], [2]], {"s": [0, 1]}), "s"),
        "moved": tuning(recording),
        "replaced": nwbfi.tuning_curves(responses, "signal"),
    }
    nwbfi.save(saved := tmp_path / "results.nwb", results)
    moved = shutil.move(recording, tmp_path / "elsewhere.nwb")
    verdicts = nwbfi.verify(saved)
    assert set(verdicts.status) == {"cannot be repeated"}
    for reason, word in zip(verdicts.reason, ["arrays", "--source", "script"], strict=True):
        assert word in reason
    assert cli("verify", saved).code == 0
    assert "moved: same" in cli("verify", saved, "--source", moved).out


def test_a_function_that_a_file_names_is_not_imported(recording):
    nwbfi.append(recording, tuning(recording))
    with h5py.File(recording, "r+") as file:
        record = file["processing/nwbfi/tuning_curves/provenance"]
        del record["call"]
        record["call"] = '{"function": "os.getcwd", "arguments": {}}'
    assert "no installed package declares" in nwbfi.verify(recording).reason.item()


def test_results_of_the_first_release_are_repeated_from_their_parameters(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "release/files.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    assert nwbfi.verify(tmp_path / "a.nwb").status.tolist() == ["same"] * 3
    correct(tmp_path / "a.nwb", "intervals/trials/signal")
    assert nwbfi.verify(tmp_path / "a.nwb", "tuning_curves").status.item() == "differs"
