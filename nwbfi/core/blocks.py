"""Going through responses a few units or bins at a time, so that memory follows the result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from nwbfi.core.columns import Array
from nwbfi.core.packed import part_of, unit_slices

if TYPE_CHECKING:
    from nwbfi.core.responses import Responses

_BINS_AT_ONCE = 8_000_000  # values


def values_of(responses: Responses, units: slice = slice(None), bins: slice = slice(None)) -> Array:
    """Return ``responses.values[:, units, bins]`` without making the rest."""
    return part_of(responses._values, units, bins)


def as_rates(responses: Responses, values: Array, bins: slice = slice(None)) -> Array:
    """Turn values from `values_of` into the same part of ``responses.rates``."""
    if responses.value_unit != "spikes" or responses.durations is None:
        return values
    return values / responses.durations[:, None, bins]


def bin_slices(responses: Responses) -> list[slice]:
    """Divide the bins into stretches that take little memory."""
    n_trials, n_units, n_bins = responses._values.shape
    step = max(1, _BINS_AT_ONCE // max(1, n_trials * n_units))
    return [slice(first, first + step) for first in range(0, n_bins, step)]


def each_bin(responses: Responses, rates: bool = False) -> Iterator[Array]:
    """Yield the values, or the rates, of each bin in turn: shape (trials, units)."""
    for bins in bin_slices(responses):
        values = values_of(responses, bins=bins)
        values = as_rates(responses, values, bins) if rates else values
        yield from values.transpose(2, 0, 1)


def rates_by_unit(responses: Responses) -> Iterator[Array]:
    """Yield the rates of a few units at a time: shape (trials, units, bins)."""
    for units in unit_slices(responses._values.shape):
        yield as_rates(responses, values_of(responses, units))
