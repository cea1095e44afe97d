"""What a report knows of one file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

import nwbfi
from nwbfi.core import labels
from nwbfi.core.errors import FileError, InputError, listing, plural, silenced
from nwbfi.core.result import Result
from nwbfi.core.session import Session, store_of
from nwbfi.nwb.appending import CARRIED, PathLike, carried_name
from nwbfi.nwb.freshness import current_session, same_recording
from nwbfi.nwb.reader import choices_of
from nwbfi.remote.addresses import is_remote

KINDS_OF_MANY = ("combine_results", "study_summary")
_UNITS = ("identifier", "units_digest", "series_path")  # what makes two results' units the same


@dataclass(frozen=True)
class Chapter:
    """One file's results, with what is known of the recording.

    `session` is the recording itself, where it is at hand, and `of_units` names the results that
    are of its `units`.
    """

    title: str
    results: Mapping[str, Result]
    facts: Mapping[str, str] = field(default_factory=dict)
    units: pd.DataFrame | None = None
    session: Session | None = None
    of_units: tuple[str, ...] = ()
    pooled: bool = False  # whether it is about many recordings


def _commonest_units(results: Mapping[str, Result]) -> tuple[str, ...]:
    """Name the results of the units that most results are of."""
    groups: dict[Any, list[str]] = {}
    for name, result in results.items():
        source, ids = result.provenance.source, result.provenance.unit_ids
        if any(choices_of(source).values()):
            groups.setdefault(tuple(source.get(key) for key in _UNITS), []).append(name)
        elif ids and not source:  # made in memory, where only the ids tell
            groups.setdefault(ids, []).append(name)
    largest: list[str] = max(groups.values(), key=len, default=[])
    return tuple(largest)


def _size(results: Mapping[str, Result], units: pd.DataFrame | None) -> dict[str, str]:
    """Say how many units and trials there are."""
    trials: dict[str, set[Any]] = {}
    for made in (result.provenance for result in results.values()):
        if isinstance(options := made.parameters.get("responses"), dict) and "table" in options:
            dropped = made.drop_log["id"][made.drop_log["what"] == "trial"]
            trials.setdefault(options["table"], set()).update(made.trial_ids, dropped)
    several = list(trials) != ["trials"]
    counts = [f"{len(ids):,}" + f" in the table '{name}'" * several for name, ids in trials.items()]
    said = {"Trials": "; ".join(counts)}
    if units is not None and len(units):
        areas = units["area"].dropna().unique() if "area" in units else []
        named = [str(area) for area in areas if str(area) not in ("", "unknown")]
        where = f" in {', '.join(named)}" if 0 < len(", ".join(named)) <= 60 else ""
        said = {"Units": f"{len(units):,}{where}", **said}
    return said


def _facts(
    results: Mapping[str, Result], stated: Mapping[str, Any], units: pd.DataFrame | None
) -> dict[str, str]:
    origins = [result.provenance.source for result in results.values()]
    subject = stated.get("subject", {})
    runs = next((origin["bold"] for origin in origins if "bold" in origin), None)
    places = list(dict.fromkeys(origin["location"] for origin in origins if "location" in origin))
    described = stated.get("session_description", "").removeprefix("nwbfi results.").strip()
    facts = {
        "Recording": described if units is not None else None,
        "Date": str(stated.get("session_start_time", ""))[:10] if units is not None else None,
        "Subject": ", ".join(subject[key] for key in ("subject_id", "species") if key in subject),
        **_size(results, units),
        "Runs": runs and listing(runs, 3),
        "File": "; ".join(places) if len(places) < 4 else plural(len(places), "file"),
    }
    return {name: value for name, value in facts.items() if value}


def _recording(source: Mapping[str, Any], file: Session | None) -> Session | None:
    """Find a recording on this computer: the reported file, or the one that results name."""
    nearer = getattr(store_of(file), "opener", None) if file else None
    remote = file is not None and is_remote(file.source["location"])
    session = current_session(source, None if remote else nearer)
    # If its units have been changed since, their ids may mean other cells.
    same = session and all(session.source.get(key) == source.get(key) for key in _UNITS)
    return session if same else None


def _units_as_labelled(result: Result) -> pd.DataFrame:
    """Make a table of units from the columns that a result carries."""
    known, ids = result.provenance.labels, pd.Index(result.provenance.unit_ids, name="unit_id")
    names = [name for name, one in labels.columns_of(known).items() if one["of"] == "unit"]
    return pd.DataFrame(labels.values_for(known, names, ids) if known else {}, ids)


def of_results(title: str, results: Mapping[str, Result], file: Session | None = None) -> Chapter:
    """Make a chapter of some results, which may have been stored in `file`."""
    of_units = _commonest_units(results)
    source = results[of_units[0]].provenance.source if of_units else {}
    session = _recording(source, file) if of_units else None
    units = session.units if session else None
    if units is None and of_units and file is not None:
        own = file.units if same_recording(source, file.source) else None
        units = file.tables.get(f"{CARRIED}/{carried_name('units', source)}", own)
    if (units is None or units.index.empty) and of_units:
        units = _units_as_labelled(results[of_units[0]])
    known = file or session
    facts = _facts(results, known.metadata if known else {}, units)
    pooled = not of_units and any(one.kind in KINDS_OF_MANY for one in results.values())
    return Chapter(title, results, facts, units, session, of_units, pooled)


def of_file(source: PathLike, title: str) -> Chapter:
    """Make a chapter of the results in a file."""
    results = nwbfi.load_results(source)
    of_units = _commonest_units(results)
    recorded = results[of_units[0]].provenance.source if of_units else {}
    with silenced():  # the results' own notes say what was found on reading
        try:
            file = nwbfi.read(source, **choices_of(recorded))
        except (FileError, InputError):  # a results file has neither the tables nor the series
            file = nwbfi.read(source)
        return of_results(title, results, file)


def over_recordings(chapter: Chapter, named: bool, facts: Mapping[str, str]) -> Chapter:
    """Head a run's pooled results with the run's `facts`. Of several, each is `named`."""
    title = "All recordings" + (f" ({chapter.title})" if named else "")
    known = {name: value for name, value in {**facts, **chapter.facts}.items() if value}
    return replace(chapter, title=title, facts=known, pooled=True)
