"""The unit browser, used as a reader would use it: with a mouse and the keys."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest

import nwbfi
from nwbfi.report.browser import units
from tests import chromium
from tests.release.cases import METADATA

MARKUP = '</div></script><img src=x onerror="document.title=1">&amp;'
COLUMN = "<b>depth"
LABELS = ["ch1", "ch2", MARKUP, "ch4", "ch5", "ch6"]
IDS = [10, 11, 12, 13, 14, 15]
SIDE = "<i>side"

pytestmark = pytest.mark.skipif(not chromium.is_available(), reason="chromium is not on the PATH")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium.chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Six units on a grid, the nth firing at about 10 n spikes/s, with all that a page can show."""
    rng, start = np.random.default_rng(0), 2.0 * np.arange(1, 109)
    x, y = np.tile(np.indices((3, 3)).reshape(2, -1), 12)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1, "x": x, "y": y})
    trials["choice"], trials[SIDE] = rng.integers(2, size=108), np.where(x > 0, MARKUP, "left")
    trains = [np.sort(rng.uniform(0, 220, 2200 * n)) for n in range(1, 7)]
    table = pd.DataFrame({"label": LABELS, COLUMN: [6.0, 5, 4, 3, 2, 1]}, IDS)
    table["array_x"], table["array_y"] = 400.0 * np.indices((2, 3)).reshape(2, -1)
    path = tmp_path_factory.mktemp("browsed") / "a.nwb"
    session = nwbfi.Session.from_spikes(trains, trials, table)
    nwbfi.write_session(path, session, METADATA)
    with h5py.File(path, "r+") as file:
        file["units/waveform_mean"] = np.outer(np.ones(6), -1e-4 * np.hanning(30))
        file["units/waveform_mean"].attrs.update(sampling_rate=30000.0, unit="volts")
    return path


@pytest.fixture(scope="module")
def report(recording):
    session = nwbfi.read(recording)
    responses = session.responses(window=(0, 1), where="trial_id > 3")
    results = {
        "tuning_curves": nwbfi.tuning_curves(responses, SIDE),
        "fit": nwbfi.tuning_fits(responses, "x + 3 * y", n_folds=0),
        "field": nwbfi.receptive_fields(responses, "x", "y", n_permutations=20, max_p=0.05),
        "choice_probability": nwbfi.choice_probability(
            responses.select(units="unit_id != 15"), "choice", n_permutations=0, n_bootstrap=20
        ),
    }
    nwbfi.write_report(path := recording.with_suffix(".html"), results)
    return path


def shown(page):
    return page.each(".unit-name")[0]


def listed(page):
    return [
        int(one)
        for one in page.each(".unit-table tr[data-unit]:not([hidden])", "node.dataset.unit")
    ]


def n_ticks(page):
    return sum(page.each(".spikes", "node.getAttribute('d').split('M').length - 1"))


@pytest.mark.parametrize("size", [chromium.LAPTOP, chromium.PHONE], ids=["laptop", "phone"])
def test_clicks_and_keys_pick_units_with_no_request_and_no_error(page, report, size):
    page.open(report, size=size)
    assert shown(page) == "Unit ch1"
    for selector, name in [
        (".array [data-unit='13']", "Unit ch4"),
        (".scatter [data-unit='11']", "Unit ch2"),
        (".unit-table [data-unit='14'] td", "Unit ch5"),
    ]:
        page.click(selector)
        assert shown(page) == name
    for key, name in [("ArrowRight", "ch6"), ("ArrowDown", "ch1"), ("ArrowLeft", "ch6")]:
        page.press(key)
        assert shown(page) == f"Unit {name}"
    assert page.value("location.hash") == "#unit=15"
    assert "not (unit_id != 15)" in page.each(".left-out")[0]
    page.click(".previous")
    assert shown(page) == "Unit ch5"

    page.click("#result-1-4 details:nth-of-type(2) summary")  # the main table of CPs
    page.click("#result-1-4 details[open] tbody tr:nth-child(3) td")
    assert shown(page) == f"Unit {MARKUP}"
    assert 0 <= page.each(".unit-name", "node.getBoundingClientRect().top")[0] < size[1]
    assert any(COLUMN in text for text in page.each(".unit-facts"))
    assert page.each("b, i:not(.key i), img:not(figure img)") == []
    assert page.value("[document.title, document.scripts.length]") == ["Results", 1]
    assert page.value("document.documentElement.scrollWidth") <= size[0]
    assert (page.errors, page.requests) == ([], [report.as_uri()])


def test_a_unit_shows_all_that_the_file_has_and_its_own_spikes(page, report, recording):
    page.open(report, "#unit=ch2")
    assert page.each(".card:not(.raster) .card-title") == [
        "Waveform, on its largest channel",
        "Rate over the session",
        "Receptive field: field",
        f"Tuning to {SIDE}",
        "Tuning to x + 3 * y, with its gaussian fit: fit",
        "Responses by choice",
    ]
    assert "Mean (µV)" in page.each(".card:not(.raster) svg text")
    session = nwbfi.read(recording)
    offsets = session.spike_times(11)[:, None] - session.trials.start_time.to_numpy()
    inside = (offsets >= -0.25) & (offsets < 1.25)
    assert n_ticks(page) == inside.sum()
    view = "browsers[0].views[0]"
    places = page.value("positionsOf(JSON.parse(browsers[0].lines[1]).rasters[0].spikes)")
    trial, step = np.divmod(places, page.value(f"{view}.steps"))
    order = np.r_[4:108, 0:4]  # the dropped trials come last
    expected_trial, spike = np.nonzero(inside[:, order].T)
    assert trial.tolist() == expected_trial.tolist()
    assert np.allclose(-0.25 + 0.0015 * (step + 0.5), offsets[spike, order[trial]], atol=0.00076)
    assert {MARKUP[:10] + "…", "left", "left out"} <= set(page.each(".raster text"))


def test_the_filter_and_the_order_of_the_table_set_what_the_keys_step_through(page, report):
    page.open(report, "#unit=10")
    page.type(".filter", "mean_rate > 25 ch")
    assert (listed(page), shown(page)) == ([13, 14, 15], "Unit ch4")
    assert page.each(".count") == ["3 of 6 units"]
    assert len(page.each(".array .filtered")) == 3
    page.press("ArrowUp")
    assert shown(page) == "Unit ch6"
    for _ in range(2):
        page.click(".unit-table th button")
    page.press("ArrowRight")
    assert (listed(page), shown(page)) == ([15, 14, 13], "Unit ch5")
    page.type(".filter", "nothing < 3")
    assert page.each(".count") == ["0 of 6 units: there is no column nothing"]
    page.press("ArrowDown")
    page.value("location.hash = 'unit=11'; new Promise((done) => setTimeout(done, 50))")
    assert (len(listed(page)), shown(page)) == (6, "Unit ch2")
    page.open(report, "#unit=99")
    assert page.each(".count") == ["There is no unit 99 here."]
    assert page.errors == []


def test_a_page_with_too_many_spikes_draws_some_trials_and_says_so(
    page, recording, tmp_path, monkeypatch
):
    monkeypatch.setattr(units, "_BUDGET", 20_000)
    monkeypatch.setattr("nwbfi.report.sections._figure", lambda *_: {})
    result = nwbfi.tuning_curves(nwbfi.read(recording).responses(), "x")
    nwbfi.write_report(path := tmp_path / "small.html", {"tuning": result})
    page.open(path, "#unit=10")
    assert "a random" not in page.each(".raster .faint")[0]
    page.press("ArrowLeft")
    assert "of 108 trials are drawn" in page.each(".raster .faint")[0]
    assert 2000 < n_ticks(page) < 5000


def test_a_run_has_a_browser_for_each_file_and_a_series_gets_a_heat_map(
    page, tmp_path, monkeypatch
):
    monkeypatch.setattr("nwbfi.report.sections._figure", lambda *_: {})
    for seed, name in enumerate(["day1", "day2"]):
        file = pynwb.NWBFile("Simulated", name, datetime(2000, 1, 1, tzinfo=UTC))
        values = np.random.default_rng(seed).normal(size=(500, 3))
        file.add_acquisition(pynwb.TimeSeries(name="glow", data=values, unit="dF/F", rate=10.0))
        file.add_trial_column("direction", "Degrees")
        for trial in range(1, 21):
            file.add_trial(2.0 * trial, 2.0 * trial + 1, direction=90 * (trial % 4))
        with pynwb.NWBHDF5IO(tmp_path / f"{name}.nwb", "w") as io:
            io.write(file)
    recipe = {"analyses": [{"tuning": {"stimulus": "direction", "series": "glow"}}]}
    nwbfi.run_recipe(recipe, sorted(tmp_path.glob("*.nwb")), tmp_path / "run", workers=1)
    (tmp_path / "day1.nwb").unlink()
    nwbfi.write_report(path := tmp_path / "run.html", tmp_path / "run")
    page.open(path, "#unit=1&file=day2_desc-nwbfi.nwb")
    assert page.each("h2")[:2] == ["All recordings", "Each recording"]
    assert page.each(".unit-name")[1] == "Unit 1" != shown(page)
    assert page.each(".browser", "node.querySelectorAll('image').length") == [0, 1]
    assert "not at hand" in page.each(".browser .note")[0]
    assert page.errors == []
