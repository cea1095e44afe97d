"""Reducing values and tables to the types that a file keeps exactly."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import as_text
from nwbfi.core.errors import InputError, listing
from nwbfi.core.frames import TEXT


def plain(value: Any) -> Any:
    """Reduce a value to what strict JSON holds, so that it is stored and loaded unchanged."""
    if isinstance(value, np.generic | np.ndarray | pd.Index | pd.Series):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def storable_column(values: Any) -> Any:
    """Convert a column to bool, int64, float64 or text. Missing text becomes empty."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return values.astype({"b": bool, "f": float}.get(dtype.kind, np.int64), copy=False)
    items = np.asarray(values, object).tolist()
    if set(map(type, items)) <= {str} and "\0" not in "".join(items):
        return pd.array(items, dtype=TEXT)
    inferred = pd.Series(values).astype(object).replace({pd.NA: np.nan}).infer_objects()
    if len(inferred) and inferred.dtype.kind in "biuf" and not isinstance(dtype, pd.StringDtype):
        return storable_column(inferred.to_numpy())
    missing = inferred.isna()
    text = ["" if gap else as_text(item) for item, gap in zip(inferred, missing, strict=True)]
    return pd.array([item.replace("\0", "") for item in text], dtype=TEXT)


def storable_table(table: pd.DataFrame) -> pd.DataFrame:
    """Copy a table with a plain index and only the column types that a file keeps exactly."""
    if not table.columns.is_unique:
        repeated = listing(table.columns[table.columns.duplicated()])
        raise InputError(
            f"The name {repeated} is needed for a column of the result. Rename that trial column."
        )
    columns = {str(name): storable_column(values.values) for name, values in table.items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))
