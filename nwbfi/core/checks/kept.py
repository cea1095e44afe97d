"""Spikes that were kept only inside trials, in a file that has no obs_intervals to say so."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.checks.chance import count_between, spikes_around
from nwbfi.core.checks.registry import is_on, report, tagged
from nwbfi.core.checks.watch import SpikeWatch
from nwbfi.core.checks.wording import named, undo
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.windows import covered, merged

_SPIKES_DUE = 60  # between the trials, of which none came


class Kept(NamedTuple):
    """The times at which spikes were kept: each trial, and a margin on either side."""

    intervals: Array
    before: float
    after: float


def only_in_trials(watch: SpikeWatch, trials: pd.DataFrame, edges: Array) -> Kept | None:
    """Return when spikes were kept, if that was only around trials and windows reach beyond."""
    bounds = trials.filter(["start_time", "stop_time"]).select_dtypes("number").to_numpy(float)
    if not is_on("only_in_trials") or bounds.shape[1] < 2:
        return None
    if len(bounds) < 6 or not len(times := watch.pooled):
        return None
    if np.isnan(bounds[:, 1]).all():  # then the trials last until their latest spike
        starts = np.sort(bounds[:, 0])
        length = np.fmax.reduce(spikes_around(times, starts[1:])[0] - starts[:-1])
        bounds = np.column_stack([starts, starts + length])
    if len(bounds := merged(bounds[bounds[:, 1] > bounds[:, 0]])) < 6:
        return None
    stop, start = bounds[:-1, 1], bounds[1:, 0]  # of each pause between trials
    previous, following = spikes_around(times, (stop + start) / 2)
    after = max(0.0, float((previous - stop).max()))
    before = max(0.0, float((start - following).max()))
    silent = np.maximum(start - stop - before - after, 0)
    rate = count_between(times, *bounds.T).sum() / np.diff(bounds).sum()
    usual = np.median(silent)
    if usual < 0.1 * np.median(start - stop) or rate * usual * len(silent) < _SPIKES_DUE:
        return None
    # Neurons that fire only for the stimulus fade out inside the trial: nothing was cut.
    slack = 5 / (rate * len(bounds))
    first = spikes_around(times, bounds[:, 0])[1] - bounds[:, 0]
    last = bounds[:, 1] - spikes_around(times, bounds[:, 1])[0]
    if min(first.min(), last.min()) > 20 * slack:
        return None
    before, after = (
        float(np.ceil(1e3 * margin - 1e-3) / 1e3) if margin > 1e-6 else 0.0
        for margin in (before, after)
    )
    kept = merged(bounds + np.array([-before, after]))
    missed = np.diff(edges[:, [0, -1]])[:, 0] - time_in(kept, edges[:, [0, -1]])[:, 0]
    return Kept(kept, before, after) if missed.max() > 0.01 * np.ptp(edges[0]) + slack else None


def time_in(intervals: Array, edges: Array) -> Array:
    """Return how long each bin, shape (trials, bins), lies in sorted intervals that are apart."""
    lengths = np.diff(intervals)[:, 0]
    elapsed = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
    return np.diff(np.interp(edges, intervals.ravel(), elapsed.ravel()))


def _window_inside(kept: Kept, edges: Array, offsets: Array) -> str | None:
    """Return the option for the part of the window that nearly every trial has."""
    steps = offsets if len(offsets) > 2 else np.linspace(offsets[0], offsets[1], 101)
    inside = covered(edges[:, :1] + steps - offsets[0], kept.intervals).mean(axis=0) >= 0.95
    if not inside.any():
        return None
    first = int(inside.argmax())
    last = first + int(np.r_[inside[first:], False].argmin())
    return f"--window {round(steps[first], 9) + 0:.6g} {round(steps[last], 9) + 0:.6g}"


def recorded_time(kept: Kept, edges: Array, offsets: Array | None, ids: pd.Index) -> Array:
    """Report windows that reach outside, and return how much of each bin counts: NaN for none.

    A single bin keeps the part that is inside. Of several, each is kept whole or not at all.
    """
    recorded, lengths = time_in(kept.intervals, edges), np.diff(edges)
    short, single = recorded < 0.99 * lengths, edges.shape[1] == 2
    empty = recorded < 0.1 * lengths if single else short
    found = "Spikes were kept only inside trials"
    if kept.before + kept.after > 0.01:
        found += f" (from {kept.before:.2g} s before each to {kept.after:.2g} s after)"
    found += f", and the windows of {named('trial', ids[short.any(axis=1)])} reach outside."
    inside = None if offsets is None else _window_inside(kept, edges, offsets)
    remedy = f"Stay inside with {inside}" if inside else "Move the window inside the trials"
    remedy += f", or if the silence is real, give {undo('only_in_trials')}."
    if empty.all():
        raise InputError(tagged("only_in_trials", f"{found} {remedy}"))
    done = "Rates are over the part inside" if single else "Bins outside count as not observed"
    if short.any():
        report("only_in_trials", f"{found} {done}. {remedy}")
    return np.where(empty, np.nan, np.where(short, recorded, lengths))
