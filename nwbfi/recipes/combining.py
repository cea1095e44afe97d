"""One answer from the results of many recordings."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import pandas as pd

from nwbfi.analysis.study import roster
from nwbfi.analysis.study.combining.combination import combine
from nwbfi.analysis.study.combining.request import Request
from nwbfi.analysis.study.roster import LeftOut, Recording
from nwbfi.core.columns import names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError
from nwbfi.core.result import Result
from nwbfi.formats.tables.user_tables import find_column, read_user_table
from nwbfi.nwb.appending import by_name
from nwbfi.recipes import stored

PathLike = str | os.PathLike[str]
Results = Result | Sequence[Result] | Mapping[str, Result]


def _recordings(results: Any, names: list[str]) -> tuple[list[Recording], list[LeftOut]]:
    given: Any = [results] if isinstance(results, Result | str | os.PathLike) else results
    given = given if isinstance(given, Mapping) else list(given)  # it may be Path.glob's
    if not len(given):
        raise InputError("There are no results to combine.")
    if not isinstance(given, Mapping) and all(isinstance(one, Result) for one in given):
        given = dict(enumerate(given))
    if isinstance(given, Mapping):
        return [Recording(str(name), by_name(own, None)) for name, own in given.items()], []
    recordings, failures, empty = stored.load(
        given, lambda listed: listed["name"].isin(names or listed["name"])
    )
    left_out = [*failures, *empty]
    if names and recordings and not any(one.results for one in recordings):
        return _recordings(given, [])  # so that the error can list the names that there are
    if not recordings:
        why = f" {left_out[0].file}: {left_out[0].reason}" if left_out else ""
        raise InputError(
            "There are no results to combine. Make them with: nwbfi run RECIPE RECORDINGS -o DIR, "
            f"then combine DIR.{why}"
        )
    return recordings, left_out


def _sessions(sessions: PathLike | pd.DataFrame, request: Request) -> pd.DataFrame:
    if isinstance(sessions, pd.DataFrame):
        return sessions
    table = read_user_table(sessions, needed=["file"])
    wanted = ["date", "subject", *request.by, *filter(None, [request.against])]
    return table.rename(columns={find_column(table, name): name for name in wanted})


@declare(command=False, cites=["saravanan2020"], measures=["mean"], random=False)
def combine_results(
    results: Mapping[Any, Results] | Result | Sequence[Result] | PathLike | Sequence[PathLike],
    by: str | Sequence[str] | None = None,
    *,
    analysis: str | Sequence[str] | None = None,
    measure: str | Sequence[str] | None = None,
    units: str | None = None,
    weights: Literal["units", "recordings", "subjects"] = "units",
    compare: Annotated[Sequence[tuple[str, str]], "a list of pairs of different analyses"] = (),
    against: str | None = None,
    chance: float | None = None,
    sessions: PathLike | pd.DataFrame | None = None,
    allow_different: bool = False,
    confidence: float = 0.95,
) -> Result:
    """Pool any analysis over recordings, with intervals that respect subjects and recordings.

    The mean is a weighted mean of k subjects' means m, with weights w that sum to 1. Its interval
    is Student's, on k - 1 degrees of freedom, with::

        variance = var(m) * sum(w^2)

    With one subject its recordings take the subjects' place, and with one recording its units do;
    the column ``about`` says which. Nothing is random.

    Parameters
    ----------
    results : mapping, str or Path, or a list
        By the recording's name, a Result, a list of them or a dict of name to Result. Or folders
        of runs and NWB files that hold results. Or one Result, as of cells recorded one at a time.
    by : str or sequence of str, optional
        Columns that define groups: of the units, the recording, the subject or the result.
    analysis : str or sequence of str, optional
        The names of the results to pool. Default: all that have the columns asked for.
    measure : str or sequence of str, optional
        Columns, or expressions such as ``"abs(cp - 0.5)"``. Default: those that each declares.
    units : str, optional
        Keep the rows that match a query on the columns of the result and of the units.
    weights : {"units", "recordings", "subjects"}
        What weighs equally in the mean. Pairs count as units.
    compare : sequence of (str, str)
        Names of two results whose difference is wanted, such as those of two windows.
    against : str, optional
        A column of numbers, or ``"date"``, to fit a slope on.
    chance : float, optional
        Test each mean against this value, such as 0.5 for choice probability.
    sessions : str, Path or DataFrame, optional
        More columns of the recordings, each named in the column ``file``. They go before the
        files' own, such as ``subject`` and ``date``. Recordings without a row are left out.
    allow_different : bool
        Pool results of different windows, stimuli or units of measure, with a warning.
    confidence : float
        Coverage of the intervals.

    Returns
    -------
    Result
        ``table`` has a row per ``analysis``, ``measure`` and group, and per point of a curve:
        ``mean``, ``mean_low``, ``mean_high``, ``n_units``, ``n_recordings``, ``n_subjects`` and
        ``about``. ``tables`` has ``subjects``, ``recordings``, ``values``, ``measures``,
        ``left_out`` and, where they apply, ``differences``, ``trends``, ``subject_differences``
        and ``subject_trends``.

    Examples
    --------
    >>> import nwbfi
    >>> results = {}
    >>> for day in range(4):
    ...     responses = nwbfi.simulate_recording(5, 70, seed=day).session.responses()
    ...     responses.units["subject"] = "AB"[day % 2]
    ...     results[f"day{day}"] = nwbfi.tuning_curves(responses, "signal")
    >>> pooled = nwbfi.combine_results(results, measure="d_prime").table
    >>> pooled[["measure", "n_units", "n_recordings", "n_subjects", "about"]]
       measure  n_units  n_recordings  n_subjects     about
    0  d_prime       20             4           2  subjects
    """
    request = Request(
        by=names_of(by),
        analyses=names_of(analysis),
        measures=names_of(measure),
        units=units,
        weights=weights,
        compare=list(compare or ()),
        against=against,
        chance=chance,
        allow_different=allow_different,
        confidence=confidence,
    )
    if against in request.by:
        raise InputError(f"{against!r} cannot both define the groups and be the trend's axis.")
    named = [*request.analyses, *(name for pair in request.compare for name in pair)]
    recordings, left_out = _recordings(results, named)
    if sessions is not None:
        recordings, unlisted, _ = roster.joined(recordings, _sessions(sessions, request))
        left_out += unlisted
    return combine(recordings, request, left_out)
