"""What the files of a folder or a dandiset hold, from their tables alone."""

import os
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import nwbfi
from nwbfi.core.arguments import checked
from nwbfi.core.checks.survey import findings_of
from nwbfi.core.errors import InputError, NwbfiError, plural, silenced
from nwbfi.core.progress import progress
from nwbfi.core.session import Session, store_of
from nwbfi.formats.exports import MARK
from nwbfi.nwb import folders
from nwbfi.remote.addresses import is_remote
from nwbfi.sources import remote_files

_BLANK = {
    "subject": "",
    "date": "",
    "n_units": 0,
    "n_trials": 0,
    "table": "",
    "trial_columns": "",
    "unit_columns": "",
    "checks": "",
    "findings": "",
    "failure": "",
}
_WIDTH = 100
_MOST_PROBLEMS = 10
_MOST_SETS = 8  # of columns, that are written out


def size_in_words(n_bytes: float) -> str:
    """Write a size."""
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.1f} MB"


def _contents(session: Session) -> dict[str, Any]:
    stated, names = session.metadata, [one for one in session.intervals if one != "invalid_times"]
    main = max(names, key=lambda one: (one == "trials", len(session.intervals[one])), default="")
    trials = session.intervals[main] if main else pd.DataFrame()
    found = findings_of(session, spikes=False)
    return {
        "subject": stated.get("subject", {}).get("subject_id", ""),
        "date": str(stated.get("session_start_time", ""))[:10],
        "n_units": len(session.units),
        "n_trials": len(trials),
        "table": main,
        "trial_columns": ", ".join(map(str, trials.columns)),
        "unit_columns": ", ".join(map(str, session.units.columns)),
        "checks": ", ".join(dict.fromkeys(one.check for one in found)),
        "findings": "\n".join(one.message for one in found),
    }


def _described(source: Any, units_table: str | None) -> dict[str, Any]:
    try:
        session = nwbfi.read(source, units_table=units_table)
        with store_of(session).opened():
            return _BLANK | _contents(session)
    except Exception as error:  # one file must not hide the others
        kind = "" if isinstance(error, NwbfiError) else f"{type(error).__name__}: "
        return _BLANK | {"failure": " ".join(f"{kind}{error}".split())}


def _local(source: str | os.PathLike[str]) -> Iterator[tuple[Any, str, str, int]]:
    for match in folders.paths_of(source):
        inside = folders.is_folder(match)
        for path in folders.files_below(match) if inside else [match]:
            if MARK not in path.name:
                name = (path.relative_to(match) if inside else Path(path.name)).as_posix()
                yield path, name, str(path.absolute()), folders.size_of(path)


def described(files: list[tuple[Any, str, str, int]], units_table: str | None) -> pd.DataFrame:
    """Describe files, each given as what `read` takes, its name, its location and its size."""
    rows = []
    with progress("Files", len(files)) as advance, silenced():
        for file, name, location, size in files:
            rows.append({"file": name, "size": size, **_described(file, units_table)})
            rows[-1]["location"] = location
            advance(1)
    return pd.DataFrame(rows, columns=["file", "size", *_BLANK, "location"])


@checked
def inspect_files(
    source: str | os.PathLike[str], *, units_table: str | None = None
) -> pd.DataFrame:
    """Tabulate the recordings of a folder or a dandiset. No spike is read.

    Parameters
    ----------
    source : str or Path
        A folder, a pattern, or a DANDI identifier or URL.
    units_table : str, optional
        As in `read`.

    Returns
    -------
    DataFrame
        A row per NWB file: ``file``, ``size`` in bytes, ``subject``, ``date``, ``n_units``,
        ``n_trials`` of the ``table`` (``trials``, or else the longest), ``trial_columns``,
        ``unit_columns``, the ``checks`` that found something and their ``findings``, the
        ``failure`` if it cannot be read, and its ``location``.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.write_session("listed.nwb", nwbfi.simulate_recording(4, 70).session)
    >>> nwbfi.inspect_files("listed*.nwb")[["file", "n_units", "n_trials"]]
             file  n_units  n_trials
    0  listed.nwb        4        70
    """
    if is_remote(source):
        remote = remote_files()
        found = remote.recordings(remote.find(str(source)))
        return described([(one, one.path, one.location, one.size) for one in found], units_table)
    if not (files := list(_local(source))):
        raise InputError(f"{source} holds no NWB recording. To make one, see nwbfi convert.")
    return described(files, units_table)


def _wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=f"{indent}  ")


def lines_of(files: pd.DataFrame) -> list[str]:
    """Write a line per file, and then each set of columns and each kind of finding once."""
    readable, sets = files["failure"] == "", ["table", "trial_columns", "unit_columns"]
    keys = list(files[sets].itertuples(index=False, name=None))
    common = Counter(key for key, ok in zip(keys, readable, strict=True) if ok).most_common()
    numbers = {key: str(number) for number, (key, _) in enumerate(common, 1)}
    shown = pd.DataFrame(
        {
            "file": files["file"],
            "size": files["size"].map(size_in_words),
            "subject": files["subject"],
            "units": files["n_units"].astype(str).where(readable, ""),
            "trials": files["n_trials"].astype(str).where(readable, ""),
            "columns": pd.Series([numbers.get(key, "") for key in keys]).where(readable, ""),
            "findings": files["checks"].where(readable, "cannot be read"),
        }
    )
    rows = [list(shown), *shown.to_numpy().tolist()]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    aligned = list(zip("<><>>><", widths, strict=True))
    lines = [
        "  ".join(
            f"{cell:{side}{n}}" for cell, (side, n) in zip(row, aligned, strict=True)
        ).rstrip()
        for row in rows
    ]
    for key, count in common[:_MOST_SETS]:
        table, trial_columns, unit_columns = key
        lines += ["", f"Columns {numbers[key]}, in {plural(count, 'file')}"]
        lines += [_wrapped(f"{table or 'trials'}: {trial_columns or 'none'}")]
        lines += [_wrapped(f"units: {unit_columns or 'none'}")]
    if len(common) > _MOST_SETS:
        lines += ["", f"--csv lists all {len(common)} sets of columns."]
    problems: dict[str, str] = {}
    for row in files.to_dict("records"):
        for message in filter(None, [row["failure"], *row["findings"].splitlines()]):
            kind = re.sub(r"[\d.,]+|'.*?'", "", message.replace(row["location"], ""))
            problems.setdefault(kind, f"- {row['file']}: {message}")
    if problems:
        lines += [
            "",
            "Findings in the tables, one of each kind. inspect on a file checks its spikes.",
        ]
        lines += [_wrapped(text) for text in list(problems.values())[:_MOST_PROBLEMS]]
    if len(problems) > _MOST_PROBLEMS:
        lines += [f"  --csv lists all {len(problems)} kinds."]
    return lines
