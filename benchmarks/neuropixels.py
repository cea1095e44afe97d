"""2,000 units, 3,000 trials and 100 million spikes, from a gzip file through four analyses."""

import signal
import subprocess
import sys
import time

from benchmarks.measuring import Measure, peak_megabytes
from benchmarks.recordings import NEUROCONV, write

SCRIPT = """
import sys, time, nwbfi
def timed(name, work, *arguments, **options):
    start = time.perf_counter()
    found = work(*arguments, **options)
    print(f"{{name}} {{time.perf_counter() - start:.1f}} s", file=log, flush=True)
    return found
log = open({log!r}, "w")
responses = timed("counts", nwbfi.read({path!r}).responses, window=(0, 1))
results = [
    timed("tuning", nwbfi.tuning_curves, responses, "signal"),
    timed("CP", nwbfi.choice_probability, responses, "choice", stimulus="signal"),
    timed("correlations", nwbfi.noise_correlations, responses, "signal"),
    timed("information", nwbfi.fisher_information, responses, "signal", subsample=100),
]
assert [len(result.table) for result in results] == [6000, 2000, 1999000, 1]
print(f"{{time.process_time():.0f}} s of processor time in all", file=log, flush=True)
"""


def interrupted(path, after):
    """Return the seconds from Ctrl-C to the end of a command."""
    words = ["cp", str(path), "--choice", "choice", "--window", "0", "1", "--bin", "0.1"]
    with subprocess.Popen(
        [sys.executable, "-m", "nwbfi", *words],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as command:
        time.sleep(after)
        command.send_signal(signal.SIGINT)
        start, said = time.perf_counter(), command.communicate()[1]
    assert command.returncode == 130 and b"Traceback" not in said, said
    return time.perf_counter() - start


def run(folder):
    path = write(folder / "probes.nwb", 2000, 3000, 100_000_000, NEUROCONV, quickly=True)
    start, log = time.perf_counter(), folder / "steps.txt"
    peak = peak_megabytes(SCRIPT.format(path=str(path), log=str(log)))
    taken = time.perf_counter() - start
    what = (
        "2,000 units, 3,000 trials and 100 million spikes in gzip chunks, through tuning, CP, "
        "noise correlations and information over 1,000 subsets of 100"
    )
    yield Measure(what, taken, "s", at_most=60, detail=", ".join(log.read_text().splitlines()))
    yield Measure("Its peak memory", peak, "MB", at_most=2000, detail="the whole process")
    longest = max(interrupted(path, after) for after in (3, 9))
    detail = "the longer of two tries, 3 s and 9 s into CP in time bins"
    yield Measure("From Ctrl-C to the prompt", longest, "s", at_most=2, detail=detail)
