"""Artefacts: instants at which many units spike together, far more tightly than neurons do."""

import numpy as np
import pandas as pd

from nwbfi.core.checks.chance import CERTAIN, count_between, surprise
from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.watch import SpikeWatch
from nwbfi.core.checks.wording import named, undo
from nwbfi.core.columns import Array
from nwbfi.core.errors import plural
from nwbfi.core.windows import merged

_WIDTHS = (1e-4, 1e-3)  # seconds within which the spikes of one artefact fall
_LEAST_UNITS = 4
_MOST_REMOVED = 0.8  # of the spikes: beyond that, the units are copies rather than disturbed
_NONE = np.empty((0, 2))


def _instants(watch: SpikeWatch, width: float) -> Array:
    """Return the spans in which more units spike than the rate around them explains."""
    times, seen = watch.pooled, width + watch.tick
    needed = np.log(len(times)) + CERTAIN - 3
    rate = len(times) / (times[-1] - times[0] + seen)
    sizes = np.arange(_LEAST_UNITS, len(watch.panel) + 1)
    sizes = sizes[surprise(sizes - 1, rate * seen) > needed]
    if not len(sizes) or sizes[0] > len(times):
        return _NONE
    step = sizes[0] - 1
    start = times[np.flatnonzero(times[step:] - times[:-step] <= width)]
    start = np.unique(start)
    stop = start + width
    inside = count_between(times, start, stop)
    # A response to the stimulus raises the rate on at least one side of the instant as well.
    expected = np.full(len(start), rate * seen)
    for reach in (4, 20):
        before = count_between(times, start - (reach + 1) * seen, start - seen)
        after = count_between(times, stop + seen, stop + (reach + 1) * seen)
        expected = np.maximum(expected, (np.maximum(before, after) - 1) / reach)
    unlikely = surprise(inside - 1, expected) > needed
    start, stop, expected = start[unlikely], stop[unlikely], expected[unlikely]
    if not len(start):
        return _NONE
    n_units = sum(count_between(train, start, stop) > 0 for train in watch.panel.values())
    spread = (n_units >= _LEAST_UNITS) & (surprise(n_units - 1, expected) > needed)
    return np.column_stack([start - seen / 2, stop])[spread]


def without(train: Array, spans: Array) -> Array:
    """Return a sorted train without its spikes in some sorted spans that do not overlap."""
    return train[np.searchsorted(spans.ravel(), train) % 2 == 0] if len(spans) else train


def find_artefacts(watch: SpikeWatch, edges: Array, totals: Array, ids: pd.Index) -> Array:
    """Report artefacts that matter to the counts, and return the spans to leave out, shape (n, 2).

    `totals` are the counts in each window, shape (trials, units), and `ids` the trials'.
    """
    if not is_on("artefact") or len(watch.panel) < _LEAST_UNITS:
        return _NONE
    narrow, wide = (_instants(watch, width) for width in _WIDTHS)
    if len(narrow):  # a wide span is needed only where it holds more than a narrow one does
        narrow = merged(narrow)
        wide = wide[count_between(without(watch.pooled, narrow), *wide.T) >= _LEAST_UNITS - 1]
    spans = merged(np.concatenate([narrow, wide]))
    if not len(spans):
        return _NONE
    windows = edges[:, 0], edges[:, -1]
    kept = count_between(without(watch.pooled, spans), *windows)
    added = count_between(watch.pooled, *windows) - kept  # to each window, in the whole panel
    each, own = added / len(watch.panel), np.nan_to_num(totals[:, list(watch.panel)])
    if each.var() <= 0.01 * np.median(own.var(axis=0)) and each.mean() <= 0.02 * own.mean():
        return _NONE
    hit = ids[added > 0]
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
    report("artefact", f"{found} Those spikes were not counted; {undo('artefact')} counts them.")
    return spans
