"""The one way in for a table of trials, whichever form it has."""

import os
import re
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.formats.matlab import variables
from nwbfi.formats.metadata import TrialsSpec
from nwbfi.formats.parts import Job, TrialFile
from nwbfi.formats.rigs.bpod import read_bpod, session_data
from nwbfi.formats.rigs.monkeylogic import read_monkeylogic
from nwbfi.formats.rigs.mworks import read_mworks
from nwbfi.formats.tables.user_tables import read_user_table, split_selector

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

RIGS = ("monkeylogic", "bpod", "mworks")


def rig_of(path: Path) -> str | None:
    """Name the rig that wrote a file, if one did."""
    by_suffix = {".bhv2": "monkeylogic", ".mwk2": "mworks"}
    if path.suffix.lower() in (".bhv", ".mwk"):
        raise FileError(
            f"{path} is of a rig's older format. Its own software converts it to {path.suffix}2."
        )
    if path.suffix.lower() in by_suffix:
        if not path.is_file():
            raise FileError(f"There is no file {path}.")
        return by_suffix[path.suffix.lower()]
    return "bpod" if variables.is_matlab(path) and session_data(path) is not None else None


def with_plain_names(table: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Write 'Stim On' and 'STIM_ON' as stim_on, which needs no quotes. 'stimOn' stays as it is."""
    plain = [re.sub(r"[\s()\[\]]+", "_", name.rstrip(")]")) for name in table]
    plain = [name if re.search("[a-z][A-Z]", name) else name.lower() for name in plain]
    pairs = zip(table, plain, strict=True)
    changed = {old: new for old, new in pairs if new and old != new and plain.count(new) == 1}
    if changed:
        job.note(f"Columns renamed: {listing(changed, 3)} to {listing(changed.values(), 3)}.")
    for name, unit in table.attrs.pop("units", {}).items():
        name = changed.get(name, name)
        job.meanings[name] = f"{name}, in {unit}"
        job.note(f"The column {name!r} holds numbers in {unit}, as they were written.")
    return table.rename(columns=changed)


def as_table(source: Source, job: Job) -> pd.DataFrame:
    """Read a table, or copy one that is in memory. A named index becomes a column."""
    if not isinstance(source, pd.DataFrame):
        return with_plain_names(read_user_table(source), job)
    named = all(name is not None and name not in source for name in source.index.names)
    table = source.reset_index(drop=not named).rename(columns=str)
    if table.empty or table.columns.has_duplicates:
        raise InputError("A table needs rows, and a name of its own for each column.")
    return table


def read_trial_file(
    source: Source, job: Job, spec: TrialsSpec, rig: str | None = None
) -> TrialFile:
    """Read a table of trials, with whatever else a rig's file holds."""
    if isinstance(source, pd.DataFrame):
        return TrialFile("the trial table", as_table(source, job))
    path, selector = split_selector(Path(source).expanduser())
    rig = rig or (None if selector else rig_of(path))
    if rig == "monkeylogic":
        return read_monkeylogic(path, job)
    if rig == "bpod":
        return read_bpod(path, job)
    if rig == "mworks":
        return read_mworks(path, job, spec)
    return TrialFile(path.name, as_table(source, job))


def check_has_trials(file: TrialFile) -> None:
    """Refuse a rig's file in which no trial was run."""
    if file.table.empty:
        raise InputError(
            f"{file.name} holds no trials: #announceTrial is never set. To convert it, name the "
            "variable that is 1 in a trial, as in 'trials: {start: trial_on}', or give the file "
            "alone."
        )


def read_trial_table(source: Source) -> pd.DataFrame:
    """Read a row per trial from text, xlsx, MATLAB, a rig's file or a DataFrame.

    Names and times are as the file has them; a rig's times are in seconds on its own clock.
    """
    try:
        if not isinstance(source, pd.DataFrame) and not rig_of(Path(source).expanduser()):
            return read_user_table(source)
        file = read_trial_file(source, Job(), TrialsSpec())
    finally:
        variables.forget()
    check_has_trials(file)
    return file.table
