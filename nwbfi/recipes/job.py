"""The work on one recording. It changes no file, so it can be repeated or killed at any time."""

import gc
import importlib
import io
import sys
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import nwbfi
from nwbfi.core import progress
from nwbfi.core.errors import (
    InputError,
    MissingExtraError,
    NwbfiError,
    collecting,
    silenced,
)
from nwbfi.core.result import Result
from nwbfi.core.session import Session, store_of
from nwbfi.nwb.reader import reading_once
from nwbfi.nwb.results_file import saving
from nwbfi.recipes.recipe import Recipe
from nwbfi.steps.request import Request
from nwbfi.steps.step import Step

# A Dask worker may have several threads, but HDF5's handles and BLAS's limits are the process's.
_one_at_a_time = threading.Lock()


class Failure(NamedTuple):
    """Why an analysis has no result. `analysis` is empty when the whole file failed."""

    analysis: str
    reason: str
    final: bool = False  # the same recipe would fail again on the same data


@dataclass
class Outcome:
    """What a worker hands back."""

    contents: bytes = b""  # of the results file
    tables: dict[str, str] = field(default_factory=dict)  # each main table, as CSV
    failures: list[Failure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def failure(analysis: str, error: Exception) -> Failure:
    """Put an error into one line."""
    kind = "" if isinstance(error, NwbfiError) else f"{type(error).__name__}: "
    return Failure(analysis, " ".join(f"{kind}{error}".split()), isinstance(error, InputError))


def session_for(recipe: Recipe, source: Any) -> Session:
    """Open a recording with the units that a recipe's analyses share."""
    first, *others = (one.responses for one in recipe.analyses)
    series = first.series if all(one.series == first.series for one in others) else None
    return nwbfi.read(source, units_table=first.units_table, series=series)


def _as_csv(result: Result) -> str:
    """Go by way of bytes, as a StringIO takes several times the memory of a long table's text."""
    with io.TextIOWrapper(encoded := io.BytesIO(), "utf-8", "replace", newline="") as text:
        result.to_csv(text)
        text.flush()
        return encoded.getvalue().decode()


def _analyse(recipe: Recipe, source: Any) -> Outcome:
    for analysis in recipe.analyses:
        for module in analysis.modules:  # a new worker does not know of a script's analyses
            if module != "__main__" and module not in sys.modules:
                importlib.import_module(module)
    outcome = Outcome()
    results: dict[str, Result] = {}
    counted: dict = {}
    with collecting() as notes:
        session = session_for(recipe, source)
        many_windows = len({one.responses for one in recipe.analyses}) > 1
        with reading_once(store_of(session), many_windows):
            for one in recipe.analyses:
                request = Request(
                    source, session, one.responses, one.seed, one.asked, counted, results
                )
                try:
                    results[one.name] = Step(one.step).run(request, one.options)
                except Exception as error:  # the other analyses may still work
                    outcome.failures.append(failure(one.name, error))
            if results:
                with tempfile.TemporaryDirectory() as scratch:
                    with saving(path := Path(scratch, "results.nwb"), results, session, False):
                        pass
                    outcome.contents = path.read_bytes()
    for name, result in results.items():
        outcome.tables[name] = _as_csv(result)
        notes += result.provenance.notes
    outcome.notes = list(dict.fromkeys(notes))
    return outcome


@dataclass(frozen=True)
class Job:
    """A recipe and one recording. Calling it never raises: what goes wrong is in the outcome."""

    recipe: Recipe
    source: Any
    version: str = nwbfi.__version__

    def __call__(self) -> Outcome:
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own, and only a loaded one is limited)
        from threadpoolctl import threadpool_limits

        try:
            if self.version != nwbfi.__version__:
                raise MissingExtraError(
                    f"A worker has nwbfi {nwbfi.__version__}. Install {self.version} there."
                )
            # One thread everywhere, so that not even rounding depends on where the job ran.
            with _one_at_a_time, threadpool_limits(1), progress.hidden(), silenced():
                return _analyse(self.recipe, self.source)
        except Exception as error:
            return Outcome(failures=[failure("", error)])
        finally:
            gc.collect()  # a session refers to itself, and may hold much
