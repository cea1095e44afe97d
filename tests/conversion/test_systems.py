import h5py
import numpy as np
import pandas as pd
import pytest
import spikeinterface.extractors as se

import nwbfi
from tests.conversion import systems

NOISE = np.random.default_rng(0).integers(-500, 500, (2560, 3))


def events(path):
    with h5py.File(path) as file:
        tables = file.get("events", {})
        return {name: pd.DataFrame({k: v[()] for k, v in t.items()}) for name, t in tables.items()}


def sorting(folder, samples, row, more=""):
    folder.mkdir(parents=True)
    np.save(folder / "spike_times.npy", np.array(samples, np.int64))
    np.save(folder / "spike_clusters.npy", np.zeros(len(samples), int))
    (folder / "params.py").write_text(f"sample_rate = 30000.\n{more}")
    (folder / "cluster_info.tsv").write_text(f"cluster_id\tch\n0\t{row}\n")
    return folder


def test_real_intan(data, convert, problems):
    session = nwbfi.read(path := convert(data / "acquisition/intan/intan_fps_test_231117_052500"))
    voltage, auxiliary = session.series["amplifier"], session.series["A-AUX1"]
    assert voltage.data.shape == (24_320, 64)
    assert voltage.data[:3, 0] == pytest.approx(np.array([-186, -206, -207]) * 0.195e-6)
    assert (len(auxiliary.times), auxiliary.times[1]) == (6080, pytest.approx(4 / 30_000))
    assert events(path)["DIGITAL-IN-01"]["timestamp"].tolist() == [4956 / 30_000]
    assert problems(path) == []


def test_real_open_ephys(data, convert, problems):
    session = nwbfi.read(path := convert(data / "acquisition/openephys/v0.4.4.1_with_spikes"))
    trains = [session.spike_times(unit) for unit in session.units.index]
    assert list(map(len, trains)) == [85, 25, 130, 536, 315, 1220, 862, 206]
    assert session.units["label"].iloc[[0, -1]].tolist() == ["TT p124.0 n0", "TT p124.0 n7"]
    (voltage,) = session.series.values()
    assert (voltage.data.shape, voltage.times[0]) == ((16, 32), 326_315_008 / 30_000)
    assert min(train[0] for train in trains) == 326_315_052 / 30_000
    assert problems(path) == []


def test_real_spike2(data, convert, problems):
    session = nwbfi.read(path := convert(data / "acquisition/spike2/File_spike2_1.smr"))
    assert session.units["sort_class"].tolist() == list(range(15))
    assert sum(len(session.spike_times(unit)) for unit in session.units.index) == 247
    breath = session.series["Respi"]
    assert (len(breath.times), breath.times[0]) == (45_688, pytest.approx(220.00149))
    sizes = {name: len(table) for name, table in events(path).items()}
    assert sizes == {"Stim": 6, "V1": 5444, "Keyboard": 9, "untitled": 246, "untitled_2": 6}
    assert problems(path) == []


def test_real_spikeglx(data, convert, problems):
    with pytest.warns(nwbfi.NwbfiWarning, match="cut short"):
        path = convert(data / "acquisition/spikeglx/Noise4Sam_g0")
    series = nwbfi.read(path).series
    assert series["imec0_ap"].data.shape == (1155, 384)
    assert series["imec0_ap"].data[0, 0] == pytest.approx(-273 * 2.34375e-6)
    starts = [series[name].times[0] for name in ("imec0_ap", "XA7")]
    assert starts == pytest.approx([5.912833, 5.920819], abs=1e-6)
    with h5py.File(path) as file:
        assert np.ptp(file["general/extracellular_ephys/electrodes/rel_y"][()]) == 3820
    assert problems(path) == []
    (line,) = events(convert(data / "acquisition/spikeglx/DigitalChannelTest_g0")).values()
    assert line["timestamp"].to_numpy() == pytest.approx(11.9944 + np.arange(163), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "counts"), [("v5", [2, 91, 2, 9, 27, 438]), ("v73", [1368, 2263, 1981])]
)
def test_real_cellexplorer(data, convert, problems, name, counts):
    pytest.importorskip("matio")
    session = nwbfi.read(path := convert(data / f"matlab/{name}.spikes.cellinfo.mat"))
    assert [len(session.spike_times(unit)) for unit in session.units.index] == counts
    assert session.units.index[0] == {"v5": 2, "v73": 1}[name]
    assert "channel" not in session.units  # v5 has 7 channels for its 6 units
    assert problems(path) == []


def test_nev_and_phy_agree_with_neo_and_spikeinterface(data, convert):
    from neo.rawio import BlackrockRawIO

    session = nwbfi.read(convert(source := data / "blackrock/l101210-001.nev"))
    reader = BlackrockRawIO(str(source), nsx_to_load=None)
    reader.parse_header()
    names = reader.header["spike_channels"]["name"].tolist()
    for unit, channel, kind in session.units[["channel", "sort_class"]].itertuples():
        ticks = reader.get_spike_timestamps(0, 0, names.index(f"ch{channel}#{kind}"))
        assert np.allclose(session.spike_times(unit), np.sort(ticks) / 30_000)
    session, theirs = (
        nwbfi.read(convert(data / "phy/kilosort4")),
        se.read_phy(data / "phy/kilosort4"),
    )
    assert session.units.index.tolist() == theirs.unit_ids.tolist()
    for unit in theirs.unit_ids[::40]:
        assert np.allclose(session.spike_times(unit) * 30_000, theirs.get_unit_spike_train(unit))


@pytest.fixture
def two_probes(tmp_path):
    """The probes' clocks run 100 ppm fast and slow, and their stated starts are 10 ms off."""
    rises, run = 0.3 + np.arange(20), tmp_path / "run_g0"
    times = 5 + np.arange(20_000) / 2000
    words = systems.square(times, rises, 0.5) + 4 * systems.square(times, [7.25, 9.5], 0.1)
    systems.spikeglx(run, "nidq", np.c_[0 * times, words], first=10_000, rate=2000)
    for probe, drift in [("imec0", 1e-4), ("imec1", -1e-4)]:
        times = 5.01 + np.arange(300_000) / 30_000 / (1 + drift)
        samples = np.c_[np.zeros((len(times), 4)), 64 * systems.square(times, rises, 0.5)]
        folder = systems.spikeglx(run, probe, samples, first=150_000)
        sorting(folder / "kilosort4", np.searchsorted(times, [6, 14.5]), 2, "n_channels_dat = 5")
    return run


def test_two_probes_come_onto_the_clock_of_the_digital_lines(two_probes, convert, problems):
    folders = sorted(two_probes.glob("*/kilosort4"))
    arrays = [{"file": "imec0", "name": "a", "area": "V1"}, {"file": "imec1", "area": "MT"}]
    session = nwbfi.read(path := convert([two_probes, *folders], {"arrays": arrays}, raw=False))
    assert session.units[["area", "channel", "array_y"]].values.tolist() == [
        ["V1", 3, 20],
        ["MT", 3, 20],
    ]
    for unit in (0, 1):
        assert session.spike_times(unit) == pytest.approx([6, 14.5], abs=3e-4)
    pulses = events(path)["XD2"]
    assert pulses[["timestamp", "duration"]].to_numpy() == pytest.approx(
        np.array([[7.25, 0.1], [9.5, 0.1]]), abs=6e-4
    )
    assert not session.series
    assert problems(path) == []


def test_a_sorting_of_unknown_origin_is_asked_about(two_probes, tmp_path, convert):
    inputs = [two_probes, sorting(tmp_path / "far" / "sorted", [30_000], 1, "n_channels_dat = 2")]
    with pytest.raises(nwbfi.InputError, match="imec0.ap.*imec1.ap.*sortings"):
        convert(inputs, raw=False)
    with pytest.raises(nwbfi.InputError, match="sorted from 2 channels.*channels:"):
        convert(inputs, {"sortings": [{"recording": "imec1"}]}, raw=False)
    stated = {"folder": "sorted", "recording": "imec1", "channels": [4, 1], "shift": 0.5}
    session = nwbfi.read(convert(inputs, {"sortings": [stated]}, raw=False))
    assert session.units[["channel", "array"]].values.tolist() == [[1, "imec1_array"]]
    assert session.spike_times(0) == pytest.approx([6.5101], abs=3e-4)


def test_open_ephys_with_lost_samples_lines_and_a_second_experiment(tmp_path, convert, problems):
    numbers = 9000 + np.arange(2560) + 600 * (np.arange(2560) >= 1000)
    ttl = [9100, 9130, 9200, 9200, 9400], [1, -1, 1, 3, -3]
    root = systems.openephys(tmp_path / "session", NOISE, ttl=ttl, numbers=numbers)
    session = nwbfi.read(path := convert([root, sorting(tmp_path / "sorted", [10, 1010], 1)]))
    voltage = session.series["Acquisition_Board_100_Rhythm_Data"]
    assert voltage.data == pytest.approx(NOISE[:, :2] * 0.195e-6, rel=1e-5)
    assert voltage.times * 30_000 == pytest.approx(numbers)
    assert session.series["ADC1"].data == pytest.approx(NOISE[:, 2] * 0.00015, rel=1e-5)
    assert session.spike_times(0) * 30_000 == pytest.approx([9010, 10_610])
    assert events(path)["TTL1"]["timestamp"].to_numpy() * 30_000 == pytest.approx([9100, 9200])
    assert events(path)["digital_words"]["code"].tolist() == [1, 0, 5, 1]
    assert problems(path) == []
    systems.openephys(root, -NOISE, experiment=2)
    with pytest.raises(nwbfi.InputError, match="--segment"):
        convert(root)
    assert nwbfi.read(convert(root, segment=2)).series["ADC1"].data[0] == pytest.approx(
        -NOISE[0, 2] * 0.00015
    )


def test_intan_files_in_sequence(tmp_path, convert):
    words = 8 * systems.square(np.arange(2560), [100, 2000], 50) + 2  # bit 1 is not enabled
    for k, first in enumerate([0, 2560, 9000]):
        systems.intan(tmp_path / f"day_240531_14000{k}.rhd", NOISE, words, first)
    voltage = nwbfi.read(path := convert(tmp_path)).series["amplifier"]
    assert voltage.data == pytest.approx(np.tile(NOISE, (3, 1)) * 0.195e-6, abs=1e-10)
    assert voltage.times[[2560, 5120]] * 20_000 == pytest.approx([2560, 9000])
    rises = np.add.outer([0, 2560, 9000], [100, 2000]).ravel()
    assert list(events(path)) == ["DIN-3"]
    assert events(path)["DIN-3"]["timestamp"].to_numpy() * 20_000 == pytest.approx(rises)


def test_neuralynx_with_a_pause_a_tetrode_and_words(tmp_path, convert, problems):
    zero = 1_717_000_000_000_000
    records = zero + np.array([0, 16_000, 32_000, 2_000_000, 2_016_000])
    spikes = [(zero + t, cell) for t, cell in [(1000, 0), (9000, 2), (2_001_000, 2)]]
    words = [(zero + 5000, 9), (zero + 1_000_000, 18), (zero + 2_002_000, 9)]
    folder = systems.neuralynx(tmp_path / "2024-05-31", NOISE, records, spikes, words)
    session = nwbfi.read(path := convert(folder, {"trial_codes": {"start": 9, "stop": 18}}))
    voltage = session.series["ncs_32000Hz"]
    assert voltage.data == pytest.approx(NOISE * 0.5e-6)
    assert voltage.times[[0, 1536]] == pytest.approx([0, 2], abs=1e-6)
    assert session.units["label"].tolist() == ["TT1_0", "TT1_2"]
    assert session.spike_times(1) == pytest.approx([0.009, 2.001], abs=1e-6)
    assert session.trials["start_time"].to_numpy() == pytest.approx([0.005, 2.002], abs=1e-6)
    assert session.trials["stop_time"].iloc[0] == pytest.approx(1, abs=1e-6)
    assert problems(path) == []


def test_other_formats_by_name(tmp_path, convert):
    import spikeinterface.core as si

    own = si.NumpySorting.from_unit_dict({7: np.array([300, 900])}, 30_000.0)
    si.NpzSortingExtractor.write_sorting(own, tmp_path / "sorted.npz")
    with pytest.raises(nwbfi.FileError, match="--format"):
        convert(tmp_path / "sorted.npz")
    assert nwbfi.read(convert(tmp_path / "sorted.npz", format="npz")).spike_times(7).tolist() == [
        0.01,
        0.03,
    ]
    NOISE.astype("<i2").tofile(raw := tmp_path / "plain.raw")
    options = {"nb_channel": "3", "sampling_rate": "1000", "signal_gain": "0.5"}
    series = nwbfi.read(convert(raw, {"format_options": options}, format="rawbinarysignal")).series
    assert np.array_equal(series["ch2"].data, NOISE[:, 2] / 2)
    for name, message in [("tdtt", "Did you mean 'tdt'"), ("klusta", "runs the .prm")]:
        with pytest.raises(nwbfi.InputError, match=message):
            convert(raw, format=name)


def test_a_broken_template_gives_way_to_the_table_and_tprime_is_used(tmp_path, convert):
    folder = sorting(tmp_path / "sorted", [30_000, 60_000], 2)
    arrays = {"templates": np.full((1, 5, 3), np.nan), "spike_templates": [0, 0]}
    arrays |= {"channel_map": [0, 1, 2], "spike_times_sec_adj": [1.004, 2.005]}
    for name, values in arrays.items():
        np.save(folder / name, values)
    session = nwbfi.read(convert(folder))
    assert (session.units["channel"].tolist(), session.spike_times(0).tolist()) == (
        [3],
        [1.004, 2.005],
    )


def test_blackrock_gaps_and_a_clock_that_starts_late(tmp_path, nev, nsx, convert):
    voltage = nsx([(3002 * k, np.zeros((3000, 3))) for k in range(4)])
    folder = sorting(tmp_path / "sorted", [10, 6010, 12_020], 1)
    trials = pd.DataFrame({"start_time": [0.05], "stop_time": [0.35]})
    session = nwbfi.read(convert([voltage, folder], trials=trials, raw=False))
    assert session.spike_times(0) * 30_000 == pytest.approx([10, 6014, 12_026])
    assert session.responses().values.ravel().tolist() == [1]
    late = nev([(18_000_000, 0, 1, 9)], "late")
    with pytest.raises(nwbfi.InputError, match="may not start at zero"):
        convert([late, folder])
    placed = convert([late, folder], {"sortings": [{"shift": 600}]})
    assert nwbfi.read(placed).spike_times(0)[0] == pytest.approx(600 + 10 / 30_000)
