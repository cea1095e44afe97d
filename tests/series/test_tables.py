"""Trials as events, from outside the file and between columns; several units tables; regions."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from hdmf.common import DynamicTable, VectorData
from pynwb.base import ImageReferences, Images
from pynwb.image import GrayscaleImage, ImageSeries, IndexSeries
from pynwb.misc import Units

import nwbfi
from tests.series.files import add_group, new_file, saved, suggested

RNG = np.random.default_rng(1)
START = 1 + 2.0 * np.arange(30)
ON = START + RNG.uniform(0.1, 0.3, 30)
OFF = ON + RNG.uniform(0.4, 0.9, 30)
KIND = np.arange(30) % 3
TRAINS = [np.sort(RNG.uniform(0, 62, 900)) for _ in range(4)]


def counts(starts, stops):
    spans = list(zip(starts, stops, strict=True))
    return np.array([[((t >= a) & (t < b)).sum() for t in TRAINS] for a, b in spans])[:, :, None]


def spiking(**trials):
    nwb = new_file(**trials)
    for train in TRAINS:
        nwb.add_unit(spike_times=train)
    return nwb


def timed(**more):
    return {
        "start_time": START,
        "stop_time": START + 1.5,
        "on": ON,
        "off": OFF,
        "kind": KIND,
    } | more


@pytest.fixture
def file(tmp_path):
    return saved(spiking(**timed()), tmp_path / "a.nwb")


def statuses(path):
    return nwbfi.verify(path)["status"].tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"align": "on", "window": (0, "off")},
        {"align": "on", "window": (0, "off - on")},
        {"window": ("on", "off")},
        {"window": ("on - start_time", "off")},
    ],
)
def test_a_window_may_end_at_a_column(file, options):
    responses = nwbfi.read(file).responses(**options)
    np.testing.assert_array_equal(responses.values, counts(ON, OFF))
    np.testing.assert_allclose(responses.durations[:, 0], OFF - ON, atol=1e-8)
    first = nwbfi.read(file).responses(where="trial_id == 0", **options)
    np.testing.assert_array_equal(first.values, responses.values[:1])


def test_trials_without_a_usable_end_are_logged(tmp_path, cli):
    off = np.r_[np.nan, OFF[1], ON[2] - 0.05, OFF[3:]]
    path = saved(spiking(**timed(off=off)), tmp_path / "a.nwb")
    words = ["tuning", path, "--stimulus", "kind", "--align", "on", "--window", -0.01, "off"]
    assert cli(*words, "--append").code == 0
    log = nwbfi.load_results(path)["tuning_curves"].provenance.drop_log
    assert log["reason"].tolist() == ["off is missing", "the window ends before it starts"]
    assert statuses(path) == ["same"]
    assert cli("report", path, "-o", tmp_path / "a.html").code == 0
    assert "bins need a common one" in cli(*words, "--bin", 0.1).err


def test_an_outside_table_is_the_trials_and_verify_needs_no_file(tmp_path, cli):
    path = saved(spiking(), tmp_path / "a.nwb")
    table = pd.DataFrame({"Start (ms)": ON * 1000, "End (ms)": OFF * 1000, "kind": KIND})
    table.to_csv(csv := tmp_path / "t.csv", sep=";", decimal=",", index=False)
    np.testing.assert_array_equal(nwbfi.read(path).responses(trials=csv).values, counts(ON, OFF))
    words = ["tuning", path, "--stimulus", "kind", "--trials", csv]
    assert cli(*words, "--csv", csv, "--replace").code == 2
    assert cli(*words, "--append", "-o", tmp_path / "out.nwb").code == 0
    csv.unlink()
    assert statuses(path) == statuses(tmp_path / "out.nwb") == ["same"]


def test_a_large_outside_table_keeps_the_columns_that_were_used(file, monkeypatch):
    monkeypatch.setattr("nwbfi.core.encoding.MOST_KEPT", 50)
    table = pd.DataFrame({"trial_id": range(30), "a": KIND, "b": KIND + 1, "notes": "private"})
    result = nwbfi.tuning_curves(nwbfi.read(file).responses(trials=table, where="b > 1"), "a*2")
    assert "private" not in str(result.provenance.call)
    nwbfi.append(file, result)
    assert statuses(file) == ["same"]


def test_an_outside_table_is_joined_by_its_key_not_by_its_order(file):
    table = pd.DataFrame({"number": np.arange(30), "side": np.where(KIND, "left", "right")})
    session = nwbfi.read(file)
    session.trials["edited"] = KIND > 1
    responses = session.responses(trials=table[:2:-1], trials_key="trial_id=number")
    assert responses.trials["side"][3:].tolist() == table["side"][3:].tolist()
    assert "no row for 3 trials" in responses.notes[0]
    assert "side" not in session.trials
    nwbfi.append(file, nwbfi.tuning_curves(responses, ["side", "edited"]))
    assert statuses(file) == ["same"]
    lookup = pd.DataFrame({"kind": [2, 0, 1], "angle": [90, 0, 45]})
    assert nwbfi.read(file, trials=lookup).trials["angle"].tolist() == (45 * KIND).tolist()


@pytest.mark.parametrize(
    ("table", "key", "message"),
    [
        ({"trial_id": np.arange(1, 31)}, None, r'"trial_id\+1=trial_id"'),
        ({"trial_id": [0, 1, 1]}, "trial_id", "repeats"),
        ({"trial_id": [70, 71]}, "trial_id", "No trial has a row"),
        ({"number": np.arange(30)}, None, "--trials-key trial_id=number"),
        ({"number": np.arange(30)}, "kind", "no --trials column 'kind'"),
    ],
)
def test_a_doubtful_join_is_refused(file, table, key, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.read(file, trials=pd.DataFrame(table), trials_key=key)


def test_behaviour_and_the_kernel_take_outside_trials(tmp_path, cli):
    made = nwbfi.simulate_observer(200, 4).session
    nwbfi.write_session(path := tmp_path / "a.nwb", made)
    made.trials[["choice"]].add_prefix("my_").to_csv(csv := tmp_path / "t.csv")
    words = ["--choice", "my_choice", "--trials", csv, "--n-bootstrap", 0, "--append"]
    assert cli("behavior", path, "--stimulus", "signal", *words).code == 0
    kernel = cli("kernel", path, "--series", "orientation_energy", *words)
    assert kernel.code == 0
    assert "no effect" not in kernel.err
    assert statuses(path) == ["same", "same"]


def test_events_are_trials(tmp_path, cli):
    events = pytest.importorskip("pynwb.event")
    nwb = spiking(start_time=[0.0], stop_time=[60.0])
    table = events.EventsTable(name="flashes", description="flashes")
    table.add_column("kind", "kind")
    for on, off, kind in zip(ON, OFF, KIND, strict=True):
        table.add_row(timestamp=on, duration=off - on, kind=kind)
    nwb.add_events_table(table)
    path = saved(nwb, tmp_path / "a.nwb")
    for source in (nwb, path):
        found = nwbfi.read(source).responses(table="flashes")
        np.testing.assert_array_equal(found.values, counts(ON, OFF))
    words = ["--table", "flashes", "--stimulus", "kind", "--append", "-o", tmp_path / "out.nwb"]
    assert cli("tuning", path, *words).code == 0
    assert statuses(path) == statuses(tmp_path / "out.nwb") == ["same"]
    assert pynwb.validate(path=path) == []


def test_labelled_events_of_ndx_events_are_trials(tmp_path, cli):
    path = saved(spiking(), tmp_path / "a.nwb")
    add_group(
        path, "acquisition/cues", {"neurodata_type": "LabeledEvents"}, timestamps=ON, data=KIND
    )
    with h5py.File(path, "r+") as file:
        file["acquisition/cues/data"].attrs["labels"] = ["red", "green", "blue"]
    responses = nwbfi.read(path).responses(window=(0, 0.5))
    np.testing.assert_array_equal(responses.values, counts(ON, ON + 0.5))
    assert responses.trials["label"][:3].tolist() == ["red", "green", "blue"]
    assert cli("tuning", path, "--stimulus", "label", "--window", 0, 1, "--append").code == 0
    assert statuses(path) == ["same"]


def test_the_real_file_of_events_is_read(data):
    tables = nwbfi.read(data / "nwb-other" / "ndx_events_root.nwb").intervals
    assert tables["ttl_events"]["pulse_value"].tolist() == [55, 1, 2, 3, 31]
    assert tables["stimulus_presentations"]["stop_time"].notna().sum() == 2


@pytest.fixture
def probes(tmp_path):
    nwb = new_file(**timed())
    for name, trains in {"probeA": TRAINS[:1], "probeB": TRAINS[1:]}.items():
        table = Units(name="units", description=name)
        for train in trains:
            seen = {"obs_intervals": [[0, 40.0]]} if name == "probeA" else {}
            table.add_unit(spike_times=train, **seen)
        nwb.create_processing_module(name, name).add(table)
    return saved(nwb, tmp_path / "probes.nwb")


@pytest.mark.parametrize("chosen", ["all", ["probeA", "processing/probeB/units"]])
def test_several_units_tables_are_one_population(probes, chosen):
    responses = nwbfi.read(probes, units_table=chosen).responses()
    assert responses.units.index.tolist() == [0, 1000, 1001, 1002]
    assert responses.units["units_table"].tolist() == ["probeA", "probeB", "probeB", "probeB"]
    wanted = counts(START, START + 1.5).astype(float)
    wanted[START + 1.5 > 40, 0] = np.nan
    np.testing.assert_array_equal(responses.values, wanted)


def test_a_result_of_several_tables_is_appended_and_points_to_each(probes, tmp_path, cli):
    words = ["correlations", probes, "--stimulus", "kind", "--units", "unit_id != 1001"]
    assert "--units-table all" in cli(*words).err
    both = ["--units-table", "probeA", "--units-table", "probeB"]
    assert cli(*words, *both, "--append", "-o", tmp_path / "out.nwb").code == 0
    assert statuses(probes) == statuses(tmp_path / "out.nwb") == ["same"]
    assert pynwb.validate(path=probes) == []
    with h5py.File(probes) as file:
        region = file["processing/nwbfi/noise_correlations/details/units_of_table_2/unit"]
        assert file[region.attrs["table"]].name == "/processing/probeB/units"
        assert region[()].tolist() == [0, 2]
    recipe = {
        "responses": {"units_table": ["probeA", "probeB"]},
        "analyses": [{"psth": {"bin": 0.5}}],
    }
    nwbfi.run_recipe(recipe, probes, tmp_path / "run")
    assert pd.read_csv(tmp_path / "run" / "psth.csv")["unit_id"].nunique() == 4


def test_the_columns_behind_a_region_can_be_named(tmp_path, cli):
    nwb = new_file(start_time=START, stop_time=START + 1)
    angles = VectorData(name="angle", description="angle", data=[90, 0, 45])
    gratings = DynamicTable(name="gratings", description="shown", id=[7, 8, 9], columns=[angles])
    nwb.create_processing_module("stimuli", "stimuli").add(gratings)
    nwb.add_trial_column("shown", "shown", data=KIND.tolist(), table=gratings)
    group = nwb.create_electrode_group("shank", "shank", "V4", nwb.create_device(name="probe"))
    nwb.add_electrode_column("layer", "layer")
    for k in range(4):
        nwb.add_electrode(group=group, location="V4", layer=k + 1)
    for k, train in enumerate(TRAINS):
        nwb.add_unit(spike_times=train, electrodes=[3 - k])
    path = saved(nwb, tmp_path / "a.nwb")
    wanted = counts(START, START + 1)[KIND == 2, 0].mean()
    for source, name in [(path, "shown.angle"), (path, "angle"), (nwb, "shown.angle + 0")]:
        responses = nwbfi.read(source).responses(units="electrodes.layer > 2", where="angle > 0")
        table = nwbfi.tuning_curves(pickle.loads(pickle.dumps(responses)), name).table  # noqa: S301
        assert table[name].tolist() == [45, 90] * 2
        assert table["mean_rate"][0] == pytest.approx(wanted)
    assert cli("tuning", path, "--stimulus", "angle", "--append").code == 0
    assert statuses(path) == ["same"]
    with h5py.File(path, "r+") as file:
        file["processing/stimuli/gratings/angle"][0] = 135
    assert "'shown.angle'" in nwbfi.verify(path)["reason"][0]


@pytest.mark.parametrize("stored_as", ["images", "series"])
def test_a_movie_may_be_an_index_into_images(tmp_path, cli, stored_as):
    rng = np.random.default_rng(2)
    frames, shown = rng.integers(0, 2, (40, 5, 4), "uint8"), rng.integers(0, 40, 600, "uint32")
    times = 0.1 * np.arange(600)
    nwb = new_file()
    nwb.add_unit(spike_times=np.sort(np.r_[TRAINS[0], times[frames[shown, 1, 2] > 0] + 0.05]))
    if stored_as == "images":
        images = [GrayscaleImage(name=f"{99 - k}", data=frame) for k, frame in enumerate(frames)]
        order = ImageReferences(name="order_of_images", data=images)
        link = {"indexed_images": Images(name="frames", images=images, order_of_images=order)}
    else:
        link = {
            "indexed_timeseries": ImageSeries(name="frames", data=frames, unit="n.a.", rate=1.0)
        }
    nwb.add_stimulus_template(*link.values())
    index = IndexSeries.__new__(IndexSeries, in_construct_mode=True)  # as read from an older file
    index.__init__(name="noise", data=shown, unit="N/A", timestamps=times, **link)
    nwb.add_stimulus(index)
    session = nwbfi.read(path := saved(nwb, tmp_path / "a.nwb"))
    result = nwbfi.reverse_correlation(session, "noise", n_permutations=100)
    direct = nwbfi.reverse_correlation(session, (frames[shown], times), n_permutations=100)
    pd.testing.assert_frame_equal(result.table, direct.table)
    assert suggested(cli("inspect", path).out) == [["rf", str(path), "--movie", "noise"]]
    nwbfi.append(path, result)
    assert statuses(path) == ["same"]
    with h5py.File(path, "r+") as file:
        name = "99" if stored_as == "images" else "data"
        file[f"stimulus/templates/frames/{name}"][0] = 1
    assert statuses(path) == ["differs"]


def test_inspect_shows_several_tables_and_suggests_them_all(probes, cli):
    shown = cli("inspect", probes).out
    assert "'processing/probeA/units', 'processing/probeB/units'" in shown
    assert cli(*suggested(shown)[0]).code == 0


def test_inspect_suggests_rf_for_flashes(tmp_path, cli):
    path = saved(spiking(**timed(pos_x=KIND, pos_y=np.arange(30) // 3 % 3)), tmp_path / "a.nwb")
    (words,) = suggested(cli("inspect", path).out)
    assert words[:6] == ["rf", str(path), "--x", "pos_x", "--y", "pos_y"]
    assert cli(*words, "--n-permutations", 100).code == 0
