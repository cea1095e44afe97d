"""Finding the spike times or counts among a MATLAB file's variables."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.formats.matlab.counts import counts_of, is_raster
from nwbfi.formats.matlab.places import (
    COUNTS,
    SPIKES,
    Place,
    Responses,
    ask,
    places_in,
)
from nwbfi.formats.matlab.spike_times import spikes_of
from nwbfi.formats.matlab.variables import is_cell, is_numbers, objects
from nwbfi.formats.metadata import MatlabSpec
from nwbfi.formats.parts import Job

_NO_RESPONSES = re.compile("wave|wf|amp", re.IGNORECASE)


def _by_name(places: list[Place], spec: MatlabSpec) -> list[Place]:
    """Prefer spike times to counts, and those to the only cell of arrays, whatever it is called."""
    usable = [place for place in places if not _NO_RESPONSES.search(place.key)]
    counts = [place for place in usable if COUNTS.search(place.key)]
    spikes = [p for p in usable if SPIKES.search(p.key) and not COUNTS.search(p.key)]
    cells = [place for place in usable if is_cell(place.value)]
    # Vectors of one length, such as a position in each trial, are no spike trains.
    varying = [p for p in cells if len({np.shape(item) for item in p.value.flat}) > 1]
    return spikes or counts or (usable if spec.axes else varying if len(varying) == 1 else [])


def _chosen(places: list[Place], spec: MatlabSpec) -> Place | None:
    stated = spec.spikes or spec.counts
    chosen = [p for p in places if stated in (p.key, p.name)] if stated else _by_name(places, spec)
    if stated and not chosen:
        raise unknown("MATLAB field of arrays", stated, [place.name for place in places])
    if len(chosen) > 1:
        raise InputError(
            f"Any of {listing(place.name for place in chosen)} may hold the responses. Name one in "
            f"the metadata, as in 'matlab: {{spikes: {chosen[0].name}}}' or 'matlab: {{counts: "
            f"{chosen[0].name}}}'."
        )
    return chosen[0] if chosen else None


def _of_matrix(place: Place, spec: MatlabSpec, n_trials: int | None, job: Job) -> Responses | None:
    matrix = place.value
    if spec.spikes is not None:  # a row of times for each trial or unit, padded with NaN
        place.fields = {**place.fields, place.key: objects(list(matrix))}
        return spikes_of(place, spec, n_trials, job)
    if spec.counts is None and not COUNTS.search(place.key) and (np.nan_to_num(matrix) % 1).any():
        doubt = "it may hold rates, or a row of spike times for each trial"
        raise ask(place, doubt, f"spikes: {place.key}", f"counts: {place.key}")
    if spec.counts is None and min(matrix.shape) >= 100 and is_raster(matrix):
        doubt = "its zeros and ones seem to be a raster. Save find(x) of each trial in a cell"
        raise ask(place, doubt, "spikes: NAME")
    alone = not (spec.axes or n_trials or place.lengths())
    if alone and matrix.ndim == 2 and len(matrix) > matrix.shape[1]:
        return None  # a table with a row per trial
    return counts_of(place, spec, n_trials, job)


def find_responses(
    variables: Mapping[str, Any], spec: MatlabSpec, n_trials: int | None, job: Job
) -> Responses | None:
    """Find the spikes or counts, or return None if the variables may be a plain table of them."""
    if (place := _chosen(list(places_in(variables, "")), spec)) is None:
        return None
    if not is_cell(place.value):
        return _of_matrix(place, spec, n_trials, job)
    matrices = any(is_numbers(item) and np.ndim(item) == 2 for item in place.value.flat)
    counted = spec.spikes is None and (spec.counts or COUNTS.search(place.key) or matrices)
    return (counts_of if counted else spikes_of)(place, spec, n_trials, job)
