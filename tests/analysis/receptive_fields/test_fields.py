import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import nwbfi
from nwbfi.analysis.receptive_fields.detection import Grid
from nwbfi.analysis.receptive_fields.gaussian import surface
from nwbfi.figures.dispatch import render

EXTENT = (0, 11, -10, -1)
GEOMETRY = ["center_x", "center_y", "sigma_major", "sigma_minor"]
X, Y = (np.tile(axis.ravel(), 8) for axis in np.meshgrid(np.arange(7), np.arange(6)))


@pytest.fixture(scope="module")
def mapping():
    return nwbfi.simulate_mapping(40, n_frames=4000, seed=2)


@pytest.fixture(scope="module", params=["flashes", "noise"])
def fields(request, mapping):
    options = {"n_permutations": 100, "n_bootstrap": 100, "confidence": 0.8}
    if request.param == "noise":
        return nwbfi.reverse_correlation(
            mapping.session, "noise", extent=EXTENT, subframes=2, **options
        )
    responses = mapping.session.responses(window=(0, 0.2), bin_size=0.02)
    return nwbfi.receptive_fields(responses, "x", "y", **options)


def flashed(values, x=X, y=Y, **options):
    responses = nwbfi.Responses(np.reshape(values, (len(x), -1)), {"x": x, "y": y})
    return nwbfi.receptive_fields(responses, "x", "y", **{"n_permutations": 100} | options)


def session_of(*trains, **options):
    return nwbfi.Session.from_spikes(trains, {}, **options)


def test_simulated_fields_are_recovered(fields, mapping):
    table, truth = fields.table.set_index("unit_id"), mapping.units
    assert table["has_field"].equals(truth["has_field"])
    assert table.loc[~truth["has_field"], [*GEOMETRY, "area", "latency"]].isna().all(axis=None)
    assert (table[GEOMETRY] - truth[GEOMETRY]).abs().median().max() < 0.1
    assert ((table["angle"] - truth["angle"] + 90) % 180 - 90).abs().median() < 6
    assert (table["latency"] - truth["latency"]).abs().max() < 0.02
    area = 2 * np.log(2) * np.pi * truth["sigma_major"] * truth["sigma_minor"]
    assert (table["area"] / area).median() == pytest.approx(1, abs=0.07)
    joint = fields.tables["aggregate"].iloc[0]
    assert list(joint[GEOMETRY[:2]]) == pytest.approx(list(truth[GEOMETRY[:2]].mean()), abs=0.2)


def test_intervals_cover_the_truth_as_often_as_they_claim(fields, mapping):
    table, truth = fields.table.set_index("unit_id"), mapping.units.dropna()
    covered = [
        truth[name].between(*(table.loc[truth.index, f"{name}_{end}"] for end in ("low", "high")))
        for name in GEOMETRY
    ]
    assert np.mean(covered) == pytest.approx(0.8, abs=0.1)


def test_the_figure_shows_the_map_and_each_unit_on_the_array(fields):
    axes = {ax.get_title(): ax for ax in render(fields).axes}
    assert axes["All fields, and their aggregate"].get_xlim() == (-0.5, 11.5)
    tiles = axes["Centre's y on the array"].collections[0]
    assert np.array_equal(tiles.get_array().data, fields.table["center_y"], equal_nan=True)


def test_the_gaussians_derivatives_match_finite_differences():
    grid = Grid(np.arange(5.0), np.arange(4.0), np.ones((4, 5), bool))
    p = np.array([[1, 3, 2.2, 1.4, 1.5, 0.8, 0.6]])
    for step, derivative in zip(1e-6 * np.eye(7), surface(grid, p)[1], strict=True):
        expected = (surface(grid, p + step)[0] - surface(grid, p - step)[0]) / 2e-6
        assert np.allclose(derivative, expected, atol=1e-6)


def test_p_values_are_uniform_without_a_field():
    rng = np.random.default_rng(0)
    noise = nwbfi.Responses(rng.poisson(0.3, (len(X), 200, 3)), {"x": X, "y": Y})
    by_flash = nwbfi.receptive_fields(noise, "x", "y", n_permutations=100)
    # Bursts in a movie that pauses, and whose frames each last three samples.
    times = 0.02 * np.arange(1290) + np.arange(1290) // 129
    frames = rng.integers(2, size=(430, 5, 5)).repeat(3, axis=0)
    trains = [
        (rng.uniform(0, 36, (80, 1)) + rng.uniform(0, 0.1, (80, 5))).ravel() for _ in range(200)
    ]
    with pytest.warns(nwbfi.NwbfiWarning, match="Successive frames"):
        by_movie = nwbfi.reverse_correlation(
            session_of(*map(np.sort, trains)), (frames, times), max_lag=0.06, n_permutations=100
        )
    for result in (by_flash, by_movie):
        assert (result.table["p_value"] < 0.25).mean() == pytest.approx(0.25, abs=0.09)
        assert result.table["has_field"].mean() < 0.04


def test_one_probe_suppression_silence_and_gaps():
    rng, dip = np.random.default_rng(0), np.exp(-((X - 2) ** 2 + (Y - 3) ** 2) / 2)
    rates = np.c_[2 + 30 * ((X == 4) & (Y == 1)), 30 - 25 * dip, 0 * X, 2 + 30 * dip, 1 + dip]
    counts = rng.poisson(rates).astype(float)
    counts[(X == 6) | (np.arange(len(X)) > 250), 3], counts[5:, 4] = np.nan, np.nan
    result = flashed(counts, n_bootstrap=20)
    small, suppressed, silent, gappy = (row for _, row in result.table.iterrows())
    assert list(small[GEOMETRY]) == pytest.approx([4, 1, 0.5, 0.5], abs=0.15)
    assert not small["resolved"] and np.isnan(small[["angle", "area_low"]].astype(float)).all()
    for row in (suppressed, gappy):
        assert list(row[GEOMETRY]) == pytest.approx([2, 3, 1, 1], abs=0.2) and row["resolved"]
    assert suppressed["amplitude"] < 0 and (suppressed["peak_x"], suppressed["peak_y"]) == (2, 3)
    assert silent["p_value"] == 1 and not silent["has_field"]
    assert list(result.provenance.drop_log["id"]) == [4]
    assert np.isnan(result.arrays["map"][3, :, 6]).all()


def test_no_field_at_all_can_be_drawn_and_stored(tmp_path):
    responses = nwbfi.Responses(np.zeros((len(X), 2, 2)), {"x": X, "y": Y}, bin_edges=[0, 1, 2])
    result = nwbfi.receptive_fields(responses, "x", "y", n_permutations=100, n_bootstrap=5)
    assert "no field" in render(result).axes[0].get_title()
    nwbfi.save(tmp_path / "none.nwb", result)
    assert nwbfi.load_results(tmp_path / "none.nwb")["receptive_fields"] == result


def test_probes_on_rings():
    place = np.tile(np.outer([1, 2, 3, 4], np.exp(2j * np.pi * np.arange(12) / 12)).ravel(), 5)
    rates = 1 + 9 * np.exp(-(abs(place - (2 - 1j)) ** 2) / (2 * 1.5**2))
    row = flashed(rates, place.real, place.imag, model="round").table.iloc[0]
    assert list(row[GEOMETRY]) == pytest.approx([2, -1, 1.5, 1.5], abs=1e-4)


def test_the_map_is_the_regression_of_the_rate_on_each_pixel(mapping):
    frames, times, _ = mapping.session.series["noise"]
    result = nwbfi.reverse_correlation(mapping.session, "noise", units="unit_id == 3")
    rate = (
        np.histogram(mapping.session.spike_times(3), np.r_[times, times[-1] + 0.04] + 0.08)[0]
        / 0.04
    )
    slopes = [np.polyfit(pixel, rate, 1)[0] for pixel in frames.transpose(2, 1, 0).reshape(120, -1)]
    assert result.arrays["map_by_time"][0, 2].ravel() == pytest.approx(slopes, abs=0.01)


def test_sparse_noise_with_both_signs_pauses_and_a_flipped_axis():
    rng, n = np.random.default_rng(0), 3000
    i, j, frames = (
        rng.integers(6, size=n),
        rng.integers(5, size=n),
        np.full((n, 6, 5), 128, np.uint8),
    )
    frames[np.arange(n), i, j] = rng.choice([1, 255], n)
    times = 0.05 * np.arange(n) + 3 * (np.arange(n) // 4)  # a pause after every fourth frame
    train = np.sort(
        np.r_[np.repeat(times + 0.125, 3 * ((i == 4) & (j == 1))), rng.uniform(0, 2400, 9000)]
    )
    session = session_of(train, train, obs_intervals=[[0, 2400], [0, 1200]])
    options = {"extent": (0, 10, 4, -4), "n_permutations": 100}
    table = nwbfi.reverse_correlation(session, (frames, times), **options).table
    assert np.allclose(table[["peak_x", "peak_y", "latency"]], [8, 2, 0.125])
    assert list(127 * table["peak"]) == pytest.approx([3 / 0.05] * 2, rel=0.2)
    linear = nwbfi.reverse_correlation(session, (frames, times), polarity="signed", **options)
    assert not (linear.table["peak_z"].abs() > table["peak_z"] / 4).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": 0 * Y}, "along a line"),
        ({"x": np.linspace(0, 1, len(X)), "y": np.linspace(0, 1, len(X))}, "Round"),
        ({"n_permutations": 10}, "least p-value"),
        ({"model": "square"}, "model must be"),
    ],
)
def test_mistakes_with_flashes_are_named(options, message):
    with pytest.raises(nwbfi.InputError, match=message):
        flashed(X, **options)


def test_mistakes_with_movies_are_named(mapping):
    frames, times, _ = mapping.session.series["noise"]
    for movie, options, message in [
        ("nois", {}, "no time series"),
        ((frames.T, times), {}, "frames, x, y"),
        ((frames, times[::-1]), {}, "times increase"),
        ((0 * frames, times), {}, "ever changes"),
        ((frames, times + 1e5), {}, "spike"),
        ("noise", {"max_lag": 200}, "in seconds"),
        ("noise", {"extent": (0, 1)}, "extent"),
    ]:
        with pytest.raises(nwbfi.InputError, match=message):
            nwbfi.reverse_correlation(mapping.session, movie, **options)


def test_the_command_takes_flashes_or_a_stored_movie(cli, tmp_path):
    path, small = tmp_path / "mapping.nwb", nwbfi.simulate_mapping(3, n_frames=3000)
    nwbfi.write_session(path, small.session)
    for words in (["--x", "x", "--y", "y"], ["--movie", "noise", "--extent", *EXTENT]):
        outcome = cli("rf", path, *words, "--csv", "-", "--append", "--replace")
        table = pd.read_csv(io.StringIO(outcome.out))
        assert np.allclose(table[GEOMETRY[:2]], small.units[GEOMETRY[:2]], atol=0.4)
    assert nwbfi.load_results(path)["receptive_fields"].arrays["map"].shape == (3, 10, 12)
    assert cli("rf", path, "--x", "x").code == 2


def test_a_real_mt_field(data):
    trials = pd.read_csv(data / "osborne-rf" / "trials.csv")
    row = flashed(trials["count"], trials["x_deg"], trials["y_deg"], model="round").table.iloc[0]
    assert list(row[["peak", "peak_x", "peak_y"]]) == [15.375, -8, 6]
    assert list(row[[*GEOMETRY[:3], "r2"]]) == pytest.approx([-9.14, 9.72, 5.99, 0.67], abs=0.005)


@pytest.mark.parametrize(
    ("cell", "probe"), [("1505111501", 52), ("150820051", 53), ("181024051", 0)]
)
def test_real_fields_from_brief_probes(data, cell, probe):
    stored = loadmat(data / "nategh-rf" / f"{cell}.mat")
    shown, total = stored["stim"].astype(int), stored["resp"].cumsum(axis=1)
    trial, ms = np.nonzero((shown[:, 500:800] != shown[:, 499:799]) & (shown[:, 500:800] > 0))
    y, x = np.divmod(shown[trial, ms + 500] - 1, 9)
    counts = total[trial, ms + 599] - total[trial, ms + 549]
    row = flashed(counts, x + 1, y + 1, n_permutations=1000).table.iloc[0]
    assert (9 * (row["peak_y"] - 1) + row["peak_x"] if row["has_field"] else 0) == probe
    assert row["resolved"] == (probe == 53)


def test_a_real_field_from_dense_noise(data):
    stored = loadmat(data / "dense-noise-rf" / "nds_cl_5_data.mat")
    times = stored["DN_triggertimes"].ravel()
    movie = stored["DN_stim"].transpose(2, 0, 1)[: len(times)], times
    row = nwbfi.reverse_correlation(session_of(stored["DN_spiketimes"]), movie).table.iloc[0]
    assert (row["peak_x"], row["peak_y"]) == (12, 4) and row["amplitude"] > 0
    rate = np.histogram(stored["DN_spiketimes"], times)[0] / np.diff(times)
    z = np.corrcoef(movie[0][:-1, 12, 4], rate)[0, 1] * np.sqrt(len(rate))
    assert row["peak_z"] == pytest.approx(z, abs=0.05)
