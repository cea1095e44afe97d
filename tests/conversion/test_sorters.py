import h5py
import numpy as np
import pytest
import spikeinterface.core as si

import nwbfi


def n_spikes(session):
    return sum(len(session.spike_times(unit)) for unit in session.units.index)


def test_a_real_kilosort_folder(data, convert, problems):
    folder = data / "phy/kilosort4"
    session = nwbfi.read(path := convert(folder))
    with h5py.File(path) as file:
        assert (len(session.units), len(file["units/spike_times"])) == (403, 290_360)
    samples, clusters = (np.load(folder / f"spike_{name}.npy") for name in ("times", "clusters"))
    assert np.array_equal(session.spike_times(2), samples[clusters == 2] / 30_000)
    assert session.units.loc[2, ["KSLabel", "ContamPct"]].tolist() == ["good", 4.0]
    assert problems(path) == []


@pytest.mark.parametrize(
    ("name", "counts"),
    [("File_plexon_1.plx", (4, 24_717, 0)), ("File_neuroexplorer_1.nex", (6, 45_437, 2679))],
)
def test_real_plexon_files(data, convert, problems, name, counts):
    session = nwbfi.read(path := convert(data / "plexon" / name))
    assert (len(session.units), n_spikes(session), sum(map(len, session.tables.values()))) == counts
    assert problems(path) == []


def test_trials_from_named_event_channels(data, convert):
    codes = {"trial_codes": {"start": "FrameStart", "stop": "FrameEnd"}}
    session = nwbfi.read(convert(data / "plexon/File_neuroexplorer_1.nex", codes))
    frames = session.tables["Frame"]
    assert np.allclose(session.trials["start_time"], frames["timestamp"])
    assert np.allclose(session.trials["stop_time"], frames["timestamp"] + frames["duration"])


@pytest.fixture
def phy(tmp_path):
    (folder := tmp_path / "sorted").mkdir()
    templates = np.zeros((3, 5, 2))
    templates[[0, 1, 2], 2, [1, 0, 0]] = -1
    arrays = {
        "spike_times": np.array([[10], [200], [1500], [1600]], np.uint64),
        "spike_clusters": [7, 4, 7, 9],
        "spike_templates": [0, 1, 0, 2],
        "templates": templates,
        "channel_map": [0, 2],
        "channel_positions": [[0, 0], [20, 40]],
    }
    for name, values in arrays.items():
        np.save(folder / name, values)
    (folder / "params.py").write_text("raise SystemExit('executed')\nsample_rate = 30000.\n")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n7\tgood\n9\tnoise\n")
    return folder


def test_curated_clusters_keep_their_ids_labels_and_electrodes(phy, convert):
    units = nwbfi.read(convert(phy)).units
    assert units.index.tolist() == [4, 7]
    assert units.loc[7, ["quality", "channel", "array_y"]].tolist() == ["good", 3, 40]
    assert len(nwbfi.read(convert(phy, keep_noise=True)).units) == 3


def test_sorted_samples_follow_the_pauses_of_their_signal(phy, nev, nsx, convert):
    voltage = nsx([(300, np.zeros((1000, 3))), (600_000, np.zeros((1000, 3)))])
    online = nev([(600_100, 1, 0), (600_200, 0, 1, 5)])
    session = nwbfi.read(convert([phy, online, voltage], raw=False))
    assert session.units.index.tolist() == [4, 7]
    assert session.spike_times(7) * 30_000 == pytest.approx([310, 600_500])
    assert session.tables["digital"]["code"].tolist() == [5]
    with pytest.raises(nwbfi.InputError, match="Add the NSx"):
        convert([phy, online])


@pytest.fixture(scope="module")
def generated():
    return si.generate_ground_truth_recording([1.5], num_channels=4, num_units=3, seed=0)


def test_an_analyzer_and_its_recording(generated, convert, problems):
    recording, sorting = generated
    analyzer = si.create_sorting_analyzer(sorting, recording, sparse=False)
    analyzer.compute(["random_spikes", "templates"], progress_bar=False)
    analyzer.set_sorting_property("grade", ["a", "b", "c"])
    session = nwbfi.read(path := convert([recording, analyzer]))
    peaks = np.ptp(analyzer.get_extension("templates").get_data(), axis=1).argmax(axis=1)
    assert np.allclose(
        session.units[["array_x", "array_y"]], recording.get_channel_locations()[peaks]
    )
    assert session.units["grade"].tolist() == ["a", "b", "c"]
    assert (session.units["snr"] > 0).all()
    assert np.allclose(session.spike_times(1), sorting.get_unit_spike_train("1") / 25_000)
    assert np.allclose(session.series["recording_1"].data * 1e6, recording.get_traces(), atol=1e-3)
    assert problems(path) == []


@pytest.mark.parametrize("offsets", [[0, 0], [5, -5]])
def test_each_channel_keeps_its_gain_and_offset(convert, offsets):
    recording = si.NumpyRecording(
        np.arange(20, dtype=np.int16).reshape(10, 2), 1000.0, t_starts=[2.0]
    )
    with pytest.raises(nwbfi.InputError, match="set_channel_gains"):
        convert(recording)
    recording.set_channel_gains([0.5, 2])
    recording.set_channel_offsets(offsets)
    series = nwbfi.read(convert(recording)).series["recording"]
    assert np.allclose(series.data * 1e6, recording.get_traces(return_in_uV=True), atol=1e-4)
    assert series.times[0] == 2


def test_the_segments_of_a_sorting_are_never_overlaid(convert):
    segments = [{"a": np.array([10, 2500])}, {"a": np.array([3001])}]
    sorting = si.NumpySorting.from_unit_dict(segments, 1000.0)
    with pytest.raises(nwbfi.InputError, match="--segment"):
        convert(sorting)
    session = nwbfi.read(convert(sorting, segment_offset=10))
    assert session.spike_times(0) == pytest.approx([0.01, 2.5, 13.001])
    assert session.units["label"].tolist() == ["a"]
