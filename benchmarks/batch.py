"""A recipe over many Utah-size files: two workers against one, and memory against the files."""

import time
from collections.abc import Iterator
from pathlib import Path

import nwbfi
from benchmarks.measuring import Measure, peak_megabytes

RECIPE = {
    "responses": {"align": "stim_on", "window": [0, 1]},
    "analyses": [
        {"tuning": {"stimulus": "signal"}},
        {"fisher": {"stimulus": "signal", "subsample": 55}},
        {"correlations": {"stimulus": "signal"}},
        {"cp": {"choice": "choice", "stimulus": "signal"}},
    ],
}


def _whole_run(files: list[Path], output: Path, workers: int) -> tuple[float, float]:
    """Return the seconds and the leading process's peak MB, from start-up to the last table."""
    call = (
        f"nwbfi.run_recipe({RECIPE}, {list(map(str, files))}, {str(output)!r}, workers={workers})"
    )
    start = time.perf_counter()
    peak = peak_megabytes(
        "import nwbfi, warnings; warnings.simplefilter('ignore')\n"
        f"assert not any({call}['failure'])"
    )
    return time.perf_counter() - start, peak


def run(folder: Path, n_files: int = 40) -> Iterator[Measure]:
    """Each file is a hard link to one simulated recording, so all are in the page cache."""
    nwbfi.write_session(first := folder / "0.nwb", nwbfi.simulate_recording(96, 2000).session)
    files = [folder / f"{number}.nwb" for number in range(n_files)]
    for file in files[1:]:
        file.hardlink_to(first)
    n_few = n_files // 5
    few = {n: _whole_run(files[:n_few], folder / f"few-{n}", n) for n in (1, 2)}
    many = {n: _whole_run(files, folder / f"many-{n}", n) for n in (1, 2)}
    for table in (folder / "many-1").glob("*.csv"):
        assert table.read_bytes() == (folder / "many-2" / table.name).read_bytes()

    yield Measure(
        f"Two workers against one, {n_files} files of 96 units and 2,000 trials",
        many[1][0] / many[2][0],
        "x",
        at_least=1.6,
        detail=f"{many[2][0]:.1f} s against {many[1][0]:.1f} s, four analyses",
    )
    for n, who in {1: "a process that does all the work", 2: "the leader of two workers"}.items():
        yield Measure(
            f"Peak memory of {who}, {n_files} files against {n_few}",
            many[n][1] / few[n][1],
            "x",
            at_most=1.1,
            detail=f"{many[n][1]:.0f} MB against {few[n][1]:.0f} MB",
        )
