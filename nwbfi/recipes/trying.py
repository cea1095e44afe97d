"""Whether a recipe fits some recordings, judged from their tables alone."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nwbfi
from nwbfi.core.arguments import checked
from nwbfi.core.columns import column, levels, names_of
from nwbfi.core.errors import InputError, listing, silenced
from nwbfi.core.expressions import matching, times
from nwbfi.core.progress import progress
from nwbfi.core.session import Session, session_trials, store_of
from nwbfi.nwb.folders import size_of
from nwbfi.nwb.sizes import response_bytes
from nwbfi.recipes import recipe as recipes
from nwbfi.recipes.inputs import Input, gather
from nwbfi.recipes.job import failure, session_for
from nwbfi.recipes.recipe import Analysis, Recipe
from nwbfi.recipes.run_folder import named
from nwbfi.steps.request import Request
from nwbfi.steps.step import Step, Variant

PathLike = str | os.PathLike[str]

_COLUMNS = ["file", "location", "fits", "failure", "n_units", "n_trials", "size", "to_fetch"]
_TABLES = 1_000_000  # bytes; about what a file's own structure and its tables take to stream
# Options that name a column of the units, or of an earlier result.
_NOT_OF_TRIALS = ("by", "columns", "absolute", "cell_class", "classes")


def _named_columns(variant: Variant, given: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each option that names a column, and that column."""
    for name, option in variant.options.items():
        if option.help.metavar == "COL" and name in given and name not in _NOT_OF_TRIALS:
            yield from ((name, one) for one in names_of(given[name]))


def _check_columns(
    variant: Variant, given: Mapping[str, Any], trials: pd.DataFrame, units: pd.DataFrame
) -> None:
    for _, name in _named_columns(variant, given):
        if name not in units and column(trials, name).isna().all():
            raise InputError(f"{name!r} has no value on any of the selected trials.")
    compared = given.get("choice") or given.get("stimulus")
    if not isinstance(compared, str):
        return
    found = levels(trials, compared)
    if "between" in given and "by" not in given and not given.get("direction"):
        found.find_pair(given["between"])
    elif "choice" in given and "between" in variant.options and len(found.values) != 2:
        raise InputError(
            f"{compared!r} must have two values, and has {listing(found.values)}. Name two with "
            "between."
        )


def _try(one: Analysis, source: Any, whole: Session) -> tuple[pd.Index, int]:
    """Raise what the tables show to be wrong. Return the units, and the trials, to be used."""
    variant, options = Step(one.step).variant(one.options), one.responses
    uses, request = variant.uses(options), Request(source, whole, options)
    units, n_trials = request.of_series().units, 0
    if "units" not in uses:
        units = units.iloc[:0]
    elif units.index.empty:
        raise InputError("This file has no units table, so there are no spikes to count.")
    elif options.units is not None and ("snr" in units or "snr" not in options.units):
        units = units[matching(units, options.units, "unit")]
    if "where" in uses:
        trials = session_trials(request.of_trials(), options.table, options.where).trials
        _check_columns(variant, one.options, trials, units)
        n_trials = len(trials)
        if "align" in uses and store_of(whole).counts() is None:
            ends = [end for end in options.window or () if isinstance(end, str)]
            for event in [options.align, *ends] if options.window else ["start_time", "stop_time"]:
                if not np.isfinite(times(trials, event)).any():
                    fix = "" if options.window else " Give a window."
                    raise InputError(f"{event} is missing on every selected trial.{fix}")
    for name in ("movie", "series"):
        if isinstance(one.options.get(name), str) and one.options[name] not in whole.series:
            whole.series[one.options[name]]  # says which there are
    return units.index, n_trials


def _row(recipe: Recipe, one: Input) -> dict[str, Any]:
    failures, units, n_trials, needed = [], pd.Index([]), 0, 0
    local = isinstance(one.source, Path)
    size = size_of(one.source) if local else one.source.size
    try:
        session = session_for(recipe, one.source)
        with store_of(session).opened():
            for analysis in recipe.analyses:
                try:
                    used, count = _try(analysis, one.source, session)
                except nwbfi.NwbfiError as error:
                    failures.append(failure(analysis.name, error))
                else:
                    units, n_trials = (
                        used.union(units) if len(units) else used,
                        max(n_trials, count),
                    )
            needed = response_bytes(session, units)
    except Exception as error:  # as in a run, one file must not stop the others
        failures.append(failure("", error))
    return {
        "location": one.location,
        "fits": not failures,
        "failure": "\n".join(": ".join(filter(None, [f.analysis, f.reason])) for f in failures),
        "n_units": len(units),
        "n_trials": n_trials,
        "size": size,
        "to_fetch": 0 if local else min(size, _TABLES + needed),
    }


@checked
def check_recipe(
    recipe: PathLike | Mapping[str, Any], sources: PathLike | Iterable[PathLike]
) -> pd.DataFrame:
    """Say which recordings a recipe fits, and how much it would fetch. Nothing is written.

    Only tables are read: that they exist, that queries keep some rows, and that the named columns,
    events and values are there. What depends on the spikes, such as ``min_rate`` or too few trials
    for the units that pass it, shows only in the run.

    Parameters
    ----------
    recipe : str, Path or dict
    sources : str or Path, or a list of them
        As in `run_recipe`.

    Returns
    -------
    DataFrame
        A row per recording: ``file``, ``location``, whether every analysis ``fits`` and else the
        ``failure``, the ``n_units`` and ``n_trials`` that the queries keep, and in bytes its
        ``size`` and an estimate of what there is ``to_fetch``, before any compression.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.write_session("tried.nwb", nwbfi.simulate_recording(4, 70).session)
    >>> recipe = {"analyses": [{"tuning": {"stimulus": "signal"}}]}
    >>> nwbfi.check_recipe(recipe, "tried.nwb")[["file", "fits", "n_units", "n_trials"]]
            file  fits  n_units  n_trials
    0  tried.nwb  True        4        70
    """
    loaded = recipes.load(recipe)
    found = gather([sources] if isinstance(sources, str | os.PathLike) else sources, loaded)
    rows = []
    with progress("Files", len(found)) as advance, silenced():
        for name, one in named(found, {}).items():
            rows.append({"file": name} | _row(loaded, one))
            advance(1)
    return pd.DataFrame(rows, columns=_COLUMNS)
