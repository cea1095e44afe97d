"""A MATLAB file's variables as plain Python, through mat-io or SciPy.

A struct is a dict. A cell or a struct array is an array of objects. Numbers lose their axes of
length one, text is str, a table is a DataFrame, and what has no plain form is None.
"""

import re
from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.errors import FileError, InputError, NwbfiError, unknown
from nwbfi.formats.matlab.limits import check_matlab, is_hdf5
from nwbfi.formats.parts import reading

_STEP = re.compile(r"\.?([A-Za-z]\w*)|[({](\d+)[)}]")


def is_matlab(path: Path) -> bool:
    """Tell by its first bytes whether a file is a MAT-file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(128)
    return head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]


def objects(items: Any, shape: tuple[int, ...] | None = None) -> Any:
    """Make an array of objects, which numpy would otherwise try to stack."""
    array = np.empty(len(items), object)
    for position, item in enumerate(items):
        array[position] = item
    return array if shape is None else np.atleast_1d(array.reshape(shape).squeeze())


def is_cell(value: Any, ndim: int | None = None) -> bool:
    """Tell whether a value is a cell or a struct array, with that many axes."""
    return isinstance(value, np.ndarray) and value.dtype == object and ndim in (None, value.ndim)


def is_numbers(value: Any) -> bool:
    """Tell whether a value is a real number or an array of them."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, bool | int | float | np.bool_ | np.integer | np.floating)


def is_records(value: Any) -> bool:
    """Tell whether a value is a struct array, or a cell of structs."""
    return is_cell(value) and value.size > 0 and all(isinstance(v, dict) for v in value.flat)


def _times(values: Any) -> Any:
    """Give durations in seconds, and dates as text."""
    flat = pd.Series(np.ravel(values))
    if flat.dtype.kind == "m":
        return flat.dt.total_seconds().to_numpy().reshape(np.shape(values))
    text = [None if pd.isna(t) else t.isoformat().removesuffix("T00:00:00") for t in flat]
    return objects(text).reshape(np.shape(values))


def _table(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    if not isinstance(table.index, pd.RangeIndex):
        columns["row_time" if table.index.dtype.kind in "mM" else "row_name"] = table.index
    for name, values in (columns | dict(table.items())).items():
        if values.dtype.kind in "mM":
            columns[name] = _times(values.to_numpy())
        elif values.dtype.kind in "biuf":
            columns[name] = values.to_numpy()
        else:
            columns[name] = objects([plain(item) for item in values.astype(object)])
    return pd.DataFrame({name: pd.Series(v, dtype=v.dtype) for name, v in columns.items()})


def plain(value: Any) -> Any:
    """Simplify what mat-io returns."""
    if isinstance(value, pd.DataFrame):
        return _table(value)
    if isinstance(value, pd.Categorical):
        labels = objects([*value.categories, None])
        return objects(labels[np.ravel(value.codes)], value.codes.shape)
    if type(value).__name__ in ("MatlabCanonicalEmpty", "EmptyMatStruct"):
        return np.zeros(0)
    if type(value) is not np.ndarray:
        return value if isinstance(value, str) or is_numbers(value) else None
    kind = value.dtype.kind
    if not value.size:
        return "" if kind in "UT" else np.zeros(0)
    if value.dtype.names:
        names = value.dtype.names
        records = [{name: plain(item[name]) for name in names} for item in value.flat]
        return records[0] if len(records) == 1 else objects(records, value.shape)
    if kind == "O":
        return objects([plain(item) for item in value.flat], value.shape)
    if kind in "UT":
        text = [item.rstrip() if isinstance(item, str) else None for item in value.flat]
        return text[0] if len(text) == 1 else objects(text, value.shape)
    if kind in "mM":
        value = _times(value)
    if value.dtype.kind not in "biufO":
        return None
    return value.item() if value.size == 1 else value.squeeze()


def _saved(path: Path) -> Any:
    """Load with mat-io where there are objects or HDF5. SciPy is surer of other programs' text."""
    with path.open("rb") as file:
        head = file.read(128)
    if is_hdf5(head) or head[116:124].strip(b" \0"):
        from matio import load_from_mat

        return load_from_mat(str(path))
    from scipy.io import loadmat

    return loadmat(path, mat_dtype=True, appendmat=False)


@lru_cache(maxsize=1)  # a file is asked what it is before it is read
def _loaded(path: Path, stamp: tuple[int, int]) -> dict[str, Any]:
    try:
        with reading(path, "a MATLAB file"):
            check_matlab(path)
            saved = _saved(path)
            return {name: plain(value) for name, value in saved.items() if name[:2] != "__"}
    except NwbfiError as error:
        if error.__cause__ is None:
            raise
        raise FileError(f"{error} Or save it again, with '-v7'.") from None


def load(path: Path) -> dict[str, Any]:
    """Return the variables of a file of version 5 to 7.3. The result must not be changed."""
    stat = path.stat()
    return _loaded(path.resolve(), (stat.st_size, stat.st_mtime_ns))


def forget() -> None:
    """Free the last file that was loaded."""
    _loaded.cache_clear()


def select(variables: dict[str, Any], selector: str) -> Any:
    """Follow a name as MATLAB spells it, such as data(3).trials, counted from 1."""
    if _STEP.sub("", selector):
        raise InputError(f"{selector!r} is no MATLAB name. Write one like data or data(3).trials.")
    value: Any = variables
    for name, number in _STEP.findall(selector):
        if number:
            count = value.size if is_cell(value) else 1
            if not 1 <= int(number) <= count:
                raise InputError(f"In {selector}, there are only {count} elements, from 1.")
            value = value.ravel(order="F")[int(number) - 1] if is_cell(value) else value
        elif is_records(value):
            raise InputError(f"In {selector}, say which element has {name!r}, as in x(1).{name}.")
        elif not isinstance(value, dict) or name not in value:
            raise unknown("MATLAB variable", name, value if isinstance(value, dict) else [])
        else:
            value = value[name]
    return value


def describe(value: Any, deep: bool = True) -> str:
    """Say what a value is, in MATLAB's words."""
    if isinstance(value, pd.DataFrame):
        return f"a table of {len(value)} rows" if len(value) else "an empty table"
    size = " x ".join(map(str, np.shape(value))) if isinstance(value, np.ndarray) else "1"
    if isinstance(value, dict) or is_records(value):
        first = value if isinstance(value, dict) else value.flat[0]
        fields = [f"{k} ({describe(v, False)})" for k, v in list(first.items())[:10]]
        kind = "a struct" if isinstance(value, dict) else f"{size} structs"
        return f"{kind} with {', '.join(fields)}" if deep else kind
    if is_cell(value):
        kinds = Counter("text" if isinstance(v, str) else "arrays" for v in value.flat)
        return f"a cell of {size} {max(kinds, key=kinds.__getitem__, default='arrays')}"
    if is_numbers(value):
        return "a number" if size == "1" else f"{size} numbers"
    return "text" if isinstance(value, str) else "an object"


def contents(variables: dict[str, Any]) -> str:
    """List variables with what they are."""
    lines = [f"{name}: {describe(value)}" for name, value in list(variables.items())[:12]]
    more = f"; and {len(variables) - 12} more" if len(variables) > 12 else ""
    return "; ".join(lines) + more or "nothing"
