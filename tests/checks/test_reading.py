"""Files that use the schema's less common parts."""

import datetime
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from hdmf.common import EnumData, VectorData
from pynwb.epoch import TimeIntervals

import nwbfi
from nwbfi.core.checks.registry import as_first_release
from nwbfi.core.result import with_provenance
from tests.checks.made import TRIALS, counted, found, steady
from tests.zarr_stores import zarr_group

TRAINS = steady(4, 5)


def blank(trials=TRIALS):
    nwb = pynwb.NWBFile("simulated", "id", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    if trials is not None:
        nwb.trials = TimeIntervals.from_dataframe(trials, "trials")
    return nwb


def with_units(nwb, **columns):
    for unit, train in enumerate(TRAINS):
        nwb.add_unit(spike_times=train, **{name: of(unit) for name, of in columns.items()})
    return nwb


def with_probe(nwb, spacing=100.0, first_id=0):
    """Sixteen sites in a line, the first half in CA1 and the others in V1."""
    group = nwb.create_electrode_group("probe", "probe", "brain", nwb.create_device("probe"))
    for site in range(16):
        where = {"location": "CA1" if site < 8 else "V1", "rel_x": 0.0, "rel_y": spacing * site}
        nwb.add_electrode(id=first_id + site, group=group, **where)
    return nwb


@pytest.fixture
def saved(tmp_path):
    def save(nwb, name="a.nwb"):
        with pynwb.NWBHDF5IO(tmp_path / name, "w") as file:
            file.write(nwb)
        return tmp_path / name

    return save


def enumerated(elements, trials=TRIALS):
    nwb, values = blank(None), VectorData(name="kinds", description="values", data=elements)
    columns = [
        VectorData(name=name, description=name, data=trials[name].to_numpy()) for name in TRIALS
    ]
    codes = EnumData(
        name="kind", description="kind", data=np.uint8([2, 0, 1] * 50), elements=values
    )
    nwb.trials = TimeIntervals(
        name="trials", description="trials", columns=[*columns, codes, values]
    )
    return with_units(nwb)


@pytest.mark.filterwarnings("ignore:EnumData is experimental")
@pytest.mark.parametrize("elements", [[90.0, 10, 45], ["up", "down", "left"]])
def test_an_enumerated_column_gives_its_values(saved, elements):
    nwb = enumerated(elements)
    for source in (nwb, saved(nwb)):
        assert nwbfi.read(source).trials["kind"][:3].tolist() == [elements[k] for k in (2, 0, 1)]


def test_hdf5s_own_enumeration_gives_its_labels(saved):
    path = saved(blank())
    with h5py.File(path, "r+") as file:
        kind = h5py.enum_dtype({"left": 3, "right": 7}, basetype="i1")
        file["intervals/trials"].create_dataset("side", data=[7, 3, 3] * 50, dtype=kind)
    assert nwbfi.read(path).trials["side"][:2].tolist() == ["right", "left"]


@pytest.mark.filterwarnings("ignore:EnumData is experimental")
def test_results_of_the_first_release_verify_as_they_were_read_and_counted(saved):
    nwb = enumerated([90.0, 10, 45], TRIALS.assign(cue=TRIALS["cue"] * (TRIALS.index > 8)))
    path = saved(nwb)

    def analysis():
        return nwbfi.tuning_curves(nwbfi.read(path).responses(align="cue", window=(0, 1)), "kind")

    with as_first_release():
        old = analysis()
    old = with_provenance(old, call=None, digest="", version="0.1.0")
    with nwbfi.skip_checks("placeholder_times"):
        unchecked = analysis()
    nwbfi.append(path, {"old": old, "new": analysis(), "unchecked": unchecked})
    assert (set(old.table["kind"]), len(old.provenance.trial_ids)) == ({0, 1, 2}, 150)
    assert nwbfi.verify(path)["status"].tolist() == ["same"] * 3


PEAKS = [2, 7, 8, 15]


def waveform(unit, width=16, first=0):
    return -1e-4 * np.outer(np.hanning(20), np.exp(-abs(first + np.arange(width) - PEAKS[unit])))


@pytest.mark.parametrize(
    "columns",
    [
        {"waveform_mean": waveform},
        {"peak_channel_id": lambda unit: 500 + PEAKS[unit]},
        {"max_channel": lambda unit: PEAKS[unit]},
        {"ch": lambda unit: 500 + PEAKS[unit]},
        {
            "electrodes": lambda unit: list(range(min(PEAKS[unit] - 2, 10), 16))[:6],
            "waveform_mean": lambda unit: waveform(unit, 6, min(PEAKS[unit] - 2, 10)),
        },
    ],
)
def test_a_unit_that_lists_many_electrodes_is_at_its_peak_channel(saved, columns):
    nwb = with_probe(blank(), first_id=500)
    for name in columns.keys() - {"electrodes", "waveform_mean"}:
        nwb.add_unit_column(name, name)
    with_units(nwb, **{"electrodes": lambda _: list(range(16)), **columns})
    for source in (nwb, saved(nwb)):
        units = nwbfi.read(source).units
        assert units["area"].tolist() == ["CA1", "CA1", "V1", "V1"]
        assert units["array_y"].tolist() == [100 * peak for peak in PEAKS]


def test_without_a_peak_channel_the_area_is_not_guessed(saved):
    path = saved(with_units(with_probe(blank()), electrodes=lambda unit: list(range(5 + 3 * unit))))
    with pytest.warns(nwbfi.NwbfiWarning, match="2 units differ in location"):
        assert nwbfi.read(path).units["area"].isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize("name", ["electrodes", "sites"])
def test_a_region_leads_to_its_own_table_whatever_both_are_called(saved, name):
    nwb = with_probe(blank())
    sites = pd.DataFrame(
        {"location": ["MT", "V4"] * 2, "x": [0.0, 400, 0, 400], "y": [0.0, 0, 400, 400]}
    )
    table = pynwb.core.DynamicTable.from_dataframe(sites, "contacts")
    nwb.create_processing_module("ecephys", "sites").add(table)
    with_units(nwb).units.add_column("sites", "sites", data=[3, 2, 1, 0], table=table)
    path = saved(nwb)
    with h5py.File(path, "r+") as file:
        file["units"].move("sites", name)
    units = nwbfi.read(path).units
    assert (units["area"].tolist(), units["array_x"].tolist()) == (["V4", "MT"] * 2, [400, 0] * 2)


def test_units_that_name_only_their_group_take_its_name_and_location(saved):
    nwb = blank()
    groups = [
        nwb.create_electrode_group(f"t{k}", "t", f"V{k}", nwb.create_device(f"d{k}"))
        for k in (1, 2)
    ]
    with_units(nwb, electrode_group=lambda unit: groups[unit % 2])
    for source in (nwb, saved(nwb)):
        assert (
            nwbfi.read(source).units[["array", "area"]].to_numpy().tolist()
            == [["t1", "V1"], ["t2", "V2"]] * 2
        )


@pytest.mark.parametrize(
    ("spacing", "scale"), [(20, 1e-6), (400, 1e-6), (20, 1e-3), (400, 1e-3), (20, 1.0)]
)
def test_positions_in_metres_or_millimetres_become_micrometres(saved, spacing, scale):
    session = nwbfi.read(
        saved(with_units(with_probe(blank(), spacing * scale), electrodes=lambda k: [k]))
    )
    result = nwbfi.noise_correlations(session.responses(), "angle", n_bootstrap=0)
    assert result.table["distance"].min() == pytest.approx(spacing)
    assert ("position_unit" in found(result)) == (scale != 1)
    assert found(nwbfi.tuning_curves(session.responses(), "angle")) == {}  # which uses no position
    for options in [{"position_unit": "um"}, {"skip_checks": "position_unit"}]:
        assert session.responses(**options).units["array_y"][1] == pytest.approx(spacing * scale)


def test_an_interval_table_of_a_processing_module_is_offered_beside_the_others(saved):
    nwb = with_units(blank(None))
    nwb.add_time_intervals(TimeIntervals.from_dataframe(TRIALS, "gratings"))
    nwb.create_processing_module("behavior", "task").add(
        TimeIntervals.from_dataframe(TRIALS[:20], "licks")
    )
    session = nwbfi.read(saved(nwb))
    assert (len(session.trials), len(session.responses(table="licks").trials)) == (150, 20)


def test_a_doubly_ragged_column_is_a_list_per_row(saved):
    path = saved(with_units(blank(), waveforms=lambda unit: np.ones((3, 2, 8))))
    assert nwbfi.read(path).units.attrs["unreadable"] == {"waveforms": "it holds a list per row"}


@pytest.mark.parametrize("name", ["Zstd", "Blosc"])
def test_the_filters_of_hdf5plugin_are_read_by_a_fresh_process(saved, name):
    plugin = pytest.importorskip("hdf5plugin")
    path = saved(with_units(blank()))
    with h5py.File(path, "r+") as file:
        times = file["units"].pop("spike_times")[()]
        file["units"].create_dataset(
            "spike_times", data=times, chunks=(999,), **getattr(plugin, name)()
        )
    code = "import nwbfi, sys; print(nwbfi.read(sys.argv[1]).responses().values.sum())"
    said = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert float(said.stdout) == counted(TRAINS).values.sum()


def test_columns_that_are_external_links_are_read_and_take_results(saved, tmp_path):
    original, copy = saved(with_units(blank())), tmp_path / "copy.nwb"
    with (
        pynwb.NWBHDF5IO(original) as first,
        pynwb.NWBHDF5IO(copy, "w", manager=first.manager) as second,
    ):
        second.write(first.read().copy())
    before = original.read_bytes()
    nwbfi.append(copy, nwbfi.tuning_curves(nwbfi.read(copy).responses(), "angle"))
    assert nwbfi.verify(copy)["status"].tolist() == ["same"]
    assert original.read_bytes() == before
    original.unlink()
    with pytest.raises(nwbfi.FileError, match=r"external link into .*a\.nwb"):
        nwbfi.read(copy).responses()


def test_a_file_with_an_extended_root_stays_valid(data, tmp_path):
    path = shutil.copyfile(data / "nwb-other" / "ndx_events_root.nwb", tmp_path / "e.nwb")
    nwbfi.append(path, nwbfi.tuning_curves(nwbfi.Responses([[1], [2]] * 3, {"x": [0, 1] * 3}), "x"))
    assert pynwb.validate(path=str(path)) == []
    assert list(nwbfi.load_results(path)) == ["tuning_curves"]


def test_links_of_zarr_3_are_followed(tmp_path):
    root = zarr_group(tmp_path / "a.nwb.zarr", 3)
    root.attrs.update(neurodata_type="NWBFile", nwb_version="2.9.0")
    for name in ("a/data", "a/timestamps", "b/data"):
        root[f"acquisition/{name}"] = np.arange(4.0) + len(name)
    link = {"source": ".", "path": "/acquisition/a/timestamps", "name": "timestamps"}
    root["acquisition/b"].attrs["_LINKS"] = [link]
    assert nwbfi.read(tmp_path / "a.nwb.zarr").series["b"].times.tolist() == [12, 13, 14, 15]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, paths are always Unicode")
def test_accents_work_under_an_ascii_locale(saved, tmp_path):
    path = saved(with_units(blank(TRIALS.assign(**{"côté": ["é", "è"] * 75}))))
    there = os.fsencode(tmp_path) + "/été".encode()
    path.rename(os.fsdecode(there + b".nwb"))
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = ["tuning", "été.nwb", "--stimulus", "côté", "--append", "--name", "résumé"]
    code = "import nwbfi; nwbfi.load_results('été.nwb')['résumé'].to_csv('été.csv')"
    code = code.encode("ascii", "backslashreplace").decode()
    for command in (["-m", "nwbfi", *words], ["-c", code]):
        arguments = [sys.executable, *(word.encode() for word in command)]
        subprocess.run(arguments, env=plain, cwd=tmp_path, check=True, capture_output=True)
    with open(there + b".csv", encoding="utf-8") as file:  # noqa: PTH123
        assert "côté" in file.readline()
