"""From a kind of response to Responses: the window, its baseline, and the choice of units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nwbfi.core import selection, window_ends
from nwbfi.core.counting import Rows, Window
from nwbfi.core.errors import InputError, warn
from nwbfi.core.kinds.kind import Kind
from nwbfi.core.responses import Responses, are_counts


def check_table(kind: Kind, table: str, align: str) -> None:
    """Refuse another table or alignment for responses that were stored per trial."""
    if kind.table is not None and (table != kind.table or align != "start_time"):
        raise InputError(
            f"This file holds counts for each row of {kind.table!r}, not spike times. "
            "Leave out --table and --align."
        )


def _in_short_bins(kind: Kind, window: Window) -> Window | None:
    """Return the window in the bins that responsiveness is tested in; None to use its own."""
    span = window.span
    fixed = window.bin_size or kind.finest_bin is None
    if fixed or span is None or window_ends.names_columns(span):
        return None
    length = span[1] - span[0]
    n_bins = round(length / selection.RESPONSIVE_BIN)
    if kind.finest_bin:
        n_bins = min(n_bins, int(length / kind.finest_bin + 1e-6))
    return replace(window, bin_size=length / n_bins) if n_bins > 1 else None


def _subtracted(responses: Responses, before: Responses) -> Responses:
    """Take each trial's baseline off its rates. What is left of counts is no longer a count."""
    reason = "no baseline to subtract"
    responses = responses.drop_trials(~responses.trials.index.isin(before.trials.index), reason)
    responses = responses.drop_units(~responses.units.index.isin(before.units.index), reason)
    rows = before.trials.index.get_indexer(responses.trials.index)
    columns = before.units.index.get_indexer(responses.units.index)
    unit = responses.rate_unit
    unit = f"change in {unit}" if unit.startswith("spikes") else unit
    values = responses.rates - before.rates[np.ix_(rows, columns)]
    return responses._replace(values=values, value_unit=unit)


def take(
    kind: Kind,
    trials: Rows,
    units: Rows,
    window: Window,
    baseline: Sequence[Any] | None,
    criteria: selection.Criteria,
    subtract: bool = False,
) -> tuple[Responses, bool]:
    """Take the responses in a window, and keep the units that meet the criteria.

    Also returns whether the baseline was subtracted, as it is unasked where it has no other use.
    """
    if subtract and baseline is None:
        raise InputError("--subtract-baseline needs its window, such as --baseline -0.5 0.")
    responses = evoked = kind.take(trials, units, window)
    if window.span is None and window.align != "start_time":
        warn("--align has no effect without --window: whole trials were counted.")
    if baseline is None:
        return selection.apply(responses, criteria, evoked, None), False
    if window.span is None:
        raise InputError("A baseline needs --window for the response as well.")
    tested, signal = criteria.min_responsive is not None, not are_counts(responses)
    if not (subtract := subtract or (signal and not tested)) and not tested:
        raise InputError(
            "A baseline is subtracted with --subtract-baseline. Selecting responsive units takes "
            "both a baseline and the fraction of the window that must differ from it, such as "
            "--baseline -0.2 0 --min-responsive 0.2."
        )
    early = replace(window, span=baseline, bin_size=None)
    before = kind.take(trials.unlogged(), units, early, diagnose=subtract and signal)
    if tested and (binned := _in_short_bins(kind, window)):
        evoked = kind.take(trials.unlogged(), units, binned, diagnose=False)
    responses = selection.apply(responses, criteria, evoked, before if tested else None)
    return (_subtracted(responses, before) if subtract else responses), subtract
