"""Speed and accuracy of matching a trial table's clock to a recording's, on simulated trials."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import Measure, seconds
from nwbfi.numerics.clock_matching import UndecidedError, UnrelatedError, match_clocks


def _session(rng: np.random.Generator, n: int) -> tuple[np.ndarray, ...]:
    """Return the true starts, the rows and events that are kept, and their times."""
    truth = np.cumsum(rng.uniform(3, 5, n))
    rows, events = (np.flatnonzero(rng.random(n) > 0.05) for _ in range(2))
    table = truth * (1 + rng.uniform(-200e-6, 200e-6)) + rng.uniform(-1e6, 1e6)
    table, recorded = (times + rng.normal(0, 3e-4, n) for times in (table, truth))
    return truth, rows, events, table[rows], recorded[events]


def _refused(first: np.ndarray, second: np.ndarray) -> bool:
    try:
        match_clocks(first, second)
    except (UnrelatedError, UndecidedError):
        return True
    return False


def run(folder: Path) -> Iterator[Measure]:
    """Up to 200 ppm of drift, and 0.3 ms of jitter and 5% of trials lost on each side."""
    rng = np.random.default_rng(11)
    (*_, table, recorded), other = _session(rng, 10_000), _session(rng, 10_000)[3]
    elapsed = seconds(lambda: match_clocks(table, recorded))
    detail = f"refusing another day's takes {seconds(lambda: _refused(other, recorded), 1):.1f} s"
    yield Measure("Matching the clocks of 10,000 trials", elapsed, "s", at_most=5, detail=detail)

    worst, wrong = 0.0, 0
    for _ in range(200):
        truth, rows, events, table, recorded = _session(rng, 600)
        match = match_clocks(table, recorded)
        worst = max(worst, np.abs(match.mapped(table) - truth[rows]).max())
        wrong += int((rows[match.left] != events[match.right]).sum())
    yield Measure("Largest error of a mapped time, 200 sessions", 1000 * worst, "ms", at_most=2)
    yield Measure("Rows matched wrongly, 200 sessions", wrong, "rows", at_most=0)
    refused = sum(_refused(_session(rng, 600)[3], _session(rng, 600)[4]) for _ in range(200))
    yield Measure("Unrelated tables refused, of 200", refused, "tables", at_least=200)
