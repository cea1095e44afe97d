"""NIMH MonkeyLogic's .bhv2 files: trials, event codes, outcomes and analog traces."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.core.store import Series
from nwbfi.formats.matlab.columns import fields_of, table_of
from nwbfi.formats.matlab.variables import is_cell, is_numbers, objects
from nwbfi.formats.parts import Job, TrialFile, reading, unique_name
from nwbfi.formats.rigs.bhv2 import Parser

_PLAIN = ("Trial", "Block", "BlockCount", "TrialWithinBlock", "Condition", "TrialError")
_OUTCOMES = ("Correct", "No response", "Late response", "Break fixation", "No fixation")
_OUTCOMES += ("Early response", "Incorrect", "Lever break", "Ignored", "Aborted")  # type: ignore[assignment]
_IN_DEGREES = ("Eye", "Eye2", "Joystick", "Joystick2", "Touch", "Mouse")
_MOST_CODES = 100  # that get a column each


def _variables(path: Path, job: Job) -> dict[str, Any]:
    found: dict[str, Any] = {}
    try:
        for name, value in Parser(path.read_bytes()).variables():
            found[name] = value
    except EOFError:
        if not found:
            raise
        cut = f"{path.name} is cut short or damaged, after {list(found)[-1]!r}."
        job.check_truncated(cut, "The trials before that were converted.")
    return found


def _field(value: Any, *names: str) -> Any:
    for name in names:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _code_names(record: Any) -> dict[int, str]:
    numbers, names = (
        _field(record, "TaskInfo", "BehavioralCodes", k) for k in ("CodeNumbers", "CodeNames")
    )
    pairs = zip(np.ravel(numbers), names, strict=False) if is_cell(names) else ()
    return {9: "Start trial", 18: "End trial"} | {int(number): str(name) for number, name in pairs}


def _codes(trials: Sequence[dict[str, Any]], starts: Any, names: dict[int, str]) -> pd.DataFrame:
    times = [np.ravel(trial["BehavioralCodes"]["CodeTimes"]) for trial in trials]
    row = np.repeat(np.arange(len(trials)), list(map(len, times)))
    numbers = np.concatenate([np.ravel(t["BehavioralCodes"]["CodeNumbers"]) for t in trials])
    codes = pd.DataFrame({"timestamp": starts[row] + np.concatenate(times) / 1000, "row": row})
    codes = codes.assign(code=numbers.astype(np.int64)).dropna()
    return codes.assign(annotation=codes["code"].map(names).fillna(""))


def _channels(analog: Any) -> Iterator[tuple[str, Any]]:
    for name, value in analog.items() if isinstance(analog, dict) else ():
        if isinstance(value, dict):
            yield from _channels(value)
        elif is_numbers(value) and np.ndim(value) in (1, 2) and len(value) > 2:
            yield name, value


def _traces(trials: Sequence[dict[str, Any]], starts: Any, job: Job) -> dict[str, Series]:
    """Join the trials' samples. Those that run on into the next trial are left to that."""
    parts: dict[str, list[tuple[Any, Any]]] = {}
    for trial, start, following in zip(trials, starts, [*starts[1:], np.inf], strict=True):
        step = (_field(trial, "AnalogData", "SampleInterval") or 1) / 1000
        for name, samples in _channels(trial.get("AnalogData")):
            times = start + step * np.arange(len(samples))
            parts.setdefault(name, []).append(
                (samples[times < following], times[times < following])
            )
    traces = {}
    for name, own in parts.items():
        if len({samples.shape[1:] for samples, _ in own}) > 1:
            job.note(f"The trace {name!r} was left out: its width changes between trials.")
            continue
        samples, times = (np.concatenate(part) for part in zip(*own, strict=True))
        unit = "degrees" if name in _IN_DEGREES and samples.shape[1:] == (2,) else "a.u."
        label = {"EyeExtra": "TrackerExtra"}.get(name, name)  # not a position
        traces[label] = Series(
            samples.astype(np.uint8) if samples.dtype == bool else samples, times, unit
        )
    return traces


def _settings(trial: dict[str, Any]) -> dict[str, Any]:
    """Gather what describes a trial. The task's own names need no prefix."""
    row = {name: trial[name] for name in _PLAIN if name in trial}
    sources = [_field(trial, "TaskObject", "CurrentConditionInfo"), trial.get("UserVars")]
    for source in [*sources, trial.get("VariableChanges")]:
        for name, value in source.items() if isinstance(source, dict) else ():
            if name != "SkippedFrameTimeInfo":
                row[unique_name(name, row)] = value
    return row


def _facts(found: dict[str, Any], first: dict[str, Any]) -> dict[str, Any]:
    facts = {"subject_id": _field(found, "MLConfig", "SubjectName")}
    for key, name in [("experimenter", "Investigator"), ("session_description", "ExperimentName")]:
        if (value := _field(found, "MLConfig", name)) not in ("Investigator", "Experiment"):
            facts[key] = value
    if np.shape(date := first.get("TrialDateTime", ())) == (6,):
        since = date[5] - first["AbsoluteTrialStartTime"] / 1000
        facts["session_start_time"] = datetime(*map(int, date[:5])) + timedelta(seconds=since)  # type: ignore[arg-type]
    return {
        key: value for key, value in facts.items() if isinstance(value, str | datetime) and value
    }


def _read(path: Path, job: Job) -> TrialFile:
    found = _variables(path, job)
    trials = [value for name, value in found.items() if re.fullmatch(r"Trial\d+", name)]
    if not trials:
        raise InputError(f"{path} holds no trials, only {listing(found)}.")
    starts = np.array([float(trial["AbsoluteTrialStartTime"]) for trial in trials]) / 1000
    if not (np.isfinite(starts).all() and (np.diff(starts) > 0).all()):
        raise FileError(
            f"{path} is damaged or of several sessions: its trials do not start in order."
        )
    record = found.get("TrialRecord")
    names = _code_names(record)
    codes, traces = _codes(trials, starts, names), _traces(trials, starts, job)
    stops = codes.groupby("row")["timestamp"].max().reindex(range(len(trials)))
    described = table_of("", fields_of(objects(list(map(_settings, trials)))), len(trials))
    if described.left_out:
        job.note(f"{path.name}: {listing(described.left_out)} left out, as they hold matrices.")
    columns = {"start_time": starts, "stop_time": stops.where(stops > starts).to_numpy()}
    for name, values in described.table.items():
        columns[unique_name(name, columns)] = values
    labels = _field(record, "TaskInfo", "TrialErrorCodes")
    outcomes = dict(enumerate(map(str, labels) if is_cell(labels, 1) else _OUTCOMES))
    columns[unique_name("outcome", columns)] = described.table["TrialError"].map(outcomes)
    waits = [np.ravel(trial.get("ReactionTime", np.nan)) for trial in trials]
    columns["ReactionTime"] = np.array([float(w[0]) if len(w) else np.nan for w in waits]) / 1000
    job.meanings["ReactionTime"] = "The reaction time, in seconds"
    file = TrialFile(path.name, pd.DataFrame(), "MonkeyLogic", ["start_time", "stop_time"])
    frequent = codes["code"].value_counts().index[:_MOST_CODES]
    for code, own in codes[codes["code"].isin(frequent)].groupby("code"):
        name = unique_name(
            re.sub(r"\W+", "_", names.get(code, "")).strip("_") or f"code_{code}", columns
        )
        columns[name] = own.groupby("row")["timestamp"].min().reindex(range(len(trials))).to_numpy()
        job.meanings[name] = f"When code {code} first came in the trial, in seconds"
        file.times.append(name)
        file.marks[code] = name
    file.table, file.traces, file.facts = pd.DataFrame(columns), traces, _facts(found, trials[0])
    if len(codes):
        file.events["behavioral_codes"] = codes.drop(columns="row").sort_values(
            "timestamp", kind="stable"
        )
    return file


def read_monkeylogic(path: Path, job: Job) -> TrialFile:
    """Read a session, with its times in seconds from the start of its first trial."""
    with reading(path, "a MonkeyLogic .bhv2 file"), np.errstate(all="ignore"):
        return _read(path, job)
