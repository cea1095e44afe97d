"""Tables with a row per spike, timed on the recording's clock or from each trial's time zero."""

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.formats.metadata import TableSpec
from nwbfi.formats.parts import Job, Units, split_by
from nwbfi.formats.tables.count_table import durations, unit_rows
from nwbfi.formats.tables.time_units import pick, seconds, unit_of
from nwbfi.formats.tables.trial_table import TRIAL_NAMES
from nwbfi.formats.tables.user_tables import find_column

_SLOWEST = 0.1  # spikes/s of the most active unit, below which times are not believed to be in s
_LONGEST_TRIAL = 100  # seconds, likewise
_GAP = 1.0  # seconds between trials that are laid end to end


def _check_seconds(times: Array, rows: Array, name: str, per_trial: bool) -> None:
    """Times with no stated unit are seconds, unless they cannot well be."""
    most = np.bincount(rows).max()
    if len(times) >= 10 and np.all(times == np.rint(times)):
        reason = "they are all whole numbers"
    elif per_trial and np.ptp(times) > _LONGEST_TRIAL:
        reason = f"trials would last {np.ptp(times):.0f} s"
    elif not per_trial and most >= 30 and most < _SLOWEST * np.ptp(times):
        reason = f"no unit would fire more than {most / np.ptp(times):.2g} spikes/s"
    else:
        return
    raise InputError(
        f"The spike times in {name!r} do not seem to be in seconds: {reason}. State their unit "
        "with --time-unit: s, ms, us, or the sampling rate, such as 30000."
    )


def _restarts(times: Array, trial: pd.Series) -> bool:
    """Tell whether each trial has its own clock: times overlap, and do not rise with the trial."""
    spans = pd.Series(times).groupby(trial.to_numpy()).agg(["min", "max", "size"])
    if len(spans) >= 8:
        if (
            spans["min"].nunique() > 1
            and np.corrcoef(spans["min"].rank(), range(len(spans)))[0, 1] > 0.9
        ):
            return False
        if spans["size"].median() < 2:  # too few spikes to overlap
            return True
    spans = spans.sort_values("min")
    overlaps = spans["min"].to_numpy()[1:] <= spans["max"].cummax().to_numpy()[:-1]
    return len(overlaps) > 0 and bool(overlaps.mean() >= 0.5)


def _trial_of_spikes(spikes: pd.DataFrame, trials: pd.DataFrame, trial: str, time: str) -> Array:
    """Find each spike's row of the trial table, by the columns that the two tables share."""
    keys = {name: find_column(trials.columns, name) for name in spikes if name != time}
    keys[trial] = keys[trial] or pick(trials, None, TRIAL_NAMES)
    if keys[trial] is None:
        raise InputError(f"The trial table needs a column {trial!r}, as the spike table has.")
    shared = {own: other for own, other in keys.items() if other is not None}
    index = pd.MultiIndex.from_frame(trials[list(shared.values())])
    if not index.is_unique:
        raise InputError(
            f"Data row {index.duplicated().argmax() + 1} of the trial table repeats a {trial!r}."
        )
    rows = index.get_indexer(pd.MultiIndex.from_frame(spikes[list(shared)]))
    if (rows < 0).any():
        raise InputError(
            f"{plural((rows < 0).sum(), 'spike')} belong to trials that the trial table lacks: "
            f"{listing(spikes[trial][rows < 0].unique(), 6)}. Both must number their trials alike."
        )
    return rows


def _own_durations(
    trials: pd.DataFrame, times: Array, own: Array, spec: TableSpec, job: Job
) -> list[Array]:
    """Return the trials' durations, if a column has them and the spikes fill just that time."""
    if (name := pick(trials, None, ["duration"])) is None:
        return []
    if pd.api.types.is_numeric_dtype(trials[name]) and spec.window is None:
        for rate in dict.fromkeys([unit_of(name, spec.time_unit, job) or 1, 1, 1e3]):
            lengths = seconds(trials, name, rate)
            if (lengths > 0).all() and times.min() >= 0 and 0.8 < (times / lengths[own]).max() <= 1:
                job.note(f"Each trial lasts its {name!r}, as its spikes do (table.duration).")
                return [lengths]
    job.warn(
        f"Every trial was given the same length, not its {name!r}. If that is the time in which "
        f"its spikes count, state it as table.duration: 'table: {{duration: {name}}}'."
    )
    return []


def _place_trials(
    trials: pd.DataFrame, times: Array, own: Array, spec: TableSpec, job: Job
) -> tuple[pd.DataFrame, Array, Array]:
    """Return the trials on one clock, each one's time zero, and when its spikes were kept."""
    reach = min(0, np.floor(100 * times.min()) / 100), np.floor(100 * times.max() + 1) / 100
    before, after = spec.window or reach
    if times.min() < before or times.max() > after:
        raise InputError(
            f"The spikes run from {times.min():g} to {times.max():g} s in their trials, beyond "
            f"table.window, {before:g} to {after:g} s. Widen it."
        )
    if "start_time" not in trials:
        zero = np.ceil(-min(before, 0)) + np.ceil(after - before + _GAP) * np.arange(len(trials))
        lengths = durations(trials, spec)
        if found := lengths is None and _own_durations(trials, times, own, spec, job):
            lengths = found[0]
        ends = {"start_time": zero, "stop_time": zero + (after if lengths is None else lengths)}
        trials = pd.concat(
            [pd.DataFrame(ends, trials.index), trials.drop(columns=list(ends), errors="ignore")],
            axis=1,
        )
        job.note(
            "The trials have no times, so they were laid end to end on an artificial clock, with "
            "start_time at each one's time zero."
        )
        if found:
            return trials, zero, trials[["start_time", "stop_time"]].to_numpy(float)
    else:
        align = str(pick(trials, spec.align or "start_time"))
        zero = seconds(trials, align, None)
        job.note(f"Spike times were counted from each trial's {align!r} (table.align).")
        spans = trials[["start_time", "stop_time"]].to_numpy(float)
        if spec.window is None and not np.isnan(spans).any():
            return trials, zero, spans
    if spec.window is None:
        job.warn(
            f"Units count as observed from {before:g} to {after:g} s in each trial, the range of "
            "the spikes. State the true range as table.window in the metadata."
        )
    return trials, zero, zero[:, None] + [before, after]


def _without_repeats(trains: list[Array], job: Job) -> list[Array]:
    """Trials whose windows overlap list the same spike twice; it must count once."""
    single = [train[np.diff(train, prepend=-np.inf) > 1e-6] for train in trains]
    if repeats := sum(map(len, trains)) - sum(map(len, single)):
        job.note(f"{plural(repeats, 'spike')} listed under two overlapping trials, kept once.")
    return single


def read_spikes(
    table: pd.DataFrame,
    unit: str | None,
    time: str,
    trials: pd.DataFrame | None,
    spec: TableSpec,
    job: Job,
    ids: Array | None = None,
) -> tuple[Units, pd.DataFrame | None]:
    """Return the units, and the trials on their spikes' clock. `ids` lists silent units too."""
    rate = unit_of(time, spec.time_unit, job)
    times = seconds(table, time, rate, job.origin)
    trial = pick(table, spec.trial, TRIAL_NAMES)
    if unit is None:
        job.note("The spike table has no unit column (table.unit), so it is one unit.")
        rows, units = np.zeros(len(table), int), pd.DataFrame(index=[0])
    elif ids is not None:
        rows, units = np.searchsorted(ids, table[unit]), pd.DataFrame(index=ids)
    else:
        rows, units = unit_rows(table, unit, [n for n in table if n not in (unit, time, trial)])
    timed = ~np.isnan(times)  # a row with no time lists a silent unit or trial
    if not timed.any():
        raise InputError(f"The column {time!r} holds no spike times.")
    if untimed := int((~timed).sum()):
        job.warn(
            f"{plural(untimed, 'row')} of {len(table):,} in the spike table have no {time!r}, "
            f"first data row {np.argmin(timed) + 1}. They were left out, and only name a unit or "
            "trial."
        )
    per_trial = trial is not None and (
        spec.align is not None or _restarts(times[timed], table[trial][timed])
    )
    if ids is not None and trial is not None and trials is not None:
        # Without their starts, trials have a clock each, unless their spikes follow one another.
        per_trial = per_trial or "start_time" not in trials

    if rate is None:
        _check_seconds(times[timed], rows[timed], time, per_trial)
        job.note(f"The spike times in {time!r} were taken as seconds.")
    observed, overlap = None, False
    if trial is not None and per_trial:
        if trials is None:
            groups = table.drop(columns=[time] if unit is None else [time, unit]).groupby(trial)
            trials = groups.first().loc[:, groups.nunique().max() <= 1].reset_index()
            job.warn("Trials with no row in the spike table are unknown. List all with --trials.")
        own = _trial_of_spikes(table, trials, trial, time)
        trials, zero, spans = _place_trials(trials, times[timed], own[timed], spec, job)
        times = times + zero[own]
        if np.isnan(times[timed]).any():
            raise InputError("Some trials with spikes have no time to count them from. Fill it in.")
        observed, overlap = _observed(table, trials, unit, rows, spans, own, times)
        observed = observed if ids is None else observed[:1] * len(ids)
    trains = split_by(rows[timed], times[timed], len(units))
    trains = _without_repeats(trains, job) if overlap else trains
    resolution = None
    if rate is not None and np.allclose(
        times[timed] * rate, np.rint(times[timed] * rate), rtol=0, atol=1e-4
    ):
        resolution = 1 / rate
    if ties := sum(int((np.diff(train) == 0).sum()) for train in trains):
        job.warn(
            f"{plural(ties, 'spike')} at the same time as another of the same unit; all are kept."
        )
        resolution = resolution or float(np.diff(np.unique(times[timed].round(9))).min(initial=1))
    return Units(units, trains, resolution=resolution, observed=observed), trials


def _observed(
    table: pd.DataFrame,
    trials: pd.DataFrame,
    unit: str | None,
    rows: Array,
    spans: Array,
    own: Array,
    times: Array,
) -> tuple[list[Array], bool]:
    """Return when each unit was observed, and whether any trials overlap."""
    spans = spans.copy()
    np.fmin.at(spans[:, 0], own, times)
    np.fmax.at(spans[:, 1], own, times)
    usable = ~np.isnan(spans).any(axis=1)
    # A trial table that names units lists each one's own trials.
    owner = unit and find_column(trials.columns, unit)
    ids = table[unit].groupby(rows).first() if unit else [None]
    masks = [usable & (trials[owner] == id_).to_numpy() if owner else usable for id_ in ids]
    observed = [spans[mask][np.argsort(spans[mask, 0])] for mask in masks]
    return observed, any((part[1:, 0] < part[:-1, 1]).any() for part in observed)
