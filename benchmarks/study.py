"""The speed of the sampling model, and a study of the size of Liu et al. (2026)."""

import io
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.measuring import Measure, seconds

ROOT, RELEASE = Path(__file__).parents[1], "0be10c7"
N_RECORDINGS = int(os.environ.get("BENCHMARK_RECORDINGS", 120))
FORMER_OPTIONS = ", errors: plain, common_units: true, n_permutations: 0"
RECIPE = """
responses: {align: stim_on, window: [0.05, 1.65], bin: 0.2}
analyses:
  - fisher: {stimulus: signal, subsample: 55, n_subsets: 1000, OPTIONS}
  - correlations: {stimulus: signal}
  - behavioral-information: {stimulus: signal, choice: choice}
"""


def sampler() -> Measure:
    nwbfi.simulate_sampling_model(n_trials=1)  # compiles
    taken = seconds(lambda: nwbfi.simulate_sampling_model(0.08, n_trials=30))
    detail = "delta 0.08, contrasts 0 to 12, one core"
    return Measure("Sampling model, 256 neurons", 1e3 * taken / 270, "ms/trial", None, 10, detail)


def write_study(folder: Path) -> None:
    """Write NWB files of spike times, 30 MB each."""
    study = nwbfi.simulate_study(N_RECORDINGS, n_units=(100, 60))
    (folder / "recordings").mkdir()
    for name, session in study.recordings.items():
        nwbfi.write_session(folder / "recordings" / name, session)
    study.sessions.to_csv(folder / "sessions.csv", index=False)


def timed(folder: Path, name: str, options: str = "", code: Path = ROOT) -> tuple[float, float]:
    """Return the wall-clock and processor time of the two commands, from files to the figure."""
    (folder / f"{name}.yaml").write_text(RECIPE.replace(", OPTIONS", options))
    path = {"PYTHONPATH": os.pathsep.join([str(code), str(code / "extensions")])}
    start, before = time.perf_counter(), os.times()
    for command in [
        f"run {name}.yaml recordings -o {name} --workers 2",
        f"summarize {name} --sessions sessions.csv --csv {name}.csv --plot {name}.png",
    ]:
        words = [sys.executable, "-m", "nwbfi", *command.split()]
        subprocess.run(words, cwd=folder, env=os.environ | path, check=True, capture_output=True)
    first = pd.read_csv(folder / f"{name}.csv").iloc[0]
    assert (first["n_units"], first["n_recordings"]) == (55, N_RECORDINGS)
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def first_release(folder: Path) -> Path | None:
    """Unpack the first release from the repository's history, and compile it; None without git."""
    archive = subprocess.run(
        ["git", "archive", "--format=zip", RELEASE], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        return None
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(code := folder / "release")
    warm = (
        "import nwbfi; responses = nwbfi.simulate_recording(9, 420).session.responses(); "
        "nwbfi.fisher_information(responses, 'signal', subsample=3)"
    )
    subprocess.run([sys.executable, "-m", "compileall", "-q", "nwbfi"], cwd=code, check=True)
    subprocess.run([sys.executable, "-Wignore", "-c", warm], cwd=code, check=True)
    return code


def workloads(folder: Path) -> Iterator[Measure]:
    write_study(folder)
    what = f"{N_RECORDINGS} recordings of 60 to 100 units, from files to figures"
    detail = "two workers; 900 trials, 1,000 subsets of 55, 4 levels, the whole window and 8 bins"
    yield Measure(what, timed(folder, "defaults")[0], "s", at_most=180, detail=detail)
    if (code := first_release(folder)) is None:
        return
    then, now = timed(folder, "then", code=code), timed(folder, "now", FORMER_OPTIONS)
    tables = [pd.read_csv(folder / name / "fisher_information.csv") for name in ("then", "now")]
    assert np.allclose(*(table[["i_real", "i_shuffle"]] for table in tables), equal_nan=True)
    yield Measure(
        "The same with the first release's options, against that release",
        now[0] / then[0],
        "times the time",
        at_most=1,
        detail=f"{now[0]:.0f} s against {then[0]:.0f} s; processor time {now[1]:.0f} s "
        f"against {then[1]:.0f} s",
    )


def run(folder: Path) -> Iterator[Measure]:
    yield sampler()
    yield from workloads(folder)
