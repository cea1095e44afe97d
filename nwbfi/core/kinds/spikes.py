"""Responses that are counted from spike times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nwbfi.core import diagnosis, windows
from nwbfi.core.columns import Array
from nwbfi.core.counting import Rows, Window, assemble, durations_of, edges_of
from nwbfi.core.digests import digest
from nwbfi.core.errors import InputError, plural, warn
from nwbfi.core.responses import Responses, noted
from nwbfi.core.store import Store

_SORTED = "They were sorted for counting, and any NaN skipped; the file is unchanged."


class Spikes:
    """Spike times, which can be counted in any window."""

    table = None
    finest_bin = 0.0

    def __init__(self, store: Store) -> None:
        self._store = store

    def digest(self, rows: Sequence[int]) -> str:
        """Fingerprint the spike times of some units."""
        return digest([digest(train) for train in self._store.spike_trains(rows)])

    def take(self, trials: Rows, units: Rows, window: Window, diagnose: bool = True) -> Responses:
        """Count spikes in every trial's window."""
        store, n_units = self._store, len(units.positions)
        edges, offsets = edges_of(trials, n_units, window)
        counted = windows.count(store.spike_trains(units.positions.tolist()), edges, n_units)
        if counted.unsorted.any() and not any(_SORTED in note for note in store.notes):
            units_affected = plural(counted.unsorted.sum(), "unit")
            store.notes.append(
                warn(f"The spike times of {units_affected} are out of order. {_SORTED}")
            )
        notes = []
        observed = store.observed()
        if observed is not None:
            notes += _mark_unobserved(counted, edges, [observed[row] for row in units.positions])
        if diagnose:
            notes += diagnosis.check_spikes(
                counted, edges, trials.table.index, observed is not None
            )
            notes += diagnosis.partly_held(counted.values, edges[:, 0], units.table.index)
        durations = durations_of(edges, offsets)
        responses = assemble(trials, units, counted.values, durations, offsets)
        if observed is not None:
            unseen: Any = np.isnan(counted.values).all(axis=2)
            responses = responses.drop_trials(
                unseen.all(axis=1), "outside every unit's obs_intervals"
            )
            responses = responses.drop_units(
                unseen.all(axis=0), "not observed on any selected trial"
            )
        responses.notes = tuple(store.notes)
        for note in notes if diagnose else []:
            responses = noted(responses, note)
        return responses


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
