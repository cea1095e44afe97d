"""Dropouts: silence of all units, or of one array's, that is not the neurons' own."""

import numpy as np
import pandas as pd

from nwbfi.core.checks.chance import spikes_around
from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.watch import SpikeWatch, pool
from nwbfi.core.checks.wording import leave_out, named, undo
from nwbfi.core.columns import Array
from nwbfi.core.errors import listing
from nwbfi.core.windows import merged

_SPIKES_DUE = 25  # a silence in which this many spikes were due is not chance
_APART = 2.5  # times as long as any ordinary silence
_LONG = 1.0  # seconds
_MOST_DROPOUTS = 50
_AROUND = np.arange(1, 13)  # the gaps on each side of a silence, which give the rate there


def follows_a_condition(trials: pd.DataFrame, silent: Array) -> bool:
    """Return whether the silent trials are those of one stimulus, as with a laser or a blank."""
    if silent.sum() < 3:
        return False
    for _, values in trials.items():
        if values.dtype == object:
            values = values.astype(str)
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        size, hits = np.bincount(codes), np.bincount(codes, silent)
        mostly = (hits >= 0.5 * size) & (hits >= 3)
        rows = np.flatnonzero(mostly[codes])
        in_one_block = len(rows) and np.ptp(rows) + 1 == len(rows)
        if hits[mostly].sum() >= 0.9 * silent.sum() and not mostly.all() and not in_one_block:
            return True
    return False


def _long_gaps(times: Array, gaps: Array, windows: Array, least_due: float) -> Array:
    """Return the silences, shape (n, 2), that reach into windows and stand out from the rest."""
    if len(gaps) < 100:
        return np.empty((0, 2))
    shortest = least_due / _APART * (times[-1] - times[0]) / len(gaps) / 2
    rows = np.flatnonzero(gaps > shortest)
    starts, stops = merged(windows).T
    before = np.searchsorted(starts, times[rows + 1])
    rows = rows[np.r_[-np.inf, stops][before] > times[rows]]
    rows = rows[np.argsort(-gaps[rows])]
    most = min(len(rows), _MOST_DROPOUTS, len(windows) // 4)
    lengths = np.r_[gaps[rows], shortest]
    apart = np.flatnonzero(lengths[:most] >= _APART * lengths[1 : most + 1])
    far = np.count_nonzero(lengths[:most] >= _APART**3 * lengths[most])
    rows = rows[: max(apart.max(initial=-1) + 1, far)]
    # A dropout cuts into ordinary firing. A lull in a shared gain has slow spikes beside it.
    slower = np.maximum(
        *(
            np.median(gaps[np.clip(rows[:, None] + side * _AROUND, 0, len(gaps) - 1)], axis=1)
            for side in (-1, 1)
        )
    )
    mean_gap = (times[-1] - times[0]) / len(gaps)
    due = (gaps[rows] > least_due * mean_gap) & (gaps[rows] > least_due * slower)
    rows = np.sort(rows[due])
    return np.column_stack([times[rows], times[rows + 1]])


def _windows_in(silences: Array, times: Array, windows: Array, totals: Array) -> Array:
    """Return which windows lose spikes to the silences. `totals` count all the group's units."""
    start, stop = windows.T
    overlap = np.minimum(silences[:, 1:], stop) - np.maximum(silences[:, :1], start)
    share = np.clip(overlap / (stop - start), 0, 1)  # silences x windows
    clear = ~share.any(axis=0)
    if not clear.any():
        return ~np.ones(len(windows), bool)
    # Units outside the panel may have gone on firing.
    whole = share > 1 - 1e-9
    share = share[whole @ totals <= 0.1 * whole.sum(axis=1) * totals[clear].mean()].sum(axis=0)
    # A window may always begin or end in silence, as before the response to its stimulus.
    lead = np.minimum(spikes_around(times, start)[1], stop) - start
    tail = stop - np.maximum(spikes_around(times, stop)[0], start)
    usual = np.quantile((np.maximum(lead, tail) / (stop - start))[clear], 0.95)
    return (share > max(0.02, 1.5 * usual)) | (share > 1 - 1e-9)


def _silent_together(watch: SpikeWatch) -> Array:
    """Return the units of the panel, three or more but not all, whose longest pauses coincide."""
    pauses = {}
    for index, train in watch.panel.items():
        gaps = np.diff(train)
        if len(gaps) > 100 and gaps[at := gaps.argmax()] > _SPIKES_DUE * np.ptp(
            train[[0, -1]]
        ) / len(gaps):
            pauses[index] = train[at : at + 2]
    if len(pauses) < 3:
        return np.zeros(0, int)
    start, stop = np.array(list(pauses.values())).T
    shared = np.minimum(stop[:, None], stop) - np.maximum(start[:, None], start)
    alike = shared > 0.8 * np.maximum(stop - start, (stop - start)[:, None])
    together = np.array(list(pauses))[alike[alike.sum(axis=1).argmax()]]
    return together if 3 <= len(together) < len(watch.panel) else together[:0]


def find_dropouts(watch: SpikeWatch, edges: Array, totals: Array, trials: pd.DataFrame) -> Array:
    """Report dropouts, and return where a unit's count is lost to one, shape (trials, units)."""
    lost = np.zeros(totals.shape, bool)
    if not is_on("dropout"):
        return lost
    everyone = np.arange(totals.shape[1])
    named_already = np.zeros(len(totals), bool)
    # None stands for channels that fail together, though no column of the units groups them.
    for array, members in [("", everyone), *watch.groups.items(), (None, _silent_together(watch))]:
        panel = [index for index in members.tolist() if index in watch.panel]
        if len(panel) < (1 if array == "" else 3):
            continue
        times = watch.pooled if array == "" else pool([watch.panel[index] for index in panel])
        watched = np.isnan(totals[:, panel]).mean(axis=1) <= 0.5
        rows = np.flatnonzero(watched & ~lost[:, members].all(axis=1))
        windows = edges[rows][:, [0, -1]]
        # One or two neurons may pause by themselves.
        least_due = _SPIKES_DUE * (1 if len(panel) >= 3 else 8)
        silences = _long_gaps(
            times, watch.gaps if array == "" else np.diff(times), windows, least_due
        )
        if not len(silences):
            continue
        hit = np.zeros(len(totals), bool)
        hit[rows] = _windows_in(silences, times, windows, np.nansum(totals[rows][:, members], 1))
        if not (hit & ~named_already).any() or follows_a_condition(trials, hit):
            continue
        named_already |= hit
        ids = trials.index[hit]
        who = f"No unit of array {array!r} has a" if array else "No unit has a"
        who = f"At least {len(panel)} units have no" if array is None else who
        spans = listing([f"{start:.6g}-{stop:.6g}" for start, stop in silences], 3).replace("'", "")
        found = f"{who} spike at {spans} s, as in a dropout: {named('trial', ids)}."
        without = leave_out("trial", ids, trials.index)
        # Only a silence that outlasts a trial's whole cycle is surely not the neurons' own.
        cycle = np.median(np.diff(np.sort(edges[:, 0])))
        if array is None or len(panel) < 3 or np.diff(silences).max() < max(cycle, _LONG):
            remedy = f"Leave them out with {without}"
        else:
            lost[np.ix_(hit, members)] = True
            done = (
                "count as not observed for its units"
                if array
                else f"were left out, as by {without}"
            )
            remedy = f"They {done}; {undo('dropout')} keeps them"
        report("dropout", f"{found} {remedy}.")
    return lost
