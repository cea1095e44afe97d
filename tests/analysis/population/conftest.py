import pandas as pd
import pytest

import nwbfi


@pytest.fixture(scope="session")
def quinn(data):
    table = pd.read_csv(data / "quinn-v2/trials.csv").query("rf_stimulus_relevant == 1")
    return nwbfi.Responses(table.filter(regex=r"^ch\d"), table[["signal_rf", "choice"]])


@pytest.fixture(scope="session")
def alm_trials(data):
    """Every good trial on which the mouse licked; `right` is the side that it licked."""
    session = nwbfi.read(data / "nwb/sub-anm372904_ses-20170619.nwb")
    responses = session.responses(
        align="start_time+cue_start_time",
        window=(-1, 0),
        where="is_good == 1 and response in ['correct', 'incorrect']",
    )
    trials = responses.trials
    trials["right"] = (trials["type"] == "lick right") == (trials["response"] == "correct")
    return responses


@pytest.fixture(scope="session")
def srinath(data):
    """The first recording's V4 units. `curved` tells the upper half of the curvatures."""
    from scipy.io import loadmat

    (path,) = (data / "srinath-v4").glob("*supp4*.mat")
    first = loadmat(path, simplify_cells=True)["supp4_pca_data"][0]
    trials = {"shape": first["set"], "curvature": first["curv"], "curved": first["curv"] > 0.5}
    return nwbfi.Responses(first["resp_v4"], trials)
