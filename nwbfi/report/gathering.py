"""Gathering the results of a file, or of a run's folder, for the report."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

import nwbfi
from nwbfi.core.arguments import check_argument
from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.core.limits import check_count
from nwbfi.core.paths import taking_paths
from nwbfi.core.progress import progress
from nwbfi.core.result import Result
from nwbfi.formats.exports import check_export, exporting, results_name
from nwbfi.nwb.appending import CARRIED, PathLike, carried_name
from nwbfi.nwb.reader import choices_of
from nwbfi.remote.addresses import is_remote
from nwbfi.report.page import Chapter, page
from nwbfi.sources import remote_files


def file_name(source: PathLike) -> str:
    """Return the name of a local or remote file or folder, with no part of a URL that is secret."""
    if is_remote(source):
        return remote_files().one(str(source)).path.rpartition("/")[2]
    return Path(source).expanduser().absolute().name


def _chapter(source: PathLike, title: str) -> Chapter:
    results = nwbfi.load_results(source)
    origins = [result.provenance.source for result in results.values()]
    recorded = next((origin for origin in origins if any(choices_of(origin).values())), {})
    try:
        session = nwbfi.read(source, **choices_of(recorded))
    except (FileError, InputError):  # a results file has neither the tables nor the series
        session = nwbfi.read(source)
    units = session.tables.get(f"{CARRIED}/{carried_name('units', recorded)}", session.units)
    stated, same_units = (
        session.metadata,
        len({o.get("units_digest") for o in origins} - {None}) == 1,
    )
    subject = stated.get("subject", {})
    runs = next((origin["bold"] for origin in origins if "bold" in origin), None)
    facts = {
        "Session": stated.get("session_description"),
        "Start": stated.get("session_start_time") if recorded else None,
        "Subject": ", ".join(subject[key] for key in ("subject_id", "species") if key in subject),
        "Runs": runs and listing(runs, 3),
        "Source": "; ".join(dict.fromkeys(o["location"] for o in origins if "location" in o)),
    }
    return Chapter(
        title, results, {k: v for k, v in facts.items() if v}, units if same_units else None
    )


def _findings(folder: Path, name: str, listed: pd.DataFrame) -> pd.DataFrame:
    """Give each file's numbers if the run's table has one row for each, or else its summary."""
    found, combined = listed[["file", "summary"]], folder / f"{name}.csv"
    try:
        numbers = pd.read_csv(combined, dtype={"file": str}, nrows=len(found) + 1)
        numbers["file"] = numbers["file"].map(results_name)
    except (OSError, ValueError, KeyError, TypeError):  # the folder need not be a run's
        return found
    return numbers if sorted(numbers["file"]) == sorted(found["file"]) else found


def _folder(folder: Path, details: int) -> tuple[list[Chapter], dict[str, pd.DataFrame]]:
    """Tabulate every file's findings, and make a chapter of the first few files."""
    files = sorted(path.relative_to(folder) for path in folder.rglob("*.nwb"))
    files = [file for file in files if not any(part.startswith(".") for part in file.parts)]
    findings, failures = [], []
    with progress("Reading results", len(files)) as advance:
        for file in files:
            try:
                findings.append(nwbfi.list_results(folder / file).assign(file=file.as_posix()))
            except FileError as error:
                failures.append(pd.DataFrame({"file": [file.as_posix()], "reason": [str(error)]}))
            advance(1)
    if not sum(map(len, findings)):
        return [], {}
    found = pd.concat(findings)
    overview = {name: _findings(folder, name, rows) for name, rows in found.groupby("name")}
    if (listed := folder / "failures.csv").is_file() and listed.stat().st_size:
        failures.append(
            pd.read_csv(listed, dtype=str, keep_default_na=False, encoding_errors="replace")
        )
    if sum(map(len, failures)):
        overview = {"Failures": pd.concat(failures).fillna(""), **overview}
    # A summary of the whole study is what a reader looks for first.
    whole = found["file"][found["kind"] == "study_summary"].tolist()
    others = [file for file in found["file"].unique() if file not in whole]
    if len(others) > details:
        label = "Shown above only; --details gives more files in full"
        overview[label] = pd.DataFrame({"file": others[details:]})
    return [
        _chapter(folder / file, file) for file in dict.fromkeys(whole + others[:details])
    ], overview


@taking_paths
def write_report(
    path: PathLike, source: PathLike | Mapping[str, Result], *, details: int = 5
) -> None:
    """Write results as one HTML page that needs no network and no other file.

    For each result it shows the finding, the warnings, the figure, a methods paragraph with the
    parameters, what was left out, and the first 300 rows of each table.

    Parameters
    ----------
    path : str or Path
        The page, ending in ``.html``. An earlier page there is replaced.
    source : str, Path or dict of name to Result
        A file that holds results, the folder of a run, or the results themselves.
    details : int
        For a folder, how many files are shown in full. The findings of all are tabulated.
    """
    check_argument("path", PathLike, path)
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report's name must end in .html; got {target}.")
    check_export(target)
    check_count("details", details)
    overview: dict[str, pd.DataFrame] = {}
    if isinstance(source, Mapping):
        title, chapters = "Results", [Chapter("Results", source)]
    elif not isinstance(source, str | os.PathLike):
        raise InputError("Pass a file, a folder, or a dict of name to Result.")
    elif (folder := Path(source).expanduser()).is_dir():
        title = file_name(folder.resolve())
        chapters, overview = _folder(folder, details)
    else:
        title = file_name(source)
        chapters = [_chapter(source, title)]
    if not overview and not any(chapter.results for chapter in chapters):
        raise InputError(
            f"{title} holds no results to report. Run an analysis with --append or -o first."
        )
    text = page(title, chapters, overview)
    with exporting(target) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="surrogateescape")
