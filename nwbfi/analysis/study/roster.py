"""The recordings of a study in date order, with the user's table of sessions joined to them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import column
from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.core.result import Result


class LeftOut(NamedTuple):
    """A recording that is missing from an analysis, or from all if `analysis` is empty."""

    file: str
    analysis: str
    reason: str


@dataclass(frozen=True)
class Recording:
    """One recording's results by name, and what is known about it."""

    file: str
    results: Mapping[str, Result]
    date: datetime | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    paths: tuple[str, ...] = ()  # further names by which a table may know it


def path_parts(path: object) -> tuple[str, ...]:
    """Split a path of any system into its names, without the ending ``.nwb``."""
    text = re.sub(r"(?i)\.nwb(\.zarr)?/?$", "", unicodedata.normalize("NFC", str(path).strip()))
    return tuple(part for part in re.split(r"[\\/]", text) if part not in ("", ".", "..", "~"))


def same_file(name: object, other: object) -> bool:
    """Return whether one path is the end of the other."""
    a, b = path_parts(name), path_parts(other)
    return bool(a and b) and a[-len(b) :] == b[-len(a) :]


def _dates(sessions: pd.DataFrame) -> tuple[list[datetime | None], list[str]]:
    """Read a ``date`` column. Only year-month-day is taken: 01/02 is ambiguous."""
    blank: list[datetime | None] = [None] * len(sessions)
    if "date" not in sessions:
        return blank, []
    try:
        return [
            None if pd.isna(d) else datetime.fromisoformat(str(d)) for d in sessions["date"]
        ], []
    except ValueError:
        return blank, [
            "The table's dates are not all written as 2024-01-31, so the files' own were used."
        ]


def joined(
    recordings: Sequence[Recording], sessions: pd.DataFrame
) -> tuple[list[Recording], list[LeftOut], list[str]]:
    """Give each recording its row of the table, in the table's order. Return notes too."""
    files = column(sessions, "file", "sessions")
    dates, notes = _dates(sessions)
    by_name: dict[tuple[str, ...], list[tuple[str, Recording]]] = {}
    for one in recordings:
        for path in (one.file, *one.paths):
            by_name.setdefault(path_parts(path)[-1:], []).append((path, one))
    kept: dict[str, Recording] = {}
    left_out = []
    for name, date, row in zip(files, dates, sessions.to_dict("records"), strict=True):
        near = [] if pd.isna(name) else by_name.get(path_parts(name)[-1:], [])
        # A label is the end of a fuller path, so only that path can tell two folders apart.
        found = {o.file: o for p, o in near if (p in o.paths or not o.paths) and same_file(name, p)}
        if len(found) > 1:
            raise InputError(f"In the table, {name!r} could mean {listing(found)}. Add its folder.")
        if not found:
            left_out.append(LeftOut(str(name), "", "in the table of sessions, but has no results"))
        for file, one in found.items():
            if file in kept:
                raise InputError(f"The table of sessions has two rows for {file!r}. Keep one.")
            row.pop("file", None)
            kept[file] = replace(one, date=date or one.date, facts={**one.facts, **row})
    if not kept:
        raise InputError(
            f"No file in the table of sessions ({listing(files, 3)}) is one of the recordings "
            f"({listing((one.file for one in recordings), 3)}). Use the recordings' file names."
        )
    unlisted = [one.file for one in recordings if one.file not in kept]
    left_out += [LeftOut(file, "", "not in the table of sessions") for file in unlisted]
    return list(kept.values()), left_out, notes


def _label(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def group_of(one: Recording, by: Sequence[str]) -> str:
    """Name the group that a recording belongs to."""
    return ", ".join(_label(one.facts[name]) for name in by) or "all"


def check_facts(recordings: Sequence[Recording], names: Iterable[str]) -> None:
    """Refuse columns that do not exist, or that some recording has no value in."""
    known = dict.fromkeys(name for one in recordings for name in one.facts)
    for name in names:
        if name not in known:
            raise unknown("column in the table of sessions called", name, known)
        if blank := [one.file for one in recordings if pd.isna(one.facts.get(name))]:
            raise InputError(
                f"{name!r} is empty for {listing(blank, 5)}. Fill it in, or remove those rows "
                "from the table of sessions."
            )


def merged_by_day(
    recordings: Sequence[Recording], by: Sequence[str], condition: str
) -> list[Recording]:
    """Make one recording of each day's conditions. Its results are named ``name:condition``."""
    days: dict[tuple[str, object], dict[str, Recording]] = {}
    for one in recordings:
        if one.date is None:
            raise InputError("Conditions are paired by day. Add a 'date' column to the table.")
        value = _label(one.facts[condition])
        day = days.setdefault((group_of(one, by), one.date.date()), {})
        if value in day:
            raise InputError(
                f"{day[value].file} and {one.file} are both {value!r} on {one.date.date()}, so "
                "they cannot be paired. Tell them apart with --by, or remove one from the table."
            )
        day[value] = one
    merged = []
    for day in days.values():
        parts = list(day.values())
        facts = {k: v for one in parts[::-1] for k, v in one.facts.items() if not pd.isna(v)}
        results = {f"{n}:{value}": r for value, one in day.items() for n, r in one.results.items()}
        file = " + ".join(one.file for one in parts)
        merged.append(Recording(file, results, parts[0].date, facts))
    return merged


def roster(recordings: Sequence[Recording], by: Sequence[str], stage: str | None) -> pd.DataFrame:
    """List the recordings by group and date: ``group``, ``date``, ``order``, ``day``, ``stage``.

    Without dates, and among equal ones, they stay in the order given.
    """
    dates = [one.date for one in recordings if one.date is not None]
    if 0 < len(dates) < len(recordings):
        undated = listing((one.file for one in recordings if one.date is None), 5)
        raise InputError(f"There is no date for {undated}. Give one in the table of sessions.")
    table = pd.DataFrame(
        {
            "group": [group_of(one, by) for one in recordings],
            "date": [date.isoformat() for date in dates] or "",
            "day": [d.replace(tzinfo=d.tzinfo or UTC).timestamp() / 86400 for d in dates] or np.nan,
            "stage": [_label(one.facts[stage]) for one in recordings] if stage else "",
        },
        pd.Index([one.file for one in recordings], name="file"),
    ).sort_values(["group", "day"], kind="stable")
    groups = table.groupby("group")
    table = table.assign(
        order=groups.cumcount() + 1, day=table["day"] - groups["day"].transform("min")
    )
    if not stage:
        table["stage"] = np.where(
            2 * table["order"] <= groups["day"].transform("size"), "early", "late"
        )
    return table
