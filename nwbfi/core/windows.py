"""Each trial's window and bins on the recording's clock, and the spikes that fall in them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.errors import InputError
from nwbfi.core.expressions import times

# Spikes and events share a sample clock, so spikes do land on bin edges. One that rounding error
# puts just before an edge is on it, and so belongs to the bin that starts there.
SPIKE_TOLERANCE = 1e-9
# A window may overshoot an observation interval by this much: far less than one sample.
INTERVAL_TOLERANCE = 1e-6


def bin_offsets(window: Sequence[float | str], bin_size: float | None) -> tuple[float, float, int]:
    """Check a window and its bin size, and return its start, its end and the number of bins."""
    try:
        start, stop = (float(edge) for edge in window)
    except (TypeError, ValueError):
        raise InputError(f"window takes two times in seconds; got {window!r}.") from None
    if not (np.isfinite([start, stop]).all() and start < stop):
        raise InputError(f"The window must start before it ends; got {start:g} to {stop:g}.")
    if bin_size is None:
        return start, stop, 1
    if not 1e-7 < bin_size <= stop - start + INTERVAL_TOLERANCE:
        raise InputError(
            f"The bin size must be in seconds, above 0 and at most the window's {stop - start:g}; "
            f"got {bin_size:g}."
        )
    n_bins = round((stop - start) / bin_size)
    if abs(n_bins * bin_size - (stop - start)) > 1e-3 * bin_size:
        raise InputError(
            f"Bins of {bin_size:g} s do not fill the window of {stop - start:g} s. Use bins of "
            f"{(stop - start) / n_bins:.8g} s, or end the window at {start + n_bins * bin_size:g}."
        )
    return start, stop, n_bins


def needed_times(trials: pd.DataFrame, align: str, whole_trial: bool) -> tuple[Array, Array, str]:
    """Return each trial's time zero, whether it has the times needed, and the reason if not."""
    if not whole_trial:
        zero = times(trials, align)
        usable = np.isfinite(zero)
        if not usable.any():
            raise InputError(
                f"{align!r} is missing on every selected trial. Align on another time."
            )
        return zero, usable, f"{align} is missing"
    zero, stop = numeric_column(trials, "start_time"), numeric_column(trials, "stop_time")
    usable = np.isfinite(zero) & np.isfinite(stop) & (stop > zero)
    if not usable.any():
        raise InputError(
            "No selected trial has a stop_time after its start_time, so there is no default "
            "window. Give one in seconds from time zero, such as --window 0 1."
        )
    return zero, usable, "start_time or stop_time is missing, or they are out of order"


def merged(intervals: Array) -> Array:
    """Return intervals, shape (n, 2), in order, with those that touch joined."""
    intervals = intervals[~np.isnan(intervals).any(axis=1)]
    if not len(intervals):
        return intervals
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    reach = np.maximum.accumulate(stops)
    first = np.r_[True, starts[1:] > reach[:-1] + INTERVAL_TOLERANCE]
    return np.column_stack([starts[first], reach[np.r_[first[1:], True]]])


def covered(edges: Array, intervals: Array) -> Array:
    """Return which bins, shape (trials, bins), lie wholly inside the intervals."""
    starts, stops = merged(intervals).T
    within = np.searchsorted(starts, edges[:, :-1] + INTERVAL_TOLERANCE, side="right")
    return edges[:, 1:] <= np.r_[-np.inf, stops][within] + INTERVAL_TOLERANCE


def overlapping(edges: Array, intervals: Array) -> Array:
    """Return which trials' windows reach into any of the intervals."""
    starts, stops = merged(intervals).T
    before = np.searchsorted(starts, edges[:, -1] - INTERVAL_TOLERANCE)
    return np.r_[-np.inf, stops][before] > edges[:, 0] + INTERVAL_TOLERANCE


def in_order(train: Array) -> tuple[Array, bool]:
    """Return a spike train sorted and without NaN, and whether it had to be mended."""
    if (
        (train[1:] >= train[:-1]).all()
        and np.isfinite(train[:1]).all()
        and np.isfinite(train[-1:]).all()
    ):
        return train, False
    return np.sort(train[np.isfinite(train)]), True
