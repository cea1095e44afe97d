"""Every public function and class explains its parameters, and has an example that runs."""

import doctest
import importlib
import inspect
import re
import tempfile

import matplotlib.pyplot as plt
import pytest

import nwbfi
from manual.reference import callables, parameters

PUBLIC = callables()
WITH_EXAMPLES = [
    name
    for name, value in PUBLIC.items()
    if not (inspect.isclass(value) and issubclass(value, Exception))
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    complaints = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(example, out=complaints.append)
    plt.close("all")
    if missing := re.search(r"ModuleNotFoundError: No module named '(\w+)'", "".join(complaints)):
        importlib.import_module(missing[1])  # to be skipped or failed as any other test would be
    assert outcome.attempted, "It has no example"
    assert not outcome.failed, "".join(complaints)


def test_docstrings_name_every_parameter():
    missing = {}
    for name, value in PUBLIC.items():
        text = inspect.getdoc(value)
        if name == "Responses.select":  # it refers to the same options of Session.responses
            text += inspect.getdoc(nwbfi.Session.responses)
        if absent := [p.name for p in parameters(value) if not re.search(rf"\b{p.name}\b", text)]:
            missing[name] = absent
    assert missing == {}
