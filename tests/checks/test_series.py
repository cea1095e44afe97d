import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nwbfi
from tests.checks.made import found

TIMES = np.arange(60_000) / 250
START = 1.2 * np.arange(200)


def eyes(code, with_pupil, length, centre=(512, 384)):
    rng = np.random.default_rng(0)
    gaze = np.repeat(rng.normal(centre, 5, (200, 2)), 300, axis=0) + rng.normal(0, 0.2, (60_000, 2))
    pupil = rng.normal(900, 4, 60_000)
    blink = (TIMES % 9.6 > 0.3) & (0.3 + length > TIMES % 9.6)
    series = {"eye": (np.where(blink[:, None], code, gaze), TIMES, "px")}
    if with_pupil is not None:
        series["pupil"] = (np.where(blink, with_pupil, pupil), TIMES, "au")
    trials = {"start_time": START, "stop_time": START + 1}
    return nwbfi.eye_controls(
        nwbfi.Responses(rng.poisson(5, (200, 2)), trials, durations=1), series
    )


@pytest.mark.parametrize("length", [0.03, 0.25])
@pytest.mark.parametrize(
    ("code", "pupil", "centre"),
    [
        (0, 0, 512),
        (0, None, 512),
        (0, None, 2),
        (-32768, -32768, 512),
        (1e8, None, 0),
        (530, 0, 512),
        (-5, None, 512),
    ],
)
def test_blinks_and_sentinels_are_no_positions(code, pupil, centre, length):
    clean, result = eyes(code, pupil, 0, centre), eyes(code, pupil, length, centre)
    assert found(clean) == {}
    assert "25 trials (0, 8, 16," in found(result)["lost_gaze"]
    for column in clean.table.filter(["eye_x", "eye_y", "eye_speed", "pupil"]):
        spread = clean.table[column].std()
        assert result.table[column].tolist() == pytest.approx(
            clean.table[column].tolist(),
            abs=3 * spread if column in ("eye_speed", "pupil") else 0.05,
        )


EVENTS = pd.DataFrame(
    {"onset": 12 + 5.0 * np.arange(36), "duration": 1.0, "trial_type": list("abbaab") * 6}
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Write a run in a BIDS data set, in which each 'a' raises the signal by 2%."""
    nibabel = pytest.importorskip("nibabel")
    from nilearn.glm.first_level import compute_regressor

    monkeypatch.chdir(tmp_path)
    Path("sub-1/func").mkdir(parents=True)
    Path("dataset_description.json").write_text("{}")

    def write(times, sidecar, excess=(), events=EVENTS, inherited=False):
        fine, onsets = np.arange(0, 260, 0.05), EVENTS["onset"][EVENTS["trial_type"] == "a"]
        one, every = (
            compute_regressor(
                [at, np.ones(len(at)), np.ones(len(at))], "glover", fine, oversampling=5
            )[0][:, 0]
            for at in ([0.0], onsets)
        )
        signal = np.interp(times, fine, every / one.max())
        signal = 1000 + 20 * (signal - signal.mean())
        signal[: len(excess)] *= 1 + np.array(excess)
        noisy = signal + np.random.default_rng(0).normal(0, 0.3, (2, 2, 2, len(times)))
        name = "sub-1/func/sub-1_task-x_bold"
        nibabel.save(nibabel.Nifti1Image(noisy, np.eye(4)), f"{name}.nii")
        nibabel.save(nibabel.Nifti1Image(np.ones((2, 2, 2)), np.eye(4)), "mask.nii")
        Path("task-y_bold.json").write_text('{"StartTime": 7}')  # of another task
        Path("task-x_bold.json" if inherited else f"{name}.json").write_text(json.dumps(sidecar))
        events.to_csv("events.tsv", sep="\t", index=False, na_rep="n/a")
        return f"{name}.nii", "events.tsv", "mask.nii"

    return write


def weights(responses):
    return pytest.approx(responses.values.mean(axis=(1, 2)).tolist(), abs=0.04)


@pytest.mark.parametrize(
    "excess", [[0.5], [0.05, 0.02, 0.01], [0.3, 0.2, 0.13, 0.08, 0.05, 0.03], [-0.4]]
)
def test_unsettled_first_volumes_are_left_out(run, excess):
    files = run(2.0 * np.arange(110), {"RepetitionTime": 2}, excess)
    responses = nwbfi.read_bold(*files)
    assert (weights(responses), list(found(responses))) == ([2, 0], ["first_volumes"])
    assert weights(nwbfi.read_bold(*files, drop_volumes=0)) != [2, 0]
    by_hand = nwbfi.read_bold(*files, drop_volumes=len(excess))
    assert (weights(by_hand), found(by_hand)) == ([2, 0], {})


@pytest.mark.parametrize("inherited", [False, True])
@pytest.mark.parametrize("start", [0, 0.5, 1.0])
def test_the_sidecars_start_time_is_used(run, start, inherited):
    sidecar = {"RepetitionTime": 2, "StartTime": start, "SliceTimingCorrected": True}
    responses = nwbfi.read_bold(*run(start + 2.0 * np.arange(110), sidecar, inherited=inherited))
    assert (weights(responses), responses.notes) == ([2, 0], ())


def test_slice_timing_without_a_start_time_is_reported(run):
    files = run(1 + 2.0 * np.arange(110), {"RepetitionTime": 2, "SliceTimingCorrected": True})
    assert "--start-time 1." in nwbfi.read_bold(*files).notes[0]
    assert weights(nwbfi.read_bold(*files, start_time=1)) == [2, 0]


def test_the_volumes_of_a_sparse_run_have_their_listed_times(run):
    times = np.cumsum([0, *[1, 1, 4] * 36])
    assert weights(nwbfi.read_bold(*run(times, {"VolumeTiming": times.tolist()}))) == [2, 0]
    with pytest.raises(nwbfi.InputError, match="must list 109 increasing times"):
        nwbfi.read_bold(*run(times, {"VolumeTiming": [0, 1]}))


def test_events_that_are_not_modelled_need_no_times(run):
    presses = pd.DataFrame({"onset": [20, np.nan], "duration": np.nan, "trial_type": "press"})
    files = run(2.0 * np.arange(110), {"RepetitionTime": 2}, events=pd.concat([EVENTS, presses]))
    assert weights(nwbfi.read_bold(*files, rest="press")) == [2, 0]
    with pytest.raises(nwbfi.InputError, match="event 37, 38 needs an onset"):
        nwbfi.read_bold(*files)
