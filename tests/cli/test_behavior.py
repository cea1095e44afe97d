import shlex

import pytest

import nwbfi

TASK = "--stimulus signal --choice choice"
COUNTS = f"{TASK} --align stim_on --window 0 1 --bin 0.5"


@pytest.fixture(scope="module")
def observer():
    return nwbfi.simulate_observer(200, 3).session


def test_behaviour_needs_no_units_and_equals_python(cli, observer, tmp_path):
    path = tmp_path / "observer.nwb"
    nwbfi.write_session(path, observer)
    where = "abs(signal) < 20"
    for command in [
        "behavior --n-bootstrap 20",
        "behavioral-information",
        "kernel --series movie --frequency 0.16 --frequency-sd 0.08 --n-bootstrap 0",
    ]:
        name, *words = shlex.split(f"{command} {TASK} --append")
        outcome = cli(name, path, *words, "--where", where)
        assert outcome.code == 0, outcome.err
    stored, session = nwbfi.load_results(path), nwbfi.read(path)
    options = {"stimulus": "signal", "choice": "choice", "where": where}
    for result in [
        nwbfi.psychometric_function(session, n_bootstrap=20, **options),
        nwbfi.behavioral_information(session, **options),
    ]:
        assert stored[result.kind].table.equals(result.table)
        assert stored[result.kind].provenance.drop_log.equals(result.provenance.drop_log)
    energy = session.series["orientation_energy"]
    kernel = nwbfi.psychophysical_kernel(session, energy, n_bootstrap=0, **options).table
    assert stored["psychophysical_kernel"].table.iloc[0].tolist() == pytest.approx(
        kernel.iloc[0].tolist(), abs=0.01
    )


def test_neural_steps_run_in_a_recipe(cli, recording, tmp_path):
    recipe = tmp_path / "recipe.yaml"
    recipe.write_text(
        "responses: {align: stim_on, window: [0, 1]}\nanalyses:\n"
        "  - behavior: {stimulus: signal, choice: choice, n_bootstrap: 0}\n"
        "  - neurometric: {stimulus: signal, n_bootstrap: 0}\n"
        "  - neurometric: {stimulus: signal, population: true}\n"
        "  - pooling: {stimulus: signal, choice: choice, pool_sizes: [4, 16], n_repeats: 3}\n"
    )
    outcome = cli("run", recipe, recording, "-o", tmp_path / "out", "--workers", 1)
    assert outcome.code == 0, outcome.err
    (path,) = (tmp_path / "out").rglob("*.nwb")
    assert set(nwbfi.load_results(path)) == {
        "psychometric_function",
        "neurometric_functions",
        "population_neurometric",
        "pooling_model",
    }


def test_pooling_takes_neurons_from_several_files(cli, recording, tmp_path):
    other, target = tmp_path / "other.nwb", tmp_path / "pool.nwb"
    nwbfi.write_session(other, nwbfi.simulate_recording(3, 140).session)
    words = shlex.split(f"{COUNTS} --pool-sizes 200 --n-repeats 3 --weighting uniform")
    assert cli("pooling", recording, "--also", other, *words, "-o", target).code == 0
    neurons = nwbfi.load_results(target)["pooling_model"].tables["neurons"]
    assert neurons.groupby("recording")["source_unit"].nunique().tolist() == [12, 3]
    outcome = cli("pooling", recording, *words, "--class-cp", "0.54")
    assert outcome.code == 2 and "NAME=NUMBER" in outcome.err
