"""Spikes that are counted twice: within one unit, or once in each of two.

The excerpts of every unit are screened, and only the suspects are read whole.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from nwbfi.core.checks.chance import CERTAIN, count_between, surprise
from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.watch import SpikeWatch
from nwbfi.core.checks.wording import leave_out, named, undo
from nwbfi.core.columns import Array
from nwbfi.core.errors import plural, show

Reader = Callable[[Sequence[int]], Mapping[int, Array]]
"""Returns the sorted trains of the units at some positions."""

SAME_SPIKE = 6e-4
"""Seconds within which two detections can be of one spike."""

_COARSEST = 2e-3  # times with a coarser tick are binned, and coincide by construction
_LEAST_WITHIN, _LEAST_BETWEEN, _LEAST_FARTHER = 0.02, 0.05, 0.3  # shares worth a finding
_FEW_UNITS = 64
_NEIGHBOURS = 8  # in time, that each spike of the excerpts is compared with
_MOST_PAIRS = 200  # that are read whole


def _excess(near: Array, flank: Array, ratio: float) -> Array:
    """Return whether a count is `ratio` times that expected from a flank twice as wide."""
    expected = (flank + 2 * np.sqrt(flank) + 1) / 2
    return (near >= ratio * flank / 2) & (surprise(near, expected) > CERTAIN)


def _short_intervals(intervals: Array, reach: float) -> tuple[Array, Array]:
    near = np.count_nonzero(intervals < reach, axis=-1)
    return near, np.count_nonzero(intervals < 3 * reach, axis=-1) - near


def once(train: Array, within: float) -> Array:
    """Return a sorted train without the spikes that follow another within some seconds."""
    return train[np.diff(train, prepend=-np.inf) >= within]


def find_doubles(watch: SpikeWatch, read: Reader, ids: pd.Index) -> dict[int, float]:
    """Report units that hold spikes twice. Return, by position, the interval to count as one."""
    if not is_on("double_spikes") or watch.tick > _COARSEST:
        return {}
    reach = max(SAME_SPIKE, 0.9 * watch.tick)
    with np.errstate(invalid="ignore"):
        intervals = np.diff(watch.excerpts).reshape(len(ids), -1)
    near, flank = _short_intervals(intervals, reach)
    suspects = np.flatnonzero((near >= 3) & (near >= 1.5 * flank) & (surprise(near, flank / 2) > 4))
    found, shares, heaped = {}, [], []
    for index, train in read(sorted({*suspects.tolist(), *watch.small})).items():
        intervals = np.diff(train)
        intervals = intervals[intervals < 3 * reach]
        near, flank = _short_intervals(intervals, reach)
        extra = near - flank / 2
        if extra < _LEAST_WITHIN * len(train) or not _excess(near, flank, 3.0):
            continue
        if np.count_nonzero(train[2:] - train[:-2] < reach) > 0.2 * near:
            heaped.append(index)  # three or more at a time, so it is not known how many are real
            continue
        # The narrowest interval that holds the doubles removes the fewest real spikes.
        limits = np.array([1e-7, reach / 4, reach / 2, reach])
        held = (intervals[:, None] < limits).sum(axis=0) - flank / 2 * limits / reach
        found[index] = float(limits[np.argmax(held >= 0.9 * extra)])
        shares.append(extra / len(train))
    if found:
        report(
            "double_spikes",
            f"Spikes are stored twice, under {1e3 * reach:.2g} ms apart, in "
            f"{named('unit', ids[list(found)])}: up to {max(shares):.0%} of them. Each was "
            f"counted once; {undo('double_spikes')} counts both.",
        )
    if heaped:
        report(
            "double_spikes",
            f"Several spikes at a time are under {1e3 * reach:.2g} ms apart in "
            f"{named('unit', ids[heaped])}, as no neuron's are. All were counted. Leave those "
            f"units out with {leave_out('unit', ids[heaped], ids)}.",
        )
    return found


def _suspect_pairs(excerpts: Array, artefacts: Array, reach: float) -> Array:
    """Return the pairs of units, shape (n, 2), whose excerpts coincide more than by chance."""
    n_units = len(excerpts)
    known = np.isfinite(excerpts)
    times, owner = excerpts[known], np.repeat(np.arange(n_units), known.sum(axis=(1, 2)))
    if len(artefacts):
        clean = np.searchsorted(artefacts.ravel(), times) % 2 == 0
        times, owner = times[clean], owner[clean]
    if not len(times):
        return np.empty((0, 2), int)
    # One integer holds both, since sorting values is several times faster than sorting indices.
    bits = n_units.bit_length()
    keys = np.sort(((times - times.min()) * 1e5).astype(np.int64) << bits | owner)
    ticks, owner = keys >> bits, keys & (2**bits - 1)
    close, codes = np.flatnonzero(np.diff(ticks) <= reach * 1e5), []
    for lag in range(1, _NEIGHBOURS + 1):
        a, b = owner[close], owner[close + lag]
        codes.append((np.minimum(a, b) * n_units + np.maximum(a, b))[a != b])
        close = close[close + lag + 1 < len(ticks)]
        close = close[ticks[close + lag + 1] - ticks[close] <= reach * 1e5]
        if not len(close):
            break
    every = np.sort(np.concatenate(codes).astype(np.min_scalar_type(max(2**16, n_units**2))))
    pairs = np.unique(every[3:][every[3:] == every[:-3]])  # those with four or more
    together = count_between(every, pairs, pairs)
    a, b = np.divmod(pairs.astype(int), n_units)
    # Both excerpts start together, so they overlap for as long as the faster unit's lasts.
    n_spikes = known.sum(axis=2)
    lasts = np.where(known, excerpts, -np.inf).max(axis=2) - np.where(n_spikes, excerpts[..., 0], 0)
    longer = np.maximum(np.maximum(lasts[a], lasts[b]), reach)
    expected = (n_spikes[a] * n_spikes[b] * 2 * reach / longer).sum(axis=1)
    unlikely = surprise(together, 1.5 * expected) - 2 * np.log(n_units)
    order = np.argsort(-unlikely)[:_MOST_PAIRS]
    return np.column_stack([a, b])[order[unlikely[order] > 0]]


def _shared(fewer: Array, more: Array, reach: float) -> float:
    """Return the share of a train that is also in another, beyond chance; 0 if none is."""
    near = count_between(more, fewer - reach, fewer + reach).sum()
    flank = count_between(more, fewer - 3 * reach, fewer + 3 * reach).sum() - near
    return (
        min(1.0, (near - flank / 2) / len(fewer))
        if _excess(near, flank, 2.0 if reach < 1e-3 else 4.0)
        else 0.0
    )


def find_duplicates(watch: SpikeWatch, read: Reader, ids: pd.Index, artefacts: Array) -> None:
    """Report pairs of units that hold the same spikes. `read` leaves the artefacts out."""
    if not is_on("duplicate_units") or len(ids) < 2 or watch.tick > _COARSEST:
        return
    found: list[tuple[float, int, int]] = []
    # Twice as far apart, a synapse can give coincidences too, but far fewer.
    for within, least in [(SAME_SPIKE, _LEAST_BETWEEN), (2 * SAME_SPIKE, _LEAST_FARTHER)]:
        if found or (within > SAME_SPIKE and len(ids) > _FEW_UNITS):
            break
        reach = max(within, 0.6 * watch.tick) + 1e-9
        pairs = _suspect_pairs(watch.excerpts, artefacts, reach)
        trains = read(np.unique(pairs).tolist())
        for pair in pairs.tolist():
            more, fewer = sorted(pair, key=lambda index: -len(trains[index]))
            if (share := _shared(trains[fewer], trains[more], reach)) >= least:
                found.append((share, fewer, more))
    if not found:
        return
    found.sort(reverse=True)
    copies: set[int] = set()
    for _, fewer, more in found:
        if more not in copies:
            copies.add(fewer)
    shown = [
        f"{show(ids[min(pair)])} and {show(ids[max(pair)])} ({share:.0%})"
        for share, *pair in found[:6]
    ]
    more_pairs = f", and {plural(len(found) - 6, 'more pair')}" if len(found) > 6 else ""
    report(
        "duplicate_units",
        f"The same spikes, to within {1e3 * reach:.2g} ms, are in units {', '.join(shown)}"
        f"{more_pairs}, which fakes correlation. Keep one of each pair with "
        f"{leave_out('unit', ids[sorted(copies)], ids)}.",
    )
