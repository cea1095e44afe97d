"""From eye-tracking series to each trial's position, velocity and pupil size."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import report
from nwbfi.core.checks.series import lost_gaze, lost_pupil
from nwbfi.core.checks.wording import named, undo
from nwbfi.core.columns import Array, names_of
from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity
from nwbfi.core.store import Series
from nwbfi.core.window_ends import offsets_of
from nwbfi.core.windows import needed_times
from nwbfi.numerics.moments import ratio

MIN_COVERAGE = 0.5
"""A trial needs valid samples for this share of its window."""


def find_series(
    series: Mapping[str, Series], position: str | Sequence[str] | None, pupil: str | None
) -> tuple[list[str], str | None]:
    """Return the names of the position and pupil series: those given, or the only likely ones."""
    pupils = [name for name in series if "pupil" in name.lower()]
    positions = names_of(position) or [
        name
        for name in series
        if re.search("eye|gaze", name.lower()) and name not in [*pupils, pupil]
    ]
    if not position and len(positions) != 1:
        raise InputError(
            "Name the series of eye position with --position (twice, if x and y are apart). "
            f"The recording has: {listing(positions or series, 40)}."
        )
    pupils = [name for name in pupils if name not in positions] if pupil is None else [pupil]
    if len(pupils) > 1:
        raise InputError(f"Choose the series of pupil size with --pupil: {listing(pupils)}.")
    for name in [*positions, *pupils]:
        if name not in series:
            raise unknown("time series", name, series)
    return positions, pupils[0] if pupils else None


def _samples(series: Mapping[str, Series], name: str) -> Series:
    """Return a series as samples x columns, in order of time."""
    data, times, unit = series[name]
    data, times = np.asarray(data), np.asarray(times, float)
    if data.dtype.kind not in "iuf" or data.ndim > 2 or not 2 <= len(data) == len(times):
        raise InputError(
            f"{name!r} must hold a row of numbers for each of its times, but has the shape "
            f"{data.shape} for {len(times):,} times. Choose another series."
        )
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
    return Series(data.reshape(len(data), -1)[order].astype(float), times[order], unit)


def _position(series: Mapping[str, Series], names: list[str]) -> Series:
    parts = [_samples(series, name) for name in names]
    if any(not np.array_equal(part.times, parts[0].times) for part in parts):
        raise InputError(f"{listing(names)} have different times, so they are not one x and y.")
    data = np.hstack([part.data for part in parts])
    if data.shape[1] != 2:
        raise InputError(
            f"Eye position needs two columns, x and y; {listing(names)} gives {data.shape[1]}. "
            "Give --position one series of both, or one for each."
        )
    return parts[0]._replace(data=data)


def _windows(responses: Responses) -> Array:
    """Return where each trial's spikes were counted on the recording's clock, shape (2, trials)."""
    trials, window = responses.trials, responses.parameters.get("window")
    if window is None and not responses.parameters and responses.bin_edges is not None:
        window = responses.bin_edges[[0, -1]]
    align = responses.parameters.get("align", "start_time")
    zero = needed_times(trials, align, window is None)[0]
    if window is None:
        return np.array([zero, trials["stop_time"]], float)
    return zero + offsets_of(trials, align, window).T


def _means(values: Array, times: Array, windows: Array, span: int = 0) -> Array:
    """Average the valid rows in each window. Row i describes the samples i to i + `span`."""
    valid = np.asarray(np.isfinite(values).all(axis=1))
    totals = np.zeros((len(values) + 1, values.shape[1] + 1))
    np.cumsum(np.column_stack([valid, np.where(valid[:, None], values, 0)]), 0, out=totals[1:])
    first, last = np.searchsorted(times, windows - 1e-9)
    first = np.minimum(first, len(values))
    sums = totals[np.maximum(last - span, first)] - totals[first]
    expected = (windows[1] - windows[0]) / np.median(np.diff(times)) - span
    enough = sums[:, :1] >= MIN_COVERAGE * expected[:, None]
    return ratio(sums[:, 1:], np.where(enough, sums[:, :1], 0))


def _report_lost(moments: Array, windows: Array, ids: pd.Index) -> None:
    first, last = np.searchsorted(moments, windows)
    if (hit := last > first).any():
        report(
            "lost_gaze",
            f"Gaze holds blinks or sentinel values on {named('trial', ids[hit])}. Those samples "
            f"count as not tracked; {undo('lost_gaze')} keeps them.",
        )


def per_trial(
    responses: Responses,
    series: Mapping[str, Series],
    position: list[str],
    pupil: str | None,
    smoothing: int,
) -> tuple[pd.DataFrame, dict[str, Quantity]]:
    """Return each trial's eye variables, NaN where tracking was lost, and their units."""
    windows = _windows(responses)
    xy, times, unit = _position(series, position)
    sizes = None if pupil is None else _samples(series, pupil)
    blinks = (
        None if sizes is None else (sizes.times, np.asarray(lost_pupil(sizes.data).all(axis=1)))
    )
    lost = lost_gaze(xy, times, blinks)
    _report_lost(times[lost], windows, responses.trials.index)
    xy = np.where(lost[:, None], np.nan, xy)
    # A moving average of the steps between samples is the step across the whole average.
    elapsed = (times[smoothing:] - times[:-smoothing])[:, None]
    velocity = ratio(xy[smoothing:] - xy[:-smoothing], elapsed)
    motion = np.column_stack([velocity, np.linalg.norm(velocity, axis=1)])
    columns = [*_means(xy, times, windows).T, *_means(motion, times, windows, smoothing).T]
    quantities = {
        "eye_x": Quantity(unit, "Horizontal eye position"),
        "eye_y": Quantity(unit, "Vertical eye position"),
        "eye_velocity_x": Quantity(f"{unit}/s", "Horizontal eye velocity"),
        "eye_velocity_y": Quantity(f"{unit}/s", "Vertical eye velocity"),
        "eye_speed": Quantity(f"{unit}/s", "Eye speed"),
    }
    if sizes is not None:
        size, pupil_times, unit = sizes
        size = np.where(lost_pupil(size), np.nan, size)
        columns.append(_means(size, pupil_times, windows).mean(axis=1))
        quantities["pupil"] = Quantity(unit, "Pupil size")
    table = pd.DataFrame(dict(zip(quantities, columns, strict=True)), responses.trials.index)
    if len(table.dropna()) < 2:
        at_fault = pupil if len(table.filter(like="eye").dropna()) >= 2 else position[0]
        own = _samples(series, str(at_fault)).times
        raise InputError(
            f"{at_fault!r} covers too few trials: it runs from {own[0]:g} to {own[-1]:g} s, and "
            f"the windows from {windows.min():g} to {windows.max():g} s. Check that they share a "
            f"clock, and that a window holds more than --smoothing ({smoothing}) valid samples."
        )
    return table, quantities
