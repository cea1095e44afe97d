"""Checks of the trials' times, before anything is counted."""

import re

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import is_on, report, tagged
from nwbfi.core.checks.wording import leave_out, named, term, undo
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.expressions import parse, times
from nwbfi.core.windows import INTERVAL_TOLERANCE, merged

_NINES = [10**digits - 1 for digits in range(2, 10)]
_LIMITS = [2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)]
SENTINELS = np.array([0, -1, -9, *(sign * n for n in [*_NINES, *_LIMITS] for sign in (1, -1))])
"""Numbers that rigs write where there is no value."""

_FEWEST = 10  # trials, in which a pattern can be seen
_SHARED, _SHARED_IN_BINS = 0.1, 0.5  # of the windows' time, at which sharing is worth a finding


def _columns_in(table: pd.DataFrame, expression: str) -> list[str]:
    names = [expression] if expression in table else list(parse(expression)[1].values())
    return [name for name in names if name in table]


def _codes_in(values: Array) -> list[float]:
    """Return the values that may stand for no value: the usual ones, and others that repeat."""
    found, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    likely = np.isin(found, SENTINELS) | (abs(found) > 1e15)
    if len(found) > 10 and (counts > 1).sum() <= 3:
        likely |= (counts > 2) & (found == np.rint(found))
    likely[1:-1] &= (counts[1:-1] > 1) | (found[1:-1] <= 0)  # one time of 99 s among others is real
    return found[likely].tolist()


def _no_start(table: pd.DataFrame, start: Array, coded: Array, others: Array) -> Array:
    """A trial may well start at zero, but then it stops as soon after as the others do."""
    beyond = coded & ((start < start[others].min()) | (start > start[others].max()))
    has_stop = pd.api.types.is_numeric_dtype(table.get("stop_time"))
    length = numeric_column(table, "stop_time") - start if has_stop else start * np.nan
    if (length[others] > 0).any():
        return beyond & ~((length > 0) & (length <= 2 * np.nanmax(length[others])))
    return beyond & ((start != 0) | (np.arange(len(start)) > 0))


def _misplaced(table: pd.DataFrame, expression: str, name: str, coded: Array) -> Array:
    """Return which of the rows with a code have a time that the other trials rule out."""
    values, none = numeric_column(table, name), np.zeros(len(table), bool)
    others = np.isfinite(values) & ~coded
    if others.sum() < 5 or "start_time" not in table:
        return none
    if name == "start_time":
        return _no_start(table, values, coded, others)
    start = numeric_column(table, "start_time")
    delay = times(table, expression) - start
    known = delay[others & np.isfinite(delay)]
    if len(known) < 3:
        return none
    low, high = np.quantile(known, [0.02, 0.98])
    spacing = np.median(np.diff(np.unique(start[np.isfinite(start)])).tolist() or [np.inf])
    if high - low > 10 * spacing:  # the column is not on the trials' clock at all
        return none
    distance = np.where(coded, np.maximum(known.min() - delay, delay - known.max()), 0)
    outside = (distance > 0) & ((delay < -1e-9) & (low >= 0) | (distance > spacing + high - low))
    # Zero is a real delay in a design with a few delays, but not far below a spread of them.
    spread = len(np.unique(known.round(6))) > 10 and np.nanmax(distance) > 20 * np.ptp(known) / len(
        known
    )
    if outside.sum() > 0.5 * coded.sum() or spread:
        return coded & (distance > 0)
    return none


def _check_zero_delay(ids: pd.Index, name: str, values: Array) -> None:
    """An event that has one delay, or else 0, may be absent there, or may really come at once."""
    zero, others = values == 0, values[(values != 0) & np.isfinite(values)]
    if (
        zero.any()
        and len(others) >= 5
        and re.search(r"(?i)on$|onset|time|cue", name)
        and np.ptp(others) < 0.1 * others.min()
    ):
        report(
            "placeholder_times",
            f"{name!r} is 0 on {named('trial', ids[zero])}, and {np.median(others):g} on the "
            "others. If 0 stands for an event that did not happen, leave them out with "
            f'--where "{term(name)} != 0".',
        )


def placeholders(table: pd.DataFrame, expression: str, chosen: Array) -> Array:
    """Report events that did not happen but are stored as a number, at the positions `chosen`.

    Returns which of those rows have one. The whole table tells what is usual.
    """
    rows = np.zeros(len(chosen), bool)
    if not is_on("placeholder_times"):
        return rows
    for name in _columns_in(table, expression):
        values = numeric_column(table, name)
        codes = _codes_in(values)
        wrong = np.zeros(len(table), bool)
        for code in codes:
            rest = ~np.isin(values, codes) | (values == code)
            wrong[rest] |= _misplaced(table[rest], expression, name, values[rest] == code)
        wrong, values = wrong[chosen], values[chosen]
        if wrong.any():
            report(
                "placeholder_times",
                f"{name!r} is {listing(np.unique(values[wrong]).tolist())} on "
                f"{named('trial', table.index[chosen[wrong]])}, which stands for an event that "
                f"did not happen. They were left out; {undo('placeholder_times')} keeps them.",
            )
        elif name not in ("start_time", "stop_time"):
            _check_zero_delay(table.index[chosen], name, values)
        rows |= wrong
    return rows


def same_start(table: pd.DataFrame) -> str | None:
    """If all trials start at one time, say so."""
    if not is_on("zero_bounds") or not pd.api.types.is_numeric_dtype(table.get("start_time")):
        return None
    start = table["start_time"].dropna()
    if len(start) < _FEWEST or start.nunique() > 1:
        return None
    return tagged(
        "zero_bounds",
        f"Every trial has the start_time {start.iloc[0]:g}, so spikes and events seem to count "
        "from each trial's own start, and the trials cannot be told apart. NWB needs one clock: "
        "convert a table of spikes by trial with nwbfi convert, or align on a time that is on "
        "the recording's clock with --align.",
    )


def check_one_clock(table: pd.DataFrame, zero: Array, length: float) -> None:
    """Refuse trials that all start at one time, unless their windows of this length lie apart."""
    if (problem := same_start(table)) and np.ptp(zero) < 0.1 * len(zero) * length:
        raise InputError(problem)


def _counts_rows(values: pd.Series) -> bool:
    return pd.api.types.is_integer_dtype(values) and values.is_unique


def repeated(table: pd.DataFrame, edges: Array) -> Array:
    """Report trials that are listed again, with the same window and values; return the copies."""
    copies = np.zeros(len(table), bool)
    if not is_on("repeated_trials") or np.diff(np.sort(edges[:, 0])).min(initial=1) > 1e-6:
        return copies
    if len(table) < _FEWEST or not set(table) - {"start_time", "stop_time"}:
        return copies  # nothing tells that they are the same trial
    facts = table[[name for name, values in table.items() if not _counts_rows(values)]]
    facts = facts.astype(str).set_axis(range(facts.shape[1]), axis=1)
    copies = facts.assign(window=edges[:, 0].round(6)).duplicated().to_numpy()
    if copies.any():
        report(
            "repeated_trials",
            "The table lists trials twice, so that their windows overlap wholly. The copies were "
            f"left out: {named('trial', table.index[copies])}; {undo('repeated_trials')} keeps "
            "them.",
        )
    return copies


def check_overlap(ids: pd.Index, edges: Array, offsets: Array | None) -> None:
    """Report windows that share their time, since every test takes trials as independent."""
    if not is_on("overlapping_windows"):
        return
    order = np.argsort(edges[:, 0], kind="stable")
    windows = edges[order][:, [0, -1]]
    shared = 1 - np.diff(merged(windows)).sum() / np.diff(windows).sum()
    twice = (
        (np.diff(windows[:, 0]) < 0.02 * np.diff(windows[1:])[:, 0]).mean() if len(ids) > 1 else 0
    )
    if shared < (_SHARED if edges.shape[1] == 2 else _SHARED_IN_BINS) and twice < 0.02:
        return
    apart, reach = np.zeros(len(ids), bool), -np.inf
    for row, (start, stop) in zip(order, windows.tolist(), strict=True):
        if start >= reach - INTERVAL_TOLERANCE:
            apart[row], reach = True, stop
    spacing = np.quantile(np.diff(windows[:, 0]), 0.02)
    if twice < 0.02 and spacing > 1e-3:
        first = 0 if offsets is None else max(offsets[0], min(0, offsets[-1] - spacing))
        step = 1e-3 if edges.shape[1] == 2 else edges[0, 1] - edges[0, 0]
        length = max(step, np.floor(spacing / step + 1e-6) * step)
        remedy = f"Shorten them, as with --window {first:.6g} {first + length:.6g}"
    else:
        remedy = f"Keep one trial of each time with {leave_out('trial', ids[~apart], ids)}"
    report(
        "overlapping_windows",
        f"The windows of {named('trial', ids[~apart])} overlap earlier ones, so {shared:.0%} of "
        f"the time is counted again and error bars are too narrow. {remedy}.",
    )


def check_order(name: str, table: pd.DataFrame) -> None:
    """Report rows of an interval table that lack a bound, are out of order, or overlap."""
    ends = table.filter(["start_time", "stop_time"]).select_dtypes("number")
    for end, missing in ends.isna().sum().items():
        if missing:
            report("table_order", f"{name}: {end} is missing on {plural(missing, 'row')}.")
    if ends.shape[1] < 2:
        return
    start, stop = ends.dropna().sort_values("start_time").to_numpy(float).T
    if not ends["start_time"].dropna().is_monotonic_increasing:
        report("table_order", f"{name}: the rows are not in time order.")
    if overlaps := int(np.sum(start[1:] < stop[:-1] - INTERVAL_TOLERANCE)):
        report("table_order", f"{name}: {plural(overlaps, 'overlap')} between consecutive rows.")
