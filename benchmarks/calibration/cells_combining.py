"""Pooling over units in recordings in subjects, from 1 to 12 subjects, with known truth.

Units vary with SD 1, recordings with 0.5 and subjects with 0.7, as do their differences between
cell types and their slopes. The true mean, differences and slope are 0. In ``uneven`` designs the
numbers of recordings (1 to 6) and of units (about 1 to 60) differ, and the units' noise is skewed.
"""

from functools import partial

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.calibration.frame import Cell, covers, rejects
from nwbfi.numerics.nested import Nested, nested_difference, nested_mean, nested_slope

_AT_ONCE = 20  # independent measures of one design, in one call of combine_results


def design(rng, n_subjects, uneven):
    """Each unit's columns. `type` differs within recordings, and `arm` between subjects."""
    n_recordings = rng.integers(1, 7, n_subjects) if uneven else np.full(n_subjects, 4)
    subject = np.repeat(np.arange(n_subjects), n_recordings + 2 * (n_subjects == 1))
    typical = np.exp(rng.normal(2.2, 0.8, n_subjects))[subject]
    n_units = 1 + rng.poisson(typical) if uneven else np.full(len(subject), 10)
    recording = np.repeat(np.arange(len(subject)), n_units)
    return {
        "unit_id": np.arange(len(recording)),
        "recording": recording,
        "subject": subject[recording],
        "type": rng.permutation(len(recording)) < 0.35 * len(recording),
        "arm": subject[recording] < max(1, (n_subjects + 2) // 3),
        "day": rng.uniform(-1, 1, len(subject))[recording],
    }


def measure(rng, units, uneven):
    """Draw each unit's value. One subject is no sample, so the truth is then its own mean."""
    subject, recording = units["subject"], units["recording"]

    def of_subject():
        return rng.normal(0, 0.7 * subject.any(), subject[-1] + 1)[subject]

    def nested():
        return of_subject() + rng.normal(0, 0.5, recording[-1] + 1)[recording]

    noise = rng.exponential(1, len(subject)) - 1 if uneven else rng.normal(size=len(subject))
    return nested() + (units["type"] - 0.35) * nested() + units["day"] * of_subject() + noise


def _outcomes(low, high, uneven, tests):
    # With uneven weights the interval is meant to err on the wide side.
    found = {"mean": covers(low, high, 0, signal=not uneven)}
    given = {name: np.ravel(p_values) for name, p_values in tests.items()}
    return found | {name: rejects(p[np.isfinite(p)]) for name, p in given.items()}


def of_estimators(n_subjects, uneven, rng):
    """The estimators alone, which is quick enough for every number of subjects."""
    units = design(rng, n_subjects, uneven)
    data = Nested(
        measure(rng, units, uneven), *(units[k] for k in ("unit_id", "recording", "subject"))
    )

    def between(group):
        return nested_difference(data.take(group), data.take(~group), "units").estimate.p_value()

    tests = {
        "paired difference": between(units["type"]),
        "difference between subjects": between(units["arm"]) if n_subjects > 1 else [],
        "slope": nested_slope(data, units["day"], "units")[0].p_value(),
    }
    return _outcomes(*nested_mean(data, "units").interval(0.95), uneven, tests)


def of_combine_results(n_subjects, rng):
    """The same, through the public function."""
    units = design(rng, n_subjects, uneven=True)
    values = {f"y{number}": measure(rng, units, uneven=True) for number in range(_AT_ONCE)}
    quantities = {name: nwbfi.Quantity("", name) for name in units | values}
    result = nwbfi.Result("simulated", pd.DataFrame(units | values), quantities)
    pooled = nwbfi.combine_results(result, measure=list(values), against="day")
    tests = {"slope": pooled.tables["trends"]["p_value"]}
    for name, by in {"paired difference": "type", "difference between subjects": "arm"}.items():
        found = nwbfi.combine_results(result, by, measure=list(values))
        tests[name] = found.tables["differences"]["p_value"]
    return _outcomes(pooled.table["mean_low"], pooled.table["mean_high"], True, tests)


CELLS = [
    *(
        Cell(f"combine/{kind}-{n}-subjects", partial(of_estimators, n, kind == "uneven"), 2000)
        for kind in ("even", "uneven")
        for n in range(1, 13)
    ),
    *(Cell(f"combine/public-{n}-subjects", partial(of_combine_results, n), 25) for n in (2, 4, 12)),
]
