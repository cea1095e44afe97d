"""Tables from MATLAB's structs, cells and vectors, with a field of vectors as several columns."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.formats.matlab.variables import is_cell, is_numbers, is_records, objects
from nwbfi.formats.parts import ragged, unique_name

_WIDEST = 16  # a longer vector in each row stays one column


class Found(NamedTuple):
    """A table in a file, or a `grid` of cells whose first row may be a header."""

    name: str
    table: pd.DataFrame
    left_out: Sequence[str] = ()
    grid: bool = False


def fields_of(rows: Any) -> dict[str, Any]:
    """Turn a table, or structs side by side, into a vector for each field."""
    if isinstance(rows, pd.DataFrame):
        return {name: values.to_numpy() for name, values in rows.items()}
    records = list(rows.ravel(order="F"))
    names = dict.fromkeys(name for record in records for name in record)
    return {name: objects([record.get(name) for record in records]) for name in names}


def _is_blank(item: Any) -> bool:
    if isinstance(item, float):
        return item != item
    return item is None or (isinstance(item, np.ndarray | str) and not len(item))


def _columns(name: str, values: Any, left_out: list[str]) -> Iterator[tuple[str, Any]]:
    """Yield the columns of one field, which has an item or a row for each row of the table."""
    if values.ndim == 2:
        for k, column in enumerate(values.T, 1):
            yield from _columns(f"{name}_{k}", column, left_out)
        return
    if values.dtype != object:
        yield name, values
        return
    items = [item[0] if is_cell(item) and item.shape == (1,) else item for item in values]
    present = [item for item in items if not _is_blank(item)]
    if present and all(isinstance(item, dict) for item in present):
        records = objects([item if isinstance(item, dict) else {} for item in items])
        for key, own in fields_of(records).items():
            yield from _columns(f"{name}_{key}", own, left_out)
    elif all(is_numbers(item) and np.ndim(item) == 0 for item in present):
        yield name, np.array([np.nan if _is_blank(item) else item for item in items])
    elif all(is_numbers(item) and np.ndim(item) <= 1 for item in present):
        sizes = {np.size(item) for item in present}
        if len(sizes) == 1 and (width := sizes.pop()) <= _WIDEST:
            rows = [np.full(width, np.nan) if _is_blank(item) else item for item in items]
            yield from _columns(name, np.array(rows), left_out)
        else:
            yield name, ragged([[] if _is_blank(item) else item for item in items])
    elif all(np.ndim(item) == 0 and not isinstance(item, dict) for item in present):
        yield name, objects([None if _is_blank(item) else str(item) for item in items])
    elif all(
        (is_cell(item, 1) and all(isinstance(t, str) for t in item)) or isinstance(item, str)
        for item in present
    ):
        yield name, objects([None if _is_blank(i) else ",".join(np.ravel(i)) for i in items])
    else:
        left_out.append(name)


def narrowed(numbers: Any) -> Any:
    """Return whole numbers as int64, and other numbers as float64."""
    if numbers.dtype.kind in "iu":
        return numbers.astype(np.int64)
    if numbers.dtype.kind != "f":
        return numbers
    if numbers.dtype == np.float32:  # 0.1 in single precision is 0.1, not 0.100000001
        numbers = numbers.astype(str)
    numbers = numbers.astype(float)
    whole = np.all((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53))
    return numbers.astype(np.int64) if whole else numbers


def table_of(name: str, fields: Mapping[str, Any], n_rows: int) -> Found:
    """Make a table of the fields that have that many rows, either way round."""
    columns: dict[str, Any] = {}
    left_out: list[str] = []
    for key, value in fields.items():
        if not isinstance(value, np.ndarray) or not value.size:
            continue
        if value.ndim > 2 or n_rows not in value.shape:
            left_out.append(key)
            continue
        for label, column in _columns(key, value if len(value) == n_rows else value.T, left_out):
            columns[unique_name(label, columns)] = narrowed(column)
    typed = {key: pd.Series(column, dtype=column.dtype) for key, column in columns.items()}
    return Found(name, pd.DataFrame(typed, pd.RangeIndex(n_rows)), left_out)


def usual_length(fields: Mapping[str, Any]) -> int | None:
    """Return the most common length of the vectors, or else the first matrix's number of rows."""
    arrays = [v for v in fields.values() if isinstance(v, np.ndarray) and v.size and v.ndim <= 2]
    lengths = Counter(len(value) for value in arrays if value.ndim == 1)
    return max(lengths, key=lambda n: (lengths[n], n), default=len(arrays[0]) if arrays else None)


def tables(fields: Mapping[str, Any], name: str = "") -> Iterator[Found]:
    """Yield all that may be a table, each named as MATLAB would spell it."""
    loose = {}
    for key, value in fields.items():
        path = f"{name}.{key}" if name else key
        if isinstance(value, dict):
            yield from tables(value, path)
        elif isinstance(value, pd.DataFrame) or is_records(value):
            n_rows = len(value) if isinstance(value, pd.DataFrame) else value.size
            if n_rows:
                yield table_of(path, fields_of(value), n_rows)
        elif is_cell(value, 2):
            if all(np.size(item) <= 1 for item in value.flat):
                yield Found(path, pd.DataFrame(value, dtype=object), grid=True)
            elif all(isinstance(item, str) for item in value[0]):
                yield table_of(path, dict(zip(value[0], value[1:].T, strict=True)), len(value) - 1)
        else:
            loose[key] = value
    if (n_rows := usual_length(loose)) is not None:
        yield table_of(name, loose, n_rows)
