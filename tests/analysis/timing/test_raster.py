import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import nwbfi

ALM = {"align": "start_time+cue_start_time", "window": (-1, 0)}


def spikes_of(table):
    return sorted(zip(table.unit_id, table.trial_id, table.time.round(9), strict=True))


def by_numpy(trains, zeros, start, stop):
    return sorted(
        (unit, trial, round(time, 9))
        for unit, train in trains.items()
        for trial, zero in zeros.items()
        for time in train[(train >= zero + start) & (train < zero + stop)] - zero
    )


def small(**columns):
    rng, start = np.random.default_rng(0), 2.0 * np.arange(12)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1.5, **columns})
    return nwbfi.Session.from_spikes([np.sort(rng.uniform(0, 24, 400)) for _ in range(2)], trials)


@given(st.integers(0, 1000), st.integers(-8, 4), st.integers(1, 24))
def test_rows_hold_the_spikes_of_a_plain_loop_even_on_edges_and_in_overlaps(seed, first, length):
    rng = np.random.default_rng(seed)
    zeros = np.sort(rng.choice(np.arange(8, 120), 6, replace=False)) / 8
    trains = {unit: rng.permutation(160)[:90] / 8 for unit in (3, 7)}
    trials = pd.DataFrame({"start_time": zeros, "stop_time": zeros + 0.125}, rng.permutation(6))
    window = (first / 8, (first + length) / 8)
    with nwbfi.skip_checks("all"):
        result = nwbfi.raster(nwbfi.Session.from_spikes(trains, trials).responses(window=window))
    assert spikes_of(result.table) == by_numpy(trains, trials.start_time, *window)


def test_the_real_alm_raster_holds_exactly_the_files_spikes(alm, cli, tmp_path):
    import h5py

    with h5py.File(alm) as file:
        units, rows = file["units"], file["intervals/trials"]
        split = np.split(units["spike_times"][()], units["spike_times_index"][:-1])
        trains = dict(zip(units["id"][()], split, strict=True))
        zeros = pd.Series(rows["start_time"][()] + rows["cue_start_time"][()], rows["id"][()])
        good = (rows["is_good"][()] == 1) & (rows["response"].asstr()[()] == "correct")
    words = ["--align", ALM["align"], "--window", -1, 0, "--stimulus", "type"]
    words += ["--where", "is_good == 1 and response == 'correct'", "--csv-dir", tmp_path]
    assert cli("raster", alm, *words).code == 0
    kept, dropped = (pd.read_csv(tmp_path / f"raster{end}.csv") for end in ("", "_dropped_spikes"))
    assert len(kept) == 56_874
    assert spikes_of(kept) == by_numpy(trains, zeros[good], -1, 0)
    assert spikes_of(dropped) == by_numpy(trains, zeros[~good], -1, 0)


def test_brittens_rasters_hold_exactly_the_archives_spikes(data):
    (path,) = (data / "britten-mt").glob("*.mat")
    blocks, total = loadmat(path, squeeze_me=True, struct_as_record=False)["data"], 0
    for block in blocks:
        own = [np.atleast_1d(trial)[1:] / 1000 for trial in block.spks]
        start = 3.0 * np.arange(len(own))
        train = np.concatenate([zero + times for zero, times in zip(start, own, strict=True)])
        trials = pd.DataFrame({"start_time": start, "stop_time": start + 2})
        table = nwbfi.raster(nwbfi.Session.from_spikes([train], trials).responses()).table
        expected = [(0, n, round(t, 9)) for n, times in enumerate(own) for t in times if t < 2]
        assert spikes_of(table) == sorted(expected)
        total += len(table)
    assert total == 201_560 - 119


def test_trials_are_grouped_then_sorted_and_the_dropped_come_last():
    delay = np.array([5, 3, 9, 1, 7, 2, 8, 4, 6, np.nan, 0, 10]) / 10
    session = small(side=["b", "a"] * 6, go=2.0 * np.arange(12) + delay, size=-np.arange(12.0))
    responses = session.responses(where="trial_id != 2")
    result = nwbfi.raster(responses, "side", sort="go", mark="go")
    rows = result.tables["trials"]
    assert rows.trial_id.tolist() == [3, 5, 1, 7, 11, 9, 10, 0, 8, 4, 6, 2]
    assert rows.row.tolist() == list(range(12))
    assert rows.dropped.tolist() == [""] * 11 + ["not (trial_id != 2)"]
    assert np.allclose(result.tables["events"].time, np.delete(delay, 2), equal_nan=True)
    by_size = nwbfi.raster(responses, sort="size", show_dropped=False)
    assert by_size.tables["trials"].trial_id.tolist() == [11, 10, 9, 8, 7, 6, 5, 4, 3, 1, 0]


def test_histograms_are_those_of_psth_and_allow_for_trials_of_unequal_length():
    session = small(side=[0, 1] * 6)
    binned = session.responses(window=(0, 1), bin_size=0.25)
    ours, theirs = nwbfi.raster(binned, "side").tables["psth"], nwbfi.psth(binned, "side").table
    assert np.allclose(ours[["mean_rate", "rate_se"]], theirs[["mean_rate", "rate_se"]])

    start = 2.0 * np.arange(10)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + np.tile([0.6, 1.2], 5)})
    regular = nwbfi.Session.from_spikes([np.arange(0.005, 20, 0.01)], trials)
    for window in (None, (0, "stop_time")):
        bins = nwbfi.raster(regular.responses(window=window)).tables["psth"]
        assert np.allclose(bins.mean_rate, 100)
        assert bins.n_trials.tolist() == [10] * 30 + [5] * 30


def test_time_that_was_not_observed_is_marked_and_enters_no_mean():
    start = np.arange(10.0)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 0.6})
    trains = [np.arange(0.005, 10, 0.01), np.arange(0.002, 4, 0.01)]
    session = nwbfi.Session.from_spikes(trains, trials, obs_intervals=[[0, 10], [0, 4]])
    result = nwbfi.raster(session.responses())
    gaps = result.tables["unobserved"][["unit_id", "trial_id", "start", "stop"]]
    assert gaps.to_numpy().tolist() == [[1, trial, 0, 0.6] for trial in range(4, 10)]
    assert np.allclose(result.tables["psth"].mean_rate, 100)


def test_arrays_give_a_heat_map_in_the_order_of_the_rows():
    values = np.random.default_rng(0).normal(size=(6, 2, 4))
    edges, trials = np.linspace(0, 1, 5), {"side": [1, 0] * 3}
    responses = nwbfi.Responses(values, trials, bin_edges=edges, value_unit="dF/F")
    figure = nwbfi.plot(nwbfi.raster(responses, "side"), unit_ids=[1])
    assert np.array_equal(figure.axes[0].images[0].get_array(), values[[1, 3, 5, 0, 2, 4], 1])
    assert figure.axes[1].get_ylabel() == "dF/F"


def test_a_real_imaging_series_gives_its_frames(data):
    import h5py

    path = data / "nwb-other" / "neuroconv_ophys.nwb"
    session = nwbfi.read(path, series="RoiResponseSeries")
    with h5py.File(path) as file:
        frames = file[session.source["series_path"]]["data"][()]
    frames = frames if len(frames) == 250 else frames.T
    trials = pd.DataFrame({"start_time": [2.0, 9.0], "stop_time": [3.0, 10.0]})
    table = nwbfi.raster(session.responses(trials=trials)).table
    first = table[table.unit_id == session.units.index[0]]
    assert np.allclose(first.value, frames[np.r_[20:30, 90:100], 0])


def test_a_pdf_has_pages_of_units_and_the_figure_draws_each_spike(recording, cli, tmp_path):
    words = ["--where", "trial_id < 20", "--no-show-dropped", "--units", "unit_id <= 7"]
    assert cli("raster", recording, *words, "--plot", tmp_path / "a.pdf").code == 0
    written = (tmp_path / "a.pdf").read_bytes()
    assert (b"/Count 2" in written, b"/Type3" in written) == (True, False)
    result = nwbfi.raster(small().responses())
    ticks = nwbfi.plot(result, unit_ids=[1]).axes[0].lines[0].get_xydata()[::3]
    own = result.table.query("unit_id == 1")
    assert np.array_equal(np.c_[ticks[:, 0], ticks[:, 1] // 1], own[["time", "trial_id"]])


def test_a_spike_that_moves_within_its_window_outdates_the_raster(recording):
    import h5py

    session = nwbfi.read(recording)
    result = nwbfi.raster(session.responses(where="trial_id < 9", units="unit_id == 1"))
    with h5py.File(recording, "r+") as file:
        file["units/spike_times"][5] += 1e-5
    with pytest.raises(nwbfi.NwbfiError, match="spike times"):
        nwbfi.append(recording, result)


def test_what_cannot_be_drawn_is_explained():
    session = small(delay=np.full(12, 0.4))
    with pytest.warns(nwbfi.NwbfiWarning, match='--mark "start_time\\+delay"'):
        nwbfi.raster(session.responses(where="trial_id > 0"), mark="delay")
    with pytest.raises(nwbfi.InputError, match="needs spike times or time bins"):
        nwbfi.raster(pickle.loads(pickle.dumps(session.responses())))  # noqa: S301
    many = nwbfi.Responses(np.ones((200, 1, 2)), {"rt": np.arange(200)}, bin_edges=[0, 1, 2])
    with pytest.raises(nwbfi.InputError, match="--sort rt"):
        nwbfi.raster(many, "rt")
