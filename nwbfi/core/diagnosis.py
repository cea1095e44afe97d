"""Recognising windows that miss their trials or the spikes, and units held for only a while.

Nothing is rescaled here: a mismatch of clocks becomes an error that suggests the fix.
"""

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.wording import leave_out
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.core.tally import Counted

# A silence in which this many spikes were due is not chance.
_SPIKES_DUE = 30


def trial_extents(trials: pd.DataFrame) -> tuple[Array, Array] | None:
    """Return each trial's start and its stop, or else the next start; None without times."""
    if not pd.api.types.is_numeric_dtype(trials.get("start_time")):
        return None
    start = trials["start_time"].to_numpy(float)
    starts = np.unique(start[np.isfinite(start)])
    if len(starts) < 2:
        return None
    following = np.r_[starts[1:], starts[-1] + np.median(np.diff(starts))]
    end = following[np.minimum(np.searchsorted(starts, start), len(starts) - 1)]
    if pd.api.types.is_numeric_dtype(trials.get("stop_time")):
        stop = trials["stop_time"].to_numpy(float)
        end = np.where(stop > start, stop, end)
    return start, end


def alignment_problem(
    trials: pd.DataFrame, zero: Array, align: str
) -> tuple[str, str | None] | None:
    """If times do not follow their own trials, say so, with the alignment that would."""
    extents = trial_extents(trials)
    if extents is None:
        return None
    known = np.isfinite(zero) & np.isfinite(extents[0])
    start, end, zero = extents[0][known], extents[1][known], zero[known]

    def inside(candidate: Array) -> bool:
        slack = 0.5 * (end - start)
        return bool(np.mean((candidate >= start - slack) & (candidate <= end + slack)) > 0.5)

    # An event at a steady distance from its trial, such as an earlier cue, is in order.
    if len(zero) < 3 or inside(zero) or np.std(zero - start) <= 0.5 * np.std(start):
        return None
    problem = (
        f"{align!r} runs from {zero.min():g} to {zero.max():g}, outside its own trials, which "
        f"start from {start.min():g} to {start.max():g} s."
    )
    term = align if align.isidentifier() else f"`{align}`" if align in trials else f"({align})"
    for cause, fix, candidate in [
        ("is relative to the trial's start", f"start_time+{term}", start + zero),
        ("is in milliseconds", f"{term}/1000", zero / 1000),
        (
            "is in milliseconds from the trial's start",
            f"start_time+{term}/1000",
            start + zero / 1000,
        ),
        ("counts the trial's start twice", f"{term}-start_time", zero - start),
    ]:
        if inside(candidate):
            return f'{problem} It seems that it {cause}: use --align "{fix}".', fix
    return f"{problem} Align on a time in seconds on the recording's clock.", None


def check_window(trials: pd.DataFrame, start: float, stop: float) -> None:
    """Refuse a window that is far beyond the trials it belongs to."""
    extents = trial_extents(trials)
    if extents is None:
        return
    length = float(np.nanmedian(extents[1] - extents[0]))
    if max(abs(start), abs(stop)) > max(20 * length, 40):
        raise InputError(
            f"The window {start:g} to {stop:g} s is far beyond trials of about {length:.3g} s."
            f" Windows are in seconds: for milliseconds, use --window {start / 1e3:g}"
            f" {stop / 1e3:g}."
        )


def check_spikes(counted: Counted, edges: Array, trial_ids: pd.Index, has_intervals: bool) -> None:
    """Refuse windows that miss the spikes; report a few that do."""
    if not counted.n_spikes.any():
        raise InputError("The selected units have no spikes at all. Select other units.")
    first, last = np.nanmin(counted.first), np.nanmax(counted.last)
    early, late = edges[:, 0].min(), edges[:, -1].max()
    spans = (
        f"the spikes run from {first:g} to {last:g}, and the windows from {early:g} to {late:g} s."
    )
    span = max(last - first, 1e-9)
    stretch = last / max(late, 1e-9)
    if (
        stretch > 100
        and counted.n_spikes.max() / span < 0.2
        and counted.n_spikes.sum() > _SPIKES_DUE
    ):
        unit = "milliseconds" if stretch < 8000 else "samples or microseconds"
        raise InputError(
            f"The spike times seem to be in {unit}: {spans} NWB needs seconds; convert the "
            "recording again with its time unit stated."
        )
    margin = _SPIKES_DUE * span / counted.n_spikes.sum()
    outside = (edges[:, -1] < first - margin) | (edges[:, 0] > last + margin)
    if has_intervals:
        outside &= counted.counts.observed_bins()[:, 0]
    restrict = f'--where "start_time >= {np.floor(first):g} and start_time <= {np.floor(last):g}"'
    if outside.mean() > 0.5 or not counted.counts.has_spikes():
        spacing = (late - early) / len(edges)
        if stretch < 0.01 and spacing > 100:
            fix = "The trial times seem to be in milliseconds or samples; NWB needs seconds."
        elif last < 3 * spacing and len(edges) > 5:
            fix = "The spike times seem to be relative to each trial; NWB needs one clock for both."
        else:
            fix = f"Check --align and --window, or keep the recorded trials: {restrict}."
        raise InputError(f"The windows miss the spikes: {spans} {fix}")
    beyond = (edges[:, :-1] < first - margin) | (edges[:, 1:] > last + margin)
    if beyond.any():
        beyond &= counted.counts.observed_bins()
    rows = np.flatnonzero(beyond.any(axis=1))
    if len(rows):
        report(
            "outside_recording",
            f"The time outside the recording counts as silent in {plural(len(rows), 'window')}: "
            f"{spans} {_leave_out(trial_ids, rows)}",
        )


def _leave_out(trial_ids: pd.Index, rows: Array) -> str:
    bad, good = trial_ids[rows], trial_ids.delete(rows)
    if good.empty:
        return "Shorten the window."
    query = f"trial_id not in [{listing(bad, len(bad))}]"
    if not ((bad > good.min()) & (bad < good.max())).any():
        query = f"trial_id >= {show(good.min())} and trial_id <= {show(good.max())}"
    return f'Shorten the window, or leave them out with --where "{query}".'


def partly_held(counts: Array, starts: Array, unit_ids: pd.Index) -> None:
    """Report units that are silent through a long run of trials in which they should fire.

    `counts` has the shape (trials, units), and `starts` the time of each trial.
    """
    if not is_on("partly_held"):
        return
    order = np.argsort(starts, kind="stable")
    suspects = []
    for index in np.flatnonzero(np.count_nonzero(counts == 0, axis=0) >= 10):
        totals = counts[order, index]
        totals = totals[~np.isnan(totals)]
        active = np.flatnonzero(totals)
        if not len(active) or len(active) == len(totals):
            continue
        silence = int(np.diff(active, prepend=-1, append=len(totals)).max()) - 1
        # Judged by trials with any spike, not by spikes, so that bursts raise no alarm.
        chance_silent = 1 - len(active) / (len(totals) - silence + 1)
        if silence >= max(10, 0.1 * len(totals)) and len(totals) * chance_silent**silence < 1e-6:
            suspects.append(unit_ids[index])
    if not suspects:
        return
    report(
        "partly_held",
        f"{plural(len(suspects), 'unit')} fell silent for a long run of trials, as if held for "
        f"only part of the session: {listing(suspects, 30)}. Shared silence fakes correlation "
        f"and redundancy. Leave them out with {leave_out('unit', suspects, unit_ids)} or "
        "--max-drift, or narrow the trials with --where.",
    )
