import numpy as np
import pytest
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, cross_val_score

import nwbfi
from nwbfi.analysis.study.eyes import discriminant_accuracy

N = 600
TIMES = np.arange(100 * N) / 100
TRIAL = np.arange(100 * N) // 100
RNG = np.random.default_rng(0)
OFFSET, SIGNAL, CHOICE = RNG.normal(size=N), np.resize([-1, 1], N), RNG.integers(2, size=N)
RESPONSES = nwbfi.Responses(
    RNG.normal(size=(N, 6)) + 0.4 * (SIGNAL + 2 * OFFSET)[:, None],
    {
        "start_time": np.arange(N),
        "stop_time": np.arange(N) + 0.5,
        "signal": SIGNAL,
        "choice": CHOICE,
    },
)
XY = np.column_stack([OFFSET[TRIAL] + 0.3 * (TIMES - TRIAL), -0.4 * (TIMES - TRIAL)])
PUPIL = (10 + RNG.normal(size=N) + 2 * CHOICE)[TRIAL]
SERIES = {"eye": (XY, TIMES, "deg"), "pupil": (PUPIL, TIMES, "mm")}


def test_each_trial_has_its_position_velocity_and_pupil():
    result = nwbfi.eye_controls(RESPONSES, SERIES)
    table = result.table
    np.testing.assert_allclose(table["eye_x"], OFFSET + 0.3 * 0.245)
    np.testing.assert_allclose(
        table[["eye_velocity_x", "eye_velocity_y", "eye_speed"]], [[0.3, -0.4, 0.5]] * N
    )
    np.testing.assert_allclose(table["pupil"], PUPIL[::100])
    assert result.tables["recording"]["eye_x_var"][0] == pytest.approx(OFFSET.var(ddof=1))
    assert result.quantities["eye_speed"].unit == "deg/s"


def test_blinks_are_skipped_and_lost_trials_logged():
    xy, pupil = XY.copy(), PUPIL.copy()
    xy[:40], pupil[110:120] = np.nan, 0
    series = {"gaze": (xy[:-100], TIMES[:-100], ""), "pupil": (pupil, TIMES, "")}
    result = nwbfi.eye_controls(RESPONSES, series)
    assert result.provenance.drop_log["id"].tolist() == [0, N - 1]
    assert result.table["pupil"][0] == pytest.approx(PUPIL[100])


def test_x_and_y_may_be_apart_and_out_of_order():
    apart = {f"eye_{axis}": (XY[::-1, i], TIMES[::-1], "deg") for i, axis in enumerate("hv")}
    with pytest.raises(nwbfi.InputError, match="--position.*'eye_h', 'eye_v'"):
        nwbfi.eye_controls(RESPONSES, apart)
    result = nwbfi.eye_controls(RESPONSES, apart, position=["eye_h", "eye_v"])
    assert result.table.equals(nwbfi.eye_controls(RESPONSES, SERIES).table.drop(columns="pupil"))


def test_choices_are_decoded_as_well_as_the_pupil_allows():
    def accuracy(series):
        result = nwbfi.eye_controls(RESPONSES, series, "signal", "choice", fractions=[])
        return result.tables["recording"]["choice_decoding"][0]

    assert accuracy(SERIES) == pytest.approx(stats.norm.cdf(1), abs=0.04)
    assert accuracy({"eye": SERIES["eye"]}) == pytest.approx(0.5, abs=0.07)


def test_the_discriminant_is_scikit_learns():
    a, b = np.random.default_rng(1).normal(size=(2, 40, 3)) + np.array([0, 0.6])[:, None, None]
    folds = PredefinedSplit(np.arange(80) % 10)
    expected = cross_val_score(
        LinearDiscriminantAnalysis(), np.r_[a, b], np.arange(80) >= 40, cv=folds
    )
    assert discriminant_accuracy(a, b, 10) == pytest.approx(expected.mean())


def test_information_lost_to_the_eyes_returns_near_the_centre():
    splits = nwbfi.eye_controls(RESPONSES, SERIES, "signal", fractions=[0.4]).tables["splits"]
    near, far = splits.query("split_by == 'position'")["i_real"]
    assert splits["n_trials"].tolist() == [240] * 4
    # Var(offset) is 0.09 in the nearest 40% and 2.18 in the farthest: I = 1 / (1 / 0.96 + 4 var).
    assert (near, far) == pytest.approx((0.71, 0.10), rel=0.35)


def test_splits_with_too_few_trials_are_reported():
    result = nwbfi.eye_controls(RESPONSES, SERIES, "signal", fractions=[0.5, 0.01])
    assert set(result.tables["splits"]["fraction"]) == {0.5}
    assert "4 splits of the trials failed" in result.provenance.notes[0]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({}, "--position"),
        ({"eye": (XY, 1e4 + TIMES, "")}, "share a clock"),
        ({"eye": (XY[:3], TIMES[:3], "")}, "too few trials"),
        ({"eye": (XY[:, 0], TIMES, "")}, "two columns"),
        ({"eye": (XY, TIMES[1:], "")}, "each of its times"),
        (SERIES | {"pupil": (PUPIL * np.nan, TIMES, "")}, "'pupil' covers too few"),
        (SERIES | {"pupil_left": SERIES["pupil"]}, "--pupil"),
    ],
)
def test_unusable_series_are_explained(series, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.eye_controls(RESPONSES, series)
