"""From a Store to Responses: choosing trials and units, and counting their spikes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core import diagnosis, windows
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.drop_log import Dropped
from nwbfi.core.errors import InputError, plural, warn
from nwbfi.core.limits import check_size
from nwbfi.core.responses import Responses, bin_lengths, indexed, noted
from nwbfi.core.store import Counts, Store

_SORTED = "They were sorted for counting, and any NaN skipped; the file is unchanged."


class Rows:
    """The rows of a trial or unit table that are still in, and the log of the others."""

    def __init__(self, table: pd.DataFrame, what: str) -> None:
        self.table, self.what = table, what
        self.positions: Array = np.arange(len(table))
        self.log: list[Dropped] = []

    def unlogged(self) -> "Rows":
        """Return a copy whose further drops leave these rows as they are."""
        other = Rows(self.table, self.what)
        other.positions = self.positions
        return other

    def keep(self, mask: Array, reason: str) -> None:
        """Keep the rows where the mask is true, and log the reason for the rest."""
        if not mask.any():
            raise InputError(f"No {self.what} is left: all {len(mask)} were dropped ({reason}).")
        if not mask.all():
            self.log.append(Dropped(self.what, tuple(self.table.index[~mask]), reason))
            self.table, self.positions = self.table[mask], self.positions[mask]


def assemble(
    trials: Rows, units: Rows, values: Array, durations: Array | None, edges: Array | None
) -> Responses:
    """Wrap freshly made values without the copy and the checks that a user's array gets."""
    blank = Responses(np.zeros((1, 1)))
    return blank._replace(
        values=values,
        trials=trials.table.copy(deep=False),
        units=units.table.copy(deep=False),
        durations=None if durations is None else bin_lengths(durations, *values.shape[::2]),
        bin_edges=edges,
        _dropped=(*trials.log, *units.log),
    )


def trials_alone(trials: Rows) -> Responses:
    """Wrap some trials as responses with no units."""
    units = Rows(indexed(None, "unit", 0), "unit")
    return assemble(trials, units, np.empty((len(trials.table), 0, 1)), None, None)


def from_counts(
    counts: Counts,
    trials: Rows,
    units: Rows,
    window: Sequence[float] | None,
    bin_size: float | None,
) -> Responses:
    """Take responses from stored counts. A window or bin must fall on the stored bins' edges."""
    values = counts.values[np.ix_(trials.positions, units.positions)]
    durations = None if counts.durations is None else counts.durations[trials.positions]
    stored = assemble(trials, units, values, durations, counts.bin_edges)
    stored.value_unit = counts.value_unit
    if window is None and bin_size is None:
        return stored.whole_window()
    if counts.bin_edges is None:
        raise InputError(
            "This file holds counts per trial, not spike times, so they cannot be counted again. "
            "Leave out --window and --bin."
        )
    start, stop, n_bins = windows.bin_offsets(
        counts.bin_edges[[0, -1]].tolist() if window is None else window, bin_size
    )
    check_size("Use wider bins.", trials=len(values), units=values.shape[1], bins=n_bins)
    wanted = np.linspace(start, stop, n_bins + 1)
    cuts = np.searchsorted(counts.bin_edges, wanted - windows.INTERVAL_TOLERANCE)
    found = counts.bin_edges[np.minimum(cuts, len(counts.bin_edges) - 1)]
    if not np.allclose(found, wanted, rtol=0, atol=windows.INTERVAL_TOLERANCE):
        edges = ", ".join(f"{edge:g}" for edge in counts.bin_edges[:20])
        raise InputError(
            f"This file holds counts in bins with the edges {edges} s. Choose a window and a bin "
            "size that fall on them."
        )
    lengths = np.broadcast_to(np.diff(counts.bin_edges), values.shape[::2])
    parts = [
        stored._replace(values=values[:, :, a:b], durations=lengths[:, a:b]).whole_window().values
        for a, b in pairwise(cuts)
    ]
    return stored._replace(
        values=np.concatenate(parts, axis=2),
        durations=bin_lengths(np.diff(found)[None], len(values), n_bins),
        bin_edges=found,
    )


def _edges(
    trials: Rows, n_units: int, align: str, window: Sequence[float] | None, bin_size: float | None
) -> tuple[Array, Array | None]:
    """Return the bin edges on the recording's clock, and from time zero if they are shared."""
    zero, usable, reason = windows.needed_times(trials.table, align, window is None)
    trials.keep(usable, reason)
    zero = zero[usable]
    if window is None:
        stop = numeric_column(trials.table, "stop_time")
        lengths = stop - zero
        if np.ptp(lengths) > windows.INTERVAL_TOLERANCE:
            if bin_size is not None:
                raise InputError(
                    f"Trials last from {lengths.min():g} to {lengths.max():g} s, so bins need a"
                    " common window, such as --window 0"
                    f" {bin_size * max(1, lengths.min() // bin_size):g}."
                )
            check_size("Select fewer trials or units.", trials=len(zero), units=n_units)
            return np.column_stack([zero, stop]), None
        window = (0.0, round(float(lengths.mean()), 9))
    elif problem := diagnosis.alignment_problem(trials.table, zero, align):
        raise InputError(problem[0])
    start, end, n_bins = windows.bin_offsets(window, bin_size)
    diagnosis.check_window(trials.table, start, end)
    check_size(
        "Use wider bins, or fewer trials or units.", trials=len(zero), units=n_units, bins=n_bins
    )
    offsets = np.round(np.linspace(start, end, n_bins + 1), 12) + 0.0
    return zero[:, None] + offsets, offsets


def _mark_unobserved(counted: windows.Counted, edges: Array, observed: list[Array]) -> list[str]:
    """Put NaN where a unit was not observed."""
    gaps: dict[bytes, Array] = {}  # units usually share their intervals
    unstated = 0
    for index, intervals in enumerate(observed):
        if not len(intervals) and counted.n_spikes[index]:
            unstated += 1
            continue
        if (key := intervals.tobytes()) not in gaps:
            gaps[key] = ~windows.covered(edges, intervals)
        counted.values[:, index][gaps[key]] = np.nan
    if np.isnan(counted.values).all():
        length = np.median(np.concatenate([np.diff(part).ravel() for part in observed]))
        raise InputError(
            f"No window lies inside the units' obs_intervals, which last about {length:.4g} s "
            "each. Shorten or move the window."
        )
    note = f"Taken as always observed: {plural(unstated, 'unit')} with spikes but no obs_intervals."
    return [note] if unstated else []


def from_spikes(
    store: Store,
    trials: Rows,
    units: Rows,
    align: str,
    window: Sequence[float] | None,
    bin_size: float | None,
    invalid: pd.DataFrame | None,
    diagnose: bool = True,
) -> Responses:
    """Count spikes in every trial's window."""
    n_units = len(units.positions)
    edges, offsets = _edges(trials, n_units, align, window, bin_size)
    if invalid is not None and len(invalid):
        spans = np.column_stack(
            [numeric_column(invalid, f"{end}_time") for end in ("start", "stop")]
        )
        valid = ~windows.overlapping(edges, spans)
        trials.keep(valid, "the window overlaps invalid_times")
        edges = edges[valid]
    counted = windows.count(store.spike_trains(units.positions.tolist()), edges, n_units)
    if counted.unsorted.any() and not any(_SORTED in note for note in store.notes):
        units_affected = plural(counted.unsorted.sum(), "unit")
        store.notes.append(warn(f"The spike times of {units_affected} are out of order. {_SORTED}"))
    notes = []
    observed = store.observed()
    if observed is not None:
        notes += _mark_unobserved(counted, edges, [observed[row] for row in units.positions])
    if diagnose:
        notes += diagnosis.check_spikes(counted, edges, trials.table.index, observed is not None)
        notes += diagnosis.partly_held(counted.values, edges[:, 0], units.table.index)
    durations = np.diff(edges) if offsets is None else np.diff(offsets)[None]
    responses = assemble(trials, units, counted.values, durations, offsets)
    if observed is not None:
        unseen: Any = np.isnan(counted.values).all(axis=2)
        responses = responses.drop_trials(unseen.all(axis=1), "outside every unit's obs_intervals")
        responses = responses.drop_units(unseen.all(axis=0), "not observed on any selected trial")
    responses.notes = tuple(store.notes)
    for note in notes if diagnose else []:
        responses = noted(responses, note)
    return responses
