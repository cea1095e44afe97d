"""Each fault that real files show, planted in a small file."""

import hashlib
import json
import shlex
import shutil

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest

import nwbfi
from tests.zarr_stores import zarr_group

START = 10.0 + 2 * np.arange(40)
# Unit k fires k + 1 spikes in each trial's first second.
TRAINS = [(START[:, None] + np.linspace(0.1, 0.9, k + 1)).ravel() for k in range(3)]


@pytest.fixture
def build(tmp_path):
    def write(
        trains=TRAINS, units=None, trials=None, units_at="units", trials_at="trials", **groups
    ):
        tables = {
            units_at: (
                {"id": [7, 3, 900], "spike_times": np.concatenate(trains)}
                | {"spike_times_index": np.cumsum([len(t) for t in trains]).astype(np.uint16)}
                | (units or {})
            ),
            f"intervals/{trials_at}": (
                {"id": np.arange(40), "start_time": START, "stop_time": START + 1} | (trials or {})
            ),
            **groups,
        }
        with h5py.File(path := tmp_path / "built.nwb", "w") as file:
            file.attrs["nwb_version"] = "2.4.0"
            for name, columns in tables.items():
                file.create_group(name).update(columns)
                file[name].attrs["colnames"] = [
                    c for c in columns if c != "id" and not c.endswith("_index")
                ]
        return path

    return write


def counts(path, **options):
    return nwbfi.read(path).responses(**options).values[:, :, 0]


RIGHT = np.tile([1.0, 2, 3], (40, 1))


def test_ids_are_shown_and_rows_are_used(build):
    responses = nwbfi.read(build()).responses(units="unit_id in [900, 7]")
    assert responses.units.index.tolist() == [7, 900]
    assert np.array_equal(responses.values[:, :, 0], RIGHT[:, [0, 2]])


def test_per_spike_columns_are_not_read_and_say_why(build):
    per_spike = {"amplitudes": np.ones(240), "amplitudes_index": [40, 120, 240]}
    session = nwbfi.read(build(units=per_spike))
    assert session.units.columns.empty
    with pytest.raises(nwbfi.InputError, match="a list per row"):
        session.responses(units="amplitudes > 0")


def test_unsorted_spikes_are_sorted_with_one_warning(build):
    session = nwbfi.read(build([train[::-1] for train in TRAINS]))
    with pytest.warns(nwbfi.NwbfiWarning, match="3 units are out of order") as said:
        found = [session.responses().values[:, :, 0] for _ in range(2)]
    assert len(said) == 1
    assert np.array_equal(found, [RIGHT, RIGHT])


def test_a_missing_time_drops_a_trial_only_if_it_is_needed(build):
    cue = np.where(np.arange(40) == 5, np.nan, START)
    path = build(trials={"stop_time": np.full(40, np.nan), "cue": cue})
    assert np.array_equal(counts(path, window=(0, 1)), RIGHT)
    log = nwbfi.read(path).responses(align="cue", window=(0, 1)).drop_log
    assert log.to_numpy().tolist() == [["trial", 5, "cue is missing"]]
    with pytest.raises(nwbfi.InputError, match="--window"):
        counts(path)


@pytest.mark.parametrize(
    ("planted", "message"),
    [
        ({"trials": {"cue": np.full(40, 0.1)}}, r'--align "start_time\+cue"'),
        ({"trials": {"cue": START * 1000}}, '--align "cue/1000"'),
        ({"trains": [train * 1000 for train in TRAINS]}, "in milliseconds"),
        ({"trains": [train * 30000 for train in TRAINS]}, "in samples"),
        ({"trains": [train % 2 for train in TRAINS]}, "relative to each trial"),
        ({"trains": [train + 500 for train in TRAINS]}, "miss the spikes"),
        (
            {"trials": dict.fromkeys(["start_time", "cue"], START * 1000)},
            "trial times seem to be in milli",
        ),
    ],
)
def test_clocks_that_disagree_are_diagnosed(build, planted, message):
    with pytest.raises(nwbfi.InputError, match=message):
        counts(build(**{"trials": {"cue": START}} | planted), align="cue", window=(0, 1))


def test_gaps_are_missing_and_an_edge_is_inside(build):
    spans = np.r_[np.c_[START, START + 0.1 + 0.7 + 0.2 - 1e-12], [[0, 30.5], [0, 100]]]
    found = counts(build(units={"obs_intervals": spans, "obs_intervals_index": [40, 41, 42]}))
    expected = RIGHT.copy()
    expected[10:, 1] = np.nan
    assert np.array_equal(found, expected, equal_nan=True)


def test_invalid_times_drop_the_windows_they_touch(build):
    invalid = {"intervals/invalid_times": {"id": [0], "start_time": [12.5], "stop_time": [16.0]}}
    assert nwbfi.read(build(**invalid)).responses().drop_log.id.tolist() == [1, 2]


def test_a_unit_held_for_part_of_the_session_is_named(build):
    with pytest.warns(nwbfi.NwbfiWarning, match="part of the session: 900"):
        counts(build([*TRAINS[:2], TRAINS[2][:60]]))


def test_the_only_table_is_taken_and_several_are_listed(build):
    assert np.array_equal(counts(build(units_at="acquisition/sorted", trials_at="flashes")), RIGHT)
    other = {"id": [0], "start_time": [10.0], "stop_time": [11.0]}
    with pytest.raises(nwbfi.InputError, match="--table: 'flashes', 'movies'"):
        counts(build(trials_at="flashes", **{"intervals/movies": other}))
    path = build(
        units_at="processing/a/units",
        **{"processing/b/units": {"id": [0], "spike_times": TRAINS[1]}},
    )
    with pytest.raises(nwbfi.FileError, match="--units-table"):
        nwbfi.read(path)
    assert nwbfi.read(path, units_table="b/units").responses().values.sum() == 80


def test_columns_are_decoded_once(build):
    columns = {
        "bytes": np.array([b"left", b"caf\xe9"] * 20),
        "text_numbers": np.array([b"1.5", b"N/A", b"null", b" 2"] * 10),
        "tall": np.arange(40, dtype=np.uint8)[:, None],
        "single": np.float32([0.3, 0.1] * 20),
        "ragged": np.arange(39.0),
        "ragged_index": np.arange(40),
    }
    session = nwbfi.read(build(trials=columns))
    head = session.trials.head(4)
    assert head.bytes.tolist() == ["left", "café"] * 2
    assert head.text_numbers.tolist() == pytest.approx([1.5, np.nan, np.nan, 2], nan_ok=True)
    assert (head.tall - 2).tolist() == [-2, -1, 0, 1]
    assert head.ragged.tolist() == pytest.approx([np.nan, 0, 1, 2], nan_ok=True)
    assert len(session.responses(where="single == 0.3").trials) == 20


@pytest.mark.parametrize("index", [[40, 120, 999], [40, 20, 240], [40, 240]])
def test_a_broken_index_is_refused_by_name(build, index):
    with pytest.raises(nwbfi.FileError, match="/units/spike_times_index is broken"):
        counts(build(units={"spike_times_index": index}))


def test_snr_comes_from_the_waveforms(build):
    waveforms = {
        "waveform_mean": np.outer([10, 60, 40], [0, -0.75, 0.25, 0]),
        "waveform_sd": np.full((3, 4), 10.0),
    }
    assert nwbfi.read(build(units=waveforms)).responses(isolation="single").units.snr.to_dict() == {
        3: 3
    }


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda whole: whole[:5000], "truncated"),
        (lambda whole: b"", "empty"),
        (lambda whole: b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (lambda whole: b"unit,time\n" * 99, "not an HDF5 file"),
    ],
)
def test_what_is_not_nwb_gets_one_line(build, cli, damage, message):
    (path := build()).write_bytes(damage(path.read_bytes()))
    outcome = cli("inspect", path)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err


def test_a_file_replaced_under_a_session_is_noticed(build):
    session = nwbfi.read(build())
    build(TRAINS[::-1])
    with pytest.raises(nwbfi.FileError, match="changed since"):
        session.responses()


def test_an_open_pynwb_file_reads_as_its_path_does(recording):
    expected = nwbfi.read(recording).responses()
    with pynwb.NWBHDF5IO(recording) as io:
        found = nwbfi.read(io.read()).responses()
    assert np.array_equal(found.values, expected.values)
    pd.testing.assert_frame_equal(found.units, expected.units)
    nwbfi.append(recording, nwbfi.tuning_curves(found, "signal"))


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_read_without_pickles_and_results_go_to_a_new_file(build, tmp_path, cli, version):
    root = zarr_group(store := tmp_path / "built.nwb.zarr", version)
    with h5py.File(build(trials={"side": np.arange(40) % 2})) as file:
        root.attrs["nwb_version"] = "2.4.0"
        for name in ("units", "intervals/trials"):
            for column, values in dict(file[name]).items():
                root.require_group(name)[column] = values[()]
    (trap := store / "units/trap").mkdir()
    header = {
        "shape": [3],
        "chunks": [3],
        "dtype": "|O",
        "filters": [{"id": "pickle"}],
        "zarr_format": 2,
    }
    (trap / ".zarray").write_text(json.dumps(header))
    assert np.array_equal(counts(store), RIGHT)
    assert "encoded with pickle" in nwbfi.read(store).units.attrs["unreadable"]["trap"]
    assert "-o" in cli("tuning", store, "--stimulus", "side", "--append").err
    assert cli("tuning", store, "--stimulus", "side", "-o", tmp_path / "out.nwb").code == 0


DIAGNOSES = {
    "A8604-211122.nwb": None,
    "aibs.nwb": "spike_times_index is broken",
    "ecephys_tutorial.nwb.zarr": "no trials",
    "example_converter_spec_3.nwb": "no trials",
    "matnwb_2.0b_ecephys_tutorial.nwb": "region references",
    "nwb1_allen_496908818s.nwb": "NWB-1.0.5",
    "pynwb_2.1.0_nwbfile_with_extension.nwb": "no trials",
    "sub-4_ses-4_ecephys+image.nwb": None,
    "sub-Jenkins_ses-small_desc-test_ecephys.nwb": None,
    "sub-anm369962_ses-20170316.nwb": None,
    "sub-anm372904_ses-20170619.nwb": None,
    "sub-anm372907_ses-20170613.nwb": None,
    "v2.0b_test_Units.nwb": "no trials",
}


def digest(path):
    files = sorted(file for file in [path, *path.rglob("*")] if file.is_file())
    return [hashlib.sha256(file.read_bytes()).digest() for file in files]


@pytest.mark.parametrize("name", DIAGNOSES)
def test_each_real_file_gives_the_right_means_or_one_line(data, tmp_path, cli, name):
    source = data / "nwb" / name
    path = tmp_path / name
    shutil.copytree(source, path) if source.is_dir() else shutil.copyfile(source, path)
    shown = cli("inspect", path)
    assert shown.code == (2 if name.startswith("nwb1") else 0)
    if "Try next" in shown.out:
        assert cli(*shlex.split(shown.out.splitlines()[-1])[1:]).code == 0
    table = {"aib": "flashes_presentations", "sub-4": "recognition_table", "A86": "epochs"}
    table = next((value for key, value in table.items() if name.startswith(key)), None)
    column = {"epochs": "tags", "recognition_table": "stimuli_type"}.get(
        table, "split" if "Jenkins" in name else "type"
    )
    options = ["--stimulus", column, "--window", 0, 0.6, *(["--table", table] if table else [])]
    outcome = cli("tuning", path, *options, "--csv", tmp_path / "out.csv")
    assert digest(path) == digest(source)
    if DIAGNOSES[name]:
        complaints = [line for line in outcome.err.splitlines() if "[check: " not in line]
        assert (outcome.code, len(complaints)) == (2, 1)
        assert DIAGNOSES[name] in outcome.err
        return
    with h5py.File(path) as file:
        start = file[f"intervals/{table or 'trials'}/start_time"][:][:, None] - 1e-9
        trains = np.split(
            file["units/spike_times"][:], file["units/spike_times_index"][:-1].astype(int)
        )
    found = pd.read_csv(tmp_path / "out.csv").eval("total = mean_count * n_trials")
    expected = [((train >= start) & (train < start + 0.6)).sum() for train in trains]
    assert found.groupby("unit_id", sort=False).total.sum().tolist() == pytest.approx(expected)


def test_every_real_file_is_covered_above(data):
    assert {path.name for path in (data / "nwb").iterdir()} == set(DIAGNOSES)


def test_the_real_zarr_store(data):
    session = nwbfi.read(data / "nwb/ecephys_tutorial.nwb.zarr")
    assert (len(session.units), sum(len(session.spike_times(u)) for u in session.units.index)) == (
        10,
        196,
    )
