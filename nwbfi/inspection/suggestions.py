"""Commands to try on a file, each of whose inputs has just been read without an error."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.receptive_fields.movie import movie_of
from nwbfi.core import diagnosis
from nwbfi.core.clocks import AroundEvents
from nwbfi.core.columns import levels
from nwbfi.core.errors import NwbfiError, silenced
from nwbfi.core.expressions import times
from nwbfi.core.linked import LINKED, linked_columns
from nwbfi.core.on_demand import shortest_name
from nwbfi.core.session import Session, store_of
from nwbfi.core.session_views import with_series
from nwbfi.inspection import contents

_ONSET = re.compile(r"(stim|cue|go|target|move).*(on|onset|start)|onset", re.IGNORECASE)
_STIMULUS = ("signal", "coh", "ori", "dir", "contrast", "dispar", "cond", "stim", "type")
_X = re.compile(r"(?<![a-z])x(?![a-z])|(?<![a-z])x(?=pos)|(?<=pos)x$")
_PREFERRED = ("dff", "dfoverf", "roiresponse", "spike", "fluor")  # among series, in this order
_FEW_TRIALS = 8  # of a series, that are read to try a window
_MOST_TRIED, _MOST_PIXELS = 5_000_000, 200_000_000  # of a movie that is read, and that is suggested


def event_times(table: pd.DataFrame) -> list[str]:
    """Return the columns that seem to hold the times of events."""
    return [
        name
        for name in table.select_dtypes("floating")
        if name not in ("start_time", "stop_time")
        and (name.endswith("_time") or _ONSET.search(name))
    ]


def _window(session: Session, table: pd.DataFrame) -> dict[str, Any]:
    """Choose an alignment and a window that the table supports."""
    store = store_of(session)
    with store.opened():
        sampled = store.samples()
    if store.counts() is not None or (sampled and isinstance(sampled.clock, AroundEvents)):
        return {}
    for column in filter(_ONSET.search, event_times(table)):
        problem = diagnosis.alignment_problem(table, table[column].to_numpy(float), column)
        if table[column].notna().mean() > 0.5 and (align := problem[1] if problem else column):
            extents = diagnosis.trial_extents(table)
            left = np.nanmedian(extents[1] - times(table, align)) if extents else np.nan
            return {"align": align, "window": (0, float(f"{left:.2g}") if 0 < left < 0.5 else 0.5)}
    complete = "stop_time" in table and table["stop_time"].notna().mean() > 0.5
    return {} if complete else {"window": (0, 0.5)}


def _stimulus(table: pd.DataFrame) -> str | None:
    """Choose a column with a few values that repeat, by its name if possible."""
    regions = table.attrs.get(LINKED, ())
    names = [*table.drop(columns=list(regions), errors="ignore"), *linked_columns(table)]
    names = [name for name in names if not name.endswith(("_time", ".id")) and name != "duration"]
    sizes = {name: len(levels(table, name).values) for name in names}
    repeating = [name for name, size in sizes.items() if 2 <= size <= min(40, len(table) / 3)]
    likely = [name for word in _STIMULUS for name in repeating if word in name.lower()]
    return next(iter([*likely, *repeating]), None)


def _probes(table: pd.DataFrame) -> list[str]:
    """Return the options that name the positions of flashes, if two columns make a grid."""
    numbers = table.select_dtypes("number")
    for x in numbers:
        y = _X.sub("y", x)
        if y != x and y in numbers:
            sizes = numbers[[x, y]].nunique()
            n_places = len(numbers[[x, y]].dropna().drop_duplicates())
            if sizes.min() >= 3 and sizes.prod() / 2 <= n_places <= len(table) / 2:
                return ["--x", x, "--y", y]
    return []


def _try(session: Session, name: str, options: dict[str, Any]) -> None:
    """Take the responses. Of a series, which may be huge, take one unit on a few trials."""
    if "series_path" not in session.source:
        session.responses(table=name, **options)
        return
    ids = session.intervals[name].index
    few = ids[:: math.ceil(len(ids) / _FEW_TRIALS) or 1].tolist()
    unit = f"unit_id in {session.units.index[:4].tolist()}"
    with silenced():
        session.responses(table=name, where=f"trial_id in {few}", units=unit, **options)


def _bin(session: Session, length: float) -> float:
    """Choose a bin of 50 ms, or for a slower series the shortest that fills the window."""
    store = store_of(session)
    with store.opened():
        sampled = store.samples()
    shortest = max(0.05, sampled.clock.period if sampled else 0)
    return length / max(1, math.floor(length / shortest + 1e-6))


def _on_trials(session: Session, names: list[str]) -> list[str]:
    timed = [name for name in names if name not in store_of(session).event_names()] or names
    own = session.source.get("series_path")  # binned spikes have events of their own
    name = "trials" if "trials" in names else max(timed, key=lambda n: len(session.intervals[n]))
    table = session.intervals[name := own if own in names else name]
    options, stimulus = _window(session, table), _stimulus(table)
    try:
        _try(session, name, options)
    except NwbfiError:  # the window after the event may run past what was observed
        options = {"window": (0, 0.5)} if "align" in options else options
        _try(session, name, options)
    if probes := _probes(table):
        words = ["rf", *probes]
    elif stimulus is not None:
        words = ["tuning", "--stimulus", stimulus]
    elif "window" in options:
        words = ["psth", "--bin", f"{_bin(session, options['window'][1]):.8g}"]
    elif own or name in store_of(session).event_names():
        words = ["psth"]
    else:
        return []
    words += ["--table", shortest_name(name, names)] if name != "trials" and len(names) > 1 else []
    words += ["--align", options["align"]] if "align" in options else []
    return words + (["--window", *map(str, options["window"])] if "window" in options else [])


def _on_movies(session: Session) -> Iterator[list[str]]:
    if store_of(session).counts() is not None:
        return
    for path, shape in contents.movies(session):
        if shape[0] < 100 or math.prod(shape) > _MOST_PIXELS:
            continue
        try:
            if math.prod(shape) <= _MOST_TRIED:
                movie_of(session, path, 0.2, "auto", None)
        except NwbfiError:
            continue
        yield ["rf", "--movie", contents.series_name(session, path)]
        return


def _likeliest(paths: list[str]) -> str:
    def rank(path: str) -> tuple[bool, list[bool]]:
        name = path.rpartition("/")[2].lower()
        return "neuropil" in name, [word not in name for word in _PREFERRED]

    return min(paths, key=rank)


def suggestions(session: Session, suspect: list[str], series: str | None) -> list[list[str]]:
    """Return commands without their source. What stands in the way goes into `suspect`."""
    names = [name for name in session.intervals if name != "invalid_times"]
    available = store_of(session).response_series()
    commands: list[list[str]] = []
    try:
        if session.units.index.empty and available:
            series = contents.series_name(session, _likeliest(available))
            session = with_series(session, series)
        path = session.source.get("series_path")
        if session.units.index.empty or (path and not contents.is_quick(session, path)):
            return []
        commands += _on_movies(session)
        if names:
            commands.insert(0, _on_trials(session, names))
        elif not commands:
            suspect.append(
                "There is no trials or other interval table, so no responses can be counted. "
                "Give a table of your own with --trials FILE."
            )
    except NwbfiError as error:
        suspect.append(str(error))
    return [[*words, *(["--series", series] if series else [])] for words in commands if words]
