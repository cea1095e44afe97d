"""Tiny simulated results of rasters and latencies."""

import numpy as np
import pandas as pd

import nwbfi


def results():
    rng, start = np.random.default_rng(0), np.arange(1.0, 13)
    trials = pd.DataFrame({"start_time": start - 0.1, "stop_time": start + 0.1, "on": start})
    trials["side"] = [0, 1] * 6
    spikes = [np.sort(start[:, None] + rng.uniform(0.04, 0.1, (12, 6)), None) for _ in range(2)]
    session = nwbfi.Session.from_spikes(spikes, trials)
    responses = session.responses(
        align="on", window=(0, 0.1), bin_size=0.02, where="start_time > 1"
    )
    return [
        nwbfi.raster(responses, "side", sort="start_time", mark="on+0.03"),
        nwbfi.latency(responses, (-0.1, 0), n_bootstrap=10),
    ]
