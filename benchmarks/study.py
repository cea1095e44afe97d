"""The speed of the sampling model, and a study of the size of Liu et al. (2026)."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import nwbfi
from benchmarks.measuring import Measure, seconds

RECIPE = """
responses: {align: stim_on, window: [0.05, 1.65], bin: 0.2}
analyses:
  - fisher: {stimulus: signal, subsample: 55, n_subsets: 1000}
  - correlations: {stimulus: signal}
  - behavioral-information: {stimulus: signal, choice: choice}
"""


def sampler() -> Measure:
    nwbfi.simulate_sampling_model(n_trials=1)  # compiles
    taken = seconds(lambda: nwbfi.simulate_sampling_model(0.08, n_trials=30))
    detail = "delta 0.08, contrasts 0 to 12, one core"
    return Measure("Sampling model, 256 neurons", 1e3 * taken / 270, "ms/trial", None, 10, detail)


def workload(folder: Path, n_recordings: int = 120) -> Measure:
    """Time the two commands, from NWB files of spike times (30 MB each) to the figure."""
    study = nwbfi.simulate_study(n_recordings, n_units=(100, 60))
    (folder / "recordings").mkdir()
    for name, session in study.recordings.items():
        nwbfi.write_session(folder / "recordings" / name, session)
    study.sessions.to_csv(folder / "sessions.csv", index=False)
    (folder / "recipe.yaml").write_text(RECIPE)
    taken = []
    for command in [
        "run recipe.yaml recordings -o results --workers 2",
        "summarize results --sessions sessions.csv --csv study.csv --plot study.png",
    ]:
        start = time.perf_counter()
        words = [sys.executable, "-m", "nwbfi", *command.split()]
        subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        taken.append(time.perf_counter() - start)
    first = pd.read_csv(folder / "study.csv").iloc[0]
    assert (first["n_units"], first["n_recordings"]) == (55, n_recordings)
    return Measure(
        f"{n_recordings} recordings of 60 to 100 units, from files to figures",
        sum(taken),
        "s",
        at_most=180,
        detail=(
            f"run {taken[0]:.0f} s on two workers, summarize {taken[1]:.0f} s; 900 trials, 1,000 "
            "subsets of 55, 4 levels, the whole window and 8 bins"
        ),
    )


def run(folder: Path) -> Iterator[Measure]:
    yield sampler()
    yield workload(folder)
