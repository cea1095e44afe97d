"""The shipped recipes, on simulated files with their dandisets' conventions."""

import numpy as np
import pandas as pd
import pytest

import nwbfi
from tests.conftest import ROOT
from tests.release.cases import METADATA

N = 160
START = 2.0 * np.arange(N)
GOOD = np.arange(N) % 5 > 0
SIDE = np.arange(N) // 5 % 2
CHOICE = np.random.default_rng(0).integers(2, size=N)

CASES = {
    "000017": {
        "visual_stimulus_time": START + 0.5,
        "visual_stimulus_left_contrast": SIDE * 0.5,
        "visual_stimulus_right_contrast": 0.0,
        "response_choice": 2.0 * CHOICE - 1,
        "included": GOOD,
    },
    "000127": {
        "move_onset_time": START + 0.5,
        "cond_dir": 90.0 * CHOICE,
        "ctr_hold_bump": SIDE == 1,
        "split": np.where(GOOD, "val", "none"),
    },
    "000409": {
        "gabor_stimulus_onset_time": START + 0.5,
        "gabor_stimulus_side": np.where(SIDE, "left", "right"),
        "gabor_stimulus_contrast": 25.0,
        "probability_left": 0.5,
        "mouse_wheel_choice": np.where(GOOD, np.where(CHOICE, "left", "right"), "none"),
    },
}


@pytest.mark.parametrize(
    ("dandiset", "analysis", "trials", "n_units"),
    [
        ("000017", "tuning_curves", GOOD, 2),
        ("000017", "choice_probability", GOOD, 2),
        ("000127", "bump", GOOD & (SIDE == 1), 3),
        ("000409", "choice_probability", GOOD, 3),
    ],
)
def test_only_the_authors_trials_and_units_are_used(dandiset, analysis, trials, n_units, tmp_path):
    table = pd.DataFrame({"start_time": START, "stop_time": START + 1.5, **CASES[dandiset]})
    spikes = np.sort(np.random.default_rng(1).uniform(0, 2 * N, (3, 4000)))
    session = nwbfi.Session.from_spikes(spikes, table, pd.DataFrame({"phy_annotations": [1, 2, 3]}))
    nwbfi.write_session(path := tmp_path / "a.nwb", session, METADATA)
    run = nwbfi.run_recipe(ROOT / f"recipes/dandi-{dandiset}.yaml", path, tmp_path / "out")
    assert run.failure.tolist() == [""]
    used = nwbfi.load_results(run.results[0])[analysis].provenance
    assert (list(used.trial_ids), len(used.unit_ids)) == (np.flatnonzero(trials).tolist(), n_units)
