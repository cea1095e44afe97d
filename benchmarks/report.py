"""How long a report takes to make and to open, and how large it is."""

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.measuring import Measure, seconds
from tests import chromium

_METADATA = {"session_description": "Simulated", "session_start_time": "2000-01-01T00:00:00+00:00"}


def _recording(path, n_units, n_trials=1000):
    """Write Poisson units at about 20 spikes/s on trials of 1.5 s, with the usual results."""
    rng, start = np.random.default_rng(0), 1.5 * np.arange(1, n_trials + 1)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1.4, "on": start + 0.25})
    trials["signal"] = rng.choice([-20, -10, -5, 0, 5, 10, 20], n_trials)
    trials["choice"] = np.sign(trials["signal"] + rng.normal(0, 20, n_trials))
    end = start[-1] + 2
    trains = [np.sort(rng.uniform(0, end, int(r * end))) for r in rng.uniform(5, 35, n_units)]
    y, x = 400.0 * np.array(np.divmod(np.arange(n_units), int(np.sqrt(n_units))))
    units = pd.DataFrame({"array_x": x, "array_y": y})
    nwbfi.write_session(path, nwbfi.Session.from_spikes(trains, trials, units), _METADATA)
    responses = nwbfi.read(path).responses(align="on", window=(0, 1))
    results = [
        nwbfi.tuning_curves(responses, "signal"),
        nwbfi.choice_probability(
            responses, "choice", stimulus="signal", n_permutations=20, n_bootstrap=20
        ),
    ]
    if n_units <= 100:
        results += [
            nwbfi.tuning_fits(responses, "signal", n_folds=0),
            nwbfi.fisher_information(responses, "signal"),
            nwbfi.noise_correlations(responses, "signal"),
            nwbfi.latency(responses, (-0.2, 0), n_bootstrap=20),
        ]
    nwbfi.append(path, results)


def run(folder):
    page, file = folder / "report.html", folder / "100.nwb"
    _recording(file, 100)
    made = seconds(lambda: nwbfi.write_report(page, file), 1)
    what = "Report of 100 units x 1,000 trials, with six analyses"
    yield Measure(what, made, "s", at_most=20)
    yield Measure("Its size", page.stat().st_size / 1e6, "MB", at_most=15)
    if not chromium.is_available():
        return
    _recording(file := folder / "1000.nwb", 1000)
    made = seconds(lambda: nwbfi.write_report(page, file), 1)
    drawn = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
    with chromium.chromium(folder / "profile") as tab:
        opened = seconds(lambda: (tab.open(page, "#unit=500"), tab.value(drawn)))
        stepped = seconds(lambda: (tab.press("ArrowRight"), tab.value(drawn)))
        assert tab.each(".unit-name") == ["Unit 503"]
        assert not tab.errors
    detail = f"{page.stat().st_size / 1e6:.1f} MB, made in {made:.0f} s; {stepped:.2f} s a step"
    yield Measure(
        "Opening the page of 1,000 units at a unit", opened, "s", at_most=3, detail=detail
    )
