"""Gathering the results of a file, or of a run's folder, for the report."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

import nwbfi
from nwbfi.core.arguments import check_argument
from nwbfi.core.checks.registry import Finding, findings_in
from nwbfi.core.errors import FileError, InputError, plural, silenced
from nwbfi.core.limits import check_count
from nwbfi.core.paths import taking_paths
from nwbfi.core.progress import progress
from nwbfi.core.result import Result
from nwbfi.formats.exports import check_export, exporting, results_name
from nwbfi.nwb.appending import PathLike
from nwbfi.nwb.opening import open_local
from nwbfi.nwb.results import notes_in
from nwbfi.remote.addresses import is_remote
from nwbfi.report import outline
from nwbfi.report.chapter import KINDS_OF_MANY, Chapter, of_file, of_results, over_recordings
from nwbfi.report.page import page
from nwbfi.sources import remote_files


def file_name(source: PathLike) -> str:
    """Return the name of a local or remote file or folder, with no part of a URL that is secret."""
    if is_remote(source):
        return remote_files().one(str(source)).path.rpartition("/")[2]
    return Path(source).expanduser().absolute().name


def _findings(folder: Path, name: str, listed: pd.DataFrame) -> pd.DataFrame:
    """Give each file's numbers if the run's table has one row for each, or else its summary."""
    found, combined = listed[["file", "summary"]], folder / f"{name}.csv"
    try:
        numbers = pd.read_csv(combined, dtype={"file": str}, nrows=len(found) + 1)
        numbers["file"] = numbers["file"].map(results_name)
    except (OSError, ValueError, KeyError, TypeError):  # the folder need not be a run's
        return found
    return numbers if sorted(numbers["file"]) == sorted(found["file"]) else found


def _checks_of(path: Path) -> list[Finding]:
    with open_local(path) as root, suppress(KeyError, ValueError):  # a damaged result has none
        return findings_in(notes_in(root))
    return []


def _flagged(checked: Mapping[str, list[Finding]]) -> pd.DataFrame:
    """List every file's findings, the worst first."""
    rows = [(file, one.severity, one.message) for file, own in checked.items() for one in own]
    rows.sort(key=lambda row: ["high", "medium", "low"].index(row[1]))
    return pd.DataFrame(rows, columns=["file", "severity", "finding"])


def _folder(folder: Path, details: int) -> tuple[list[Chapter], dict[str, pd.DataFrame]]:
    """Tabulate every file's findings, and make a chapter of the first few files."""
    files = sorted(path.relative_to(folder) for path in folder.rglob("*.nwb"))
    files = [file for file in files if not any(part.startswith(".") for part in file.parts)]
    findings, failures, checked = [], [], {}
    with progress("Reading results", len(files)) as advance:
        for file in files:
            try:
                findings.append(nwbfi.list_results(folder / file).assign(file=file.as_posix()))
                checked[file.as_posix()] = _checks_of(folder / file)
            except FileError as error:
                failures.append(pd.DataFrame({"file": [file.as_posix()], "reason": [str(error)]}))
            advance(1)
    if not sum(map(len, findings)):
        return [], {}
    found = pd.concat(findings)
    # The answer over all recordings is what a reader looks for first.
    of_many = found["kind"].isin(KINDS_OF_MANY).to_numpy()
    whole = found[of_many].sort_values("kind", kind="stable")["file"].unique().tolist()
    each = found[~found["file"].isin(whole).to_numpy()]
    overview = {
        outline.title_of_kind(kind) + ("" if name == kind else f": {name}"): _findings(
            folder, name, rows
        )
        for (kind, name), rows in sorted(
            each.groupby(["kind", "name"]), key=lambda group: outline.place_of(group[0][0])
        )
    }
    if len(flagged := _flagged({file: checked[file] for file in each["file"]})):
        overview = {"Findings of the checks": flagged, **overview}
    if (listed := folder / "failures.csv").is_file() and listed.stat().st_size:
        failures.append(
            pd.read_csv(listed, dtype=str, keep_default_na=False, encoding_errors="replace")
        )
    if sum(map(len, failures)):
        overview = {"Failures": pd.concat(failures).fillna(""), **overview}
    others = each["file"].unique().tolist()
    if len(others) > details:
        label = "Shown above only; --details gives more files in full"
        overview[label] = pd.DataFrame({"file": others[details:]})
    facts = {"Recordings": f"{len(others):,} with results" if others else ""}
    if len(flagged):
        serious = flagged["file"][flagged["severity"] == "high"].nunique()
        facts["Checks"] = (
            f"Findings in {plural(flagged['file'].nunique(), 'recording')}, and serious ones in "
            f"{serious:,}, listed under 'Each recording'"
        )
    if "Failures" in overview:
        facts["Failures"] = f"{len(overview['Failures']):,}, listed under 'Each recording'"
    pooled = [of_file(folder / file, file) for file in whole]
    is_run = (folder / ".nwbfi").is_dir()  # any other folder may hold one recording twice
    if is_run and len(others) > 1 and not (found["kind"] == "combine_results").any():
        pooled += _pooled_now(folder)
    chapters = [over_recordings(one, len(pooled) > 1, facts) for one in pooled]
    return chapters + [of_file(folder / file, file) for file in others[:details]], overview


def _pooled_now(folder: Path) -> list[Chapter]:
    """Pool a run that stored no answer of its own, or say why that cannot be done."""
    try:
        with silenced():
            pooled = nwbfi.combine_results(folder)
    except (InputError, FileError) as error:
        return [Chapter("pooled", {}, {"Not pooled": str(error)}, pooled=True)]
    how = (
        "All units together. To compare groups here, run nwbfi combine with --by COLUMN, store "
        "its answer in this folder with -o, and make the report again."
    )
    return [Chapter("pooled for this page", {pooled.kind: pooled}, {"Pooled": how}, pooled=True)]


@taking_paths
def write_report(
    path: PathLike,
    source: PathLike | Mapping[str, Result],
    *,
    details: int = 5,
    browser: bool = True,
) -> None:
    """Write results as one HTML page that needs no network and no other file.

    It opens with the recording, the main numbers and the checks' findings. Each result then has
    its figure, its methods, what was left out, and the first 300 rows of each table. Last comes a
    browser of single units, with their rasters where the recording is on this computer.

    Parameters
    ----------
    path : str or Path
        The page, ending in ``.html``. An earlier page there is replaced.
    source : str, Path or dict of name to Result
        A file that holds results, the folder of a run, or the results themselves.
    details : int
        For a folder, how many files are shown in full. The findings of all are tabulated.
    browser : bool
        Include the browser of units. It puts the spikes of their rasters into the page.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> curves = nwbfi.tuning_curves(nwbfi.simulate_recording(4, 70).session.responses(), "signal")
    >>> nwbfi.write_report(tempfile.mkdtemp() + "/report.html", {"tuning": curves})
    """
    check_argument("path", PathLike, path)
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report's name must end in .html; got {target}.")
    check_export(target)
    check_count("details", details)
    check_argument("browser", bool, browser)
    overview: dict[str, pd.DataFrame] = {}
    if isinstance(source, Mapping):
        check_argument("source", dict[str, Result], dict(source))
        title, chapters = "Results", [of_results("Results", source)]
    elif not isinstance(source, str | os.PathLike):
        raise InputError("Pass a file, a folder, or a dict of name to Result.")
    elif (folder := Path(source).expanduser()).is_dir():
        title = file_name(folder.resolve())
        chapters, overview = _folder(folder, details)
    else:
        title = file_name(source)
        chapters = [of_file(source, title)]
    if not overview and not any(chapter.results for chapter in chapters):
        raise InputError(
            f"{title} holds no results to report. Run an analysis with --append or -o first."
        )
    text = page(title, chapters, overview, browser)
    with exporting(target) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="surrogateescape")
