"""Every spike of every trial, in the order of a raster, and the histograms beneath."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.timing.aligned import (
    Behind,
    Windows,
    behind,
    on_the_clock,
    round_edges,
    unseen_spans,
)
from nwbfi.core.columns import Array, column, conditions, levels, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, warn
from nwbfi.core.expressions import times
from nwbfi.core.limits import MAX_ROWS, check_size
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Quantity, Result, provenance_of, trial_quantities
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import Moments, group_moments, ratio

_PSTH_BINS = 60
_MAP_BINS = 100
_MOST_GROUPS = 100

_QUANTITIES = {
    "time": Quantity("s", "Time from zero: of the spike, or of the middle of the bin"),
    "row": Quantity("", "Row of the raster, from 0 at the top"),
    "group": Quantity("", "The trial's values of the grouping columns, as text"),
    "start": Quantity("s", "Start of the span, from time zero"),
    "stop": Quantity("s", "End of the span, from time zero"),
    "sort_value": Quantity("", "The value that trials are sorted by within their group"),
    "dropped": Quantity("", "Why the trial was left out; empty if it was not"),
    "event": Quantity("", "The marked event"),
}


class _Drawn(NamedTuple):
    """What was recorded on the trials: the main table, further ones, and the PSTHs."""

    table: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    edges: Array
    moments: Moments  # groups x units x bins


@declare(random=False)
def raster(
    responses: Responses,
    stimulus: str | Sequence[str] | None = None,
    *,
    choice: str | None = None,
    sort: str | None = None,
    mark: str | Sequence[str] | None = None,
    show_dropped: bool = True,
) -> Result:
    """Show every spike of every trial, over the mean rate of each group of trials.

    A spike at t is in a trial's row if A <= t - zero < B, as in `Session.responses`. The PSTH is
    the mean over trials of count / bin length, unsmoothed, in the responses' bins or else in
    about 60. Spikes are shown as the file holds them, also those that a check kept out of the
    counts and so of the PSTH. A sampled series, stored counts or plain arrays give a heat map.

    Parameters
    ----------
    responses : Responses
    stimulus : str or sequence of str, optional
        Trial columns to group by.
    choice : str, optional
        Trial column to group by, within each stimulus.
    sort : str, optional
        Trial column that orders the trials of a group. A time on the recording's clock, such as
        a saccade's, is counted from time zero. Default: the table's order.
    mark : str or sequence of str, optional
        Events to mark: columns of times, or sums such as ``"start_time+go_time"``.
    show_dropped : bool
        Draw the trials that were left out, in grey below the others. They enter no PSTH.

    Returns
    -------
    Result
        ``table`` has a row per spike of the trials that were kept: ``unit_id``, ``trial_id`` and
        ``time`` (s from zero); for a heat map a row per bin, with its ``value``.
        ``tables["trials"]`` has each trial's ``row``, ``group``, window and reason for being
        ``dropped``, and ``tables["psth"]`` has ``mean_rate`` and ``rate_se``. Where there are
        any, ``events``, ``dropped_spikes`` and ``unobserved`` spans have tables too.

    Examples
    --------
    >>> import nwbfi, pandas as pd
    >>> trials = pd.DataFrame({"start_time": [0.0, 2.0], "stop_time": [1.0, 3.0]})
    >>> session = nwbfi.Session.from_spikes([[0.25, 1.5, 2.5, 2.75]], trials)
    >>> nwbfi.raster(session.responses()).table
       unit_id  trial_id  time
    0        0         0  0.25
    1        0         1  0.50
    2        0         1  0.75
    """
    names = names_of([*names_of(stimulus), *names_of(choice)])
    used = labelled(responses, *names)
    found, codes = conditions(used.trials, names)
    if len(found) > _MOST_GROUPS:
        raise InputError(
            f"{listing(names)} would make {len(found):,} groups, and a raster has room for "
            f"{_MOST_GROUPS}. Order the trials with --sort {names[-1]} instead."
        )
    source = behind(used)
    has_spikes = source is not None and source.finest_bin == 0
    spans = source.windows(used.trials.index) if source else _own_windows(used)
    groups = found.assign(group=group_names(found))
    trials = _trial_rows(used.trials, spans, groups["group"].to_numpy()[codes], codes, sort)
    if source and has_spikes:
        drawn = _spikes(source, spans, codes, trials, show_dropped)
    else:
        drawn = _heat_map(used, source, spans, codes)
    tables = {"trials": trials, "psth": _psth(used, groups, drawn), **drawn.tables}
    if marks := names_of(mark):
        tables["events"] = _events(used.trials, spans, marks)
    size = f"{plural(len(used.units), 'unit')} on {plural(len(used.trials), 'trial')}"
    what = plural(len(drawn.table), "spike") if has_spikes else plural(len(drawn.edges) - 1, "bin")
    split = f", grouped by {', '.join(names)}" if names else ""
    return Result(
        "raster",
        drawn.table,
        _QUANTITIES | _rate_quantities((source or used).rate_unit) | trial_quantities(names),
        tables=tables,
        summary=f"{what} of {size}{split}.",
        method=(
            f"Trials are shown one to a row{split}. Histograms are unsmoothed means over trials, "
            f"in bins of {drawn.edges[1] - drawn.edges[0]:.3g} s."
        ),
        provenance=provenance_of(used, stimulus=names_of(stimulus), mark=marks),
    )


def group_names(found: pd.DataFrame) -> list[str]:
    """Name each combination of the grouping columns' values."""
    columns = [[f"{v:.6g}" if isinstance(v, float) else str(v) for v in found[c]] for c in found]
    return [", ".join(values[row] for values in columns) for row in range(len(found))]


def _own_windows(responses: Responses) -> Windows:
    """Return the windows of responses that came from arrays, which have no clock."""
    edges, n_trials = responses.bin_edges, len(responses.trials)
    if edges is None or len(edges) < 3:
        raise InputError(
            "A raster needs spike times or time bins. Take the responses from a session with "
            "session.responses(...), or give Responses their bin_edges."
        )
    return Windows(*(np.full(n_trials, value) for value in (0.0, edges[0], edges[-1])))


def _sort_values(trials: pd.DataFrame, zero: Array, sort: str) -> pd.Series:
    values = column(trials, sort).reset_index(drop=True)
    if not pd.api.types.is_numeric_dtype(values):
        found = levels(trials, sort)
        return pd.Series(found.values).reindex(found.codes).reset_index(drop=True)
    numbers = values.to_numpy(float, na_value=np.nan)
    if pd.api.types.is_float_dtype(values) and on_the_clock(numbers, zero):
        from_zero = np.round(numbers - zero, 9)
        if np.nanmax(from_zero) - np.nanmin(from_zero) > 1e-6:  # else it is time zero itself
            return pd.Series(from_zero)
    return pd.Series(numbers)


def _trial_rows(
    trials: pd.DataFrame, spans: Windows, groups: Array, codes: Array, sort: str | None
) -> pd.DataFrame:
    """List the trials from the top of the raster down."""
    table = pd.DataFrame(
        {"trial_id": trials.index, "group": groups, "start": spans.start, "stop": spans.stop}
    )
    if sort is not None:
        table["sort_value"] = _sort_values(trials, spans.zero, sort)
        table = table.sort_values("sort_value", kind="stable")
    table = table.iloc[np.argsort(codes[table.index], kind="stable")]
    return table.assign(row=np.arange(len(table)), dropped="")


def _dropped_rows(source: Behind, first_row: int) -> tuple[pd.DataFrame, Windows]:
    reasons, spans = source.dropped()
    ids = reasons.index
    table = pd.DataFrame({"trial_id": ids, "group": "", "start": spans.start, "stop": spans.stop})
    rows = first_row + np.arange(len(table))
    return table.assign(row=rows, dropped=reasons.to_numpy()), spans


def _spike_table(units: pd.Index, trials: pd.Index, spikes: list[tuple[Array, Array]]) -> Any:
    positions, offsets = zip(*spikes, strict=True)
    return pd.DataFrame(
        {
            "unit_id": units.repeat([len(own) for own in offsets]),
            "trial_id": trials[np.concatenate(positions)],
            "time": np.concatenate(offsets),
        }
    )


def _spikes(
    source: Behind, spans: Windows, codes: Array, kept: pd.DataFrame, show_dropped: bool
) -> _Drawn:
    used = source.responses
    totals = used.whole_window().values[:, :, 0]
    if source.options.get("subtract_baseline"):
        warn("--subtract-baseline has no effect on a raster of spikes, or on its histograms.")
    check_size(
        "Draw fewer units or trials, with --units or --where.",
        MAX_ROWS,
        spikes=int(np.nansum(np.abs(totals))),
    )
    edges = used.bin_edges
    if edges is None or len(edges) < 3:
        edges = round_edges(spans.start.min(), spans.stop.max(), _PSTH_BINS)
    dropped, dropped_spans = _dropped_rows(source, len(kept))
    show_dropped = show_dropped and len(dropped) > 0
    spikes, others, moments, gaps = [], [], [], []
    for train in source.trains():
        spikes.append(train.spikes(spans))
        if show_dropped:
            others.append(train.spikes(dropped_spans))
    inside = spans.hold(edges)
    for unit, rates in zip(used.units.index, source.within(spans, edges), strict=True):
        moments.append(group_moments(rates, codes, codes.max() + 1))
        trial, start, stop = unseen_spans(inside & np.isnan(rates), edges)
        if len(trial):
            gap = {"trial_id": used.trials.index[trial], "start": start, "stop": stop}
            gaps.append(pd.DataFrame({"unit_id": unit, **gap}))
    tables = {"unobserved": pd.concat(gaps)} if gaps else {}
    if show_dropped:
        tables["trials"] = pd.concat([kept, dropped])
        ids = pd.Index(dropped["trial_id"])
        tables["dropped_spikes"] = _spike_table(used.units.index, ids, others)
    stacked = Moments(*(np.stack(part, axis=1) for part in zip(*moments, strict=True)))
    return _Drawn(_spike_table(used.units.index, used.trials.index, spikes), tables, edges, stacked)


def _heat_map(used: Responses, source: Behind | None, spans: Windows, codes: Array) -> _Drawn:
    edges, rates = used.bin_edges, used.rates
    if source is not None and (edges is None or len(edges) < 3):
        if used.bin_edges is None and source.finest_bin is None:
            source.sample_bins(0, 1, 1)  # stored counts with no bins are refused
        start, stop = (spans.start.min(), spans.stop.max()) if edges is None else edges
        n_bins = source.sample_bins(start, stop, _MAP_BINS)
        edges = np.linspace(start, stop, n_bins + 1)
        sizes = {"units": len(used.units), "trials": len(used.trials), "bins": n_bins}
        check_size("Draw fewer units, with --units, or use a wider --bin.", MAX_ROWS, **sizes)
        rates = np.stack(list(source.within(spans, edges)), axis=1)
    assert edges is not None
    middles = pd.Index((edges[:-1] + edges[1:]) / 2, name="time")
    table = tidy([used.units.index, used.trials.index, middles], {"value": rates.swapaxes(0, 1)})
    return _Drawn(table, {}, edges, group_moments(rates, codes, codes.max() + 1))


def _psth(used: Responses, groups: pd.DataFrame, drawn: _Drawn) -> pd.DataFrame:
    n, mean, variance = (part.swapaxes(0, 1) for part in drawn.moments)
    bins = pd.DataFrame({"bin_start": drawn.edges[:-1], "bin_stop": drawn.edges[1:]})
    values = {"n_trials": n, "mean_rate": mean, "rate_se": np.sqrt(ratio(variance, n))}
    return tidy([used.units.index, groups, bins], values)


def _events(trials: pd.DataFrame, spans: Windows, marks: list[str]) -> pd.DataFrame:
    parts = []
    for name in marks:
        values = times(trials, name)
        offsets = values - spans.zero
        if not np.any((offsets >= spans.start) & (offsets <= spans.stop)):
            fix = "Widen --window."
            if np.isfinite(values).any() and not on_the_clock(values, spans.zero):
                fix = f'If it counts from the trial\'s start, use --mark "start_time+{name}".'
            warn(f"{name} is outside the window on every trial, so it is not marked. {fix}")
        parts.append(pd.DataFrame({"trial_id": trials.index, "event": name, "time": offsets}))
    return pd.concat(parts)


def _rate_quantities(unit: str) -> dict[str, Quantity]:
    return {
        "value": Quantity(unit, "The response in the bin"),
        "mean_rate": Quantity(unit, "Mean response"),
        "rate_se": Quantity(unit, "Standard error of mean_rate"),
    }
