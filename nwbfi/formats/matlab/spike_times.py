"""Spike times in MATLAB's cells and structs: by trial, by unit, or by both."""

import re

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, plural
from nwbfi.formats.matlab.places import (
    UNITS,
    Place,
    Responses,
    ask,
    has_vectors_of,
    stated_axes,
    trials_first,
)
from nwbfi.formats.matlab.variables import is_cell, is_numbers, objects
from nwbfi.formats.metadata import MatlabSpec
from nwbfi.formats.parts import Job
from nwbfi.formats.tables.time_units import split_unit

_LONGEST_TRIAL = 30  # seconds; trains that span less are of trials, not of a session
_OF_TRIALS = re.compile(r"trial|stim|ori|cond|choice|contrast|coh|dir|start", re.IGNORECASE)


def _are_trials(place: Place, trains: list[Array], spec: MatlabSpec, n_trials: int | None) -> bool:
    """Tell whether a list of spike trains is of one unit's trials, or of a session's units."""
    if spec.axes is not None:
        return stated_axes(place, spec, "units" if spec.axes == ["units"] else "trials") == [
            "trials"
        ]
    names = f"{place.holder.rpartition('.')[2]} {place.key}"
    others = " ".join(key for key in place.fields if key != place.key)
    if "trial" in names.lower():
        return True
    if (n_trials is not None and n_trials != len(trains)) or (UNITS.search(names) and place.rows):
        return False
    spans = np.array([(train.min(), train.max()) for train in trains if len(train)])
    in_sequence = len(spans) > 2 and (spans[1:, 0] >= spans[:-1, 1]).all()
    described = len(trains) in place.lengths()
    if np.ptp(spans) <= _LONGEST_TRIAL or in_sequence or (described and _OF_TRIALS.search(others)):
        return True
    if UNITS.search(names) or (described and UNITS.search(others)):
        return False
    if n_trials is not None:
        return True
    raise ask(place, "its vectors may be trials or units", "axes: [trials]", "axes: [units]")


def _trains(place: Place, grid: Array, job: Job) -> list[Array]:
    items = [np.zeros(0) if item is None else item for item in grid.flat]
    if not all(is_numbers(item) and (np.ndim(item) <= 1 or not item.size) for item in items):
        raise ask(place, "spike times must be vectors", "counts: NAME, axes: [units, repeats]")
    trains = [np.ravel(item).astype(float) for item in items]
    if all(len(train) and train[0] == len(train) - 1 for train in trains):
        job.note(
            f"Each vector of {place.name} begins with its number of spikes, which was dropped."
        )
        trains = [train[1:] for train in trains]
    trains = [train[~np.isnan(train)] for train in trains]
    long = [train for train in trains if len(train) > 3]
    if long and all(np.isin(train, (0, 1)).all() for train in long):
        raise ask(place, "holds zeros and ones, not times. Save find(x) of each", "spikes: NAME")
    if not any(map(len, trains)):
        raise InputError(f"{place.name} holds no spikes.")
    return trains


def _grid(place: Place, spec: MatlabSpec, n_trials: int | None) -> Array:
    """Return the vectors as (trials, units), or along one axis that may be either."""
    grid, one = place.value, f"variable: {place.holder or place.key}(1)"
    if grid.ndim == 1 and all(is_cell(item, 1) for item in grid):
        if len(set(map(len, grid))) > 1:
            raise ask(place, "its cells differ in length, as those of several recordings do", one)
        grid = objects([item for row in grid for item in row]).reshape(len(grid), -1)
        told = spec.axes or "trial" in place.name.lower() or UNITS.search(place.name)
        if place.rows is not None and not told and has_vectors_of(place, grid.shape[1]):
            doubt = "its structs may be trials, units or recordings"
            raise ask(place, doubt, one, "axes: [trials, units]")
    if grid.ndim > 2:
        raise ask(place, "it has more than two axes. Save a cell of units x trials", "spikes: NAME")
    return trials_first(place, grid, spec, n_trials) if grid.ndim == 2 else grid


def spikes_of(place: Place, spec: MatlabSpec, n_trials: int | None, job: Job) -> Responses:
    """Make a row of each spike, with its unit and trial counted from 1."""
    grid = _grid(place, spec, n_trials)
    trains, unit = _trains(place, grid, job), split_unit(place.key)[1]
    unsorted = [(np.diff(train) < 0).mean() > 0.25 for train in trains if len(train) > 3]
    if spec.spikes is None and sum(unsorted) > len(unsorted) / 2:
        doubt = "its vectors do not rise as times do"
        raise ask(place, doubt, f"spikes: {place.key}", f"counts: {place.key}")
    sizes = np.array(list(map(len, trains)))
    owner, times = np.repeat(np.arange(len(trains)), sizes), np.concatenate(trains)
    if grid.ndim == 1 and not _are_trials(place, trains, spec, n_trials):
        job.note(f"{place.name} was read as the spike times of {plural(len(trains), 'unit')}.")
        spikes = pd.DataFrame({"unit": owner + 1, "time": times})
        return Responses(spikes, units=place.beside(len(trains), job), time_unit=unit)
    n_units = grid.size // len(grid)
    job.note(
        f"{place.name} was read as spike times: {plural(len(grid), 'trial')} of "
        f"{plural(n_units, 'unit')}."
    )
    spikes = pd.DataFrame(
        {"unit": owner % n_units + 1, "trial": owner // n_units + 1, "time": times}
    )
    units = pd.DataFrame(index=range(n_units))
    if n_units != len(grid) and n_units in place.lengths():
        units = place.beside(n_units)
    trials = place.beside(len(grid), None if len(units.columns) else job)
    return Responses(spikes, trials=trials, units=units, time_unit=unit)
