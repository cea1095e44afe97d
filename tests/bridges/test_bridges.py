"""What crosses to another library means the same there."""

import lzma

import numpy as np
import pandas as pd
import pynapple as nap
import pynwb
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from tests.bridges import written_by_neuroconv


@given(st.integers(0, 2**32 - 1))
def test_counts_equal_pynapple_s_there_and_back(seed):
    rng = np.random.default_rng(seed)
    ids = rng.permutation(40)[:4]
    trains = {unit: np.sort(rng.uniform(0, 30, rng.integers(0, 60))) for unit in ids}
    start = rng.permutation(10) * 3.0
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 2, "rate": rng.random(10)})
    session = nwbfi.Session.from_spikes(trains, trials, pd.DataFrame({"depth": ids * 10}, ids))
    ours = nwbfi.to_xarray(session.responses()).sortby(["start_time", "unit"])[:, :, 0]

    objects = nwbfi.to_pynapple(session)
    np.testing.assert_array_equal(objects["units"].count(ep=objects["trials"]).values, ours)
    np.testing.assert_array_equal(objects["units"].depth, np.sort(ids) * 10)
    np.testing.assert_array_equal(objects["trials"].rate_, ours["rate"])

    back = nwbfi.from_pynapple(objects["units"], objects["trials"]).responses()
    np.testing.assert_array_equal(back.values[:, :, 0], ours)
    np.testing.assert_array_equal(back.trials.index, ours["trial"])


def test_a_trial_outside_a_time_support_is_left_out_but_the_default_support_is_ignored():
    trials = nap.IntervalSet([0, 2, 4], [1, 3, 5])
    spikes = {0: nap.Ts([0.5, 2.5, 4.5]), 1: nap.Ts([2.1, 2.2])}
    whole = nap.TsGroup(spikes)
    assert nwbfi.from_pynapple(whole, trials).responses().values[:, 0, 0].tolist() == [1, 1, 1]
    awake = nwbfi.from_pynapple(whole.restrict(nap.IntervalSet(0, 3.5)), trials).responses()
    assert awake.trials.index.tolist() == [0, 1]


def test_what_pynapple_cannot_hold_is_named():
    trials = pd.DataFrame({"start_time": [0, 1], "stop_time": [1.5, 2]})
    session = nwbfi.Session.from_spikes([[1], [2]], trials, obs_intervals=[[0, 3], [1.5, 3]])
    with pytest.warns(nwbfi.NwbfiWarning) as said:
        assert list(nwbfi.to_pynapple(session)) == ["units"]
    assert "overlap" in str(said[0].message) and "different times" in str(said[1].message)


def test_a_real_file_gives_the_spikes_that_pynapple_reads(data):
    path = data / "nwb/sub-4_ses-4_ecephys+image.nwb"
    ours = nwbfi.to_pynapple(nwbfi.read(path))["units"]
    with pynwb.NWBHDF5IO(path) as io:
        theirs = io.read().units.to_dataframe()["spike_times"]
    for unit, train in theirs.items():
        np.testing.assert_allclose(ours[unit].t, np.sort(train))


def test_xarray_keeps_names_that_clash_and_is_a_copy():
    trials, units = {"duration": [5, 6], "area": ["a", "b"]}, pd.DataFrame({"area": ["V1"]})
    responses = nwbfi.Responses([[[1, 2]], [[3, 4]]], trials, units, bin_edges=[0, 0.5, 2])
    array = nwbfi.to_xarray(responses)
    np.testing.assert_array_equal(array / array["duration"], responses.rates)
    assert array["trial_duration"].values.tolist() == [5, 6]
    assert array["unit_area"].item() == "V1"
    array[:] = 0
    assert responses.values.sum() == 10


def test_rate_maps_hold_the_mean_rate_at_each_place(tmp_path):
    x, y = np.tile([0, 1, 2, 4], 12), np.tile(np.repeat([-1, 0, 1], 4), 4)
    counts = np.random.default_rng(0).poisson(20, (48, 2))
    responses = nwbfi.Responses(counts, {"x": x, "y": y}, [9, 3], durations=0.5)
    results = {
        "line": nwbfi.tuning_curves(responses, "x"),
        "plane": nwbfi.tuning_curves(responses, ["x", "y"]),
        "field": nwbfi.receptive_fields(responses, "x", "y", n_permutations=200),
    }
    nwbfi.write_rate_maps(path := tmp_path / "maps.nwb", results)
    assert pynwb.validate(path=path) == []
    with pynwb.NWBHDF5IO(path) as io:
        tables = io.read().processing["rate_maps"]
        assert tables["line"].bin_edges_dim0[:].tolist() == [-0.5, 0.5, 1.5, 3, 5]
        assert tables["line"]["rate_map"][0][3] == pytest.approx(2 * counts[x == 4, 0].mean())
        for name in ("plane", "field"):
            assert tables[name]["units"][:].index.tolist() == [9, 3]
            expected = 2 * counts[(x == 4) & (y == -1), 1].mean()
            assert tables[name]["rate_map"][1][3, 0] == pytest.approx(expected)
    with pytest.raises(nwbfi.FileError, match="already exists"):
        nwbfi.write_rate_maps(path, results)


@pytest.mark.parametrize(
    ("side", "unit", "complaint"),
    [(["a", "b"], "spikes", "numeric axes"), ([0, 1], "dF/F", "firing rates only")],
)
def test_what_is_no_rate_map_is_refused(tmp_path, side, unit, complaint):
    responses = nwbfi.Responses(np.ones((8, 1)), {"side": side * 4}, durations=1, value_unit=unit)
    with pytest.raises(nwbfi.InputError, match=complaint):
        nwbfi.write_rate_maps(tmp_path / "maps.nwb", nwbfi.tuning_curves(responses, "side"))
    assert list(tmp_path.iterdir()) == []


def test_a_file_written_by_neuroconv_is_analysed_and_takes_the_result(tmp_path, cli):
    path = tmp_path / "neuroconv.nwb"
    path.write_bytes(lzma.decompress(written_by_neuroconv.FILE.read_bytes()))
    assert cli("tuning", path, "--stimulus", "angle", "--append").code == 0
    table = nwbfi.load_results(path)["tuning_curves"].table
    counts = table.pivot(index="unit_name", columns="angle", values="mean_count")
    np.testing.assert_array_equal(counts, 10 + 10 * np.eye(4))
    assert not pynwb.validate(path=str(path))
