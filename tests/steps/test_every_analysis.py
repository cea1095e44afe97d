"""What its declaration promises, for every analysis."""

import inspect

import pandas as pd
import pytest

import nwbfi
from nwbfi.core import catalogue
from nwbfi.core.references import BY_KEY
from nwbfi.steps.step import Step
from tests.examples import every_example
from tests.release.cases import METADATA

EXAMPLES = every_example()
DECLARED = {one.name: one for one in catalogue.everything() if one.built_in}


def words_of(options):
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
            continue
        for one in value if isinstance(value, list) else [value]:
            yield from [f"--{flag}", *(one if isinstance(one, tuple) else [one])]


def test_every_function_that_returns_a_result_is_declared_and_has_an_example():
    returning = {
        name
        for name in nwbfi.__all__
        if inspect.isfunction(function := getattr(nwbfi, name))
        and function.__annotations__.get("return") is nwbfi.Result
    }
    assert returning == set(DECLARED) == set(EXAMPLES)


@pytest.mark.parametrize("name", DECLARED)
def test_function_command_and_recipe_agree_and_the_result_verifies(
    name, cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    declared, example = DECLARED[name], EXAMPLES[name]
    nwbfi.write_session("a.nwb", example.session(), METADATA)
    result = example.call(nwbfi.read("a.nwb"))
    made = result.provenance
    assert list(made.call["arguments"]) == list(declared.parameters)
    assert set(list(declared.parameters)[1:]) <= {*made.parameters, "seed"}
    assert made.digest
    assert set(declared.cites) <= set(BY_KEY)

    stored = {"function": result}
    assert (example.options is None) == (declared.command is None)
    if example.options is not None:
        for command, options in example.before:
            assert cli(command, "a.nwb", *words_of(options), "--append").code == 0
        outcome = cli(declared.command, "a.nwb", *words_of(example.options), "-o", "typed.nwb")
        assert outcome.code == 0, outcome.err
        assert "no effect" not in outcome.err
        entries = [*example.before, (declared.command, example.options)]
        run = nwbfi.run_recipe({"analyses": [dict([entry]) for entry in entries]}, "a.nwb", "out")
        assert run.failure.tolist() == [""]
        for route, file in [("command", "typed.nwb"), ("recipe", run.results[0])]:
            stored[route] = nwbfi.load_results(file)[declared.kind]
            pd.testing.assert_frame_equal(stored[route].table, result.table, rtol=1e-6)
            assert set(stored[route].provenance.notes) == set(made.notes)
        del stored["recipe"]

    nwbfi.append("a.nwb", stored)
    assert nwbfi.load_results("a.nwb", list(stored)) == stored
    assert nwbfi.list_results("a.nwb").set_index("name").type["function"] == declared.stored_as
    verdicts = nwbfi.verify("a.nwb", list(stored))
    expected = "same" if example.repeatable else "cannot be repeated"
    assert set(verdicts.status) == {expected}, verdicts.reason.tolist()


@pytest.mark.parametrize("name", DECLARED)
def test_a_value_of_no_use_is_an_input_error_for_every_argument(name):
    declared = DECLARED[name]
    for parameter in declared.parameters.values():
        if parameter.annotation is object or parameter.name == "outlines":
            continue  # a label, and whatever Shapes takes
        with pytest.raises(nwbfi.InputError, match=f"{parameter.name} must be"):
            nwbfi.core.arguments.check_arguments(declared.function, {parameter.name: print})


@pytest.mark.parametrize("command", catalogue.commands())
def test_every_option_is_explained(command):
    options = Step(command).options
    assert [name for name, one in options.items() if len(one.help.text.split()) < 2] == []
