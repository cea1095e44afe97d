"""docs/own-analysis.md, as an installed package in a process of its own."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import nwbfi

PAGE = (Path(__file__).parents[2] / "docs/own-analysis.md").read_text(encoding="utf-8")


def test_a_labs_analysis_gets_storage_recipes_a_command_and_the_report(recording, tmp_path):
    module, script, settings, commands = re.findall(r"```\w[^\n]*\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "mylab.py").write_text(module)
    (installed := tmp_path / "mylab-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: mylab\nVersion: 1.0\n")
    ((group, entries),) = tomllib.loads(settings)["project"]["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {value}" for name, value in entries.items())]
    (installed / "entry_points.txt").write_text("\n".join(lines))
    paths = os.pathsep.join([str(tmp_path), *sys.path])

    def python(*words):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}, "text": True}
        return subprocess.run([sys.executable, *words], capture_output=True, check=True, **options)

    python("-c", script)
    printed = [python("-m", *shlex.split(line)).stdout for line in commands.splitlines()]
    assert printed[1] == "lenient: same\nsilent_trials: same\n"
    assert "<img" in (tmp_path / "silence.html").read_text(encoding="utf-8")
    stored = nwbfi.load_results(recording)["lenient"]
    counts = nwbfi.read(recording).responses().values[:, :, 0]
    assert stored.table.silence.tolist() == (counts <= 5).mean(axis=0).tolist()
    assert (stored.provenance.parameters["most"], len(stored.provenance.trial_ids)) == (5, 420)
    assert set(nwbfi.verify(recording).status) == {"cannot be repeated"}


def test_a_lab_cannot_take_the_name_of_another_analysis():
    def cp(responses: nwbfi.Responses) -> nwbfi.Result:
        raise AssertionError

    with pytest.raises(nwbfi.InputError, match="belongs to another"):
        nwbfi.declare(cp)
