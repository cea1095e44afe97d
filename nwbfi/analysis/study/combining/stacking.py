"""The rows of one analysis from all recordings, with each row's unit, recording and subject."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.study.combining.request import Request
from nwbfi.analysis.study.combining.tables import PAIR, Source, axes_of, declared_measures, names_in
from nwbfi.analysis.study.roster import LeftOut, Recording
from nwbfi.core.columns import Array, levels, numeric_column
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.expressions import matching
from nwbfi.core.usage import note_use
from nwbfi.numerics.nested import Nested

UNNAMED = "unnamed"
"""The subject of recordings that name none."""

_ALIASES = {"subject_id": "subject", "file": "recording", "date": "session_start_time"}
_ALIASES["day"] = _ALIASES["date"]


class Numbering(dict):
    """Numbers its keys from 0, as they are first asked for."""

    def __missing__(self, key: Any) -> int:
        self[key] = len(self)
        return self[key]

    def of(self, values: Any, n_rows: int, *scope: Any) -> Array:
        """Number a column, or one value for all rows. Equal values of two scopes stay apart."""
        if np.ndim(values) == 0:
            return np.full(n_rows, self[(*scope, values)])
        codes, distinct = pd.factorize(np.asarray(values), use_na_sentinel=False)
        return np.array([self[(*scope, one)] for one in distinct.tolist()], int)[codes]

    def names(self) -> Array:
        """Return the last part of each key."""
        return np.array([key[-1] for key in self], object)


@dataclass
class Roll:
    """Numbers that stand for the same unit, recording and subject in every analysis."""

    units: Numbering = field(default_factory=Numbering)
    recordings: Numbering = field(default_factory=Numbering)
    subjects: Numbering = field(default_factory=Numbering)
    left_out: list[LeftOut] = field(default_factory=list)

    def recording_names(self) -> Array:
        """Name each recording by its file, and by its own name if the file holds several."""
        alone = len({file for file, _ in self.recordings}) == 1
        names = [
            (str(own) if alone else f"{file}/{own}") if own != "" else file
            for file, own in self.recordings
        ]
        return np.array(names, object)


class Stack(NamedTuple):
    """One measure of one analysis. Each array, and each table, has a row per value."""

    analysis: str
    measure: str
    of: str  # "units", "pairs" or "recordings"
    data: Nested
    keys: pd.DataFrame  # the `by` columns, then the axes
    axes: list[str]
    x: Array | None
    members: Array  # (rows, 2): the numbers of a pair's units, or a unit's twice
    sizes: Array  # the units behind the estimate of a whole recording


def _source(recording: Recording, analysis: str) -> Source:
    facts = {name: value for name, value in recording.facts.items() if not pd.isna(value)}
    return Source(recording.results[analysis], facts)


def _grouping(source: Source, table: pd.DataFrame, name: str, file: str) -> Any:
    for one in (name, _ALIASES.get(name)):
        note_use(one or name)
        if one and (found := source.grouping(table, one)) is not None:
            return found
    return file if name in ("recording", "file") else None


def _identities(source: Source, table: pd.DataFrame, file: str, roll: Roll) -> dict[str, Any]:
    n_rows = len(table)
    subject, part = (_grouping(source, table, name, "") for name in ("subject", "recording"))
    subject = "" if subject is None else subject
    subject = str(subject) if np.ndim(subject) == 0 else np.asarray(subject).astype(str)
    ids = [table[name] for name in (PAIR if PAIR[0] in table else ["unit_id"]) if name in table]
    ends = [roll.units.of(one, n_rows, file) for one in ids or [None]]
    sizes = table["n_units"].array if "n_units" in table else len(source.result.provenance.unit_ids)
    return {
        "subject": roll.subjects.of(subject, n_rows),
        "recording": roll.recordings.of(part, n_rows, file),
        "first": np.minimum(ends[0], ends[-1]),
        "second": np.maximum(ends[0], ends[-1]),
        "size": 0 if ids else sizes,
    }


def _rows(
    source: Source, label: str, names: list[str], file: str, request: Request, roll: Roll
) -> pd.DataFrame:
    """Take from one table what will be needed, in columns that are named (role, name)."""
    table = source.tables[label]
    columns = {("id", k): v for k, v in _identities(source, table, file, roll).items()}
    for name in filter(None, [*request.by, request.against]):
        if (found := _grouping(source, table, name, file)) is not None:
            columns["key", name] = found
    for name in names:
        note_use(name)
        if (found := source.column(table, name)) is not None:
            columns["own", name] = found
    return pd.DataFrame({"\0".join(key): value for key, value in columns.items()}, table.index)


def _part(rows: pd.DataFrame, role: str) -> pd.DataFrame:
    names = [name for name in rows if name.startswith(f"{role}\0")]
    return rows[names].rename(columns=lambda name: name.partition("\0")[2])


def _tidied(values: pd.Series) -> pd.Series:
    """Give equal values one spelling, whatever type each file used. Empty text is missing."""
    codes, distinct = pd.factorize(values)
    found = levels(pd.DataFrame({"v": pd.Series(distinct).replace("", np.nan)}), "v")
    return pd.Series(pd.Categorical.from_codes(np.append(found.codes, -1)[codes], found.values))


def _as_numbers(values: pd.Series, name: str) -> Array:
    """Read numbers as they are, and dates as days since the first."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(values.mask(values == ""))
    numbers = pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce")
    if numbers.isna().any():
        dates = pd.Series(pd.to_datetime(distinct, utc=True, format="ISO8601", errors="coerce"))
        if dates.isna().any():
            raise InputError(
                f"--against needs numbers, or dates written as 2024-01-31; {name!r} holds "
                f"{listing(distinct[dates.isna().to_numpy()], 4)}."
            )
        numbers = (dates - dates.min()) / pd.Timedelta(days=1)
    return np.append(numbers.to_numpy(float), np.nan)[codes]


def _log_gaps(ids: pd.DataFrame, gaps: Array, analysis: str, reason: str, roll: Roll) -> None:
    if not gaps.any():
        return
    names, totals = roll.recording_names(), np.bincount(ids["recording"])
    for code, count in zip(*np.unique(ids["recording"][gaps], return_counts=True), strict=True):
        share = "" if count == totals[code] else f" in {count} of {plural(totals[code], 'row')}"
        roll.left_out.append(LeftOut(names[code], analysis, f"{reason}{share}"))


def _stacks_of(
    rows: pd.DataFrame,
    analysis: str,
    measures: list[str],
    axes: list[str],
    of: str,
    request: Request,
    roll: Roll,
) -> Iterator[Stack]:
    ids, own, given = (_part(rows, role) for role in ("id", "own", "key"))
    given = given.reindex(columns=list(filter(None, {*request.by, request.against})))
    axes = [name for name in axes if name not in (*request.by, request.against)]
    keys = pd.DataFrame(
        {name: _tidied(given[name]) for name in request.by}
        | {name: _tidied(own[name]) for name in axes},
        rows.index,
    )
    keep = np.ones(len(rows), bool)
    if request.units is not None:
        keep = matching(own, request.units, "unit").copy()
        none_kept = np.bincount(ids["recording"], keep)[ids["recording"]] == 0
        _log_gaps(ids, none_kept, analysis, f"no unit with {request.units}", roll)
    x = _as_numbers(given[request.against], request.against) if request.against else None
    for name, values in keys.items():
        _log_gaps(ids, keep & values.isna().to_numpy(), analysis, f"no value of {name}", roll)
        keep = keep & values.notna().to_numpy()
    if x is not None:
        reason = f"not in the trend: no value of {request.against}"
        _log_gaps(ids, keep & ~np.isfinite(x), analysis, reason, roll)
    members = ids[["first", "second"]].to_numpy()
    unit = members[:, 0] * 2**31 + members[:, 1]
    for measure in measures:
        values = numeric_column(own, measure, "result")
        _log_gaps(ids, keep & ~np.isfinite(values), analysis, f"no finite {measure}", roll)
        used = np.flatnonzero(keep & np.isfinite(values))
        if len(used):
            data = Nested(values, unit, ids["recording"].to_numpy(), ids["subject"].to_numpy())
            yield Stack(
                analysis,
                measure,
                of,
                data.take(used),
                keys.iloc[used].reset_index(drop=True),
                axes,
                None if x is None else x[used],
                members[used],
                ids["size"].to_numpy()[used],
            )


def known_names(recordings: Sequence[Recording], analysis: str) -> list[str]:
    """Return what the rows of an analysis can be grouped by, in any recording."""
    found = {name: None for one in recordings for name in _source(one, analysis).names()}
    return [*found, "recording", *(k for k, v in _ALIASES.items() if v in (*found, "recording"))]


def stacks(
    recordings: Sequence[Recording], analysis: str, request: Request, roll: Roll
) -> list[Stack]:
    """Stack each measure of an analysis. `recordings` all have it."""
    sources = {one.file: _source(one, analysis) for one in recordings}
    declared = declared_measures(recordings[0].results[analysis].kind)
    keys = [name for one in [*request.by, request.against] if one for name in names_in(one)]
    keys = [name for name in keys if name not in (*_ALIASES, "recording", "subject")]
    # A recording that lacks a key is stacked without it, and is then listed as left out.
    present = {file: {*source.names(), *_own_names(source)} for file, source in sources.items()}
    places: dict[tuple[str | None, ...], list[str]] = defaultdict(list)
    for measure in request.measures or declared:
        labels = tuple(
            source.table_with(
                measure, [k for k in keys if k in present[file]], bool(request.measures)
            )
            for file, source in sources.items()
        )
        if any(label is not None for label in labels):
            places[labels].append(measure)
    found: list[Stack] = []
    for labels, measures in places.items():
        chosen = {f: label for f, label in zip(sources, labels, strict=True) if label is not None}
        reason = f"no {' or '.join(measures)}"
        roll.left_out += [LeftOut(file, analysis, reason) for file in sources if file not in chosen]
        tables = [sources[file].tables[label] for file, label in chosen.items()]
        read = [name for one in measures for name in [one, *names_in(one)]]
        axes = list(dict.fromkeys(a for one in tables for a in axes_of(one, [*declared, *read])))
        names = list(dict.fromkeys([*axes, *read, *names_in(request.units or "0")]))
        rows = [_rows(sources[f], label, names, f, request, roll) for f, label in chosen.items()]
        of = (
            "units" if "unit_id" in tables[0] else "pairs" if PAIR[0] in tables[0] else "recordings"
        )
        stacked = pd.concat(rows, ignore_index=True)
        found += _stacks_of(stacked, analysis, measures, axes, of, request, roll)
    return found


def _own_names(source: Source) -> set[str]:
    return {name for table in source.tables.values() for name in table}
