"""Checking stored results against what their provenance gives today."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import nwbfi
from nwbfi.core.arguments import checked
from nwbfi.core.columns import names_of
from nwbfi.core.errors import FileError, InputError, listing, unknown
from nwbfi.core.progress import progress
from nwbfi.core.result import Result, own_tables
from nwbfi.core.version import __version__
from nwbfi.repeating.repeat import CannotRepeat, Repeater

SAME, DIFFERS, CANNOT = "same", "differs", "cannot be repeated"

_TOLERANCE = 1e-6


def _close(stored: Any, again: Any) -> bool:
    stored, again = np.asarray(stored), np.asarray(again)
    if stored.shape != again.shape or not {stored.dtype.kind, again.dtype.kind} <= set("biuf"):
        return stored.tolist() == again.tolist()
    stored, again = stored.astype(float), again.astype(float)
    typical = np.abs(stored[np.isfinite(stored)])
    floor = 1e-3 * _TOLERANCE * (np.median(typical) if typical.size else 0) + 1e-12
    return np.allclose(again, stored, rtol=_TOLERANCE, atol=floor, equal_nan=True)


def _differences(stored: Result, again: Result) -> Iterator[str]:
    """Name the stored parts that differ. Parts that a later version adds do not count."""
    tables = own_tables(again)
    for label, table in own_tables(stored).items():
        other, prefix = tables.get(label), f"{label}." if label else ""
        if other is None or len(other) != len(table):
            yield f"the rows of {label or 'the main table'}"
            continue
        for name, values in table.items():
            if name not in other or not _close(values, other[name]):
                yield f"{prefix}{name}"
    for name, array in stored.arrays.items():
        if name not in again.arrays or not _close(array, again.arrays[name]):
            yield name


def _verdict(result: Result, repeater: Repeater) -> tuple[str, str]:
    differing: list[str] = []
    problem = ""
    try:
        differing = list(_differences(result, repeater.repeat(result)))
    except CannotRepeat as error:
        problem = str(error)
    except InputError as error:
        problem = f"the analysis is now refused: {error}".rstrip(".")
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        problem = f"its record is damaged ({error!r})"
    if repeater.changed:
        return (
            DIFFERS,
            f"the recording no longer gives {' or '.join(dict.fromkeys(repeater.changed))}",
        )
    if problem:
        return CANNOT, problem
    if not differing:
        return SAME, ""
    version = result.provenance.version
    hint = "" if version == __version__ else f"; it was computed by nwbfi {version}"
    return DIFFERS, f"in {listing(differing, 6)}{hint}"


@checked
def verify(
    file: str | os.PathLike[str],
    names: str | Sequence[str] | None = None,
    *,
    source: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Compute each stored result again from its provenance, and compare. Nothing is written.

    A result is the same if the recording still gives the values that it used, and every stored
    number comes out again to within one part in a million.

    Parameters
    ----------
    file : str or Path
        A recording with appended results, or a results file.
    names : str or sequence of str, optional
        Check only these.
    source : str or Path, optional
        The recording of a results file, if it has moved or is at a URL.

    Returns
    -------
    DataFrame
        A row per result: ``name``, ``kind``, ``status`` (``"same"``, ``"differs"`` or ``"cannot be
        repeated"``) and the ``reason`` for either of the last two.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.write_session("verified.nwb", nwbfi.simulate_recording(4, 70).session)
    >>> responses = nwbfi.read("verified.nwb").responses()
    >>> nwbfi.append("verified.nwb", nwbfi.tuning_curves(responses, "signal"))
    >>> nwbfi.verify("verified.nwb")["status"].tolist()
    ['same']
    """
    stored = nwbfi.list_results(file)
    kinds = dict(zip(stored["name"], stored["kind"], strict=True))
    wanted = list(kinds) if names is None else names_of(names)
    for name in wanted:
        if name not in kinds:
            raise unknown("stored result", name, kinds)
    if source is not None:
        nwbfi.list_results(source)  # a wrong path is the user's to correct, not a verdict
    repeater, rows = Repeater(*([] if source is None else [source]), file), []
    with progress("Verifying", len(wanted)) as advance:
        for name in wanted:
            try:
                verdict = _verdict(nwbfi.load_results(file, name)[name], repeater)
            except FileError as error:
                verdict = DIFFERS, str(error).rstrip(".")
            rows.append((name, kinds[name], *verdict))
            advance(1)
    return pd.DataFrame(rows, columns=["name", "kind", "status", "reason"])
