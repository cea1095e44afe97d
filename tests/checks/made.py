"""Simulated recordings to put faults into, and ways to read and to paste a finding."""

import re
import shlex

import numpy as np
import pandas as pd

import nwbfi

N = 150
START = 10 + 2.5 * np.arange(N)
END = START[-1] + 10
TRIALS = pd.DataFrame({"start_time": START, "stop_time": START + 1.5, "cue": START + 0.4})
TRIALS["angle"] = np.tile([0.0, 60, 120], N // 3)


def steady(n_units=8, rate=12, seed=0):
    rng = np.random.default_rng(seed)
    return [np.sort(rng.uniform(0, END, rng.poisson(rate * END))) for _ in range(n_units)]


def counted(trains, trials=TRIALS, table=None, observed=None, **options):
    trains = [np.sort(train) for train in trains]
    session = nwbfi.Session.from_spikes(trains, trials, table, obs_intervals=observed)
    return session.responses(**options)


def found(source):
    return dict(nwbfi.findings(source)[["check", "message"]].to_numpy().tolist())


def pasted(message, option):
    """The words that follow an option in a message, as a shell would split them."""
    return shlex.split(re.search(rf'{option} ("[^"]*"|[-\d. ]*\d)', message)[1])


def dropped(responses):
    log = responses.drop_log
    return log["id"][log["what"] == "trial"].tolist()
