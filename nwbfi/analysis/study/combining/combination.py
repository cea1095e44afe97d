"""From recordings and their results to one Result."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.study.combining import agreement, estimates, stacking, wording
from nwbfi.analysis.study.combining.estimates import Cell, Row
from nwbfi.analysis.study.combining.request import Request
from nwbfi.analysis.study.combining.stacking import Roll, Stack
from nwbfi.analysis.study.roster import LeftOut, Recording
from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.core.result import Quantity, Result, own_tables, provenance_of
from nwbfi.numerics.multiple import holm

_ORDER = ("units", "pairs", "recordings")  # of the measures; then analyses with few come first
_MOST_CURVE_ROWS = 100_000  # of the table of recordings, for a measure that has axes


def _chosen(recordings: Sequence[Recording], request: Request) -> list[str]:
    available = list(dict.fromkeys(name for one in recordings for name in one.results))
    compared = [name for pair in request.compare for name in pair]
    for name in [*request.analyses, *compared]:
        if name not in available:
            raise unknown("analysis", name, available)
    if any(first == second for first, second in request.compare):
        raise InputError("--compare takes two different analyses.")
    return list(dict.fromkeys([*request.analyses, *compared])) or available


def _stacks_of(having: list[Recording], analysis: str, request: Request, roll: Roll) -> list[Stack]:
    results = {one.file: one.results[analysis] for one in having}
    if len(kinds := Counter(one.kind for one in results.values())) > 1:
        raise InputError(
            f"The results named {analysis!r} are of different analyses: {listing(kinds)}. Give "
            "each analysis its own name."
        )
    known = stacking.known_names(having, analysis)
    further = {name for table in own_tables(having[0].results[analysis]).values() for name in table}
    for name in filter(None, [*request.by, request.against]):
        available = {*known, *further}
        if name not in available and not available >= {*(stacking.names_in(name) or [name])}:
            raise _Unsuited(unknown(f"column of {analysis!r} called", name, known))
    for name in stacking.names_in(request.units or "0"):
        if name not in known and name.removeprefix("unit_") not in known:
            raise _Unsuited(unknown(f"column of {analysis!r} called", name, known))
    logged = len(roll.left_out)
    if found := stacking.stacks(having, analysis, request, roll):
        agreement.check_alike(results, found, request.by, roll, request.allow_different)
        return found
    reasons = dict.fromkeys(one.reason for one in roll.left_out[logged:])
    del roll.left_out[logged:]
    if reasons:
        raise _Unsuited(f"Nothing is left of {analysis!r}: {'; '.join(list(reasons)[:3])}.")
    if request.measures:
        raise _Unsuited(unknown(f"measure of {analysis!r} called", request.measures[0], known))
    raise _Unsuited(f"{analysis!r} declares no measure that can be pooled. Name one: --measure.")


class _Unsuited(InputError):
    """An analysis lacks what is asked for. That is no mistake, unless it was named."""


def _all_stacks(recordings: Sequence[Recording], request: Request, roll: Roll) -> list[Stack]:
    found: list[Stack] = []
    unsuited = {}
    explained = {(one.file, one.analysis) for one in roll.left_out}
    for analysis in _chosen(recordings, request):
        having = [one for one in recordings if analysis in one.results]
        try:
            found += _stacks_of(having, analysis, request, roll)
        except _Unsuited as error:
            if request.analyses or request.compare:
                raise InputError(str(error)) from None
            unsuited[analysis] = str(error)
            continue
        roll.left_out += [
            LeftOut(one.file, analysis, "it has no such result")
            for one in recordings
            if analysis not in one.results and (one.file, analysis) not in explained
        ]
    if not found:
        raise InputError(next(iter(unsuited.values())))
    if not (request.analyses or request.compare or request.measures):
        single = {stack.analysis for stack in found if not stack.axes}
        curves = {stack.analysis for stack in found} - single if single else set()
        unsuited |= dict.fromkeys(sorted(curves), "It is a curve: name it with --analysis.")
        found = [stack for stack in found if stack.analysis not in curves]
    if absent := [name for name in request.measures if name not in {s.measure for s in found}]:
        raise InputError(f"No result has a value of the measure {listing(absent)}.")
    # The failures of other analyses are listed too, unless these were asked for by name.
    named = {stack.analysis for stack in found} if request.analyses or request.compare else None
    roll.left_out = [
        one
        for one in roll.left_out
        if one.analysis not in unsuited and (named is None or one.analysis in (*named, ""))
    ]
    roll.left_out += [
        LeftOut("", name, reason.partition(" Available:")[0]) for name, reason in unsuited.items()
    ]
    count = Counter(stack.analysis for stack in found)
    return sorted(
        found, key=lambda stack: (bool(stack.axes), _ORDER.index(stack.of), count[stack.analysis])
    )


def _check_comparable(stacks: Sequence[Stack], request: Request, units: dict[Any, str]) -> None:
    for first, second in request.compare:
        measures = [{s.measure for s in stacks if s.analysis == name} for name in (first, second)]
        if not (shared := measures[0] & measures[1]):
            raise InputError(f"{first!r} and {second!r} have no measure in common to compare.")
        for measure in sorted(shared):
            if (a := units[first, measure]) != (b := units[second, measure]):
                raise InputError(
                    f"{measure} is in {a!r} in {first!r} and in {b!r} in {second!r}, so they "
                    "cannot be compared. Choose others with --measure."
                )


class _Tables:
    """Puts rows into tables, with names in place of numbers."""

    def __init__(self, stacks: Sequence[Stack], request: Request, roll: Roll) -> None:
        self.roll = roll
        names = dict.fromkeys([*request.by, *(name for stack in stacks for name in stack.axes)])
        taken = {*wording.QUANTITIES, "n_units"} - {"subject", "recording"}
        self.shown = {name: f"stored_{name}" if name in taken else name for name in names}
        subjects = roll.subjects.names()
        self.subjects = np.where(subjects == "", stacking.UNNAMED, subjects)

    def _ordered(self, table: pd.DataFrame) -> pd.DataFrame:
        first = ["analysis", "measure", *self.shown.values(), "subject"]
        return table[list(dict.fromkeys([*(n for n in first if n in table), *table]))]

    def of_rows(self, rows: Iterable[Row]) -> pd.DataFrame:
        table = pd.DataFrame(
            {name: value for name, value in row.items() if name != "key"}
            | {self.shown[name]: value for name, value in row["key"].items()}
            for row in rows
        )
        return self._ordered(table)

    def of_each_subject(self, split: dict[int, list[Cell]], make: Any) -> pd.DataFrame:
        order = sorted(split, key=lambda subject: self.subjects[subject])
        return self.of_rows(
            row | {"subject": self.subjects[one]} for one in order for row in make(split[one])
        ).drop(columns="n_subjects", errors="ignore")

    def of_stacks(self, stacks: Iterable[Stack], make: Any) -> pd.DataFrame:
        parts, recordings = [], self.roll.recording_names()
        unit_names = np.append(self.roll.units.names().astype(str), "")
        for stack in stacks:
            part = make(stack)
            part["subject"] = self.subjects[part["subject"]]
            part["recording"] = recordings[part["recording"]]
            if "unit" in part:
                part["unit"] = unit_names[part["unit"]]
            for name in stack.keys:
                part[self.shown[name]] = np.asarray(part.pop(f"key {name}"))
            parts.append(part.assign(analysis=stack.analysis, measure=stack.measure))
        return self._ordered(pd.concat(parts, ignore_index=True)) if parts else pd.DataFrame()


def _with_holm(table: pd.DataFrame) -> pd.DataFrame:
    """Correct each p-value for the comparisons of its measure along the same column."""
    if table.empty:
        return table
    families = table.groupby(["analysis", "measure", "column"])["p_value"]
    table.insert(list(table).index("p_value") + 1, "p_holm", families.transform(holm))
    return table


def _tables(stacks: list[Stack], request: Request, making: _Tables) -> dict[str, pd.DataFrame]:
    def means(cells: list[Cell]) -> list[Row]:
        return [estimates.mean_row(cell, request) for cell in cells]

    def differences(cells: list[Cell]) -> list[Row]:
        between = estimates.group_differences(cells, request)
        return [*between, *estimates.analysis_differences(cells, request)]

    def trends(cells: list[Cell]) -> list[Row]:
        return list(estimates.trend_rows(cells, request))

    cells = [cell for stack in stacks for cell in estimates.cells_of(stack)]
    points = [cell for cell in cells if not cell.stack.axes]
    few = len(making.subjects) <= wording.FEW_SUBJECTS
    split = estimates.by_subject(cells if few else points or cells)
    tables = {
        "": making.of_rows(means(cells)),
        "differences": _with_holm(making.of_rows(differences(cells))),
        "trends": making.of_rows(trends(cells)),
        "subjects": making.of_each_subject(split, means),
    }
    if few and len(split) > 1:
        tables["subject_differences"] = making.of_each_subject(split, differences)
        tables["subject_trends"] = making.of_each_subject(split, trends)
    short = [one for one in stacks if not one.axes or len(one.keys) <= _MOST_CURVE_ROWS]
    tables["recordings"] = making.of_stacks(short, estimates.recording_table)
    tables["values"] = making.of_stacks([s for s in stacks if not s.axes], estimates.value_table)
    return {name: table for name, table in tables.items() if len(table)}


def combine(
    recordings: Sequence[Recording], request: Request, left_out: Sequence[LeftOut]
) -> Result:
    """Pool the recordings' results. `left_out` are those that are already known to be missing."""
    roll = Roll(left_out=list(left_out))
    stacks = _all_stacks(recordings, request, roll)
    units = {}
    for stack in stacks:
        first = next(one for one in recordings if stack.analysis in one.results)
        known = first.results[stack.analysis].quantities.get(stack.measure)
        units[stack.analysis, stack.measure] = known.unit if known else ""
    _check_comparable(stacks, request, units)
    making = _Tables(stacks, request, roll)
    tables = _tables(stacks, request, making)
    tables["measures"] = pd.DataFrame(
        {
            "analysis": stack.analysis,
            "measure": stack.measure,
            "measured_in": units[stack.analysis, stack.measure],
            "of": stack.of,
            "axes": ", ".join(making.shown[name] for name in stack.axes),
        }
        for stack in stacks
    )
    tables["left_out"] = pd.DataFrame(
        list(dict.fromkeys(roll.left_out)), columns=["recording", "analysis", "reason"], dtype=str
    )
    groups = [making.shown[name] for name in request.by]
    notes = wording.notes(tables, recordings)
    keys = {name: Quantity("", "Value of this column") for name in making.shown.values()}
    return Result(
        "combine_results",
        tables[""],
        keys | wording.QUANTITIES,
        tables={name: table for name, table in tables.items() if name},
        summary=wording.summary(tables, groups, request),
        method=wording.method(request),
        provenance=provenance_of(None, notes, by=request.by, group_columns=groups),
    )
