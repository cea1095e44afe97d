"""Today's code against what the first release computed and wrote. See freeze.py."""

import copy
import hashlib
import json
import lzma
import os
import re
import sys
import tarfile
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd
import pynwb
import pytest

import nwbfi
from tests.release import cases

HERE = Path(__file__).parent
STORED = json.loads(lzma.decompress((HERE / "tables.json.xz").read_bytes()))
CORRECTIONS = [
    [part.strip() for part in line.split("|")]
    for line in (HERE / "corrections.txt").read_text(encoding="utf-8").splitlines()
    if line and not line.startswith("#")
]
if sys.platform != "linux":  # where the stored tables were made
    CORRECTIONS += [
        ["*features*", "angle curvature x y", "Rounding puts a feature at 0 or at 360 degrees."],
        ["*shape_generalization*", "apc_ve_random", "The stimuli do not pin this fit down."],
    ]


def corrected(table, column):
    return any(
        fnmatchcase(table, tables) and any(fnmatchcase(column, one) for one in columns.split())
        for tables, columns, _reason in CORRECTIONS
    )


def same(now, then):
    if not all(isinstance(value, int | float) for value in [*now, *then]):
        return list(map(str, now)) == list(map(str, then))
    # Iterative fits stop at slightly different places on different processors.
    scale = np.abs(np.nan_to_num(np.array(then, float), posinf=0, neginf=0)).max(initial=0)
    return np.allclose(now, then, rtol=1e-4, atol=1e-5 * scale + 1e-12, equal_nan=True)


def differences(tables, stored):
    for name, then in stored.items():
        if corrected(name, "*"):
            continue
        if name not in tables or len(tables[name]) != then["length"]:
            yield f"{name}: its rows"
            continue
        now = tables[name].iloc[cases.sampled_rows(then["length"])]
        for column, values in then["columns"].items():
            if column not in now:
                yield f"{name}: {column} is gone"
            elif not corrected(name, column) and not same(now[column].tolist(), values):
                yield f"{name}: {column}"


@pytest.mark.parametrize("group", cases.GROUPS, ids=lambda group: group.__name__)
def test_tables_are_those_of_the_release(group, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(differences(cases.tables_of(group()), STORED[group.__name__])) == []


def test_a_changed_number_is_noticed():
    stored = {"t": {"length": 2, "columns": {"x": [1.0, 2.0]}}}
    assert list(differences({"t": pd.DataFrame({"x": [1.0, 2.001]})}, stored)) == ["t: x"]


def test_the_cases_call_every_function_of_the_release():
    # The two that need a server are held to their release by tests/remote.
    released = (HERE / "names.txt").read_text(encoding="utf-8").split()
    text = (HERE / "cases.py").read_text(encoding="utf-8")
    called = set(re.findall(r"nwbfi\.(\w+)\(", text)) | {"download", "list_files"}
    assert set(released) <= called


@pytest.fixture
def written(tmp_path, monkeypatch):
    """A file and a run's folder of the release, as if the release had made them here."""
    monkeypatch.chdir(tmp_path)
    with tarfile.open(HERE / "files.tar.xz") as archive:
        archive.extractall(filter="data")
    modified = int(Path("modified.txt").read_text())
    os.utime("a.nwb", ns=(modified, modified))
    (record,) = Path("out/.nwbfi").glob("*.record")
    key = os.path.realpath("a.nwb")
    moved = record.with_stem(hashlib.sha256(key.encode()).hexdigest()[:24])
    here = {"key": key}
    if (status := Path("a.nwb").stat()).st_mtime_ns != modified:  # Windows keeps only 100 ns
        facts = [(status.st_size, status.st_mtime_ns)]
        here["stamp"] = hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
    moved.write_text(json.dumps(json.loads(record.read_text()) | here))
    record.with_suffix(".tables").rename(moved.with_suffix(".tables"))
    record.unlink()


def test_the_releases_run_resumes_and_takes_new_analyses(written):
    before = pd.read_csv("out/tuning_curves.csv")
    recipe = copy.deepcopy(cases.RECIPE)
    recipe["analyses"][0]["tuning"]["test"] = "f"
    recipe["analyses"][2]["behavior"]["errors"] = "plain"
    assert nwbfi.run_recipe(recipe, "a.nwb", "out", append=True).reused.all()
    more = {**recipe, "analyses": [*recipe["analyses"], "correlations"]}
    files = nwbfi.run_recipe(more, "a.nwb", "out", append=True)
    assert files.failure.tolist() == [""]
    pd.testing.assert_frame_equal(pd.read_csv("out/tuning_curves.csv")[before.columns], before)
    assert "noise_correlations" in nwbfi.load_results("a.nwb")


def test_the_releases_run_is_computed_again_where_a_method_was_corrected(written):
    files = nwbfi.run_recipe(cases.RECIPE, "a.nwb", "out", append=True)
    assert (files.reused.tolist(), files.failure.tolist()) == ([False], [""])


@pytest.mark.parametrize("name", ["a.nwb", "out/a_desc-nwbfi.nwb"])
def test_the_releases_files_open_and_take_new_results(written, name):
    before = nwbfi.load_results(name)
    responses = nwbfi.read("a.nwb").responses(align="stim_on", window=(0, 1))
    store = nwbfi.append if name == "a.nwb" else nwbfi.save
    store(name, nwbfi.tuning_curves(responses, "choice"), name="later")
    nwbfi.append("a.nwb", before["psth"], name="copied")
    after = nwbfi.load_results(name)
    assert len(before) == 3
    assert {key: after[key] for key in before} == before
    assert pynwb.validate(path=name) == []
    with pynwb.NWBHDF5IO(name) as file:
        assert set(file.read().processing["nwbfi"].data_interfaces) == set(after)
