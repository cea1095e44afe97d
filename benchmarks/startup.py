"""How long a user waits for help, and for the demo."""

import subprocess
import sys

from benchmarks.measuring import Measure, seconds


def run(folder):
    def timed(*words):
        command = [sys.executable, "-m", "nwbfi", *words]
        return seconds(
            lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True), 2
        )

    yield Measure("`nwbfi --help`", timed("--help"), "s")
    yield Measure("`nwbfi demo`", timed("demo"), "s", at_most=30)
    analysis = timed("fisher", "nwbfi-demo/simulated.nwb", "--stimulus", "signal")
    yield Measure("`nwbfi fisher` on the demo's file, start to end", analysis, "s")
