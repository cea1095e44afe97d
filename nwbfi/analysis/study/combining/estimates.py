"""The tables of a combination: means, differences and trends, of all subjects and of each."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.study.combining.request import Request
from nwbfi.analysis.study.combining.stacking import Stack
from nwbfi.core.columns import Array
from nwbfi.core.errors import warn
from nwbfi.numerics import nested
from nwbfi.numerics.nested import Estimate, Level, Nested

Row = dict[str, Any]

ABOUT = {"subjects": "subjects", "recordings": "this subject", "units": "this recording", "": ""}
"""What an interval is about, by the level whose scatter gave it."""

MOST_GROUPS = 12
"""Of a column with more values, the pairs are not compared."""

MOST_VALUES = 20_000
"""Of a measure with more values, an evenly spaced sample is kept for the figure."""

_FIXED: dict[str, Level] = {
    "subject": "subjects",
    "subject_id": "subjects",
    "recording": "recordings",
    "file": "recordings",
}


class Cell(NamedTuple):
    """The rows of a stack that share their `key`: a group, and a place on each axis."""

    stack: Stack
    key: Mapping[str, Any]
    rows: Array

    @property
    def data(self) -> Nested:
        """Their values."""
        return self.stack.data.take(self.rows)

    def start(self) -> Row:
        """Return the columns that name it."""
        return {"analysis": self.stack.analysis, "measure": self.stack.measure, "key": self.key}


def cells_of(stack: Stack) -> list[Cell]:
    """Split a stack, in the order of its keys' values."""
    keys = stack.keys
    if keys.columns.empty:
        return [Cell(stack, {}, np.arange(len(stack.data.values)))]
    codes = keys.groupby(list(keys), observed=True).ngroup().to_numpy()
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    named = keys.iloc[[rows[0] for rows in parts]].to_dict("records")
    return [Cell(stack, key, rows) for key, rows in zip(named, parts, strict=True)]


def by_subject(cells: Sequence[Cell]) -> dict[int, list[Cell]]:
    """Split cells by their subjects' numbers."""
    found: dict[int, list[Cell]] = {}
    for cell in cells:
        subjects = cell.stack.data.subjects[cell.rows]
        for subject in np.unique(subjects).tolist():
            found.setdefault(subject, []).append(cell._replace(rows=cell.rows[subjects == subject]))
    return found


def _interval(name: str, estimate: Estimate, stack: Stack, request: Request) -> Row:
    if estimate.level == "units" and stack.of != "units":  # pairs share their units
        estimate = Estimate(estimate.value)
    low, high = estimate.interval(request.confidence)
    row = {name: estimate.value, f"{name}_low": low, f"{name}_high": high}
    null = request.chance if name == "mean" else 0.0
    row |= {} if null is None else {"p_value": estimate.p_value(null)}
    return row | {"about": ABOUT[estimate.level]}


def _counts(data: Nested) -> Row:
    return {"n_recordings": data.count("recordings"), "n_subjects": data.count("subjects")}


def mean_row(cell: Cell, request: Request) -> Row:
    """Pool one cell."""
    stack, data = cell.stack, cell.data
    row = _interval("mean", nested.nested_mean(data, request.weights), stack, request)
    about = row.pop("about")
    if stack.of == "recordings":
        first_rows = np.unique(data.recordings, return_index=True)[1]
        row["n_units"] = int(stack.sizes[cell.rows][first_rows].sum())
    else:
        row["n_units"] = len(np.unique(stack.members[cell.rows]))
    row |= {"n_pairs": len(cell.rows)} if stack.of == "pairs" else {}
    return cell.start() | row | _counts(data) | {"about": about}


def _difference_row(a: Cell, b: Cell, column: str, names: Sequence[Any], request: Request) -> Row:
    found = nested.nested_difference(a.data, b.data, request.weights, _FIXED.get(column))
    key = {name: value for name, value in a.key.items() if name != column}
    paired = found.paired if found.paired != "units" else a.stack.of
    return (
        a.start()
        | {"key": key, "column": column, "group_a": str(names[0]), "group_b": str(names[1])}
        | {"mean_a": found.mean_a, "mean_b": found.mean_b}
        | _interval("difference", found.estimate, a.stack, request)
        | {"paired_within": paired}
        | _counts(found.used)
    )


def group_differences(cells: Sequence[Cell], request: Request) -> Iterator[Row]:
    """Compare each two groups that differ in one column only."""
    for column in request.by:
        families: dict[tuple[Any, ...], list[Cell]] = {}
        for cell in cells:
            others = [value for name, value in cell.key.items() if name != column]
            families.setdefault((cell.stack.analysis, cell.stack.measure, *others), []).append(cell)
        if any(len(family) > MOST_GROUPS for family in families.values()):
            if column not in _FIXED:
                warn(
                    f"{column!r} has over {MOST_GROUPS} values, so its groups are not compared in "
                    "pairs. For a number, see --against."
                )
            continue
        for family in families.values():
            for a, b in combinations(family, 2):
                yield _difference_row(a, b, column, (a.key[column], b.key[column]), request)


def analysis_differences(cells: Sequence[Cell], request: Request) -> Iterator[Row]:
    """Compare each named pair of analyses, in each measure and group that both have."""
    found = {(one.stack.analysis, one.stack.measure, *one.key.items()): one for one in cells}
    for first, second in request.compare:
        for (analysis, *rest), a in found.items():
            if analysis == first and (b := found.get((second, *rest))) is not None:
                row = _difference_row(a, b, "analysis", (first, second), request)
                yield row | {"analysis": f"{first} - {second}"}


def trend_rows(cells: Sequence[Cell], request: Request) -> Iterator[Row]:
    """Fit a line to each cell."""
    for cell in cells:
        if cell.stack.x is None or not (known := np.isfinite(x := cell.stack.x[cell.rows])).any():
            continue
        data = cell.data.take(known)
        slope, within = nested.nested_slope(data, x[known], request.weights)
        row = {"against": request.against} | _interval("slope", slope, cell.stack, request)
        yield cell.start() | row | {"within": slope.level if within else ""} | _counts(data)


def recording_table(stack: Stack) -> pd.DataFrame:
    """Average within each recording. Subjects and recordings are still numbers."""
    data = stack.data
    groups = [*(stack.keys[name] for name in stack.keys), data.subjects, data.recordings]
    found = pd.Series(data.values).groupby(groups, observed=True).agg(["mean", "size"])
    found.index.names = [*(f"key {name}" for name in stack.keys), "subject", "recording"]
    return found.rename(columns={"size": "n_values"}).reset_index()


def value_table(stack: Stack) -> pd.DataFrame:
    """List the values, or a sample of them. Units, subjects and recordings are still numbers."""
    n_rows = len(stack.data.values)
    rows = np.linspace(0, n_rows - 1, min(n_rows, MOST_VALUES)).round().astype(int)
    data = stack.data.take(rows)
    table = stack.keys.iloc[rows].add_prefix("key ").reset_index(drop=True)
    table = table.assign(
        subject=data.subjects,
        recording=data.recordings,
        unit=stack.members[rows, 0] if stack.of == "units" else -1,
        value=data.values,
    )
    return table if stack.x is None else table.assign(x=stack.x[rows])
