"""MWorks' .mwk2 files: an SQLite table of events, whose values are MessagePack."""

import json
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, unknown
from nwbfi.core.store import Series
from nwbfi.formats.inflation import TEXT_FLOOR, check_inflation
from nwbfi.formats.matlab.columns import table_of
from nwbfi.formats.matlab.variables import objects
from nwbfi.formats.metadata import TrialsSpec
from nwbfi.formats.parts import Job, TrialFile, reading, unique_name

_RESERVED = {0: "#codec", 1: "#systemEvent", 2: "#componentCodec", 3: "#termination"}
_PACKED_TEXT, _PACKED_STREAM = 1, 2
_GAZE = [("eye_h", "eye_v"), ("eye_x", "eye_y"), ("eye_h_calibrated", "eye_v_calibrated")]
_SAMPLED = re.compile(r"eye|pupil", re.IGNORECASE)
_FEWEST_SAMPLES, _MOST_STIMULI = 100, 30
_VALUE = 40  # bytes that a value costs


def _events(path: Path) -> Iterator[tuple[int, int, Any]]:
    """Yield each code, time in microseconds and value. One row may pack several values."""
    import msgpack

    size, spent = path.stat().st_size, 0

    def spend(cost: int) -> None:
        nonlocal spent
        spent += cost
        check_inflation(path, spent, size // 2, 4 * TEXT_FLOOR, "Copy it from the rig again.")

    def values(blob: bytes, nested: bool) -> Iterator[Any]:
        unpacker = msgpack.Unpacker(
            strict_map_key=False, max_buffer_size=len(blob) + 1, unicode_errors="replace"
        )
        unpacker.feed(blob)
        for value in unpacker:
            spend(_VALUE)
            if not isinstance(value, msgpack.ExtType) or nested:
                yield value
                continue
            inflated = zlib.decompressobj(-15).decompress(value.data, TEXT_FLOOR + 1)
            check_inflation(path, len(inflated), 0, TEXT_FLOOR, "One of its events is to blame.")
            spend(len(inflated))
            if value.code == _PACKED_STREAM:
                yield from values(inflated, True)
            else:
                yield inflated.decode("utf-8", "replace") if value.code == _PACKED_TEXT else None

    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        database.text_factory = lambda raw: raw.decode("utf-8", "replace")
        database.execute("PRAGMA trusted_schema = OFF")
        made = database.execute(
            "SELECT type, sql FROM sqlite_master WHERE name = 'events'"
        ).fetchall()
        # A view or a computed column would run what the file says.
        if (
            len(made) != 1
            or made[0][0] != "table"
            or re.search(r"(?i)\b(as|virtual)\b", made[0][1])
        ):
            raise FileError(f"{path} is not an MWorks file: it has no plain table of events.")
        for code, time, data in database.execute("SELECT code, time, data FROM events"):
            spend(_VALUE)
            for value in values(data, False) if isinstance(data, bytes) else [data]:
                yield int(code), int(time), value


def _text(value: Any) -> str:
    if isinstance(value, str) or value is None:
        return value or ""
    return json.dumps(value, default=lambda _: "(binary)", skipkeys=True, ensure_ascii=False)


def _by_variable(path: Path) -> dict[str, tuple[Array, Array]]:
    """Return each variable's times in seconds and its values, in order of time."""
    by_code: dict[int, tuple[list[int], list[Any]]] = {}
    for code, time, value in _events(path):
        times, values = by_code.setdefault(code, ([], []))
        times.append(time)
        values.append(value)
    names = dict(_RESERVED)
    for codec in by_code.get(0, ([], []))[1]:
        for code, entry in codec.items():
            if names.setdefault(code, entry["tagname"]) != entry["tagname"]:
                raise FileError(f"{path} holds two experiments, which give one code two names.")
    found = {}
    for code, (times, values) in by_code.items():
        order = np.argsort(times, kind="stable")
        found[str(names.get(code, f"code_{code}"))] = (
            np.array(times)[order] / 1e6,
            objects(values)[order],
        )
    return found


def _numbers(values: Array) -> Array:
    return np.array([v if isinstance(v, int | float) else np.nan for v in values], float)


def _traces(found: dict[str, tuple[Array, Array]]) -> dict[str, Series]:
    """Take the variables that sample the eyes out of `found`."""
    traces = {}
    for name in [n for n in found if _SAMPLED.search(n) and len(found[n][0]) >= _FEWEST_SAMPLES]:
        numbers = _numbers(found[name][1])
        if np.isfinite(numbers).mean() > 0.5 and len(np.unique(numbers)) > 2:
            traces[name] = Series(numbers, found.pop(name)[0], "a.u.")
    for names in _GAZE:
        if all(name in traces for name in names):
            x, y = map(traces.pop, names)
            together = np.column_stack([x.data, np.interp(x.times, y.times, y.data)])
            others = {re.sub("(?i)eye", "tracker", n): series for n, series in traces.items()}
            return {"Eye": Series(together, x.times, "degrees")} | others
    return traces


def _bounds(found: dict[str, tuple[Array, Array]], spec: TrialsSpec) -> tuple[Array, Array]:
    """A trial runs from when its variable leaves 0, until that is 0 again or another is set."""
    for name in filter(None, [spec.start, spec.stop]):
        if name not in found:
            raise unknown("MWorks variable", name, [n for n in found if not n.startswith("#")])
    times, values = found.get(spec.start or "#announceTrial", (np.zeros(0), np.zeros(0)))
    numbers = np.nan_to_num(_numbers(values))
    before = np.r_[0, numbers][:-1]
    starts = times[(numbers != 0) & ((before == 0) | ((numbers != before) & bool(spec.start)))]
    ends = times[(numbers == 0) & (before != 0)]
    if spec.stop is not None:
        ends = found[spec.stop][0][np.nan_to_num(_numbers(found[spec.stop][1])) != 0]
    stops = np.r_[ends, np.nan][np.searchsorted(ends, starts, side="right")]
    following = np.r_[starts, np.inf][1:]
    return starts, np.where(
        stops <= following, stops, np.where(np.isinf(following), np.nan, following)
    )


def _first_in_trial(times: Array, starts: Array, ends: Array) -> Array:
    first = np.r_[times, np.inf][np.searchsorted(times, starts)]
    return np.where((first <= ends) & np.isfinite(first), first, np.nan)


def _trials(found: dict[str, tuple[Array, Array]], spec: TrialsSpec, file: TrialFile) -> None:
    starts, stops = _bounds(found, spec)
    if not len(starts):
        return
    ends = np.where(np.isnan(stops), np.inf, stops)
    times = {"start_time": starts, "stop_time": stops}
    settings = {}
    for name, (when, values) in found.items():
        if name.startswith("#"):
            continue
        last = np.searchsorted(when, ends) - 1
        settings[name] = objects([_setting(values[k]) if k >= 0 else None for k in last])
        onsets = _first_in_trial(when[[bool(value) for value in values]], starts, ends)
        if np.isfinite(onsets).any():
            times[unique_name(f"{name}_time", {*times, *found})] = onsets
    shown: dict[str, list[float]] = {}
    for when, stimuli in zip(*found.get("#stimDisplayUpdate", ((), ())), strict=True):
        for stimulus in stimuli if isinstance(stimuli, list) else ():
            if isinstance(stimulus, dict):
                shown.setdefault(re.sub(r"\W+", "_", str(stimulus.get("name"))), []).append(when)
    for name, own in shown.items() if len(shown) <= _MOST_STIMULI else ():
        times[unique_name(f"{name}_on", {*times, *found})] = _first_in_trial(
            np.array(own), starts, ends
        )
    described = table_of("", settings, len(starts)).table
    file.times = list(times)
    described = described.rename(columns={name: f"task_{name}" for name in times})
    file.table = pd.concat([pd.DataFrame(times), described], axis=1)


def _setting(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(item, int | float) for item in value):
        return np.array(value, float)
    return value if isinstance(value, int | float | str | None) else _text(value)


def read_mworks(path: Path, job: Job, spec: TrialsSpec) -> TrialFile:
    """Read a session, with its times in seconds on MWorks' clock. It may have no trials."""
    file = TrialFile(path.name, pd.DataFrame(), "MWorks")
    with reading(path, "an MWorks .mwk2 file"):
        found = _by_variable(path)
        file.traces = _traces(found)
        _trials(found, spec, file)
        parts = [
            pd.DataFrame(
                {"timestamp": times, "annotation": name, "number": _numbers(values)}
            ).assign(value=[_text(value) for value in values])
            for name, (times, values) in found.items()
        ]
    if not parts:
        raise FileError(f"{path} holds no events.")
    file.events["mworks_events"] = pd.concat(parts).sort_values("timestamp", kind="stable")
    return file
