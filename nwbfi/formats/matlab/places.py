"""Where a MATLAB file may hold responses, and how to ask what they are."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing
from nwbfi.formats.matlab.columns import fields_of, table_of
from nwbfi.formats.matlab.variables import describe, is_cell, is_numbers, is_records, objects
from nwbfi.formats.metadata import MatlabSpec
from nwbfi.formats.parts import Job

SPIKES = re.compile(r"spik|spk|^(st|ts|times|timestamps|raster)$", re.IGNORECASE)
COUNTS = re.compile(r"count|resp(onses)?(_|$)|rates?$|^fr$", re.IGNORECASE)
UNITS = re.compile(r"unit|neuron|cell|clu|chan", re.IGNORECASE)


class Responses(NamedTuple):
    """Spikes as a row each (``unit``, ``time``, perhaps ``trial``), or counts (trials, units)."""

    spikes: pd.DataFrame | None = None
    counts: Array | None = None
    trials: pd.DataFrame | None = None
    units: pd.DataFrame | None = None
    time_unit: str | None = None


@dataclass
class Place:
    """A field that may hold responses. `rows` is set if it belongs to structs side by side."""

    holder: str
    key: str
    fields: Mapping[str, Any]
    rows: int | None

    @property
    def value(self) -> Any:
        return self.fields[self.key]

    @property
    def name(self) -> str:
        return f"{self.holder}.{self.key}" if self.holder else self.key

    def lengths(self) -> set[int]:
        """The lengths of the vectors beside it."""
        others = (v for k, v in self.fields.items() if k != self.key and isinstance(v, np.ndarray))
        return {len(v) for v in others if v.ndim == 1 or (v.ndim == 2 and len(v) > v.shape[1])}

    def beside(self, n_rows: int, job: Job | None = None) -> pd.DataFrame:
        """The other fields that have that many rows."""
        others = {k: v for k, v in self.fields.items() if k != self.key}
        wide = [k for k, v in others.items() if COUNTS.search(k) and np.ndim(v) > 1]
        found = table_of("", {k: v for k, v in others.items() if k not in wide}, n_rows)
        if job is not None and (left_out := [*wide, *found.left_out]):
            job.note(
                f"Left out, as they are not a value or vector in each row: {listing(left_out)}."
            )
        return found.table


def places_in(fields: Mapping[str, Any], holder: str, rows: int | None = None) -> Iterator[Place]:
    beside = {k: v for k, v in fields.items() if not isinstance(v, dict | pd.DataFrame)}
    for key, value in fields.items():
        path = f"{holder}.{key}" if holder else key
        if isinstance(value, dict):
            yield from places_in(value, path)
        elif isinstance(value, pd.DataFrame) or (is_records(value) and value.ndim == 1):
            yield from places_in(fields_of(value), path, len(value))
        elif is_records(value):  # structs on a grid
            for name, own in fields_of(value).items():
                yield Place(path, name, beside | {name: own.reshape(value.shape, order="F")}, None)
        elif rows is not None and is_cell(value, 1) and len(value) and all(map(is_records, value)):
            for name in value[0].flat[0]:  # trial(i).unit(j).spikes
                own = objects([fields_of(item).get(name) for item in value])
                yield Place(
                    holder, f"{key}.{name}", beside | {key: None, f"{key}.{name}": own}, rows
                )
        elif isinstance(value, np.ndarray) and _holds_arrays(value):
            yield Place(holder, key, fields if rows else beside | _tables_beside(fields), rows)


def _tables_beside(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The columns of the one table or struct array that stands beside a variable."""
    own = [v for v in fields.values() if isinstance(v, pd.DataFrame) or is_records(v)]
    return fields_of(own[0]) if len(own) == 1 else {}


def _holds_arrays(value: Array) -> bool:
    if not is_cell(value):
        return value.ndim > 1
    arrays = any(is_cell(item) or (is_numbers(item) and np.size(item) > 1) for item in value.flat)
    return arrays and not any(isinstance(item, str) and item for item in value.flat)


def ask(place: Place, doubt: str, *examples: str) -> InputError:
    """Refuse a layout with what was found, and the ways to name it."""
    inner = f", the first {describe(place.value.flat[0])}" if is_cell(place.value) else ""
    ways = " or ".join(f"'matlab: {{{example}}}'" for example in examples)
    return InputError(
        f"The layout of {place.name} cannot be told: {doubt}. It is "
        f"{describe(place.value)}{inner}. Name the layout in the metadata, as in {ways}."
    )


def stated_axes(place: Place, spec: MatlabSpec, *allowed: str) -> list[str] | None:
    """Return the axes that the metadata names, which must be these in some order."""
    if spec.axes is not None and sorted(spec.axes) != sorted(allowed):
        raise ask(place, "matlab.axes does not fit it", f"axes: [{', '.join(allowed)}]")
    return None if spec.axes is None else list(spec.axes)


def trials_first(place: Place, grid: Array, spec: MatlabSpec, n_trials: int | None) -> Array:
    """Turn a grid of units and trials so that its rows are trials."""
    if axes := stated_axes(place, spec, "units", "trials"):
        return grid if axes[0] == "trials" else grid.T
    if place.rows is not None:
        return grid.T if UNITS.search(place.holder.rpartition(".")[2]) else grid
    named = {
        len(v)
        for k, v in place.fields.items()
        if UNITS.search(k) and k != place.key and np.ndim(v) == 1
    }
    lengths = {n_trials} if n_trials else place.lengths() - named
    fits = [size in lengths for size in grid.shape]
    if sum(fits) != 1:
        fits = [size in named for size in grid.shape[::-1]]
    if sum(fits) != 1:
        raise ask(place, "no vector beside it shows which axis is trials", "axes: [units, trials]")
    return grid if fits[0] else grid.T


def has_vectors_of(place: Place, length: int) -> bool:
    """Tell whether each struct also has a value for each of its cells, as a recording does."""
    firsts = [v.flat[0] for k, v in place.fields.items() if k != place.key and is_cell(v)]
    return any(isinstance(first, np.ndarray) and length in first.shape for first in firsts)
