"""Telling what each input is, and reading it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.errors import FileError, InputError, listing, plural
from nwbfi.core.frames import TEXT
from nwbfi.formats import known, trial_files
from nwbfi.formats.acquisition.digital import analog_line
from nwbfi.formats.matlab import variables
from nwbfi.formats.matlab.layouts import find_responses
from nwbfi.formats.matlab.places import Responses
from nwbfi.formats.metadata import Metadata, TableSpec
from nwbfi.formats.parts import Job, Recording, TrialFile, is_ragged
from nwbfi.formats.tables import count_table, trial_table
from nwbfi.formats.tables.spike_table import read_spikes
from nwbfi.formats.tables.time_units import pick
from nwbfi.formats.tables.trial_table import TRIAL_NAMES, joined
from nwbfi.formats.tables.user_tables import split_selector, with_typed_text

_UNITS = (
    "unit",
    "unit_id",
    "neuron",
    "neuron_id",
    "cell",
    "cell_id",
    "cluster",
    "cluster_id",
    "channel",
)
_TIMES = ("spike_time", "spike_times", "time", "times", "t", "timestamp", "timestamps", "row_time")
_COUNTS = ("count", "counts", "spike_count", "spike_counts", "n_spikes")


@dataclass
class Inputs:
    """What was read, the tables of responses that are still to read, and a line on each input."""

    recordings: list[Recording]
    trials: TrialFile | None
    tables: list[Any]
    lines: tuple[str, ...]


def check_files(sources: Sequence[Any], others: Sequence[Any], outputs: Sequence[Path]) -> None:
    """Refuse an input that is given twice, or an output that would replace one."""
    files = [source.resolve() for source in sources if isinstance(source, Path)]
    if len(set(files)) < len(files):
        raise InputError("Give at least one input, and each only once.")
    paths = [split_selector(path)[0] for path in [*sources, *others] if isinstance(path, Path)]
    for output in (output for output in outputs if output.exists()):
        if any(path.exists() and path.samefile(output) for path in paths):
            raise FileError(f"{output} is one of the inputs. Write to another file.")


def read_inputs(sources: Sequence[Any], trials: Any, stated: Metadata, job: Job) -> Inputs:
    """Read every input but the tables of spikes or counts, which need the trials first."""
    job.open_files.callback(variables.forget)
    by_kind: dict[str, list[Any]] = {}
    for source in sources:
        by_kind.setdefault(known.kind_of(source, len(sources) == 1, job), []).append(source)
    lines = [
        f"{source if isinstance(source, Path) else type(source).__name__}: {known.title(kind)}"
        for kind, own in by_kind.items()
        for source in own
    ]
    rigs = [(path, rig) for rig in trial_files.RIGS for path in by_kind.pop(rig, [])]
    tables = by_kind.pop("table", [])
    if len(by_kind.get("plexon", [])) > 1 or len(tables) > 1:
        raise InputError(
            "Give one Plexon file and one spike or count table at most: nothing shows that several "
            "share a clock. A table of trials goes to --trials."
        )
    if len(rigs) + (trials is not None) > 1:
        raise InputError("Give one file of trials: a rig's, or a table.")
    file = None
    if rigs:
        file = trial_files.read_trial_file(rigs[0][0], job, stated.trials, rigs[0][1])
    elif trials is not None:
        file = trial_files.read_trial_file(trials, job, stated.trials)
        if sources:
            trial_files.check_has_trials(file)
        lines.append(
            f"{file.name}: {plural(len(file.table), 'trial')}"
            + (f" of {file.rig}" if file.rig else "")
        )
    if stated.table != TableSpec() and not tables:
        job.warn("The metadata's 'table' has no effect: no input is a table of spikes or counts.")
    return Inputs(known.read_recordings(by_kind, job), file, tables, tuple(lines))


def analog_pulses(
    recordings: Sequence[Recording], events: Mapping[str, Any], name: str | None, job: Job
) -> dict[str, pd.DataFrame]:
    """Find the pulses on an analog input, if the metadata names one to match the clocks by."""
    for signal in (signal for recording in recordings for signal in recording.signals):
        columns = np.flatnonzero(signal.channels["label"] == name)
        if name is not None and name not in events and len(columns):
            job.note(f"The events {name!r} are that input's rises through the middle of its range.")
            return {name: analog_line(signal, int(columns[0]))}
    return {}


def _from_matlab(
    name: str, found: Responses, trials: pd.DataFrame | None, stated: Metadata, job: Job
) -> Recording:
    """Read what a MATLAB layout holds. Its own columns stand beside those of a trial table."""
    own, spec = found.trials, stated.table
    if own is not None:
        own = trial_files.with_plain_names(with_typed_text(own), job)
        own = (
            trial_table.timed(own, stated.trials, job)
            if trials is None or "start_time" not in trials
            else own
        )
        own = own if trials is None else joined(own, trials, "the MATLAB file")
    if found.counts is not None:
        assert own is not None
        table = pd.DataFrame(
            found.counts, columns=[f"unit_{k + 1}" for k in range(found.counts.shape[1])]
        )
        units, values, _ = count_table.read_wide(table, list(table), spec, Job())
        units.counts = count_table.as_counts(values, own, spec, job)
        return Recording(name, units, trials=own)
    assert found.spikes is not None and found.units is not None
    spikes, key = found.spikes, "trial"
    if own is not None:
        key = "trial" if "trial" not in own else "trial_row"
        own, spikes = (
            own.assign(**{key: np.arange(len(own)) + 1}),
            spikes.rename(columns={"trial": key}),
        )
        own = own.rename(columns={"unit": "source_unit"})
    update = {
        "trial": key if own is not None else None,
        "time_unit": found.time_unit or spec.time_unit,
    }
    ids = np.arange(len(found.units)) + 1
    units, own = read_spikes(
        spikes,
        "unit",
        "time",
        trials if own is None else own,
        spec.model_copy(update=update),
        job,
        ids,
    )
    described = found.units[[n for n in found.units if not is_ragged(found.units[n])]]
    units.table = with_typed_text(described).set_axis(ids)
    return Recording(name, units, trials=own)


def read_responses(
    source: Path | pd.DataFrame, trials: pd.DataFrame | None, stated: Metadata, job: Job
) -> Recording:
    """Read spike times or counts from a table, or from the structs and cells of a MATLAB file."""
    if not isinstance(source, Path):
        return _read_table("table", trial_files.as_table(source, job), trials, stated.table, job)
    path, selector = split_selector(source)
    name, selector = path.name.partition(".")[0], selector or stated.matlab.variable
    if not variables.is_matlab(path):
        return _read_table(name, trial_files.as_table(source, job), trials, stated.table, job)
    saved = variables.load(path)
    if selector is not None:
        label = re.findall(r"[A-Za-z]\w*|$", selector)[-2:][0]
        saved, source = {label: variables.select(saved, selector)}, Path(f"{path}:{selector}")
    by_columns = stated.table.time or stated.table.count or stated.table.unit_columns
    n_trials = None if trials is None else len(trials)
    found = None if by_columns else find_responses(saved, stated.matlab, n_trials, job)
    if found is not None:
        return _from_matlab(name, found, trials, stated, job)
    table = trial_files.as_table(source, job)
    try:
        return _read_table(name, table, trials, stated.table, job)
    except InputError as error:
        raise InputError(
            f"{error} {path.name} holds {variables.contents(saved)}. A table of trials goes to "
            "--trials; cells of spike times or matrices of counts are named as in 'matlab: "
            "{spikes: NAME}' or 'matlab: {counts: NAME}'."
        ) from None


def _unit_column(table: pd.DataFrame, spec: TableSpec) -> str | None:
    """Find the column that tells units apart. If it takes several, add one that joins them."""
    if spec.unit:
        first, *rest = (str(pick(table, name)) for name in spec.unit)
        if not rest:
            return first
        table["unit_label"] = table[first].astype(TEXT).str.cat(table[rest].astype(TEXT), "-")
        return "unit_label"
    unit, channel = pick(table, None, _UNITS), pick(table, None, count_table.CHANNEL_NAMES)
    if unit and channel and table[channel].groupby(table[unit]).nunique().max() > 1:
        raise InputError(
            f"The same {unit!r} occurs on several channels. If units are numbered anew on each, "
            f"put 'table: {{unit: [{channel}, {unit}]}}' in the metadata, and else "
            f"'table: {{unit: {unit}}}'."
        )
    return unit


def _read_table(
    name: str, table: pd.DataFrame, trials: pd.DataFrame | None, spec: TableSpec, job: Job
) -> Recording:
    """Read a table of spike times or of counts, as its columns or the metadata show it to be."""
    if spec.window is not None and not spec.window[0] < spec.window[1]:
        raise InputError("table.window must start before it ends.")
    unit = _unit_column(table, spec)
    stated = spec.time or spec.count or spec.unit_columns
    count = pick(table, spec.count, () if stated else _COUNTS)
    time = pick(table, spec.time, () if stated else _TIMES)
    wide = [] if spec.time or spec.count else count_table.unit_columns(table, spec)
    if count and time:
        raise InputError(
            f"The table has both {count!r} and {time!r}. Say in the metadata which to convert: "
            f"'table: {{count: {count}}}' or 'table: {{time: {time}}}'."
        )
    trial = pick(table, spec.trial, TRIAL_NAMES)
    if wide and time and trial and table[trial].duplicated().any():
        raise InputError(
            f"The table has several rows to a {trial!r}, as if in bins of {time!r}. Sum them, so "
            "that each trial has one row."
        )
    if count and unit:
        units, values, own = count_table.read_long(table, unit, count, spec, job)
    elif wide or count:
        units, values, own = count_table.read_wide(table, wide or [str(count)], spec, job)
    elif time:
        units, trials = read_spikes(table, unit, time, trials, spec, job)
        return Recording(name, units, trials=trials)
    else:
        raise InputError(
            f"The columns {listing(table.columns)} show neither spike times (unit, time) nor counts"
            " (unit, trial, count; or ch1, ch2, ...). Name them in the metadata, as in 'table:"
            " {unit: neuron, time: t}' or 'table: {unit_columns: [site*]}'."
        )
    own = own if trials is None else joined(own, trials, "the counts")
    units.counts = count_table.as_counts(values, own, spec, job)
    return Recording(name, units, trials=own)
