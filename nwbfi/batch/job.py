"""The work on one recording. It changes no file, so it can be repeated or killed at any time."""

import gc
import io
import tempfile
import threading
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import nwbfi
from nwbfi.batch import catalogue
from nwbfi.batch.recipe import Recipe
from nwbfi.batch.request import Request
from nwbfi.core import progress
from nwbfi.core.errors import InputError, MissingExtraError, NwbfiError, NwbfiWarning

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


def _analyse(recipe: Recipe, source: Any) -> Outcome:
    session = nwbfi.read(source, units_table=recipe.analyses[0].responses.units_table)
    outcome, results = Outcome(), {}
    counted: dict = {}
    with session._store.opened():
        for analysis in recipe.analyses:
            request = Request(session, analysis.responses, analysis.seed, counted)
            try:
                step = catalogue.steps()[analysis.step]
                results[analysis.name] = step.run(request, **analysis.options)
            except Exception as error:  # the other analyses may still work
                outcome.failures.append(failure(analysis.name, error))
        if results:
            with tempfile.TemporaryDirectory() as scratch:
                nwbfi.save(path := Path(scratch, "results.nwb"), results, session=session)
                outcome.contents = path.read_bytes()
    for name, result in results.items():
        result.to_csv(text := io.StringIO())
        outcome.tables[name] = text.getvalue()
    notes = [note for result in results.values() for note in result.provenance.notes]
    outcome.notes = list(dict.fromkeys([*session._store.notes, *notes]))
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
            with _one_at_a_time, threadpool_limits(1), progress.hidden(), warnings.catch_warnings():
                warnings.simplefilter("ignore", NwbfiWarning)
                return _analyse(self.recipe, self.source)
        except Exception as error:
            return Outcome(failures=[failure("", error)])
        finally:
            gc.collect()  # a session refers to itself, and may hold much
