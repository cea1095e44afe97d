"""Running a recipe over many recordings."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

import nwbfi
from nwbfi.core.arguments import checked
from nwbfi.core.errors import FileError, InputError, NwbfiError, listing, plural, warn
from nwbfi.core.limits import check_count
from nwbfi.core.progress import progress
from nwbfi.core.result import Result, to_json
from nwbfi.formats.exports import results_name
from nwbfi.nwb.folders import POOLED
from nwbfi.nwb.results_file import saving
from nwbfi.nwb.transaction import creating
from nwbfi.recipes import endings, run_folder
from nwbfi.recipes import recipe as recipes
from nwbfi.recipes import workers as places
from nwbfi.recipes.inputs import Input, gather, stamp_of
from nwbfi.recipes.job import Failure, Job, Outcome, failure
from nwbfi.recipes.run_folder import RunFolder

PathLike = str | os.PathLike[str]

_MOST_NOTES = 10
_DIED = "Each worker that tried this file died. It may need more memory, or be damaged."


def _fingerprint(name: str, result: Result, newline: str = "\n") -> str:
    made = to_json([name, result.provenance.parameters, result.provenance.seed])
    table = result.table.to_csv(lineterminator=newline)
    return hashlib.sha256((made + table).encode()).hexdigest()[:16]


def _is_among(name: str, result: Result, fingerprints: list[str]) -> bool:
    """Allow for nwbfi 0.1.0, whose fingerprints held the newline of its system."""
    return any(_fingerprint(name, result, newline) in fingerprints for newline in ("\n", "\r\n"))


def _append(folder: RunFolder, one: Input, names: Iterable[str], replace: bool) -> None:
    """Copy a recording's results into it. Unasked, only what this run put there is replaced."""
    record = folder.records[one.key]
    if not record.digest:
        return
    ours = nwbfi.load_results(folder.results_file(record.name))
    taken = set(nwbfi.list_results(one.source)["name"])
    wanted = [name for name in names if name in ours]
    stored = nwbfi.load_results(one.source, [name for name in wanted if name in taken])
    changed = {name: ours[name] for name in wanted if ours[name] != stored.get(name)}
    if not changed:
        return
    foreign = [n for n in changed if n in stored and not _is_among(n, stored[n], record.appended)]
    if foreign and not replace:
        raise FileError(
            f"Another result named {listing(foreign)} is stored in {one.location}. Give the "
            "analysis another name, or pass --replace."
        )
    record.appended += [_fingerprint(*item) for item in changed.items()]
    folder.save(record)
    unchanged = stamp_of(one.source, strict=True) == record.strict_stamp
    nwbfi.append(one.source, changed, replace=bool(stored) or replace)
    if unchanged:
        record.stamp = stamp_of(one.source)
        record.strict_stamp = stamp_of(one.source, strict=True)
        folder.save(record)


def _outcomes(jobs: Mapping[str, Job], workers: int | None, scheduler: str | None) -> Any:
    if jobs and scheduler is not None:
        return places.on_dask(jobs, scheduler)
    if workers == 1:
        return places.in_this_process(jobs)
    return places.in_processes(jobs, workers or places.n_cores())


def _warn_about(folder: RunFolder, inputs: Mapping[str, Input], old_tables: list[str]) -> None:
    """Pass on the analyses' warnings, and point out what earlier runs left in the folder."""
    keys = {one.key for one in inputs.values()}
    files: dict[str, list[str]] = defaultdict(list)
    others = []
    for key, record in sorted(folder.records.items()):
        if key in keys:
            for note in record.notes:
                files[note].append(record.name)
        elif folder.results_file(record.name).exists():
            others.append(results_name(record.name))
    for note in sorted(files, key=lambda note: -len(files[note]))[:_MOST_NOTES]:
        warn(f"{listing(files[note], 2)}: {note}")
    if len(files) > _MOST_NOTES:
        log = folder.path / run_folder.WARNINGS
        warn(f"{plural(len(files) - _MOST_NOTES, 'more warning')}: see {log}.")
    if others or old_tables:
        warn(
            f"{folder.path} also holds {listing([*old_tables, *others], 4)} from earlier runs. "
            "They are not part of this run's tables; remove them if they are out of date."
        )


def _end(folder: RunFolder, recipe: recipes.Recipe, inputs: Mapping[str, Input]) -> None:
    """Run the analyses of all recordings together, and store what they give."""
    done = [name for name, one in inputs.items() if folder.records[one.key].digest]
    files = {name: folder.results_file(name).absolute() for name in done}
    failures = folder.path.absolute() / f"{run_folder.FAILURES}.csv"
    results, problems = {}, []
    for ending in recipe.endings if files else ():
        try:
            results[ending.name] = endings.run(ending, folder.path, files, failures)
        except NwbfiError as error:
            problems.append(f"{ending.name}: {error}")
            continue
        with creating(folder.path / f"{ending.name}.csv", overwrite=True) as scratch:
            results[ending.name].to_csv(scratch)
    if results:
        with saving(folder.path / POOLED, results, None, False):
            pass
    if problems:
        raise InputError(
            f"The recordings are done, but the end of the recipe failed. Correct it and run again; "
            f"they are not repeated. {' '.join(problems)}"
        )


@checked
def run_recipe(
    recipe: PathLike | Mapping[str, Any],
    sources: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    append: bool = False,
    replace: bool = False,
) -> pd.DataFrame:
    """Run a recipe's analyses on many recordings, going on from where an earlier call stopped.

    `output` gets an NWB results file per recording, ``<name>.csv`` per analysis with the main
    tables of all recordings, ``failures.csv``, and any warnings in ``nwbfi-warnings.log``. A
    recording that fails does not stop the others. A recipe that ends in ``combine``, or another
    analysis of many results, also gives that analysis's table and ``pooled.nwb``.

    Parameters
    ----------
    recipe : str, Path or dict
        A YAML file, or the same structure.
    sources : str or Path, or a list of them
        Files, folders, glob patterns, DANDI identifiers and URLs.
    output : str or Path
        The folder of the run. It is created if need be.
    workers : int or None
        How many processes; None for one per core. 1 runs in this process. With any other value a
        script must make the call under ``if __name__ == "__main__":``.
    scheduler : str, optional
        Address of a Dask scheduler, whose workers then do the work.
    append : bool
        Also store the results in their sources, which must be local.
    replace : bool
        With `append`, replace results of the same names that this run did not store.

    Returns
    -------
    DataFrame
        A row per recording: its name in the tables (``file``), its ``location``, its results file
        (``results``, empty if there is none), whether an earlier call had done it (``reused``),
        and what went wrong (``failure``, empty if nothing did).

    Raises
    ------
    InputError, FileError
        Before any work, for a mistake in the recipe, a source that is not there, or a folder that
        cannot be used. After it, if the analysis at the recipe's end fails.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> recipe = {"analyses": [{"tuning": {"stimulus": "signal"}}]}
    >>> files = nwbfi.run_recipe(recipe, path, tempfile.mkdtemp())
    >>> files[["file", "failure"]].values.tolist()
    [['simulated.nwb', '']]
    """
    checked = recipes.load(recipe)
    digest, analyses = checked.digest(), [analysis.name for analysis in checked.analyses]
    accepted = {digest, *checked.earlier_digests()}
    if workers is not None:
        check_count("workers", workers, 1, 1024)
    if scheduler is not None and workers not in (None, 1):
        raise InputError("Give --workers or --scheduler: a cluster has its own workers.")
    if replace and not append:
        raise InputError("--replace goes with --append. To redo a run, remove its folder.")
    found = gather([sources] if isinstance(sources, str | os.PathLike) else sources, checked)
    if append and not all(isinstance(one.source, Path) for one in found):
        raise InputError("--append needs local files. The results are in the -o folder without it.")

    with run_folder.opened(Path(output).expanduser()) as folder:
        inputs = folder.name(found)
        jobs = {
            name: Job(checked, one.source)
            for name, one in inputs.items()
            if not folder.is_done(one, accepted)
        }
        for name in jobs:
            folder.check_free(name, inputs[name])
        pooled = [f"{one.name}.csv" for one in checked.endings]
        pooled += [POOLED] if pooled else []
        old_tables = folder.claim_tables(analyses, pooled)
        for file in pooled:  # so that no earlier answer outlives a run that fails
            (folder.path / file).unlink(missing_ok=True)
        failures: dict[str, list[Failure]] = {name: [] for name in inputs}

        def finish(name: str) -> None:
            failures[name] += folder.records[inputs[name].key].failures
            try:
                if append:
                    _append(folder, inputs[name], analyses, replace)
            except (NwbfiError, OSError) as error:
                failures[name].append(failure("--append", error))

        with (
            progress("Files", len(inputs)) as advance,
            closing(_outcomes(jobs, workers, scheduler)) as outcomes,
        ):
            for name in inputs:
                if name not in jobs:
                    finish(name)
                    advance(1)
            for name, outcome in outcomes:
                outcome = outcome or Outcome(failures=[Failure("", _DIED)])
                folder.keep(name, inputs[name], digest, outcome)
                finish(name)
                advance(1)
        for analysis in analyses:
            folder.combine(analysis, [one.key for one in inputs.values()])
        folder.list_failures(failures)
        folder.log_warnings(one.key for one in inputs.values())
        _warn_about(folder, inputs, old_tables)
        _end(folder, checked, inputs)

    rows = [
        (
            name,
            one.location,
            str(folder.results_file(name)) if folder.records[one.key].digest else "",
            name not in jobs,
            "\n".join(": ".join(filter(None, [f.analysis, f.reason])) for f in failures[name]),
        )
        for name, one in inputs.items()
    ]
    return pd.DataFrame(rows, columns=["file", "location", "results", "reused", "failure"])
