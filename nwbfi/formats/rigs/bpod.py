"""Bpod's ``SessionData``: trials, the states that they went through, and events."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.errors import InputError, listing
from nwbfi.formats.matlab import variables
from nwbfi.formats.matlab.columns import table_of
from nwbfi.formats.parts import Job, TrialFile, reading, unique_name

_OWN = ("Info", "nTrials", "RawEvents", "RawData", "TrialStartTimestamp", "TrialEndTimestamp")
_OWN += ("SettingsFile", "Analog")  # type: ignore[assignment]


def session_data(path: Path) -> dict[str, Any] | None:
    """Return a MATLAB file's Bpod session, whatever its variable is called."""
    saved = variables.load(path)
    structs = [value for value in (*saved.values(), saved) if isinstance(value, dict)]
    return next((s for s in structs if {"RawEvents", "TrialStartTimestamp"} <= set(s)), None)


def _happenings(trials: Any, kind: str, width: int, starts: Any) -> pd.DataFrame:
    """List the states (`width` 2: entry and exit) or the events (1), on the session's clock."""
    names, rows, times = [], [], [np.zeros((0, width))]
    for row, trial in enumerate(trials):
        for name, value in (trial[kind] if isinstance(trial.get(kind), dict) else {}).items():
            own = np.reshape(value, (-1, width)).astype(float)
            times.append(starts[row] + own)
            names += [name] * len(own)
            rows += [row] * len(own)
    joined = np.concatenate(times)
    return pd.DataFrame(
        {"timestamp": joined[:, 0], "end": joined[:, -1], "annotation": names, "row": rows}
    )


def _per_trial(data: dict[str, Any], file: TrialFile, n_trials: int, job: Job) -> pd.DataFrame:
    """Make columns of the protocol's own fields. One of another length cannot be placed."""
    fields = {name: value for name, value in data.items() if name not in _OWN}
    for name, value in list(fields.items()):
        if isinstance(value, dict) and n_trials > 1:
            fields |= {f"{name}_{key}": own for key, own in value.items()}
        elif np.ndim(value) == 0:
            fields[name] = variables.objects([value]) if n_trials == 1 else None
    found = table_of("", fields, n_trials)
    lengths: dict[int, list[str]] = {}
    for name in found.left_out:
        if np.ndim(fields.get(name, 0)) == 1 and len(fields[name]) != n_trials:
            lengths.setdefault(len(fields[name]), []).append(name)
    for length, names in lengths.items():
        label = f"fields_of_{length}_entries"
        own = table_of("", {name: fields[name] for name in names}, length).table
        file.tables[label] = own.assign(
            **{unique_name("entry", own): [f"{k + 1}" for k in range(length)]}
        )
        job.warn(
            f"{file.name}: {listing(names)} have {length} entries for {n_trials} trials, and "
            "nothing says which trials they belong to. They are kept apart, in "
            f"processing/behavior/{label}."
        )
    return found.table.rename(columns=lambda name: name.removeprefix("TrialSettings_GUI_"))


def _read(path: Path, job: Job) -> TrialFile:
    if (data := session_data(path)) is None:
        raise InputError(
            f"{path} holds no Bpod session with trials: {variables.contents(variables.load(path))}."
        )
    trials = np.ravel(data["RawEvents"]["Trial"])
    starts = np.ravel(data["TrialStartTimestamp"]).astype(float)
    if len(starts) != len(trials):
        raise InputError(f"{path} has {len(starts)} start times for {len(trials)} trials.")
    states, events = (
        _happenings(trials, "States", 2, starts),
        _happenings(trials, "Events", 1, starts),
    )
    rows = pd.RangeIndex(len(trials))
    stops = np.ravel(data.get("TrialEndTimestamp", []))
    if len(stops) != len(trials):  # the first Bpods do not store them
        stops = states.groupby("row")["end"].max().reindex(rows).to_numpy()
    columns = {"start_time": starts, "stop_time": stops.astype(float)}
    for kind, table in [("state", states), ("event", events)]:
        for label, own in table.groupby("annotation", sort=False):
            name = unique_name(label, columns)
            columns[name] = own.groupby("row")["timestamp"].min().reindex(rows).to_numpy()
            job.meanings[name] = f"When the {kind} {label} first came in the trial, in seconds"
    file = TrialFile(path.name, pd.DataFrame(), "Bpod", list(columns))
    states = states.dropna().sort_values("timestamp", kind="stable")
    columns[unique_name("trial", columns)] = rows.to_numpy() + 1
    last = states.groupby("row")["annotation"].last().reindex(rows)
    columns[unique_name("last_state", columns)] = last
    for name, values in _per_trial(data, file, len(trials), job).items():
        columns[unique_name(name, columns)] = values
    file.table = pd.DataFrame(columns)
    named = {
        "bpod_states": states.assign(duration=states["end"] - states["timestamp"]),
        "bpod_events": events.dropna().sort_values("timestamp", kind="stable"),
    }
    file.events = {
        name: own.drop(columns=["end", "row"]) for name, own in named.items() if len(own)
    }
    with suppress(KeyError, TypeError, ValueError):  # despite its name, the time is the computer's
        stamp = f"{data['Info']['SessionDate']} {data['Info']['SessionStartTime_UTC']}"
        file.facts["session_start_time"] = datetime.strptime(stamp, "%d-%b-%Y %H:%M:%S")
    return file


def read_bpod(path: Path, job: Job) -> TrialFile:
    """Read a session, with its times in seconds on the state machine's clock."""
    with reading(path, "a Bpod session"):
        return _read(path, job)
