"""Digests of values: the same for the same numbers and text, however they are laid out."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xxhash

from nwbfi.core.packed import Values, part_of, unit_slices


class ByUnit(NamedTuple):
    """Stands for trials x units x bins with the units first, as they are counted."""

    values: Values


def _feed_numbers(summed: Any, numbers: np.ndarray) -> None:
    summed.update(np.ascontiguousarray(numbers, numbers.dtype.newbyteorder("<")).ravel().data)


def _feed(summed: Any, value: Any) -> None:
    if isinstance(value, pd.DataFrame):
        for part in [value.columns, value.index, *(column for _, column in value.items())]:
            _feed(summed, part)
        return
    if isinstance(value, pd.Series | pd.Index):
        numeric = pd.api.types.is_numeric_dtype(value)
        if numeric:
            value = value.to_numpy(float, na_value=np.nan)
        else:  # pandas 2 keeps missing text as None, and pandas 3 as NaN
            value = [np.nan if item is None else item for item in value.tolist()]
    if isinstance(value, ByUnit):
        n_trials, n_units, n_bins = shape = value.values.shape
        summed.update(repr((n_units, n_trials, n_bins)).encode())
        for units in unit_slices(shape):
            _feed_numbers(summed, part_of(value.values, units).transpose(1, 0, 2))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        summed.update(repr(value.shape).encode())
        _feed_numbers(summed, value)
    elif isinstance(value, list | np.ndarray):
        summed.update("\0".join(map(str, value)).encode(errors="replace"))
    else:
        summed.update(str(value).encode(errors="replace"))
    summed.update(b"\1")


def digest(*values: Any) -> str:
    """Fingerprint arrays, columns, tables and text. It detects a change, not a forgery."""
    summed = xxhash.xxh3_64()
    for value in values:
        _feed(summed, value)
    return summed.hexdigest()
