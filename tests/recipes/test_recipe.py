import inspect
from pathlib import Path

import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from nwbfi.core import catalogue
from nwbfi.recipes import recipe
from nwbfi.steps.options import ResponseOptions
from nwbfi.steps.step import Step

EXAMPLES = sorted((Path(__file__).parents[2] / "recipes").glob("*.yaml"))


@pytest.fixture
def load(tmp_path):
    def written(text):
        (path := tmp_path / "recipe.yaml").write_text(text)
        return recipe.load(path)

    return written


def test_options_are_read_as_on_the_command_line(load):
    first, second, third = load("""
        seed: 3
        responses: {align: stim_on, window: [0, 1], min-rate: 1e-1}
        analyses:
          - fisher: {stimulus: on, subsample: 10, between: [-05, 5.0], n-subsets: 20}
          - cp: &cp {choice: choice, stimulus: signal, between: [no, yes], seed: 4, min_rate: null}
          - cp: {<<: *cp, name: 2024, window: [0.5, 1]}
    """).analyses
    assert first.responses == ResponseOptions(align="stim_on", window=(0, 1), min_rate=0.1)
    given = [first.options[name] for name in ("stimulus", "subsample", "between", "n_subsets")]
    assert given == ["on", [10], ("-05", "5.0"), 20]
    assert (second.options["stimulus"], second.options["between"]) == (["signal"], ("no", "yes"))
    assert (second.responses.min_rate, third.responses.window) == (None, (0.5, 1))
    assert [(one.name, one.seed) for one in (first, second, third)] == [
        *[("fisher_information", 3), ("choice_probability", 4), ("2024", 4)]
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a list of analyses"),
        ("analysis: []", "Did you mean 'analyses'"),
        ("analyses: [fischer]", "Did you mean 'fisher'"),
        ("analyses: [fisher]", "needs 'stimulus'"),
        ("analyses: [{psth: {stimuli: a}}]", "Did you mean 'stimulus'"),
        ("analyses: [{psth: {seed: 1.5}}]", "seed should be a valid integer"),
        ("analyses: [{psth: {window: 1}}]", "should be 2 values, in brackets"),
        ("analyses: [{psth: {window: [1, 0]}}]", "start before it ends"),
        ("analyses: [{psth: {window: [0, 1], bin: 0.3}}]", "do not fill"),
        ("analyses: [{psth: {isolation: good}}]", "'single' or 'multi'"),
        ("analyses: [{psth: {where: a = 1}}]", "not a valid expression"),
        ("analyses: [{psth: {where: \"open('x')\"}}]", "something other than columns"),
        ("analyses: [{psth: {min-rate: 1, min_rate: 2}}]", "given twice"),
        ("analyses: [psth]\nanalyses: [psth]", "line 2: 'analyses' is given again"),
        ("analyses: [psth, psth]", "Two analyses are called 'psth'"),
        ("analyses: [{psth: {name: ../up}}]", "cannot name"),
        ("analyses: [{psth: {name: Failures}}]", "cannot name"),
        ("analyses: [{cp: {choice: c, confidence: 95}}]", "such as 0.95"),
        ("analyses: [{cp: {choice: c, n-permutations: -1}}]", "whole number from 0"),
        ("analyses:\n- psth:\n  stimulus: a", "indented below its name"),
        ("analyses: [psth", "not valid YAML on line 1"),
        ("analyses: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("\0HDF", "not a short YAML text"),
        ("responses:\n  where:\nanalyses:\n- psth:", "'' is not a valid expression"),
    ],
)
def test_a_mistake_is_named(text, message, load):
    with pytest.raises(nwbfi.InputError, match=message):
        load(text)


def test_all_mistakes_are_reported_together(load):
    with pytest.raises(nwbfi.InputError, match=r"(?s)responses: .*analysis 1: .*analysis 3: "):
        load("responses: {bins: 1}\nanalyses: [fisher, psth, cp]")


WORDS = st.sampled_from(["psth", "cp", "choice", "window", "bin", "name", "seed", "where", "align"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)


@given(st.dictionaries(WORDS, VALUES, max_size=2), VALUES)
def test_any_structure_is_a_recipe_or_a_clear_error(options, responses):
    try:
        checked = recipe.load({"analyses": [{"psth": options}], "responses": responses})
    except nwbfi.InputError as error:
        assert str(error).startswith("The recipe cannot be run.")
    else:
        assert len(checked.digest()) == 64


def test_the_digest_follows_the_meaning_and_the_files_named(load, tmp_path):
    text = "analyses: [psth, {shape: {shape: s, outlines: shapes.csv}}]"
    with pytest.raises(nwbfi.InputError, match="no file"):
        load(text)
    (tmp_path / "shapes.csv").write_text("1")
    first = load(text).digest()
    assert load(text).analyses[1].options == {"shape": "s", "outlines": tmp_path / "shapes.csv"}
    assert (
        load("analyses: [{shape: {shape: s, outlines: ./shapes.csv}}, {psth: {seed: 0}}]").digest()
        == first
    )
    assert load(f"seed: 1\n{text}").digest() != first
    (tmp_path / "shapes.csv").write_text("2")
    assert load(text).digest() != first


@pytest.mark.parametrize("name", catalogue.commands())
def test_every_steps_options_can_be_given_in_a_recipe(name):
    reserved = {"name", "seed", *inspect.signature(ResponseOptions).parameters}
    for option in (one.as_parameter() for one in Step(name).options.values()):
        assert option.name not in reserved or (name, option.name) == ("kernel", "series")
        adapter = pydantic.TypeAdapter(option.annotation)
        if option.default is not option.empty:
            assert adapter.validate_python(option.default) == option.default


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_are_valid(example):
    assert recipe.load(example).analyses
