"""From the files, folders, patterns and dandisets that a user names to a list of recordings."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nwbfi.core.errors import InputError
from nwbfi.formats.exports import MARK
from nwbfi.nwb.folders import files_below, is_folder, is_pooled, paths_of
from nwbfi.recipes.recipe import Recipe, without_variable
from nwbfi.remote.addresses import is_remote, without_secrets
from nwbfi.sources import remote_files
from nwbfi.steps.request import trials_file


@dataclass(frozen=True)
class Input:
    """One recording of a run."""

    source: Any  # what `nwbfi.read` takes
    location: str  # as in the provenance of its results
    key: str  # the same for every way of spelling it
    parts: tuple[str, ...]  # its whole path, the end of which names it in the run
    n_shown: int  # how many parts that name has at least
    stamp: str  # changes when the recording does
    strict_stamp: str = ""
    trials_stamp: str = ""  # of the trial tables that are this recording's own


def stamp_of(path: Path, strict: bool = False) -> str:
    """Fingerprint a file or a Zarr store by sizes and times of change. Empty if it is not there.

    A `strict` stamp adds the time that no program can set back, which a mere copy changes too.
    On Windows that is when the file was created, which an edit leaves as it is.
    """
    try:
        files = sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
        statuses = [file.stat() for file in files]
    except OSError:
        return ""
    facts: list[object] = [(status.st_size, status.st_mtime_ns) for status in statuses]
    if strict:
        facts += [status.st_ctime_ns for status in statuses]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _local(path: Path, n_shown: int = 1) -> Input:
    path = path.absolute()
    if ".." in path.parts:
        path = path.parent.resolve() / path.name
    key = os.path.realpath(path)
    if "/annex/objects/" in key:  # git-annex moves the target when the contents change
        key = str(path.parent.resolve() / path.name)
    return Input(
        path, str(path), key, path.parts[1:], n_shown, stamp_of(path), stamp_of(path, strict=True)
    )


def _on_disk(given: str | os.PathLike[str], recipe: Recipe) -> Iterator[Input]:
    named = os.path.lexists(Path(given).expanduser())
    for match in paths_of(given):
        if is_folder(match):
            for found in files_below(match):
                inner = found.relative_to(match)
                if MARK not in found.name and recipe.wants(inner.as_posix()):
                    yield _local(found, len(inner.parts))
        elif named or (MARK not in match.name and recipe.wants(match.as_posix())):
            yield _local(match)


def _remote(address: str, recipe: Recipe) -> Iterator[Input]:
    files = remote_files()
    found = files.recordings(files.find(address))
    for file in found:
        if len(found) == 1 or recipe.wants(file.path):
            depth = file.path.count("/") + 1
            yield Input(file, file.location, file.location, file.parts, depth, file.stamp)


def _trials_stamp(one: Input, recipe: Recipe) -> str:
    """Fingerprint the tables that differ by recording. The recipe's digest covers the others."""
    patterns: list[object] = [analysis.responses.trials for analysis in recipe.analyses]
    own = {trials_file(pattern, one.location) for pattern in patterns if isinstance(pattern, str)}
    return ",".join(stamp_of(without_variable(path), strict=True) for path in sorted(own))


def gather(sources: Iterable[str | os.PathLike[str]], recipe: Recipe) -> list[Input]:
    """List the recordings, each once. A source that holds none is a mistake."""
    inputs: dict[str, Input] = {}
    for source in sources:
        if is_remote(source):
            found, source = list(_remote(str(source), recipe)), without_secrets(str(source))
        elif MARK in Path(source).name or is_pooled(Path(source)):
            continue  # a shell's *.nwb may take in the results of a run
        else:
            found = list(_on_disk(source, recipe))
        if not found:
            chosen = " that the recipe includes" if recipe.include or recipe.exclude else ""
            raise InputError(f"{source} holds no NWB recording{chosen}.")
        for one in found:
            first = inputs.setdefault(one.key, one)
            if not isinstance(one.source, Path) and first.source != one.source:
                raise InputError(
                    f"Two URLs of {one.location} differ only in their queries, which are never "
                    "recorded. Run each into its own folder."
                )
    if not inputs:
        raise InputError("Name at least one recording, folder or dandiset.")
    return [replace(one, trials_stamp=_trials_stamp(one, recipe)) for one in inputs.values()]
