import shutil

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from scipy.io import loadmat

import nwbfi


def trains(path):
    with h5py.File(path) as file:
        return np.split(
            file["units/spike_times"][()], file["units/spike_times_index"][()].astype(int)
        )[:-1]


def observed(path):
    with h5py.File(path) as file:
        return file["units/obs_intervals"][: file["units/obs_intervals_index"][0]]


def test_a_real_recording_matches_its_key_spike_for_spike(data, convert, problems):
    stem = data / "blackrock/l101210-001"
    key = loadmat(stem.with_suffix(".mat"), squeeze_me=True)
    path = convert(
        [stem.with_suffix(".nev"), stem.with_suffix(".ns2")], map=data / "maps/1025-0394.cmp"
    )
    session = nwbfi.read(path)
    units, spikes = session.units, trains(path)
    assert (len(units), sum(map(len, spikes))) == (218, 14_210)
    with h5py.File(path) as file:
        means = file["units/waveform_mean"][()]
    for row, unit in enumerate(units.itertuples()):
        own = (key["el"] == unit.channel) & (key["un"] == unit.sort_class)
        assert np.array_equal(spikes[row], key["ts"][own] / 30_000)
        waves = key["wf"][own].astype(float)
        assert np.allclose(means[row] * 1e6, waves.mean(axis=0), atol=1e-3)
        if own.sum() > 1:
            noise = np.sqrt(waves.var(axis=0, ddof=1).mean())
            assert unit.snr == pytest.approx(np.ptp(waves.mean(axis=0)) / (2 * noise))
    events = session.tables["events/digital"]
    assert np.array_equal(events["timestamp"], key["mts"] / 30_000)
    assert np.array_equal(events["code"], key["mid"])
    assert np.allclose(session.series["ainp9"].data, key["lfp"][0] * 5 / 32767, rtol=1e-5)
    # Bank A, pin 14 is in column 8 and row 9, whatever its label says.
    assert units.query("channel == 14").iloc[0][["array_x", "array_y"]].tolist() == [3200, 3600]
    assert problems(path) == []


def test_pynapple_and_spikeinterface_read_the_units(data, convert):
    import pynapple
    from spikeinterface.extractors import read_nwb_sorting

    path = convert(data / "blackrock/file_spec_3_0.nev")
    spikes = trains(path)
    assert (len(spikes), sum(map(len, spikes))) == (10, 864)  # its jitter is not a reset
    file = pynapple.load_file(str(path))
    sorting = read_nwb_sorting(path)
    for unit, train in enumerate(spikes):
        assert np.allclose(file["units"][unit].t, train, rtol=0, atol=1e-8)
        assert np.array_equal(sorting.get_unit_spike_train(unit), np.rint(train * 30_000))
    file.close()


def test_spikes_agree_with_neo(data, convert):
    from neo.rawio import BlackrockRawIO

    source = data / "blackrock/pause_correct.nev"
    reader = BlackrockRawIO(source, nsx_override="none", nsx_to_load=[])
    reader.parse_header()
    spikes = trains(convert(source))
    assert len(spikes) == reader.spike_channels_count()
    for unit, train in enumerate(spikes):
        assert np.array_equal(train, reader.get_spike_timestamps(0, 0, unit) / 30_000)


def test_a_pause_is_unobserved_time_on_one_clock(data, convert, problems):
    nev, ns2 = (data / f"blackrock/pause_correct.{suffix}" for suffix in ("nev", "ns2"))
    trials = pd.DataFrame({"start_time": [1.0, 10, 32], "stop_time": [2.0, 11, 33]})
    alone, both = convert(nev, trials=trials), convert([nev, ns2])
    assert sum(map(len, trains(alone))) == 11_183
    assert np.allclose(observed(both), [[0, 4], [31.0087, 35.0087]])
    assert np.allclose(observed(alone), observed(both), atol=0.002)
    assert nwbfi.read(alone).responses().trials.index.tolist() == [0, 2]
    assert nwbfi.read(both).series["SyncPulseCB2"].times[[3999, 4000]] == pytest.approx(
        [3.999, 31.0087]
    )
    assert problems(both) == []


def test_a_reset_needs_a_segment_or_an_offset(data, convert):
    source = data / "blackrock/reset.nev"
    with pytest.raises(nwbfi.InputError, match="reset.*--segment N.*--segment-offset 6"):
        convert(source)
    with pytest.raises(nwbfi.InputError, match="overlap"):
        convert(source, segment_offset=2)
    with pytest.raises(nwbfi.InputError, match="no segment 3"):
        convert(source, segment=3)
    first, second = (np.concatenate(trains(convert(source, segment=k))) for k in (1, 2))
    path = convert([source, source.with_suffix(".ns2")], segment_offset=10)
    assert len(first) + len(second) == 13_079
    assert np.allclose(np.sort(np.concatenate(trains(path))), np.sort(np.r_[first, second + 10]))
    with h5py.File(path) as file:
        assert b"shifted by 0, 10 s" in file["general/notes"][()]


def test_classes_streams_and_comments(nev, convert):
    spikes = [(30, 1, 0), (61, 1, 255), (90, 300, 1)]
    events = [(100, 0, 1, 7), (110, 0, 129, 65), (120, 0xFFFF, 0, bytes(4) + b"hello")]
    source = nev(spikes + events)
    session = nwbfi.read(convert(source))
    assert session.units[["channel", "sorting"]].values.tolist() == [
        [1, "unsorted"],
        [300, "sorted"],
    ]
    assert [session.tables[name]["code"].tolist() for name in ("digital", "serial")] == [[7], [65]]
    assert session.tables["comments"]["annotation"].tolist() == ["hello"]
    assert nwbfi.read(convert(source, keep_noise=True)).units["sort_class"].tolist() == [0, 255, 1]


def test_a_late_packet_is_not_a_reset(nev, convert):
    ticks = list(range(1, 90_000, 301))
    (train,) = trains(convert(nev([(t, 1, 0) for t in [*ticks[:200], 40_000, *ticks[200:]]])))
    assert np.array_equal(train, np.sort([*ticks, 40_000]) / 30_000)


def test_a_ptp_clock_loses_one_origin_exactly(nev, nsx, convert):
    origin = 1_700_000_000 * 10**9
    packets = [(origin + t, 1, 1) for t in (1_000_001, 50_000_003, 90_000_007)]
    voltage = nsx([(origin, np.zeros((3000, 1)))], ptp=33_333)
    trials = pd.DataFrame({"start_ns": [origin + 40_000_001], "stop_ns": [origin + 60_000_001]})
    session = nwbfi.read(
        convert([nev(packets, version=(3, 0), resolution=10**9), voltage], trials=trials)
    )
    assert session.spike_times(0).tolist() == [0.001000001, 0.050000003, 0.090000007]
    assert session.trials["start_time"].tolist() == [0.040000001]
    assert session.series["rec_ns6"].times[0] == 0


def test_voltage_follows_a_ptp_clock_that_it_drifts_against(nsx, convert):
    source = nsx([(1_700_000_000 * 10**9, np.zeros((330_000, 1)))], ptp=33_334)
    times = nwbfi.read(convert(source)).series["rec_ns6"].times
    assert times[-1] == pytest.approx(329_999 * 33_334e-9, abs=1e-6)


def test_voltage_is_stored_exactly_across_chunks_and_pauses(nsx, convert, problems, monkeypatch):
    monkeypatch.setattr("nwbfi.conversion.voltage._CHUNK_BYTES", 4000)
    samples = np.random.default_rng(0).integers(-30_000, 30_000, (5001, 3))
    source = nsx([(300, samples[:2000]), (60_000, samples[2000:])])
    source.with_suffix(".ns2").write_text("a broken sibling, which is not asked for")
    path = convert(source)
    with pynwb.NWBHDF5IO(path) as file:
        series = file.read().acquisition["rec_ns6"]
        assert np.array_equal(series.data[()], samples)
        assert (series.conversion, series.data.compression) == (0.25e-6, "gzip")
        assert np.allclose(series.timestamps[()] * 30_000, np.r_[300:2300, 60_000:63_001])
        assert series.electrodes[:]["channel"].tolist() == [1, 2, 3]
    assert problems(path) == []


def test_threshold_crossings_find_planted_spikes(nsx, convert, monkeypatch):
    monkeypatch.setattr("nwbfi.conversion.thresholds._STRETCH", 0.5)
    samples = np.random.default_rng(0).normal(0, 40, (45_000, 3))
    samples[:, 2] = 0
    planted = np.arange(1000, 45_000, 1000)  # two of them on the seams between stretches
    for at in planted:
        samples[at - 15 : at + 16, 0] -= 600 * np.exp(-0.5 * (np.arange(-15, 16) / 3) ** 2)
    path = convert(nsx([(30_000, samples)]), threshold=6, raw=False)
    found, quiet, flat = trains(path)
    assert found * 30_000 == pytest.approx(30_000 + planted, abs=1.01)
    assert (len(quiet), len(flat), len(nwbfi.read(path).series)) == (0, 0, 0)
    # White noise of 10 uV keeps about sqrt(4750 / 15000) of its SD in the band.
    assert nwbfi.read(path).units["threshold_uv"][1] == pytest.approx(-6 * 10 * 0.563, rel=0.1)


def test_two_systems_keep_their_own_channels_and_areas(nev, convert):
    sources = [nev([(31, 1, 1)], "a"), nev([(62, 1, 1)], "b")]
    arrays = [{"area": "V1", "file": "a.nev"}, {"area": "V4", "file": "b"}]
    units = nwbfi.read(convert(sources, {"arrays": arrays})).units
    assert units[["source", "area"]].values.tolist() == [["a", "V1"], ["b", "V4"]]
    with pytest.raises(nwbfi.InputError, match="different times"):
        convert([sources[0], nev([(62, 1, 1)], "later", minute=5)])


@pytest.mark.parametrize(
    "name",
    [
        "blackrock/pause_correct.nev",
        "blackrock/pause_correct.ns2",
        "plexon/File_plexon_1.plx",
        "plexon/File_neuroexplorer_1.nex",
    ],
)
@pytest.mark.parametrize(
    "damage", [lambda b: b[:30_001], lambda b: b[:200], lambda b: b"", lambda b: b[9:]]
)
def test_a_cut_or_wrong_file_is_refused_and_leaves_nothing(data, tmp_path, convert, name, damage):
    source = tmp_path / (data / name).name
    source.write_bytes(damage((data / name).read_bytes()))
    with pytest.raises(nwbfi.FileError, match="cut short|is not a"):
        convert(source)
    assert list(tmp_path.iterdir()) == [source]


def test_a_crashed_nev_converts_on_request(nev, convert):
    source = nev([(31, 1, 1), (62, 1, 1)])
    source.write_bytes(source.read_bytes()[:-5])
    assert trains(convert(source, allow_truncated=True))[0].tolist() == [31 / 30_000]


def test_old_voltage_with_no_nev_has_no_gain(data, tmp_path, convert):
    with pytest.raises(nwbfi.FileError, match="gains"):
        convert(shutil.copy(data / "blackrock/l101210-001.ns2", tmp_path))


def test_an_analog_inputs_crossings_are_events_and_a_comment_counts_once(nev, convert):
    comments = [(tick, 0xFFFF, 0, bytes(4) + b"go") for tick in (50, 50, 90_000)]
    raw = bytearray(nev([(31, 1, 1), (40, 129, 0), *comments]).read_bytes())
    raw[380:382] = (21516).to_bytes(2, "little")  # the gain of channel 129
    raw[400 + 3 * 40 + 7] = 1  # the flag of the second comment
    (path := nev([])).write_bytes(raw)
    session = nwbfi.read(convert(path))
    assert session.units["channel"].tolist() == [1]
    assert [len(session.tables[name]) for name in ("crossings_129", "comments")] == [1, 2]
