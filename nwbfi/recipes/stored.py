"""The stored results of many recordings, from the folders of runs and from NWB files."""

import csv
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import nwbfi
from nwbfi.analysis.study.roster import LeftOut, Recording
from nwbfi.core.errors import FileError, InputError, listing, silenced
from nwbfi.core.labelling import labels_from
from nwbfi.core.labels import constants_of
from nwbfi.core.progress import progress
from nwbfi.core.result import Result, with_provenance
from nwbfi.nwb.appending import CARRIED
from nwbfi.nwb.folders import BOOKS, files_below, is_folder, is_pooled, paths_of
from nwbfi.recipes.run_folder import FAILURES, RunFolder
from nwbfi.remote.addresses import is_remote, without_secrets

PathLike = str | os.PathLike[str]

Wanted = Callable[[pd.DataFrame], pd.Series]
"""Given the ``name`` and ``kind`` of a file's results, says which to read."""

_OF_MANY = ("combine_results", "study_summary")
_FAILURES = f"{FAILURES}.csv"


def _labelled(path: PathLike, results: dict[str, Result]) -> dict[str, Result]:
    """Give results of the first release, which have no labels, those of the file they are in."""
    bare = {name: one for name, one in results.items() if one.provenance.labels is None}
    if not bare:
        return results
    source = next(iter(bare.values())).provenance.source
    with silenced():
        try:
            session = nwbfi.read(path)
        except FileError:  # there are several units tables
            session = nwbfi.read(path, units_table=source.get("units_path"))
        units = session.tables.get(f"{CARRIED}/units", session.units)
    labels = labels_from(units, session.metadata)
    return results | {name: with_provenance(one, labels=labels) for name, one in bare.items()}


def _load(path: PathLike, wanted: Wanted) -> Recording | None:
    """Read a file's wanted results; None if it holds none, or only those of many recordings."""
    stored = nwbfi.list_results(path)
    names = stored["name"][wanted(stored) & ~stored["kind"].isin(_OF_MANY)]
    if stored.empty:
        raise _NoResults("it holds no results")
    if names.empty and stored["kind"].isin(_OF_MANY).all():
        return None
    # A recording that lacks the wanted results must still be known, to be listed as left out.
    results = _labelled(path, nwbfi.load_results(path, list(names) or [stored["name"][0]]))
    made = next(iter(results.values())).provenance
    here = without_secrets(str(path)) if is_remote(path) else str(path)
    start = constants_of(made.labels).get("session_start_time")
    return Recording(
        made.source.get("identifier", "") + made.source.get("object_id", "") or here,
        {name: results[name] for name in names},
        datetime.fromisoformat(start) if start else None,
        {},
        (made.source.get("location", here), here),
    )


class _NoResults(FileError):
    """A file that can be read, and has no results."""


def _short_names(paths: list[str]) -> list[str]:
    """Name each path by its last part, or as many parts as tell it from the others."""
    parts = [path.replace("\\", "/").split("/") for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["/".join(own[-depth:]) for own in parts]
        if len(set(names)) == len(names):
            return names
    twice = [path for path, count in Counter(paths).items() if count > 1]
    raise InputError(
        f"There are results of different recordings that were both at {listing(twice)}. Remove "
        "the results that are out of date."
    )


def _names(recordings: list[Recording]) -> list[str]:
    """Call recordings as the tables of their run do, if those names tell all apart."""

    @cache
    def names_in(folder: Path) -> dict[Path, str]:
        if not (folder / BOOKS).is_dir():
            return {}
        run = RunFolder(folder)
        return {run.results_file(one.name): one.name for one in run.records.values()}

    def in_run(path: Path) -> str | None:
        return next(filter(None, (names_in(folder).get(path) for folder in path.parents)), None)

    names = [in_run(Path(one.paths[1])) for one in recordings]
    if all(names) and len(set(names)) == len(names):
        return list(map(str, names))
    return _short_names([one.paths[0] for one in recordings])


def _failures(listed: Path) -> list[LeftOut]:
    with listed.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file, restval="")
        if rows.fieldnames != list(LeftOut._fields):
            return []
        return [LeftOut(*(row[key] for key in LeftOut._fields)) for row in rows]


def _files(source: PathLike) -> Iterator[tuple[Any, str]]:
    """Yield the files of a source, each with a short name for messages."""
    if is_remote(source):
        yield source, without_secrets(str(source))
        return
    for path in map(Path.absolute, paths_of(source)):
        if is_folder(path):
            inner = [*files_below(path), *path.glob(_FAILURES)]
            yield from ((one, one.relative_to(path).as_posix()) for one in inner)
        elif not is_pooled(path):
            yield path, path.name


def _joined(first: Recording, other: Recording) -> Recording:
    """Join the results in a recording with those in a file of their own."""
    if clash := [n for n, r in other.results.items() if first.results.get(n, r) != r]:
        raise InputError(
            f"{first.paths[1]} and {other.paths[1]} hold different results named {listing(clash)} "
            "of one recording. Keep one of them, or give each analysis its own name."
        )
    results = {**first.results, **other.results}
    return replace(first, results=results, paths=first.paths + other.paths)


def load(
    sources: Iterable[PathLike], wanted: Wanted
) -> tuple[list[Recording], list[LeftOut], list[LeftOut]]:
    """Return the recordings, the failures of their runs, and the files that hold no results."""
    files = dict(pair for source in sources for pair in _files(source))
    found: dict[str, Recording] = {}
    failures, empty = [], {}
    with progress("Reading results", len(files)) as advance:
        for path, name in files.items():
            advance(1)
            if isinstance(path, Path) and path.name == _FAILURES:
                failures += _failures(path)
                continue
            try:
                one = _load(path, wanted)
            except _NoResults as error:
                empty[str(path)] = LeftOut(name, "", str(error))
            except FileError as error:
                failures.append(LeftOut(name, "", str(error)))
            else:
                if one is not None:
                    found[one.file] = _joined(found[one.file], one) if one.file in found else one
    recordings = list(found.values())
    analysed = {one.paths[0] for one in recordings}
    named = zip(recordings, _names(recordings) if recordings else [], strict=True)
    return (
        [replace(one, file=name) for one, name in named],
        failures,
        [entry for path, entry in empty.items() if path not in analysed],
    )
