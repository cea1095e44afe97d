"""A folder of results as a study, with information computed again where its sizes differ."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import pandas as pd

from nwbfi.analysis.study import courses, sizes
from nwbfi.analysis.study.measures import KINDS
from nwbfi.analysis.study.roster import LeftOut, Recording
from nwbfi.analysis.study.summary import Design, summarize
from nwbfi.core.calls import records_in
from nwbfi.core.columns import names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import FileError, InputError, listing, warn
from nwbfi.core.labels import constants_of
from nwbfi.core.limits import check_count
from nwbfi.core.progress import hidden, progress
from nwbfi.core.result import Result
from nwbfi.formats.tables.user_tables import find_column, read_user_table
from nwbfi.nwb.appending import by_name
from nwbfi.recipes import stored
from nwbfi.recipes import workers as places
from nwbfi.repeating.repeat import CannotRepeat, Repeater

PathLike = str | os.PathLike[str]

_WORTH_WORKERS = 16  # results; fewer are done before workers have started


def load_folder(folder: Path, also: set[str]) -> tuple[list[Recording], list[LeftOut]]:
    """Read the results that a study can use, those named in `also`, and the run's failures."""
    if not folder.is_dir():
        raise FileError(f"There is no folder {folder}. Give the -o folder of 'nwbfi run'.")
    found, failures, _ = stored.load(
        [folder],
        lambda listed: listed["kind"].isin(KINDS | courses.KINDS) | listed["name"].isin(also),
    )
    if any(result.kind in KINDS for one in found for result in one.results.values()):
        return [_with_subject(one) for one in found if one.results], failures
    if found:
        raise InputError(
            f"summarize follows information across days, and needs a fisher analysis in the "
            f"recipe; {folder} has none. To pool the results that it has: nwbfi combine {folder}"
        )
    why = f" {failures[0].file}: {failures[0].reason}" if failures else ""
    raise InputError(
        f"{folder} holds no results to summarise. Make them with: nwbfi run RECIPE "
        f"RECORDINGS -o DIR, then summarize DIR.{why}"
    )


def _with_subject(one: Recording) -> Recording:
    subject = constants_of(next(iter(one.results.values())).provenance.labels).get("subject")
    return replace(one, facts={"subject": subject} if subject else {})


@dataclass(frozen=True)
class _Resize:
    """A job that makes one result again at another population size."""

    result: Result
    size: int

    def __call__(self) -> Result | str | FileError:
        from threadpoolctl import threadpool_limits

        records = records_in(self.result.provenance.call)
        if by_hand := [reason for one in records for _, _, reason in one.get("dropped", [])]:
            return FileError(f"a script dropped part of a recording ({listing(by_hand)})")
        repeater = Repeater()
        with threadpool_limits(1), hidden():
            try:
                again: Result | str = repeater.repeat(self.result, subsample=self.size)
            except CannotRepeat as error:
                return FileError(str(error).removesuffix(". Name the recording with --source"))
            except InputError as error:
                again = str(error)
        if repeater.changed:
            location = self.result.provenance.source["location"]
            return FileError(f"{location} has changed since it was analysed")
        return again


def _recompute(wanted: list[sizes.Resize], workers: int | None) -> list[Result | str]:
    jobs = {str(index): _Resize(result, size) for index, (_, result, size) in enumerate(wanted)}
    done: dict[str, Result | str] = {}
    outcomes = (
        places.in_this_process(jobs)
        if workers == 1 or len(jobs) < _WORTH_WORKERS
        else places.in_processes(jobs, workers or places.n_cores())
    )
    with progress("Matching population sizes", len(jobs)) as advance, closing(outcomes):
        for key, outcome in outcomes:
            if not isinstance(outcome, Result | str):
                why = str(outcome or "a worker died").rstrip(".")
                raise InputError(
                    "Recordings can only be compared at one population size, and these results"
                    f" cannot be computed again here: {why}. Run the analyses with"
                    f" {sizes.advice(wanted)}."
                )
            done[key] = outcome
            advance(1)
    if wanted:
        warn(
            "To match population sizes, information was computed again from the recordings. To"
            f" save that time, run the recipe with {sizes.advice(wanted)}."
        )
    return [done[key] for key in jobs]


def _in_memory(
    results: Mapping[str, Result | Sequence[Result] | Mapping[str, Result]],
) -> list[Recording]:
    return [Recording(str(file), by_name(own, None)) for file, own in results.items()]


@declare(command=False, cites=["liu2026"], measures=["rho"])
def study_summary(
    results: PathLike | Mapping[str, Result | Sequence[Result] | Mapping[str, Result]],
    sessions: PathLike | pd.DataFrame | None = None,
    *,
    against: str | None = None,
    by: str | Sequence[str] | None = None,
    stage: str | None = None,
    condition: str | None = None,
    compare: Annotated[Sequence[tuple[str, str]], "a list of pairs of different analyses"] = (),
    control: str | Sequence[str] | None = None,
    analysis: str | None = None,
    subsample: int | Mapping[str, int] | None = None,
    n_permutations: int = 10_000,
    confidence: float = 0.95,
    workers: int | None = 1,
    seed: int = 0,
    level_weights: Literal["auto", "fixed", "own"] = "auto",
    errors: Literal["robust", "plain"] = "robust",
) -> Result:
    """Follow information and redundancy across recordings, at one population size.

    It uses the results of `fisher_information`, `sensitivity_halves`, `eye_controls`,
    `noise_correlations`, `behavioral_information` and `psychophysical_kernel`. Information that
    was stored at different sizes is computed again from the recordings; no file is changed.

    Parameters
    ----------
    results : str, Path or mapping
        A folder of NWB files that hold results, such as that of a run. Or, by recording, a Result,
        a list of them or a dict of name to Result; without dates, their order is that of time.
    sessions : str, Path or DataFrame, optional
        A row per recording, named in the column ``file``. Recordings without a row are left out.
        A ``date`` column (year-month-day) replaces the files' dates.
    against : str, optional
        What to correlate with: a column of `sessions`, a measure, ``"result.column"`` of any
        one-row result, ``"order"`` or ``"day"``. Default: ``learning_index``, or else ``order``.
    by : str or sequence of str, optional
        Columns that define groups, such as subject and task. Each is analysed on its own.
    stage : str, optional
        Column of learning stages. Default: ``stage``, or else the first and the second half.
    condition : str, optional
        Column that tells a day's separate files apart, such as task and passive. They are paired,
        and their results named ``name:condition``.
    compare : sequence of (str, str)
        Names of `fisher_information` results to compare within recordings.
    control : str or sequence of str, optional
        Numbers like `against`, each to be held constant in a partial correlation.
    analysis : str, optional
        The `fisher_information` result that the summary and the figure show.
    subsample : int or mapping of name to int, optional
        The population size; d' halves get half of a single number. Default, per group and
        analysis: the largest size stored for all recordings, or else the smallest count of units,
        ignoring recordings with under half the median count. Smaller recordings are left out.
    n_permutations : int
        For the difference between two correlations.
    confidence : float
        Coverage of the interval of rho.
    workers : int or None
        Processes for computing information again; None for one per core. With any value but 1, a
        script must make the call under ``if __name__ == "__main__":``.
    seed : int
    level_weights : {"auto", "fixed", "own"}
        "fixed" combines the stimulus levels of every recording with the same weights, so that
        harder trials later in training cannot pass for learning. "auto" does so if the recordings
        divide their trials differently among the levels. "own" never does.
    errors : {"robust", "plain"}
        "plain" tests partial correlations as nwbfi 0.1.0 did, as if all scattered alike.

    Returns
    -------
    Result
        ``table`` has a row per ``group``, ``analysis`` and ``measure``: ``n_units``,
        ``n_recordings``, ``rho`` with its ``_low`` and ``_high``, and ``p_value``. ``tables`` has
        ``values`` (the time courses), ``recordings`` and, where they apply, ``stages``,
        ``within_trial``, ``slopes``, ``pairs``, ``controls``, ``eye_splits`` and ``left_out``.

    Examples
    --------
    >>> import nwbfi
    >>> study = nwbfi.simulate_study(4, (8, 8), 180)
    >>> results = {
    ...     name: nwbfi.noise_correlations(session.responses(), "signal")
    ...     for name, session in study.recordings.items()
    ... }
    >>> summary = nwbfi.study_summary(results, study.sessions, n_permutations=99)
    >>> summary.table[["measure", "n_recordings"]].head(1)
                 measure  n_recordings
    0  noise_correlation             4
    """
    design = Design(
        against,
        names_of(by),
        stage,
        condition,
        compare,
        names_of(control),
        analysis,
        subsample,
        n_permutations,
        confidence,
        seed,
        level_weights,
        errors,
    )
    if workers is not None:
        check_count("workers", workers, 1, 1024)
    if isinstance(sessions, str | os.PathLike):
        sessions = read_sessions(sessions, design)
    elif not isinstance(sessions, pd.DataFrame | None):
        raise InputError(f"sessions is a table or its path; got a {type(sessions).__name__}.")
    failures: list[LeftOut] = []
    if isinstance(results, str | os.PathLike):
        also = {name.rpartition(".")[0] for name in [against or "", *design.control]}
        recordings, failures = load_folder(Path(results).expanduser(), also)
    elif isinstance(results, Mapping) and results:
        recordings = _in_memory(results)
    else:
        raise InputError(
            "results is a folder, or a dict from each recording's name to its results."
        )
    return summarize(recordings, sessions, design, partial(_recompute, workers=workers), failures)


def read_sessions(path: PathLike, design: Design) -> pd.DataFrame:
    """Read the table of sessions, spelling the columns that will be used as they are asked for."""
    table = read_user_table(path, needed=["file"])
    asked = [design.against, design.stage, design.condition, *design.by, *design.control]
    wanted = ["date", "stage", "subject", "learning_index", *filter(None, asked)]
    return table.rename(columns={find_column(table, name): name for name in wanted})
