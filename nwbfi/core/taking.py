"""From a kind of response to Responses: the window, its baseline, and the choice of units."""

from collections.abc import Sequence
from dataclasses import replace

from nwbfi.core import selection
from nwbfi.core.counting import Rows, Window
from nwbfi.core.errors import InputError, warn
from nwbfi.core.kinds.kind import Kind
from nwbfi.core.responses import Responses


def check_table(kind: Kind, table: str, align: str) -> None:
    """Refuse another table or alignment for responses that were stored per trial."""
    if kind.table is not None and (table != kind.table or align != "start_time"):
        raise InputError(
            f"This file holds counts for each row of {kind.table!r}, not spike times. "
            "Leave out --table and --align."
        )


def take(
    kind: Kind,
    trials: Rows,
    units: Rows,
    window: Window,
    baseline: Sequence[float] | None,
    criteria: selection.Criteria,
) -> Responses:
    """Take the responses in a window, and keep the units that meet the criteria."""
    responses = evoked = kind.take(trials, units, window)
    before = None
    if baseline is not None:
        if window.span is None:
            raise InputError("A baseline needs --window for the response as well.")
        early = replace(window, span=baseline, bin_size=None)
        before = kind.take(trials.unlogged(), units, early, diagnose=False)
        if window.bin_size is None and kind.finest_bin is not None:
            length = window.span[1] - window.span[0]
            n_bins = max(1, round(length / selection.RESPONSIVE_BIN))
            binned = replace(window, bin_size=length / n_bins)
            evoked = kind.take(trials.unlogged(), units, binned, diagnose=False)
    if window.span is None and window.align != "start_time":
        warn("--align has no effect without --window: whole trials were counted.")
    return selection.apply(responses, criteria, evoked, before)
