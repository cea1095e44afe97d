import numpy as np
import pytest

import nwbfi


def test_estimates_find_the_stated_truth():
    study = nwbfi.simulate_study(2, (12, 12), 9000, eye_confound=0.5)
    found = nwbfi.fisher_information(
        study.recordings.days["day2.nwb"].responses().whole_window(), "signal"
    )
    for name in ("i_real", "i_shuffle", "i_redundancy"):
        error = found.table[name][0] - study.sessions[f"true_{name}"][1]
        assert abs(error) < 3 * found.table[f"{name}_var"][0] ** 0.5


def test_spikes_and_eye_traces_hold_what_was_drawn():
    day = nwbfi.simulate_study(2, (5, 5), 45).recordings.days["day1.nwb"]
    session, drawn = day.session(), day.responses()
    counted = session.responses(align="stim_on", window=(0.05, 1.65), bin_size=0.2)
    np.testing.assert_array_equal(counted.values, drawn.values)
    eyes = nwbfi.eye_controls(counted, session.series).table
    np.testing.assert_allclose(eyes["eye_x"], drawn.trials["gaze"], atol=0.005)


@pytest.mark.parametrize("bad", [{"rise": 2}, {"n_units": 30}, {"n_recordings": 1}])
def test_bad_options_are_named(bad):
    with pytest.raises(nwbfi.InputError, match=next(iter(bad))):
        nwbfi.simulate_study(**bad)
