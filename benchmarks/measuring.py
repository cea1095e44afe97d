"""What benchmarks share. Each is a module here whose ``run(folder)`` yields Measures."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

DATA = Path(os.environ.get("NWBFI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Measure(NamedTuple):
    """A measured figure, the target it is held to, and the timings behind it."""

    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least wall-clock time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(code: str) -> float:
    """Run Python code in a fresh process, and return its peak resident memory (Linux)."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    run = subprocess.run([sys.executable, "-c", code + report], stdout=subprocess.PIPE, check=True)
    return int(run.stdout.split()[-1]) * 1024 / 1e6
