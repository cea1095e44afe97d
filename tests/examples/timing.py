import nwbfi
from tests.examples import TASK, Example


def task():
    return nwbfi.simulate_recording(3, 56, seed=1).session


EXAMPLES = {
    "raster": Example(
        task,
        lambda s: nwbfi.raster(s.responses(**TASK), "signal", sort="choice", mark="stop_time"),
        {**TASK, "stimulus": "signal", "sort": "choice", "mark": "stop_time"},
    ),
    "latency": Example(
        task,
        lambda s: nwbfi.latency(s.responses(**TASK), (-0.2, 0), n_bootstrap=20),
        {**TASK, "baseline": (-0.2, 0), "n_bootstrap": 20},
    ),
}
