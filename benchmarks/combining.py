"""Pooling 500 recordings of 100 units from their results files."""

import json
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import h5py

import nwbfi
from benchmarks.measuring import Measure, peak_megabytes

N_RECORDINGS, N_UNITS, N_SUBJECTS = 500, 100, 10
RECIPE = {
    "responses": {"align": "stim_on", "window": [0, 1]},
    "analyses": [
        {"tuning": {"stimulus": "signal"}},
        {"cp": {"choice": "choice", "stimulus": "signal", "n_permutations": 0, "n_bootstrap": 0}},
    ],
}
COMMAND = """
import nwbfi, warnings
warnings.simplefilter("ignore")
table = nwbfi.combine_results({folder!r}, by="half", against="date").table
assert table.groupby("measure").n_units.sum().tolist() == [50_000] * 6, table
assert (table.n_recordings == 500).all() and (table.n_subjects == 10).all(), table
"""


def _replace_in(group: h5py.Group, name: str, change) -> None:
    stored = json.loads(group[name][()])
    change(stored)
    del group[name]
    group[name] = json.dumps(stored)


def make_files(folder: Path) -> Path:
    """Run one simulated recording, and copy its results file under other names and subjects."""
    made = nwbfi.simulate_recording(N_UNITS, 420).session
    units = made.units.assign(half=["upper", "deep"] * (N_UNITS // 2))
    trains = {unit: made.spike_times(unit) for unit in units.index}
    metadata = {key: made.metadata[key] for key in ("session_start_time", "subject")}
    session = nwbfi.Session.from_spikes(trains, made.trials, units)
    nwbfi.write_session(folder / "a.nwb", session, {"session_description": "simulated", **metadata})
    first = nwbfi.run_recipe(RECIPE, folder / "a.nwb", folder / "first")["results"][0]
    (many := folder / "many").mkdir()
    for number in range(N_RECORDINGS):
        source = {"identifier": str(number), "location": f"day{number}.nwb"}
        facts = {
            "subject": f"subject{number % N_SUBJECTS}",
            "session_start_time": f"{2000 + number}-01-01",
        }

        def relabel(labels, facts=facts):
            for column in labels["columns"]:
                if column["name"] in facts:
                    column["values"] = [facts[column["name"]]]

        with h5py.File(shutil.copyfile(first, many / f"{number}.nwb"), "r+") as file:
            for result in file["processing/nwbfi"].values():
                _replace_in(result["provenance"], "source", lambda own, s=source: own.update(s))
                _replace_in(result["provenance"], "labels", relabel)
    return many


def run(folder: Path) -> Iterator[Measure]:
    many = make_files(folder)
    start = time.perf_counter()
    megabytes = peak_megabytes(COMMAND.format(folder=str(many)))
    what = f"combine, {N_RECORDINGS} recordings of {N_UNITS} units"
    detail = "a fresh process reads tuning and CP from 500 files: 6 measures, 2 groups, trends"
    yield Measure(what, time.perf_counter() - start, "s", at_most=30, detail=detail)
    yield Measure(f"{what}, peak memory", megabytes, "MB", at_most=1000)
