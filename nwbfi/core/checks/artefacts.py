"""Artefacts: instants at which many units spike together, far more tightly than neurons do."""

import numpy as np
import pandas as pd

from nwbfi.core.checks.chance import CERTAIN, count_between, surprise
from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.watch import SpikeWatch
from nwbfi.core.checks.wording import leave_out, named, undo
from nwbfi.core.columns import Array
from nwbfi.core.errors import plural
from nwbfi.core.windows import merged

_WIDTHS = (4e-6, 1e-4, 1e-3)  # seconds within which the spikes of one artefact fall
_MARGINS = (1e-4, 2e-4, 5e-4, 1e-3, 1e-3)
_LEAST_UNITS = 3
_MANY, _FALSE_SHARE = 10, 0.02  # instants, and the share of them that chance may account for
_MOST_REMOVED = 0.8  # of the spikes: beyond that, the units are copies rather than disturbed
_NONE = np.empty((0, 2))


def _beyond_chance(unlikely: Array, n_spikes: int) -> Array:
    """Return which instants chance cannot explain: each alone, or because there are so many."""
    by_chance = np.log(n_spikes) - unlikely  # the log of how many as unlikely are expected
    ranked = np.sort(by_chance)
    rank = np.arange(1, len(ranked) + 1)
    many = (rank >= _MANY) & (ranked <= np.log(_FALSE_SHARE * rank))
    return by_chance <= max(3 - CERTAIN, ranked[many].max(initial=-np.inf))


def _instants(watch: SpikeWatch, width: float) -> tuple[Array, Array]:
    """Return the spans in which more units spike than the rate explains, and how many units do."""
    times, seen = watch.pooled, width + watch.tick
    rate = len(times) / (times[-1] - times[0] + seen)
    sizes = np.arange(_LEAST_UNITS, len(watch.panel) + 1)
    sizes = sizes[surprise(sizes - 1, rate * seen) > np.log(len(times)) - 2]
    if not len(sizes) or sizes[0] > len(times):
        return _NONE, np.zeros(0)
    step = sizes[0] - 1
    start = np.unique(times[np.flatnonzero(times[step:] - times[:-step] <= width)])
    stop = start + width
    # A response to the stimulus raises the rate on at least one side of the instant as well.
    expected = np.full(len(start), rate * seen)
    for reach in (4, 20):
        before = count_between(times, start - (reach + 1) * seen, start - seen)
        after = count_between(times, stop + seen, stop + (reach + 1) * seen)
        expected = np.maximum(expected, (np.maximum(before, after) - 1) / reach)
    likely = surprise(count_between(times, start, stop) - 1, expected) > np.log(len(times)) - 2
    start, stop, expected = start[likely], stop[likely], expected[likely]
    if not len(start):
        return _NONE, np.zeros(0)
    n_units = np.sum([count_between(train, start, stop) > 0 for train in watch.panel.values()], 0)
    found = _beyond_chance(surprise(n_units - 1, expected), len(times)) & (n_units >= _LEAST_UNITS)
    return np.column_stack([start - seen / 2, stop])[found], n_units[found]


def _spans(watch: SpikeWatch) -> tuple[Array, float]:
    """Return the artefacts' spans, each as narrow as will do, and their usual number of units."""
    spans, sizes = _NONE, []
    for width in _WIDTHS:
        wider, n_units = _instants(watch, width)
        if len(spans) and len(wider):
            wider = wider[count_between(without(watch.pooled, spans), *wider.T) >= _LEAST_UNITS]
        spans = merged(np.concatenate([spans, wider]))
        sizes += [np.quantile(n_units, 0.75)] if len(n_units) else []
    # With jitter, some of an artefact's spikes lie just outside, where all spans together show it.
    rate = len(watch.pooled) / max(np.ptp(watch.pooled[[0, -1]]), 1e-9)
    for margin in _MARGINS if len(spans) else ():
        wider = merged(spans + np.array([-margin, margin]))
        gained = (
            count_between(watch.pooled, *wider.T).sum()
            - count_between(watch.pooled, *spans.T).sum()
        )
        expected = 2 * rate * (np.diff(wider).sum() - np.diff(spans).sum())
        spans = wider if surprise(gained, expected) > 4 else spans
    return spans, max(sizes, default=0.0)


def without(train: Array, spans: Array) -> Array:
    """Return a sorted train without its spikes in some sorted spans that do not overlap."""
    return train[np.searchsorted(spans.ravel(), train) % 2 == 0] if len(spans) else train


def find_artefacts(watch: SpikeWatch, edges: Array, totals: Array, ids: pd.Index) -> Array:
    """Report artefacts that matter to the counts, and return the spans to leave out, shape (n, 2).

    `totals` are the counts in each window, shape (trials, units), and `ids` the trials'.
    """
    if not is_on("artefact") or len(watch.panel) < _LEAST_UNITS:
        return _NONE
    spans, n_units = _spans(watch)
    if not len(spans):
        return _NONE
    windows = edges[:, 0], edges[:, -1]
    kept = count_between(without(watch.pooled, spans), *windows)
    added = count_between(watch.pooled, *windows) - kept  # to each window, in the whole panel
    each, own = added / len(watch.panel), np.nan_to_num(totals[:, list(watch.panel)])
    if each.var() <= 0.01 * np.median(own.var(axis=0)) and each.mean() <= 0.02 * own.mean():
        return _NONE
    hit = ids[added > 0]
    if len(hit) > len(ids) / 2 and n_units < max(4, len(watch.panel) / 2):
        return _NONE  # a few units that coincide throughout are copies of one neuron
    found = (
        "Many units spike at the very same instants, as in an electrical artefact: "
        f"{plural(count_between(spans.mean(axis=1), *windows).sum(), 'time')} on "
        f"{named('trial', hit)}."
    )
    if added.sum() > _MOST_REMOVED * (added.sum() + kept.sum()) and len(hit) > len(ids) / 2:
        report(
            "artefact",
            f"{found} They are most of the spikes, and were counted. Sort the spikes again, or "
            f"if the synchrony is real, give {undo('artefact')}.",
        )
        return _NONE
    done = f"Those spikes were not counted; {undo('artefact')} counts them."
    if len(hit) <= len(ids) / 2:
        done += f" To leave the trials out, give {leave_out('trial', hit, ids)}."
    report("artefact", f"{found} {done}")
    return spans
