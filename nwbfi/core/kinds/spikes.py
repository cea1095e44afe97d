"""Responses that are counted from spike times, with the checks of those times."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nwbfi.core import diagnosis, tally, windows
from nwbfi.core.checks import artefacts, doubles, kept, observation, silences
from nwbfi.core.checks.registry import is_on, tagged
from nwbfi.core.checks.watch import SpikeWatch
from nwbfi.core.columns import Array
from nwbfi.core.counting import Rows, Window, assemble, durations_of, edges_of
from nwbfi.core.digests import digest
from nwbfi.core.errors import InputError, collecting, plural, silenced, warn
from nwbfi.core.responses import Responses, with_notes
from nwbfi.core.store import Store

_SORTED = "They were sorted for counting, and any NaN skipped; the file is unchanged."
_WATCHING = ("artefact", "double_spikes", "duplicate_units", "dropout", "only_in_trials")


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
        """Count spikes in every trial's window. Without `diagnose`, checks only correct."""
        with collecting() as notes:
            responses = self._take(trials, units, window, diagnose)
        return with_notes(responses, [*self._store.notes, *notes])

    def _take(self, trials: Rows, units: Rows, window: Window, diagnose: bool) -> Responses:
        store, rows = self._store, units.positions
        with silenced(not diagnose):
            edges, offsets = edges_of(trials, len(rows), window)
        ids, watch = trials.table.index, SpikeWatch(edges, units.table)
        see = watch.see if any(map(is_on, _WATCHING)) else None
        counted = tally.count(store.spike_trains(rows.tolist()), edges, len(rows), see)
        self._note_unsorted(counted)
        observed = store.observed()
        with silenced(not diagnose):
            trains = _Trains(store, rows, watch)
            if trains.find_faults(edges, counted.counts.totals, ids, units.table.index):
                counted.counts = tally.count(trains.each(range(len(rows))), edges, len(rows)).counts
            counts = counted.counts
            if observed is not None:
                _mark_unobserved(counted, edges, [observed[row] for row in rows], trials)
            if trials.unseen is not None:
                counts.hide_windows(trials.unseen)
        durations = durations_of(edges, offsets)
        unseen, unkept = counts.unseen.copy(order="K"), np.zeros(len(ids), bool)
        if observed is None and (times := kept.only_in_trials(watch, trials.whole, edges)):
            recorded = kept.recorded_time(times, edges, offsets, ids)
            counts.hide_bins(np.isnan(recorded), range(len(rows)))
            durations = np.where(np.isnan(recorded), durations, recorded)
            unkept[:] = np.isnan(recorded).all(axis=1)
        if diagnose:
            diagnosis.check_spikes(counted, edges, ids, observed is not None)
        with silenced(not diagnose):
            lost = silences.find_dropouts(watch, edges, counts.totals, trials.table)
        counts.hide_windows(lost)
        if diagnose:
            diagnosis.partly_held(counts.totals, edges[:, 0], units.table.index)
        values = counts if counts.shape[2] > 1 else counts.part()
        responses = assemble(trials, units, values, durations, offsets)
        for gone, reason in [
            (unseen.all(axis=1), "outside every unit's obs_intervals"),
            (unkept, "outside the times at which spikes were kept"),
            ((lost | unseen).all(axis=1), "a dropout of all units"),
        ]:
            responses = responses.drop_trials(responses.trials.index.isin(ids[gone]), reason)
        return responses.drop_units(unseen.all(axis=0), "not observed on any selected trial")

    def _note_unsorted(self, counted: tally.Counted) -> None:
        notes = self._store.notes
        if not counted.unsorted.any() or any(_SORTED in note for note in notes):
            return
        found = f"The spike times of {plural(counted.unsorted.sum(), 'unit')} are out of order."
        if is_on("unsorted_spikes"):
            notes.append(warn(tagged("unsorted_spikes", f"{found} {_SORTED}")))


@dataclass
class _Trains:
    """The chosen units' trains, by position, without the false spikes that were found."""

    store: Store
    rows: Array
    watch: SpikeWatch
    artefacts: Array = field(default_factory=lambda: np.empty((0, 2)))
    doubled: dict[int, float] = field(default_factory=dict)

    def each(self, positions: Iterable[int]) -> Iterator[Array]:
        wanted, panel = list(positions), self.watch.panel
        rows = [int(self.rows[at]) for at in wanted if at not in panel]
        stored = self.store.spike_trains(rows) if rows else iter(())
        for at in wanted:
            train = panel[at] if at in panel else windows.in_order(next(stored))[0]
            train = artefacts.without(train, self.artefacts)
            yield doubles.once(train, self.doubled[at]) if at in self.doubled else train
        yield from stored  # nothing, but it lets the reader finish

    def read(self, positions: Sequence[int]) -> dict[int, Array]:
        return dict(zip(positions, self.each(positions), strict=True)) if positions else {}

    def find_faults(self, edges: Array, totals: Array, trials: pd.Index, units: pd.Index) -> bool:
        """Run the checks for false spikes, and return whether any are to be left out."""
        self.artefacts = artefacts.find_artefacts(self.watch, edges, totals, trials)
        self.doubled = doubles.find_doubles(self.watch, self.read, units)
        doubles.find_duplicates(self.watch, self.read, units, self.artefacts)
        return bool(len(self.artefacts) or self.doubled)


def _mark_unobserved(
    counted: tally.Counted, edges: Array, observed: list[Array], trials: Rows
) -> None:
    """Put NaN where a unit was not observed."""
    alike: dict[bytes, list[int]] = {}  # units usually share their intervals
    unstated, rounded = 0, np.zeros(len(edges), bool)
    for index, intervals in enumerate(observed):
        if not len(intervals) and counted.n_spikes[index]:
            unstated += 1
        else:
            alike.setdefault(intervals.tobytes(), []).append(index)
    for members in alike.values():
        intervals = observed[members[0]]
        if (exact := ~windows.covered(edges, intervals)).any():
            gaps = ~windows.covered(edges, observation.unrounded(intervals, trials.whole))
            rounded |= (exact & ~gaps).any(axis=1)
            counted.counts.hide_bins(gaps, members)
    if counted.counts.unseen.all():
        length = np.median(np.concatenate([np.diff(part).ravel() for part in observed]))
        raise InputError(
            f"No window lies inside the units' obs_intervals, which last about {length:.4g} s "
            "each. Shorten or move the window."
        )
    observation.report_rounding(trials.table.index[rounded])
    if unstated:
        warn(
            f"Taken as always observed: {plural(unstated, 'unit')} with spikes but no "
            "obs_intervals."
        )
