"""Counts in MATLAB's matrices: trials by units, or units by repeats for each condition."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import plural
from nwbfi.formats.matlab.places import (
    UNITS,
    Place,
    Responses,
    ask,
    has_vectors_of,
    stated_axes,
    trials_first,
)
from nwbfi.formats.matlab.variables import is_cell, is_numbers
from nwbfi.formats.metadata import MatlabSpec
from nwbfi.formats.parts import Job

_MANY = 16  # a vector this long in each struct describes trials, not a condition


def is_raster(matrix: Array) -> bool:
    """Tell whether a matrix looks like spikes in bins of a millisecond."""
    return bool(max(matrix.shape) >= 100 and np.isin(matrix, (0, 1)).all())


def _units_first(place: Place, matrices: list[Array], spec: MatlabSpec, job: Job) -> list[Array]:
    """Turn each condition's matrix so that its rows are units."""
    steady = [len({matrix.shape[axis] for matrix in matrices}) == 1 for axis in (0, 1)]
    if axes := stated_axes(place, spec, "units", "repeats"):
        steady = [name == "units" for name in axes]
    elif not any(steady):
        raise ask(place, "its matrices have no size in common", f"variable: {place.holder}(1)")
    elif all(steady) and len(matrices) > 1:
        steady = [_keeps_its_rate(np.array(matrices), axis) for axis in (1, 2)]
        if sum(steady) == 1:
            job.warn(
                f"The units of {place.name} were taken to be its "
                f"{'rows' if steady[0] else 'columns'}, which keep their rates across conditions. "
                "To be sure, state matlab.axes."
            )
    if sum(steady) != 1:
        doubt = "a matrix of counts per condition may be units x repeats or repeats x units"
        raise ask(place, doubt, "axes: [units, repeats]", "axes: [repeats, units]")
    return [matrix if steady[0] else matrix.T for matrix in matrices]


def _keeps_its_rate(counts: Array, axis: int) -> bool:
    """Tell whether the positions along an axis differ in their means far beyond chance."""
    rows = np.moveaxis(np.nan_to_num(counts), axis, 0).reshape(counts.shape[axis], -1)
    return len(rows) > 1 and bool(
        rows.shape[1] * rows.mean(axis=1).var(ddof=1) > 10 * rows.var(axis=1).mean()
    )


def _of_array(
    place: Place, value: Array, spec: MatlabSpec, n_trials: int | None, job: Job
) -> Responses:
    if value.ndim == 2:
        counts = trials_first(place, value, spec, n_trials).astype(float)
        size = f"{plural(len(counts), 'trial')} of {plural(counts.shape[1], 'unit')}"
        job.note(f"{place.name} was read as counts: {size}.")
        return Responses(counts=counts, trials=place.beside(len(counts), job))
    axes = stated_axes(place, spec, "units", "conditions", "repeats") if value.ndim == 3 else None
    if axes is None:
        raise ask(place, "its axes have no names", "axes: [units, conditions, repeats]")
    order = [axes.index(name) for name in ("conditions", "units", "repeats")]
    return _by_condition(place, list(value.transpose(order)), job)


def counts_of(place: Place, spec: MatlabSpec, n_trials: int | None, job: Job) -> Responses:
    """Return counts as (trials, units), with what describes each trial."""
    value = place.value
    if not is_cell(value):
        return _of_array(place, value, spec, n_trials, job)
    if value.ndim > 1 or not all(is_numbers(item) and np.ndim(item) <= 2 for item in value):
        raise ask(place, "counts must be a list of matrices, one to a condition", "counts: NAME")
    if all(np.ndim(item) <= 1 for item in value):
        if spec.axes == ["repeats"]:
            return _by_condition(place, [np.atleast_2d(item) for item in value], job)
        sizes = {np.size(item) for item in value}
        of_conditions = "cond" in place.holder.lower() or len(value) <= min(sizes)
        told = spec.axes or "trial" in place.holder.lower() or UNITS.search(place.name)
        if len(sizes) > 1 or (of_conditions and not told):
            doubt = "each vector may be one unit's repeats, or one trial's units"
            raise ask(place, doubt, "axes: [repeats]", "axes: [trials, units]")
        return _of_array(place, np.array(value.tolist(), float), spec, n_trials, job)
    whole = [item for item in value if np.ndim(item) == 2]
    if not spec.axes and any(has_vectors_of(place, n) for n in whole[0].shape if n > _MANY):
        doubt = "its structs may be recordings or conditions"
        raise ask(place, doubt, f"variable: {place.holder}(1)", "axes: [units, repeats]")
    if spec.counts is None and all(map(is_raster, whole)):
        raise ask(place, "its zeros and ones seem to be rasters. Save their sums", "counts: NAME")
    turned = iter(_units_first(place, whole, spec, job))
    matrices = [next(turned) if np.ndim(m) == 2 else np.reshape(m, (-1, 1)) for m in value]
    return _by_condition(place, matrices, job)


def _by_condition(place: Place, matrices: list[Array], job: Job) -> Responses:
    """Make a trial of each repeat. Each matrix is units x repeats, perhaps padded with NaN."""
    used = [(k, matrix) for k, matrix in enumerate(matrices) if matrix.size]
    if len({len(matrix) for _, matrix in used}) != 1:
        raise ask(place, "its conditions differ in their number of units", "axes: [units, repeats]")
    counts = np.hstack([matrix for _, matrix in used]).T.astype(float)
    condition = np.concatenate([np.full(matrix.shape[1], k) for k, matrix in used])
    real = ~np.isnan(counts).all(axis=1)
    trials = place.beside(len(matrices), job).iloc[condition[real]].reset_index(drop=True)
    if "condition" not in trials:
        trials.insert(0, "condition", condition[real] + 1)
    job.note(
        f"{place.name} was read as counts of {plural(counts.shape[1], 'unit')} in "
        f"{plural(len(used), 'condition')}. Each repeat is a trial that the units share, and the "
        "trials are in order of condition, not of time."
    )
    return Responses(counts=counts[real], trials=trials)
