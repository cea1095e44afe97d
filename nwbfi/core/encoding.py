"""Plain values, arrays and tables as strict JSON, and back."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.digests import digest
from nwbfi.core.frames import TEXT

Record = dict[str, Any]
"""Anything that is not plain JSON is a dict, whose "$" says what it stands for."""

MOST_KEPT = 50_000
"""Most values of an argument that a result keeps. Of a larger one it keeps the digest."""


def lost(what: str, *values: Any) -> Record:
    """Stand in for an argument that cannot be made again."""
    return {"$": "lost", "what": what, "digests": {"values": digest(*values)}}


def encode_column(values: pd.Series | pd.Index) -> Record:
    """Write a column as whole numbers, truth values, numbers or text."""
    series = pd.Series(values).astype(object).infer_objects()
    if series.dtype.kind in "biu":
        return {"type": "bool" if series.dtype.kind == "b" else "int64", "values": series.tolist()}
    if series.dtype.kind == "f":
        numbers = [value if math.isfinite(value) else str(value) for value in series.tolist()]
        return {"type": "float64", "values": numbers}
    return {"type": "str", "values": [None if pd.isna(v) is True else str(v) for v in series]}


def decode_column(record: Record) -> Any:
    """Undo `encode_column`."""
    if record["type"] == "str":
        return pd.array(record["values"], dtype=TEXT)
    kind = {"bool": bool, "int64": np.int64, "float64": float}[record["type"]]
    return np.array(record["values"], kind)


def encode_table(table: pd.DataFrame) -> Record:
    """Write a table with its index, whatever its size."""
    return {
        "$": "table",
        "index": encode_column(table.index),
        "index_name": table.index.name if isinstance(table.index.name, str) else None,
        "columns": {str(name): encode_column(values) for name, values in table.items()},
    }


def decode_table(record: Record) -> pd.DataFrame:
    """Undo `encode_table`."""
    index = pd.Index(decode_column(record["index"]), name=record["index_name"])
    columns = {name: decode_column(values) for name, values in record["columns"].items()}
    return pd.DataFrame(columns, index=index)


def _size(value: Any) -> int:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return sum(map(_size, value))
    return value.size if isinstance(value, np.ndarray | pd.DataFrame | pd.Series) else 1


def encode(value: Any, special: Callable[[Any], Record | None]) -> Any:
    """Write a value as JSON. `special` writes what has an origin, and returns None for the rest."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "number", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if (record := special(value)) is not None:
        return record
    if isinstance(value, os.PathLike):
        return {"$": "path", "value": str(Path(value).expanduser().absolute())}
    if _size(value) > MOST_KEPT:
        parts = value.values() if isinstance(value, Mapping) else value
        several = isinstance(value, Mapping | list | tuple)
        return lost("values too many to keep", *(parts if several else [value]))
    if isinstance(value, pd.DataFrame):
        return encode_table(value)
    if isinstance(value, pd.Series):
        return encode_table(value.to_frame("value")) | {"$": "column"}
    if isinstance(value, np.ndarray | pd.Index):
        flat = encode_column(pd.Series(np.ravel(value)))
        return {"$": "array", "shape": list(value.shape), **flat}
    if isinstance(value, Mapping):
        items = [[encode(key, special), encode(item, special)] for key, item in value.items()]
        return {"$": "mapping", "items": items}
    if isinstance(value, list | tuple | range):
        items = [encode(item, special) for item in value]
        return {"$": "tuple", "items": items} if isinstance(value, tuple) else items
    return lost(f"a script's {type(value).__name__}")


def decode(value: Any, special: Callable[[Record], Any]) -> Any:
    """Undo `encode`. `special` makes again what has an origin."""
    if isinstance(value, list):
        return [decode(item, special) for item in value]
    if not isinstance(value, dict):
        return value
    match value["$"]:
        case "number":
            return float(value["value"])
        case "path":
            return Path(value["value"])
        case "table":
            return decode_table(value)
        case "column":
            return decode_table(value)["value"]
        case "array":
            return np.asarray(decode_column(value)).reshape(value["shape"])
        case "mapping":
            return {decode(key, special): decode(item, special) for key, item in value["items"]}
        case "tuple":
            return tuple(decode(value["items"], special))
    return special(value)
