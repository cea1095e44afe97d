"""The two ends of a window: each is seconds from time zero, or a trial column."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, stored_name
from nwbfi.core.errors import InputError
from nwbfi.core.expressions import times

End = float | str


def as_numbers(window: Sequence[End] | None) -> Sequence[End] | None:
    """Turn the ends that were typed as numbers into numbers."""

    def one(end: End) -> End:
        try:
            return float(end) if isinstance(end, str) else end
        except ValueError:
            return end

    return tuple(map(one, window)) if window is not None and names_columns(window) else window


def names_columns(window: Sequence[End] | None) -> bool:
    """Return whether either end is a column, or an expression over columns."""
    return window is not None and any(isinstance(end, str) for end in window)


def _from_zero(trials: pd.DataFrame, end: End, zero: Array) -> Array:
    """Return one end in seconds from time zero, for each trial."""
    if not isinstance(end, str):
        return np.full(len(trials), float(end))
    values = times(trials, end, "A window's end")
    known = np.isfinite(values) & np.isfinite(zero)
    if not known.any():
        raise InputError(f"{end!r} is missing on every trial. Give the window another end.")
    # A time on the recording's clock keeps step with time zero, and a duration does not.
    away, size = abs(values - zero)[known], abs(values)[known]
    on_clock = stored_name(trials, end) in ("start_time", "stop_time") or away.sum() < size.sum()
    return values - zero if on_clock else values


def offsets_of(trials: pd.DataFrame, align: str, window: Sequence[End]) -> Array:
    """Return each trial's window in seconds from time zero, shape (trials, 2); NaN if unknown."""
    if len(window) != 2:
        raise InputError(f"window takes two times in seconds, or columns; got {window!r}.")
    zero = times(trials, align)
    return np.column_stack([_from_zero(trials, end, zero) for end in window])


def in_words(window: Sequence[End], align: str) -> str:
    """Describe a window, as in 'from 0 to 0.5 s relative to cue'."""
    if not names_columns(window):
        return f"from {window[0]:g} to {window[1]:g} s relative to {align}"
    start, stop = (end if isinstance(end, str) else f"{end:g} s" for end in window)
    return f"from {start} to {stop}, with time zero at {align}"
