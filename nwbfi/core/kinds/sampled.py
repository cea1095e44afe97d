"""Responses from a sampled series: fluorescence, voltage, or spike counts in bins."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nwbfi.core.clocks import AroundEvents, Cuts
from nwbfi.core.columns import Array
from nwbfi.core.counting import Rows, Window, assemble, durations_of, edges_of
from nwbfi.core.digests import digest
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.responses import Responses, noted
from nwbfi.core.samples import Samples, sums

LEAST_HELD = 0.5
"""The share of a bin during which a signal must have been recorded, for its mean to count."""

_DIGEST_PARTS = 1000


class Sampled:
    """A series with a channel per unit. Counts are summed, and any other values averaged."""

    table = None

    def __init__(self, samples: Samples) -> None:
        self._samples, self._name = samples, samples.name.rpartition("/")[2]
        self.finest_bin = samples.clock.period

    def digest(self, rows: Sequence[int]) -> str:
        """Fingerprint some channels by their sums over many short stretches, and their times."""
        samples, clock = self._samples, self._samples.clock
        cuts = np.linspace(0, clock.n, _DIGEST_PARTS + 1).astype(np.int64)
        total, _ = sums(samples, np.asarray(rows), cuts[:-1], cuts[1:])
        return digest(total, samples.scale[list(rows)], samples.offset, clock.stretches)

    def take(self, trials: Rows, units: Rows, window: Window, diagnose: bool = True) -> Responses:
        """Sum or average the samples in every trial's window."""
        window = self._checked(trials, window)
        edges, offsets = edges_of(trials, len(units.positions), window)
        clock = self._samples.clock
        find = clock.of_counts if self._samples.counts else clock.of_signal
        cuts = find(edges, edges[:, 0] - (0 if offsets is None else offsets[0]))
        recorded = np.any(cuts.held >= LEAST_HELD, axis=1)
        if not recorded.any():
            raise self._missed(edges)
        notes = list(self._about_times(cuts, trials.table.index))
        trials.keep(recorded, f"{self._name} was not recorded during the window")
        edges, cuts = edges[recorded], Cuts(*(part[recorded] for part in cuts))
        values, n_missing = self._values(cuts, units.positions)
        durations = cuts.lengths if cuts.moved.any() else durations_of(edges, offsets)
        responses = assemble(trials, units, values, durations, offsets)
        responses.value_unit = "spikes" if self._samples.counts else self._samples.unit
        if n_missing.any():
            responses = self._without_empty(responses)
            notes.append(self._about_missing(n_missing, units.table.index))
        if self._samples.counts and not _are_whole(responses.values):
            responses = responses._replace(values=responses.rates, value_unit="estimated spikes/s")
            notes.append(
                f"{self._name} has values that are not whole and positive, as after smoothing. "
                "They were summed and divided by time, but are not taken for spike counts."
            )
        for note in notes if diagnose else []:
            responses = noted(responses, note)
        return responses

    def _checked(self, trials: Rows, window: Window) -> Window:
        clock = self._samples.clock
        if window.bin_size is not None and 0 < window.bin_size < 0.99 * clock.period:
            raise InputError(
                f"{self._name} has a sample every {clock.period:.6g} s, so bins of "
                f"{window.bin_size:g} s would be empty. Use wider bins."
            )
        if isinstance(clock, AroundEvents) and window.span is None:
            starts = trials.table.get("start_time")
            if starts is not None and np.isin(starts, clock.events).all():
                return replace(window, align="start_time", span=clock.span)
        return window

    def _values(self, cuts: Cuts, channels: Array) -> tuple[Array, Array]:
        """Return the responses, trials x units x bins, and each unit's count of missing values."""
        samples, unheld = self._samples, (cuts.held < LEAST_HELD).ravel()
        first = cuts.bounds[:, :-1].ravel()
        last = np.where(unheld, first, cuts.bounds[:, 1:].ravel())
        values, missing = sums(samples, channels, first, last)  # (trials x bins) x units
        n = (last - first)[:, None]
        if (samples.scale != 1).any():
            values *= samples.scale[channels]
        if samples.counts:
            values += n * samples.offset
            if missing is not None:
                values[missing > 0] = np.nan
        else:
            with np.errstate(invalid="ignore"):
                values /= n if missing is None else n.astype(np.int32) - missing
            if samples.offset:
                values += samples.offset
        values[unheld] = np.nan
        n_missing = np.zeros(len(channels), int) if missing is None else missing.sum(axis=0)
        return values.reshape(*cuts.held.shape, -1).transpose(0, 2, 1), n_missing

    def _without_empty(self, responses: Responses) -> Responses:
        empty = np.all(np.isnan(responses.values), axis=2)
        reason = f"{self._name} is NaN"
        responses = responses.drop_trials(empty.all(axis=1), f"{reason} for every unit")
        return responses.drop_units(empty.all(axis=0), f"{reason} on every selected trial")

    def _missed(self, edges: Array) -> InputError:
        clock = self._samples.clock
        first, last = np.nanmin(clock.stretches), np.nanmax(clock.stretches)
        fix = "Check --align and --window, and that both are in seconds on one clock."
        if isinstance(clock, AroundEvents):
            fix = "It has bins from {:g} to {:g} s around its events; keep --window within them."
            fix = fix.format(*clock.span)
        elif np.diff(edges).max() < clock.period:
            fix = (
                f"Its samples are {clock.period:.6g} s apart: make the window at least as long. "
                "If its times are in ms, write it again with them in seconds."
            )
        return InputError(
            f"The windows miss the samples: {self._name} runs from {first:g} to {last:g} s, and "
            f"the windows from {edges.min():g} to {edges.max():g} s. {fix}"
        )

    def _about_times(self, cuts: Cuts, ids: pd.Index) -> Iterator[str]:
        def among(mask: Array) -> str:
            return f"{plural(int(mask.sum()), 'trial')} ({listing(ids[mask], 6)})"

        name, usable = self._name, cuts.held >= LEAST_HELD
        if (lacking := ~np.all(usable, axis=1)).any():
            yield (
                f"{name} lacks samples for the window of {among(lacking)}, as in a gap or past "
                "either end. Those responses are left out."
            )
        if (partly := np.any(usable & (cuts.held < 1), axis=1)).any():
            yield (
                f"{name} covers only part of the window of {among(partly)}. The samples that are "
                'there were averaged; leave the trials out with --where "trial_id not in [...]".'
            )
        if cuts.moved.any():
            yield (
                f"The window cuts {name}'s bins of {self.finest_bin:.6g} s on {among(cuts.moved)}. "
                "Each stored bin went whole to where its middle lies, and rates are over the time "
                "that those bins cover."
            )

    def _about_missing(self, n_missing: Array, ids: pd.Index) -> str:
        effect = "A count that lacks a bin is left out"
        if not self._samples.counts:
            effect = "They were skipped, and the other samples averaged"
        return (
            f"{self._name} has {plural(int(n_missing.sum()), 'NaN or infinite value')} in the "
            f"windows, of unit {listing(ids[n_missing > 0], 6)}. {effect}."
        )


def _are_whole(values: Array) -> bool:
    """Tell whether values are counts, a trial at a time so as to take little memory."""
    return not any(((one < 0) | (abs(one - np.rint(one)) > 1e-6)).any() for one in values)
