import json
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from nwbinspector import inspect_nwbfile, load_config

import nwbfi
from ndx_nwbfi import generate, schema

PLAIN_PYNWB = """
import json, sys, pynwb
with pynwb.NWBHDF5IO(sys.argv[1]) as io:
    found = {}
    for name, table in io.read().processing["nwbfi"].data_interfaces.items():
        column = next((c for c in ("unit", "unit_b") if c in table.colnames), None)
        region = table[column] if column else table.provenance.units_used["unit"]
        ids = region.table.id[:][region.data[:]].tolist()
        found[name] = [type(table).__name__, ids, len(table.to_dataframe(index=True))]
assert not {"nwbfi", "ndx_nwbfi"} & set(sys.modules)
print(json.dumps(found))
"""


def read_with_plain_pynwb(path):
    run = subprocess.run([sys.executable, "-c", PLAIN_PYNWB, path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def analyses(responses, stimulus, choice):
    results = [
        nwbfi.tuning_curves(responses, stimulus),
        nwbfi.fisher_information(responses, stimulus),
        nwbfi.noise_correlations(responses, stimulus),
        nwbfi.choice_probability(responses, choice, n_permutations=50, n_bootstrap=50),
    ]
    return {result.kind: result for result in results}


@pytest.mark.parametrize("separate", [False, True], ids=["appended", "results file"])
def test_plain_pynwb_follows_references_to_the_right_units(alm, separate):
    responses = nwbfi.read(alm).responses(
        align="start_time+cue_start_time", window=(-1, 0), units="unit_id > 40"
    )
    results, path = (
        analyses(responses, "type", "type"),
        (alm.with_name("results.nwb") if separate else alm),
    )
    (nwbfi.save if separate else nwbfi.append)(path, results)
    assert nwbfi.load_results(path) == results
    found, ids = read_with_plain_pynwb(path), responses.units.index.tolist()
    assert 1001 in ids
    assert found["choice_probability"] == ["ChoiceProbabilities", ids, len(ids)]
    assert found["fisher_information"] == ["FisherInformation", ids, 1]
    assert found["tuning_curves"][:2] == ["TuningCurves", np.repeat(ids, 2).tolist()]
    assert found["noise_correlations"][:2] == [
        "NoiseCorrelations",
        results["noise_correlations"].table.unit_id_b.tolist(),
    ]


def test_binned_results_load_equal_and_the_file_is_valid(recording):
    responses = nwbfi.read(recording).responses(align="stim_on", window=(0, 1), bin_size=0.5)
    results = analyses(responses, "signal", "choice")
    nwbfi.append(recording, results)
    assert nwbfi.load_results(recording) == results
    assert nwbfi.list_results(recording).name.tolist() == sorted(results)
    assert pynwb.validate(path=recording) == []
    nwbfi.save(separate := recording.with_name("results.nwb"), results)
    for path in (recording, separate):
        found = inspect_nwbfile(path, skip_validate=True, config=load_config("dandi"))
        assert [one for one in found if one.importance.name in ("CRITICAL", "ERROR")] == []
        with pynwb.NWBHDF5IO(path) as io:
            used = io.read().processing["nwbfi"]["fisher_information"].provenance.trials[:]
        assert used.index.tolist() == responses.trials.query("signal != 0").index.tolist()


NAMES = st.text(max_size=6).filter(lambda name: "\0" not in name) | st.sampled_from(
    ["id", "name", "unit", "x", "x_index", "a/b", "kind", "details", "n_trials", ".", "colnames"]
)


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(NAMES, min_size=1, max_size=4, unique=True), st.text(max_size=5), st.integers(0, 2))
def test_any_column_names_and_text_round_trip(recording, names, text, n_rows):
    kinds = [[text, "b"], [0.5, np.nan], [True, False], [2**60, -1]]
    table = pd.DataFrame(dict(zip(names, kinds, strict=False)))[:n_rows]
    quantities = {name: nwbfi.Quantity("s", "A column") for name in [*names, "map"]}
    arrays = {} if "map" in names else {"map": np.arange(6.0).reshape(1, 2, 3)}
    result = nwbfi.Result("custom", table, quantities, tables={names[0]: table}, arrays=arrays)
    nwbfi.append(recording, result, replace=True)
    assert nwbfi.load_results(recording)["custom"] == result
    with pynwb.NWBHDF5IO(recording) as io:
        assert io.read().processing["nwbfi"]["custom"].to_dataframe().shape == table.shape


def test_a_results_file_stands_alone_and_overwrites_nothing(recording):
    session, path = nwbfi.read(recording), recording.with_name("results.nwb")
    before = recording.read_bytes()
    nwbfi.save(path, nwbfi.tuning_curves(session.responses(), "signal"))
    nwbfi.save(
        path, nwbfi.tuning_curves(session.responses(table="gratings"), "direction"), name="second"
    )
    with pytest.raises(nwbfi.FileError, match="not a results file"):
        nwbfi.save(recording, nwbfi.load_results(path), replace=True)
    assert recording.read_bytes() == before
    assert pynwb.validate(path=path) == []
    with h5py.File(path) as ours, h5py.File(recording) as source:
        assert ours["general/subject/subject_id"][()] == b"simulated"
        assert ours.attrs["object_id"] != source.attrs["object_id"]
    recording.unlink()
    assert set(read_with_plain_pynwb(path)) == {"tuning_curves", "second"}


def test_the_schema_files_are_what_the_generator_writes():
    for name, text in generate.documents().items():
        assert (schema.SPEC_FOLDER / name).read_text(encoding="utf-8") == text
