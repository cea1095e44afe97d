import gzip
import struct
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.io import savemat

import nwbfi
from nwbfi.formats.matlab.variables import objects
from nwbfi.formats.trial_files import read_trial_table

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson([1, 4, 9], (8, 3)) * (np.arange(8) != 7)[:, None]  # the last trial is silent
TRAINS = objects([np.sort(RNG.uniform(0, 1, n)) for n in COUNTS.flat]).reshape(8, 3)
ORI = np.tile([0.0, 90], 4)


def structs(**fields):
    array = np.empty(len(next(iter(fields.values()))), [(name, "O") for name in fields])
    for name, values in fields.items():
        array[name] = objects(list(values))
    return array


LAYOUTS = {
    "a struct per trial": {"trials": structs(spikes=TRAINS, ori=ORI)},
    "units in each trial": {"data": structs(units=[structs(spk=row) for row in TRAINS], ori=ORI)},
    "units by trials": {"spikes": TRAINS.T, "ori": ORI},
    "trials by units, in a struct": {"S": {"spike_times": TRAINS, "ori": ORI}},
    "milliseconds": {"spikes_ms": TRAINS.T * 1000, "info": structs(ori=ORI)},
    "a matrix of counts": {"resp": COUNTS.T, "ori": ORI},
    "counts in each trial": {"trial": structs(counts=COUNTS, ori=ORI)},
}


def save(path, variables, version):
    if version == "v5":
        savemat(path, variables, do_compression=True)
    else:
        from scipy.io import loadmat

        savemat(path, variables)
        saved = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
        pytest.importorskip("matio").save_to_mat(str(path), saved, version="v7.3")
    return path


@pytest.mark.parametrize(
    ("layout", "version"),
    [(name, "v5") for name in LAYOUTS] + [(name, "v7.3") for name in list(LAYOUTS)[:3]],
)
def test_layouts_give_the_same_counts(tmp_path, convert, layout, version):
    path = convert(
        save(tmp_path / "a.mat", LAYOUTS[layout], version), {"table": {"window": [0, 1]}}
    )
    responses = nwbfi.read(path).responses()
    assert np.array_equal(responses.values[:, :, 0], COUNTS)
    assert responses.trials["ori"].tolist() == ORI.tolist()


def test_one_cells_trials_and_a_sessions_units(tmp_path, convert):
    savemat(tmp_path / "a.mat", {"data": structs(spikes=TRAINS[:, 0], ori=ORI)})
    responses = nwbfi.read(convert(tmp_path / "a.mat", {"table": {"window": [0, 1]}})).responses()
    assert responses.values.ravel().tolist() == COUNTS[:, 0].tolist()
    trains = [np.array([1.5, 80.25]), np.zeros(0), np.array([3.5, 70.5])]
    savemat(tmp_path / "b.mat", {"units": structs(times=trains, depth=[10, 20, 30])})
    session = nwbfi.read(convert(tmp_path / "b.mat"))
    assert [session.spike_times(k).tolist() for k in (1, 2, 3)] == [t.tolist() for t in trains]
    assert session.units["depth"].tolist() == [10, 20, 30]


def test_matrices_per_condition_are_told_by_their_sizes_or_asked_about(tmp_path, convert):
    savemat(
        path := tmp_path / "a.mat", {"S": structs(counts=[COUNTS[:6], COUNTS[6:]], ori=[0, 90])}
    )
    responses = nwbfi.read(convert(path)).responses()
    assert np.array_equal(responses.values[:, :, 0], COUNTS)
    assert responses.trials["ori"].tolist() == [0] * 6 + [90] * 2
    same = RNG.poisson(2, (2, 5, 20))
    savemat(path := tmp_path / "b.mat", {"S": structs(counts=same, ori=[0, 90])})
    with pytest.raises(
        nwbfi.InputError, match=r"units x repeats.*5 x 20.*axes: \[units, repeats\]"
    ):
        convert(path)
    responses = nwbfi.read(convert(path, {"matlab": {"axes": ["units", "repeats"]}})).responses()
    assert np.array_equal(responses.values[:, :, 0], np.hstack(same).T)


def test_fields_that_are_vectors(tmp_path, convert, problems):
    start = 1.0 + 4 * np.arange(3)
    fields = {"target": [[512.0, 384]] * 3, "licks": [[1.5, 2], [], [9.5]], "eye": [{"x": 1}] * 3}
    savemat(
        tmp_path / "t.mat", {"trials": structs(start_time=start, stop_time=start + 2, **fields)}
    )
    path = convert(pd.DataFrame({"time": [0.5, 11.5]}), trials=tmp_path / "t.mat")
    assert (
        nwbfi.read(path).trials[["target_1", "target_2", "eye_x"]].values.tolist()
        == [[512, 384, 1]] * 3
    )
    with h5py.File(path) as file:
        stored = [file[f"intervals/trials/licks{end}"][()].tolist() for end in ("", "_index")]
    assert stored == [[1.5, 2, 9.5], [2, 2, 3]]
    assert problems(path) == []


@pytest.mark.parametrize("version", ["v7", "v73"])
def test_real_tables(data, version):
    pytest.importorskip("matio")
    path = data / f"matlab/test_tables_{version}.mat"
    assert read_trial_table(f"{path}:table_numeric").values.tolist() == [
        [1.1, 4.4],
        [2.2, 5.5],
        [3.3, 6.6],
    ]
    assert read_trial_table(f"{path}:table_nan").isna().sum().tolist() == [1, 1]
    assert read_trial_table(f"{path}:table_time")["Duration"].tolist() == [30, 60, 90]
    with pytest.raises(nwbfi.InputError, match="an empty table"):
        read_trial_table(f"{path}:table_empty")
    with pytest.raises(nwbfi.InputError, match="several tables.*Name the variable"):
        read_trial_table(path)


def test_real_layouts(data, convert):
    responses = nwbfi.read(convert(data / "smith-v4/S_counts_grats.mat")).responses()
    assert responses.values.shape == (14_430, 33, 1)
    with pytest.raises(nwbfi.InputError, match=r"variable: data\(1\)"):
        convert(data / "britten-mt/nsa2009_1.mat")


def _gzip(path):
    path.write_bytes(gzip.compress(b"a,b\n" + b"1,1\n" * 3_000_000))


def _workbook(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(9_000_000))


def _zeros(path):
    savemat(path, {"x": np.zeros(90_000_000, np.uint8)}, do_compression=True)


def _cells(path):
    savemat(path, {"x": objects([1.0, 2.0])})
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<ii", 1, 2), struct.pack("<ii", 40_000, 40_000))
    )


def _hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("x", (10**5, 10**5), "f8", chunks=(100, 100))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("write", [_gzip, _workbook, _zeros, _cells, _hdf5])
def test_tables_that_inflate_are_refused(tmp_path, write):
    write(path := tmp_path / "table.mat")
    with pytest.raises(nwbfi.FileError, match="too large for its size.*limit"):
        read_trial_table(path)


def test_images_that_inflate_are_refused(tmp_path, convert):
    Image.new("1", (9000, 9000)).save(path := tmp_path / "blank.png")
    for option in ("images", "outlines"):
        with pytest.raises(nwbfi.FileError, match="too large for its size"):
            convert(pd.DataFrame({"u1": [1]}), **{option: path})
