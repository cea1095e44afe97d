"""Checks of sampled series: the first volumes of an fMRI run, and lost samples of gaze."""

import numpy as np

from nwbfi.core.checks.registry import is_on
from nwbfi.core.checks.trials import SENTINELS
from nwbfi.core.columns import Array

_MOST_UNSETTLED = 12
_SETTLED = 1e-3  # of the signal
_SHORTEST_LOSS = 0.01  # seconds
_MARGIN = 0.05  # seconds around a loss, in which the lid is closing or opening


def unsettled_volumes(series: Array) -> tuple[int, float]:
    """Count a run's first volumes that stand out, and give the first one's relative excess.

    `series` is volumes x voxels. If the first volume stands out, those after it count for as long
    as the signal goes on settling.
    """
    most = min(_MOST_UNSETTLED, len(series) // 4)
    if not is_on("first_volumes") or len(series) < 20 or not series.size:
        return 0, 0.0
    signal, volume = series.mean(axis=1), np.arange(len(series))
    excess = signal - np.polyval(np.polyfit(volume[most:], signal[most:], 1), volume)
    level, later = abs(signal[most:].mean()), excess[most:]
    least = max(5 * _SETTLED * level, 1e-9)
    apart = abs(excess) > max(1.2 * abs(later).max(), 4 * later.std(), least)
    steps = -np.diff(excess)
    if not (apart[0] or abs(steps[0]) > max(2 * abs(steps[most:]).max(), least)):
        return 0, 0.0
    noise = np.quantile(abs(np.diff(later, 2)), 0.25)  # about one SD of a step, whatever the task
    settling = np.sign(excess[0] if apart[0] else steps[0]) * steps > max(
        _SETTLED * level, 2 * noise
    )
    count = 1
    while count < most and (apart[count] or settling[count]):
        count += 1
    return count, float((signal[0] - signal[count]) / max(level, later.std(), 1e-12))


def _codes(values: Array) -> Array:
    """Return which samples of one signal are a constant that lies far from all the others."""
    known = values[np.isfinite(values)]
    coded = np.zeros(len(values), bool)
    if len(known) < 100:
        return coded
    some = known[:: 1 + len(known) // 100_000]
    ends = [known.min(), known.max()]
    candidates = {*ends, *np.intersect1d(some, SENTINELS).tolist()}
    real = some[~np.isin(some, list(candidates))]
    if len(real) < 0.2 * len(some) or not np.ptp(real):
        return coded
    low, high = np.quantile(real, [0.05, 0.95])
    for code in candidates:
        same = values == code
        far = max(low - code, code - high) > 3 * (high - low)
        held = np.count_nonzero(same[1:] & same[:-1]) >= 3
        if far and (code in SENTINELS or abs(code) > 1e6 or held):
            coded |= same
    return coded


def lost_pupil(size: Array) -> Array:
    """Return which samples of pupil size, shape (samples, eyes), are a blink or a sentinel."""
    lost = size == 0
    if is_on("lost_gaze"):
        lost |= np.column_stack([_codes(column) for column in size.T])
        lost |= (size < 0) & (np.mean(size > 0) > 0.7) & np.isin(size, SENTINELS)
    return lost


def lost_gaze(xy: Array, times: Array, blinks: tuple[Array, Array] | None) -> Array:
    """Return which samples of gaze, shape (samples, 2), are not a position.

    They are sentinel values and both axes stuck at zero, each with a margin, and the time of
    `blinks`, which are the pupil's times and which of them it was lost at.
    """
    if not is_on("lost_gaze"):
        return np.zeros(len(xy), bool)
    coded = _codes(xy[:, 0]) | _codes(xy[:, 1])
    zero = np.asarray((xy == 0).all(axis=1))
    moving = np.mean((xy[1:] != xy[:-1]).any(axis=1)[~zero[1:]].tolist() or [0]) > 0.9
    if moving and len(xy) >= 100 and 0 < zero.mean() < 0.5:  # a real eye never stays exactly there
        step = int(np.clip(_SHORTEST_LOSS / max(np.median(np.diff(times)), 1e-6), 3, 40))
        runs = np.convolve(zero, np.ones(step), "same") >= step
        coded |= zero & (np.convolve(runs, np.ones(2 * step), "same") > 0)
    moments = times[coded]
    near = np.searchsorted(moments, times + _MARGIN) > np.searchsorted(moments, times - _MARGIN)
    if blinks is not None:
        near |= np.interp(times, blinks[0], blinks[1], left=0, right=0) > 0.5
    return near & np.isfinite(xy).all(axis=1)
