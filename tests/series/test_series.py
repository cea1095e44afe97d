"""Responses from ROIs, channels and binned counts, through the commands and into the file."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from pynwb.ecephys import ElectricalSeries

import nwbfi
from tests.series.files import add_rois, add_traces, bare_file, new_file, saved, suggested

START = 1 + 2.0 * np.arange(24)
TRIALS = {"start_time": START, "stop_time": START + 1, "angle": np.tile([0, 45, 90], 8)}
DATA = np.random.default_rng(0).normal(1, 1, (500, 4))
MEANS = np.array([DATA[10 + 20 * k : 20 + 20 * k].mean(axis=0) for k in range(24)])


def imaging(masks="pixel", spacing=None, second=False):
    nwb = new_file(**TRIALS)
    add_rois(nwb, 6, masks, spacing)
    add_traces(nwb, "dff", DATA, [4, 1, 2, 5], rate=10.0)
    if second:
        add_traces(nwb, "neuropil", DATA[:, :2] * 2, [0, 3], rate=10.0)
    return nwb


@pytest.fixture
def two_series(tmp_path):
    return saved(imaging(second=True), tmp_path / "two.nwb")


@pytest.mark.parametrize("masks", ["pixel", "image"])
@pytest.mark.parametrize("in_memory", [False, True])
def test_the_units_are_the_rows_that_the_series_points_to(tmp_path, masks, in_memory):
    nwb = imaging(masks, spacing=(2e-6, 3e-6))
    responses = nwbfi.read(nwb if in_memory else saved(nwb, tmp_path / "a.nwb")).responses()
    assert responses.units.index.tolist() == [104, 101, 102, 105]
    assert responses.units["good"].tolist() == [True, False, True, False]
    np.testing.assert_allclose(responses.units["array_x"], 2 * (2 * np.r_[4, 1, 2, 5] + 0.75))
    np.testing.assert_allclose(responses.units["array_y"], 3 * np.r_[4, 1, 2, 5])
    np.testing.assert_allclose(responses.rates[:, :, 0], MEANS)


def test_large_masks_are_read_on_request_and_pixels_are_called_pixels(tmp_path, monkeypatch):
    monkeypatch.setattr("nwbfi.nwb.rois.MOST_PIXELS", 10)
    session = nwbfi.read(saved(imaging("image"), tmp_path / "a.nwb"))
    with pytest.raises(nwbfi.InputError, match=r"array_x\.notna"):
        nwbfi.local_clustering(session.responses(), "angle")
    responses = session.responses(units="array_x.notna()")
    assert responses.units["array_x"].tolist() == [8.75, 2.75, 4.75, 10.75]
    assert "in pixels" in " ".join(nwbfi.noise_correlations(responses, "angle").provenance.notes)


def test_of_several_series_one_must_be_chosen(two_series, cli):
    refused = cli("tuning", two_series, "--stimulus", "angle")
    assert refused.code == 2
    assert "--series: 'dff', 'neuropil'" in refused.err
    assert "Did you mean" in cli("psth", two_series, "--series", "neuropill").err


def test_a_stored_result_points_to_its_rois_and_is_checked_against_the_series(two_series, cli):
    words = ["tuning", two_series, "--stimulus", "angle", "--series", "dff", "--units", "good"]
    assert cli(*words, "--append").code == 0
    assert nwbfi.verify(two_series)["status"].tolist() == ["same"]
    result = nwbfi.load_results(two_series)["tuning_curves"]
    assert result.quantities["mean_rate"].unit == "dF/F"
    assert "fano_factor" not in result.table
    with h5py.File(two_series, "r+") as file:
        region = file["processing/nwbfi/tuning_curves/unit"]
        assert file[region.attrs["table"]].name.endswith("ImageSegmentation/rois")
        assert region[()].tolist() == [4, 4, 4, 2, 2, 2]
        file["processing/ophys/Fluorescence/dff/data"][12, 0] += 1
    assert nwbfi.verify(two_series)["status"].tolist() == ["differs"]
    with pytest.raises(nwbfi.FileError, match="out of date"):
        nwbfi.append(two_series, result, name="again")


def test_a_recipe_may_use_two_series_and_a_table_for_each_recording(two_series, tmp_path):
    pd.DataFrame({"trial_id": range(24), "kind": [1, 2] * 12}).to_csv(
        tmp_path / "two_trials.csv", index=False
    )
    shared = {"series": "dff", "window": [0, "stop_time"], "trials": "{folder}/{stem}_trials.csv"}
    analyses = [
        {"tuning": {"stimulus": "kind*2", "name": "cells", "baseline": [-1, 0]}},
        {"tuning": {"stimulus": "kind", "name": "around", "series": "neuropil"}},
    ]
    nwbfi.run_recipe({"responses": shared, "analyses": analyses}, two_series, tmp_path / "out")
    csv = tmp_path / "two_trials.csv"
    csv.write_text(csv.read_text().replace(",2\n", ",3\n"))
    nwbfi.run_recipe({"responses": shared, "analyses": analyses}, two_series, tmp_path / "out")
    assert set(pd.read_csv(tmp_path / "out" / "cells.csv")["kind*2"]) == {2, 6}
    (stored,) = (tmp_path / "out").rglob("*two*.nwb")
    (tmp_path / "two_trials.csv").unlink()
    assert nwbfi.verify(stored)["status"].tolist() == ["same", "same"]
    around = nwbfi.load_results(stored)["around"].table
    assert around["unit_id"].unique().tolist() == [100, 103]
    np.testing.assert_allclose(around["mean_rate"][0], 2 * MEANS[::2, 0].mean())


def test_a_baseline_is_subtracted_trial_by_trial(two_series, simulated):
    responses = nwbfi.read(two_series).responses(series="dff", window=(0, 1), baseline=(-1, 0))
    before = np.array([DATA[20 * k : 10 + 20 * k].mean(axis=0) for k in range(24)])
    np.testing.assert_allclose(responses.rates[:, :, 0], MEANS - before)
    session = simulated.session
    spikes = session.responses(window=(0, 0.4), baseline=(-0.2, 0), subtract_baseline=True)
    each = [session.responses(window=window).rates for window in [(0, 0.4), (-0.2, 0)]]
    np.testing.assert_allclose(spikes.rates, each[0] - each[1])
    assert "fano_factor" not in nwbfi.tuning_curves(spikes, "signal").table


def test_responsive_rois_are_selected_in_bins_of_a_frame():
    session = nwbfi.simulate_imaging(20, 64).session
    windows = {"window": np.array([0.2, 1.2]), "baseline": np.array([-0.5, 0])}
    responses = session.responses(align="stim_on", min_responsive=0.5, **windows)
    assert responses.units.index.equals(session.units.query("is_cell").index)


def test_methods_for_counts_refuse_fluorescence(cli, two_series):
    session = nwbfi.simulate_imaging(6, 64).session
    responses = session.responses(align="stim_on", window=(0, 1.5), units="is_cell")
    assert "fano_factor" not in nwbfi.tuning_curves(responses, "orientation").table
    with pytest.raises(nwbfi.InputError, match="Poisson noise is for spikes"):
        nwbfi.fisher_curves(nwbfi.tuning_fits(responses, "orientation", n_folds=0))
    words = ["--series", "dff", "--stimulus", "angle", "--between", 0, 45, "--target-rate", 1]
    assert "assumes spike counts" in cli("fisher", two_series, *words).err


def test_channels_are_scaled_and_named_by_their_electrodes(tmp_path):
    nwb = new_file(**TRIALS)
    group = nwb.create_electrode_group("shank", "shank", "V4", nwb.create_device(name="probe"))
    for k in range(5):
        nwb.add_electrode(id=10 + k, group=group, location="AB"[k % 2], rel_x=0.0, rel_y=20.0 * k)
    stored = np.rint(DATA * 1000).astype(np.int16)
    scale = {"conversion": 1e-6, "offset": 0.5, "channel_conversion": [1.0, 2.0, 3.0, 4.0]}
    electrodes = nwb.create_electrode_table_region([4, 3, 2, 1], "some")
    nwb.add_acquisition(
        ElectricalSeries(name="lfp", data=stored, electrodes=electrodes, rate=10.0, **scale)
    )
    responses = nwbfi.read(saved(nwb, tmp_path / "a.nwb")).responses(units="area == 'A'")
    assert (responses.units.index.tolist(), responses.rate_unit) == ([14, 12], "volts")
    assert responses.units["array_y"].tolist() == [80, 40]
    wanted = stored[10:20, [0, 2]].mean(axis=0) * [1e-6, 3e-6] + 0.5
    np.testing.assert_allclose(responses.values[0, :, 0], wanted, rtol=1e-12)


def test_spikes_and_their_binned_counts_give_the_same_results(tmp_path):
    made = nwbfi.simulate_recording(6, 280, seed=3).session
    trials = made.trials.round({"start_time": 2, "stop_time": 2})
    nwb = new_file(
        **{name: trials[name] for name in ["start_time", "stop_time", "signal", "choice"]}
    )
    edges = np.arange(round(trials["stop_time"].max() * 100) + 100) / 100
    trains = [made.spike_times(unit) + 1e-7 for unit in made.units.index]
    for unit, train in zip(made.units.index, trains, strict=True):
        nwb.add_unit(id=unit, spike_times=train)
    counts = np.column_stack([np.histogram(train, edges)[0] for train in trains]).astype("uint8")
    nwb.add_acquisition(pynwb.TimeSeries(name="binned", data=counts, unit="spikes", rate=100.0))
    session = nwbfi.read(saved(nwb, tmp_path / "a.nwb"), units_table="units")
    both = [session.responses(window=(0, 0.4), bin_size=0.2, series=s) for s in (None, "binned")]
    for analyse in [
        lambda responses: nwbfi.fisher_information(responses, "signal"),
        lambda responses: nwbfi.choice_probability(
            responses, "choice", stimulus="signal", n_bootstrap=0
        ),
        lambda responses: nwbfi.tuning_curves(responses, "signal"),
    ]:
        pd.testing.assert_frame_equal(*(analyse(one).table for one in both), check_exact=True)


@pytest.mark.parametrize(
    ("name", "unit", "dtype", "found"),
    [
        ("activity", "spike counts per bin", "float32", "spikes"),
        ("binned_spikes", "n.a.", "uint8", "spikes"),
        ("rates", "spikes/s", "float32", "spikes/s"),
        ("position", "cm", "uint8", None),
        ("position", "n.a.", "uint8", None),
    ],
)
def test_what_a_plain_series_holds_is_told_by_its_unit(tmp_path, name, unit, dtype, found):
    path = bare_file(tmp_path / "a.nwb", name, np.ones((500, 2), dtype), unit, rate=10.0)
    session = nwbfi.read(path, trials=pd.DataFrame(TRIALS))
    if found is None:
        with pytest.raises(nwbfi.InputError, match="--series"):
            session.responses()
        assert session.responses(series=name, value_unit="spikes").rates.max() == 10
    else:
        assert session.responses().value_unit == found


def test_smoothed_counts_are_not_taken_for_counts(tmp_path):
    path = bare_file(tmp_path / "a.nwb", "smooth", np.full((500, 2), 0.25), "spikes", rate=10.0)
    responses = nwbfi.read(path).responses(trials=pd.DataFrame(TRIALS))
    assert (responses.rate_unit, responses.rates.max()) == ("estimated spikes/s", 2.5)


def test_bad_clocks_and_windows_are_refused_or_logged(tmp_path):
    def taken(times, **options):
        path = bare_file(tmp_path / "a.nwb", "x", DATA, "mV", times=times)
        return nwbfi.read(path).responses(series="x", trials=pd.DataFrame(TRIALS), **options)

    times = np.arange(500) / 10
    for changed, options, message in [
        (np.r_[times[:250], times[:250]], {}, "run backwards"),
        (times[:-1], {}, "500 samples but 499 timestamps"),
        (times + 5000, {}, "The windows miss the samples"),
        (times, {"bin_size": 0.05}, "a sample every 0.1 s"),
    ]:
        with pytest.raises(nwbfi.NwbfiError, match=message):
            taken(changed, **options)
    np.testing.assert_allclose(taken(times.astype(np.float32)).values[:, :, 0], MEANS)
    responses = taken(np.where((times > 2.5) & (times < 5.25), np.nan, times))
    assert responses.drop_log["id"].tolist() == [1]
    np.testing.assert_allclose(responses.values[1, :, 0], DATA[53:60].mean(axis=0))
    assert "only part of the window of 1 trial (2)" in " ".join(responses.notes)


def test_simulated_imaging_gives_back_its_preferences_and_its_map(tmp_path):
    made = nwbfi.simulate_imaging(36, 96, seed=2)
    nwbfi.write_session(path := tmp_path / "a.nwb", made.session)
    options = {"align": "stim_on", "window": (0.2, "stim_off + 0.5"), "baseline": (-0.5, 0)}
    responses = nwbfi.read(path).responses(units="is_cell", **options)
    np.testing.assert_allclose(
        responses.values, made.session.responses(units="is_cell", **options).values
    )
    best = nwbfi.tuning_curves(responses, "orientation").tables["units"].set_index("unit_id")
    error = (best["preferred_orientation"] - made.truth["preferred"] + 90) % 180 - 90
    assert error.abs().median() < 10
    assert nwbfi.local_clustering(responses, "orientation").table["p_value"].min() < 0.01
    assert pynwb.validate(path=path) == []


def test_the_real_imaging_file_agrees_with_numpy_and_stays_valid(data, tmp_path, cli):
    path = shutil.copyfile(data / "nwb-other" / "neuroconv_ophys.nwb", tmp_path / "ophys.nwb")
    kind, start = np.arange(24) % 3, np.arange(24) + 0.2
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 0.7, "kind": kind})
    trials.to_csv(tmp_path / "trials.csv", index=False)
    with h5py.File(path) as file:
        traces = file["processing/ophys/Fluorescence/RoiResponseSeries/data"][()].astype(float)
    means = np.array([traces[10 * k + 2 : 10 * k + 9].mean(axis=0) for k in range(24)])
    curves = np.array([means[kind == k].mean(axis=0) for k in range(3)])
    spread = np.array([means[kind == k].std(axis=0, ddof=1) for k in range(3)])
    before = set(map(str, pynwb.validate(path=path)))
    words = ["--series", "RoiResponseSeries", "--trials", tmp_path / "trials.csv", "--append"]
    for command in ("tuning", "correlations"):
        assert cli(command, path, "--stimulus", "kind", *words).code == 0
    results = nwbfi.load_results(path)
    np.testing.assert_allclose(results["tuning_curves"].table["mean_rate"], curves.T.ravel(), 1e-12)
    wanted = np.corrcoef(((means - curves[kind]) / spread[kind]).T)[np.triu_indices(15, 1)]
    np.testing.assert_allclose(
        results["noise_correlations"].table["noise_correlation"], wanted, 1e-9
    )
    assert set(map(str, pynwb.validate(path=path))) <= before
    assert set(nwbfi.verify(path)["status"]) == {"same"}


def test_inspect_lists_series_and_suggests_a_command_that_runs(two_series, cli):
    shown = cli("inspect", two_series).out
    assert "4 ROIs, 500 samples at 10 Hz from 0 to 50 s; in dF/F, averaged" in shown
    (words,) = suggested(shown)
    assert words[-2:] == ["--series", "dff"]
    assert cli(*words).code == 0
    assert "unit_id 100, 103" in cli("inspect", two_series, "--series", "neuropil").out
