"""No option and no warning is lost, and a command that fails writes nothing."""

import subprocess
import sys

import numpy as np
import pynwb
import pytest

import nwbfi

SIGNAL = ["--stimulus", "signal"]
TASK = ["--align", "stim_on", "--window", 0, 1]


def test_repeated_queries_all_apply(cli, recording):
    queries = ["--where", "signal > 0 or signal < -100", "--where", "choice == 1"]
    queries += ["--units", "unit_id > 2", "--units", "unit_id < 6"]
    assert cli("tuning", recording, *SIGNAL, *queries, "--append").code == 0
    made, trials = (
        nwbfi.load_results(recording)["tuning_curves"].provenance,
        nwbfi.read(recording).trials,
    )
    assert made.unit_ids == (3, 4, 5)
    assert list(made.trial_ids) == list(trials.index[(trials.signal > 0) & (trials.choice == 1)])
    assert (
        cli("tuning", recording, *SIGNAL, "--where", "1) or (1", "--where", "signal > 0").code == 2
    )


@pytest.mark.parametrize(
    "words",
    [
        ["fisher", *SIGNAL, "--stimulus", "choice"],
        ["fisher", *SIGNAL, *TASK, "--window", 0, 2],
        ["halves", *SIGNAL, "--held-out", "--no-held-out"],
        ["tuning", *SIGNAL, "-o", "a.nwb", "--output=b.nwb"],
        ["tuning", *SIGNAL, "--model", "gaussian", "--bound", "mu=0", "--bound", "mu=1"],
        ["results", "--name", "a", "--name", "b"],
    ],
)
def test_any_other_option_given_twice_is_refused(cli, recording, words):
    outcome = cli(words[0], recording, *words[1:])
    assert (outcome.code, "given twice" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "words",
    [
        ["correlations", *SIGNAL, *TASK, "--bin", 0.5],
        ["tuning", *SIGNAL, "--confidence", 0.5],
        ["tuning", *SIGNAL, "--seed", 5],
        ["tuning", *SIGNAL, "--snr-threshold", 4],
        ["fisher", *SIGNAL, "--n-subsets", 3],
        ["behavior", *SIGNAL, "--choice", "choice", "--n-bootstrap", 0, "--min-rate", 3],
        ["behavior", *SIGNAL, "--choice", "choice", "--n-bootstrap", 0, "--confidence", 0.5],
    ],
)
def test_an_option_with_no_effect_is_named_in_the_warning_and_the_notes(cli, recording, words):
    outcome = cli(words[0], recording, *words[1:], "--append")
    (result,) = nwbfi.load_results(recording).values()
    (note,) = [note for note in result.provenance.notes if "no effect" in note]
    assert note.startswith(words[-2])
    assert note in outcome.err


def test_a_recipes_shared_option_need_only_suit_one_analysis(recording, tmp_path):
    def notes(*analyses):
        recipe = {"responses": {"window": [0, 1], "bin": 0.5}, "analyses": list(analyses)}
        file = nwbfi.run_recipe(recipe, recording, tmp_path / "out").results[0]
        return " ".join(nwbfi.load_results(file)["noise_correlations"].provenance.notes)

    assert "--bin has no effect" in notes("correlations")
    assert "no effect" not in notes("correlations", "psth")


def test_a_warning_reaches_the_run_its_log_the_result_and_the_report(tmp_path):
    session = nwbfi.simulate_recording(3, 70).session
    session.trials["outcome"] = ["correct", "aborted"] * 35
    nwbfi.write_session(tmp_path / "a.nwb", session)
    shared = {"where": ["outcome != 'abort'", "trial_id > 1"]}
    analyses = [{"tuning": {"stimulus": "signal"}}, "correlations"]
    analyses += [{"behavior": {"stimulus": "signal", "choice": "choice", "n_bootstrap": 0}}]
    with pytest.warns(nwbfi.NwbfiWarning, match="Did you mean 'aborted'"):
        run = nwbfi.run_recipe(
            {"responses": shared, "analyses": analyses}, tmp_path, tmp_path / "o"
        )
    for result in nwbfi.load_results(run.results[0]).values():
        assert any("Did you mean 'aborted'" in note for note in result.provenance.notes)
    assert "Did you mean 'aborted'" in (tmp_path / "o/nwbfi-warnings.log").read_text()
    nwbfi.write_report(tmp_path / "page.html", tmp_path / "o")
    assert "Did you mean" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_command_that_fails_at_any_output_has_written_nothing(cli, recording, tmp_path):
    (tmp_path / "mine.csv").write_text("a,b\n1,2\n")
    other = nwbfi.simulate_recording(2, 70, seed=9).session
    nwbfi.write_session(tmp_path / "other.nwb", other)
    assert cli("tuning", tmp_path / "other.nwb", *SIGNAL, "-o", tmp_path / "r.nwb").code == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    good = ["--append", "--name", "n", "--plot", tmp_path / "a.png", "--csv-dir", tmp_path / "x/y"]
    for bad in (
        ["--csv", tmp_path / "mine.csv", "-o", tmp_path / "s.nwb"],
        ["-o", tmp_path / "r.nwb"],
    ):
        assert cli("tuning", recording, *SIGNAL, *good, *bad).code == 2
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["description", "namespace", "object_id", "neurodata_type"])
def test_a_name_that_pynwb_reserves_is_refused(cli, recording, name):
    assert "reserved" in cli("tuning", recording, *SIGNAL, "--append", "--name", name).err
    with pytest.raises(nwbfi.InputError, match="reserved"):
        nwbfi.run_recipe({"analyses": [{"correlations": {"name": name}}]}, recording, "unused")
    with pynwb.NWBHDF5IO(recording) as file:
        assert "nwbfi" not in file.read().processing


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: nwbfi.fisher_information(r, ["s"]), r"stimulus must be text; got \['s'\]"),
        (lambda r: nwbfi.fisher_information(r, "s", subsample="2"), "a whole number, or a list"),
        (lambda r: nwbfi.fisher_information(r.values, "s"), r"session\.responses"),
        (lambda r: r.select(min_rate="1"), "min_rate must be a number"),
        (lambda r: nwbfi.simulate_recording(2.5), "n_units must be a whole number"),
    ],
)
def test_a_wrong_type_is_answered_with_the_right_one(call, message):
    with pytest.raises(nwbfi.InputError, match=message):
        call(nwbfi.Responses(np.ones((40, 3)), {"s": [0, 1] * 20}))


def test_numpy_values_serve_as_python_ones():
    responses = nwbfi.Responses(np.random.default_rng(0).poisson(5, (40, 3)), {"s": [0, 1] * 20})
    plain = nwbfi.fisher_information(responses, "s", between=(0, 1), subsample=[2], seed=1)
    options = {"between": np.arange(2), "subsample": np.array([2]), "seed": np.int32(1)}
    assert nwbfi.fisher_information(responses, np.str_("s"), **options).table.equals(plain.table)


def test_help_lists_the_analyses_without_a_numerical_library():
    script = (
        "import sys\nfrom nwbfi.cli.app import main\ntry:\n    main(['--help'])\nfinally:\n"
        "    print('loaded:', {'numpy', 'pandas', 'h5py'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "efficient-coding" in printed
    assert "loaded: set()" in printed
