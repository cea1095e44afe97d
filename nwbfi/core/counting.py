"""What every kind of response shares: the rows that are still in, and their windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core import diagnosis, window_ends, windows
from nwbfi.core.checks import observation
from nwbfi.core.checks import trials as trial_checks
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.drop_log import Dropped
from nwbfi.core.errors import InputError, warn
from nwbfi.core.frames import own_copy
from nwbfi.core.limits import check_size
from nwbfi.core.packed import Packed, Values
from nwbfi.core.response_arrays import bin_lengths
from nwbfi.core.responses import Responses, indexed


class Rows:
    """The rows of a trial or unit table that are still in, and the log of the others.

    `whole` is the table before any row was dropped. Of trials, `unseen` (trials x units) marks
    the windows that are invalid for only some units.
    """

    def __init__(self, table: pd.DataFrame, what: str) -> None:
        self.table, self.whole, self.what = table, table, what
        self.unseen: Array | None = None
        self.positions: Array = np.arange(len(table))
        self.log: list[Dropped] = []

    def unlogged(self) -> "Rows":
        """Return a copy whose further drops leave these rows as they are."""
        other = Rows(self.table, self.what)
        other.positions, other.whole = self.positions, self.whole
        return other

    def keep(self, mask: Array, reason: str) -> None:
        """Keep the rows where the mask is true, and log the reason for the rest."""
        if not mask.any():
            raise InputError(f"No {self.what} is left: all {len(mask)} were dropped ({reason}).")
        if not mask.all():
            self.log.append(Dropped(self.what, tuple(self.table.index[~mask]), reason))
            self.table, self.positions = self.table[mask], self.positions[mask]
            self.unseen = None if self.unseen is None else self.unseen[mask]


@dataclass(frozen=True)
class Window:
    """When a response is taken on each trial. See `Session.responses`."""

    align: str = "start_time"
    span: Sequence[Any] | None = None
    bin_size: float | None = None
    invalid: pd.DataFrame | None = None  # the file's invalid_times
    units: Rows | None = None  # to tell which of them the invalid times apply to


def assemble(
    trials: Rows, units: Rows, values: Values, durations: Array | None, edges: Array | None
) -> Responses:
    """Wrap freshly made values without the copy and the checks that a user's array gets."""
    if trials.unseen is not None:
        if isinstance(values, Packed):
            values.hide_windows(trials.unseen)
        else:
            values[trials.unseen] = np.nan
    blank = Responses(np.zeros((1, 1)))
    return blank._replace(
        values=values,
        trials=own_copy(trials.table),
        units=own_copy(units.table),
        durations=None if durations is None else bin_lengths(durations, *values.shape[::2]),
        bin_edges=edges,
        _dropped=(*trials.log, *units.log),
    )


def trials_alone(trials: Rows) -> Responses:
    """Wrap some trials as responses with no units."""
    units = Rows(indexed(None, "unit", 0), "unit")
    return assemble(trials, units, np.empty((len(trials.table), 0, 1)), None, None)


def _between_events(trials: Rows, align: str, window: Sequence[Any]) -> tuple[Array, Array]:
    """Keep the trials that have both ends of a window which names columns.

    Returns which of the trials those were, and their windows from time zero, shape (trials, 2).
    """
    spans = window_ends.offsets_of(trials.whole, align, window)[trials.positions]
    kept = np.ones(len(spans), bool)

    def keep(mask: Array, reason: str) -> None:
        trials.keep(mask[kept], reason)
        kept[~mask] = False

    positions = trials.positions
    for side, end in enumerate(window):
        if isinstance(end, str):
            keep(np.isfinite(spans[:, side]), f"{end} is missing")
            absent = np.zeros(len(spans), bool)
            absent[kept] = trial_checks.placeholders(trials.whole, end, positions[kept])
            keep(~absent, f"{end} is a placeholder for a missing time")
    keep(np.diff(spans)[:, 0] > windows.INTERVAL_TOLERANCE, "the window ends before it starts")
    return kept, spans[kept]


def _check_inside(trials: pd.DataFrame, stops: Array, end: Any) -> None:
    """Warn of an end that is likely to count from something other than time zero."""
    extents = diagnosis.trial_extents(trials)
    if isinstance(end, str) and extents and np.mean(stops > extents[1] + 1e-3) > 0.5:
        warn(
            f"The window's end, {end}, lies beyond the end of most trials. It must be a time on "
            "the recording's clock, or seconds from time zero. If it counts from the trial's "
            f'start, give "start_time+{end}".'
        )


def _edges(
    trials: Rows, n_units: int, align: str, window: Sequence[Any] | None, bin_size: float | None
) -> tuple[Array, Array | None]:
    """Return the bin edges on the recording's clock, and from time zero if they are shared."""
    if window is None and (problem := trial_checks.same_start(trials.table)):
        raise InputError(problem)
    for needed in ("start_time", "stop_time") if window is None else (align,):
        absent = trial_checks.placeholders(trials.whole, needed, trials.positions)
        trials.keep(~absent, f"{needed} is a placeholder for a missing time")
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
    elif misaligned := diagnosis.alignment_problem(trials.table, zero, align):
        raise InputError(misaligned[0])
    elif window_ends.names_columns(window):
        kept, spans = _between_events(trials, align, window)
        zero = zero[kept]
        _check_inside(trials.table, zero + spans[:, 1], window[1])
        if np.ptp(spans, axis=0).max() > windows.INTERVAL_TOLERANCE:
            if bin_size is not None:
                raise InputError(
                    "The window differs from trial to trial, so bins need a common one. All have "
                    f"{spans[:, 0].max():g} to {spans[:, 1].min():g} s from time zero."
                )
            diagnosis.check_window(trials.table, *np.median(spans, axis=0))
            check_size("Select fewer trials or units.", trials=len(zero), units=n_units)
            return zero[:, None] + spans, None
        window = np.round(spans.mean(axis=0), 9).tolist()
    start, end, n_bins = windows.bin_offsets(window, bin_size)
    trial_checks.check_one_clock(trials.table, zero, end - start)
    diagnosis.check_window(trials.table, start, end)
    check_size(
        "Use wider bins, or fewer trials or units.", trials=len(zero), units=n_units, bins=n_bins
    )
    offsets = np.round(np.linspace(start, end, n_bins + 1), 12) + 0.0
    return zero[:, None] + offsets, offsets


def edges_of(trials: Rows, n_units: int, window: Window) -> tuple[Array, Array | None]:
    """Drop the trials that have no valid window, and return the others' bin edges.

    They are on the recording's clock, shape (trials, bins + 1), and then from time zero, shape
    (bins + 1,), if all trials share those.
    """
    edges, offsets = _edges(trials, n_units, window.align, window.span, window.bin_size)
    copies = trial_checks.repeated(trials.table, edges)
    trials.keep(~copies, "listed twice")
    edges = edges[~copies]
    if window.invalid is not None and len(window.invalid):
        units = window.units or Rows(indexed(None, "unit", n_units), "unit")
        lost = observation.invalid_for(
            window.invalid, edges, trials.table.index, units.whole, units.positions
        )
        valid = ~np.all(lost, axis=1)
        trials.unseen = lost if lost[valid].any() else None
        trials.keep(valid, "the window overlaps invalid_times")
        edges = edges[valid]
    trial_checks.check_overlap(trials.table.index, edges, offsets)
    return edges, offsets


def durations_of(edges: Array, offsets: Array | None) -> Array:
    """Return the length of each bin, shape (trials, bins) or (1, bins)."""
    return np.diff(edges) if offsets is None else np.diff(offsets)[None]
