"""Reading NWB tables column by column, so that no per-spike data is pulled in."""

from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import FIRST_RELEASE, is_on
from nwbfi.core.columns import Array, as_text, decode
from nwbfi.core.errors import FileError, warn
from nwbfi.nwb.nodes import Node, is_group, neurodata_type
from nwbfi.nwb.references import sibling

_WIDEST = 8  # an N x k column up to this wide becomes k columns
_NOT_VALUES = {
    "id",
    "spike_times",
    "obs_intervals",
    "electrodes",
    "electrode_group",
    "group",
    "timeseries",
}


def broken_link(group: Node, name: str) -> str:
    """Say why a name in a group leads nowhere."""
    link = group.get(name, getlink=True) if hasattr(group, "file") else None
    if other := getattr(link, "filename", None):
        return f"it is an external link into {other}, which must be put beside this file"
    return "it is a link to something that is not there"


def n_rows(group: Node, path: str) -> int:
    """Return the length of a table."""
    ids = group.get("id")
    if ids is None and "id" in list(group):
        raise FileError(f"/{path}/id cannot be read: {broken_link(group, 'id')}.")
    if ids is None or is_group(ids):
        raise FileError(f"/{path} has no 'id' column, so it is not a valid NWB table.")
    return int(np.prod(ids.shape))


def row_ids(group: Node, path: str, notes: list[str] | None = None) -> Array:
    """Return a table's ids, or its row numbers if the ids cannot tell the rows apart."""
    count = n_rows(group, path)
    ids = np.ravel(group["id"][()])
    if ids.dtype.kind in "iuf" and np.all(ids == np.rint(ids)) and len(np.unique(ids)) == count:
        return ids.astype(np.int64)
    if notes is not None:
        notes.append(warn(f"The ids of /{path} repeat or are not whole, so row numbers stand in."))
    return np.arange(count)


def bounds(group: Node, name: str, path: str) -> Array:
    """Return where each row of a ragged column starts and ends, shape (rows + 1,)."""
    index, length = group.get(f"{name}_index"), max(group[name].shape[:1], default=0)
    if name == "spike_times":
        length = int(np.prod(group[name].shape))
    label = f"/{path}/{name}_index"
    if index is None:
        if n_rows(group, path) == 1:
            return np.array([0, length])
        raise FileError(f"{label} is missing, so {name} cannot be split by row.")
    ends = np.ravel(index[()])
    if ends.dtype.kind not in "iuf":
        raise FileError(
            f"{label} holds region references, as in NWB 2.0 betas. Export the file again with a"
            " current MatNWB or pynwb."
        )
    edges = np.r_[0, ends.astype(np.int64)]
    if len(ends) != n_rows(group, path):
        problem = f"has {len(ends)} entries for {n_rows(group, path)} rows"
    elif np.any(np.diff(edges) < 0):
        problem = "runs backwards, as after an overflow of its integer type"
    elif edges[-1] != length:
        problem = f"ends at {edges[-1]:,}, but {name} has {length:,} values"
    else:
        return edges
    raise FileError(f"{label} is broken: it {problem}. Export or download the file again.")


def _plain(values: Array) -> Array:
    if values.dtype.names or (
        values.dtype.kind == "O" and not all(isinstance(v, str | bytes) for v in values.flat)
    ):
        raise FileError("it holds references or records")
    return values


def _elements(group: Node, name: str) -> Node:
    """Return the values that an enumerated column's codes stand for; None for any other column."""
    data = group[name]
    if "elements" not in data.attrs and neurodata_type(data) != "EnumData":
        return None
    if not is_on(FIRST_RELEASE):
        return None
    for found in (sibling(group, data, "elements"), group.get(f"{name}_elements")):
        if found is not None and not is_group(found):
            return found
    raise FileError("it holds codes into a list of values that is not there")


def _values(group: Node, name: str) -> Array:
    """Read a column's dataset, with an enumeration's values in place of its codes."""
    stored, elements = _plain(np.asarray(group[name][()])), _elements(group, name)
    labels = dict(stored.dtype.metadata or {}).get("enum")  # HDF5's own kind of enumeration
    if elements is None and labels and is_on(FIRST_RELEASE):
        words = {code: label for label, code in labels.items()}
        return np.array([words.get(code, "") for code in stored.flat], object).reshape(stored.shape)
    if elements is None:
        return stored
    values = _plain(np.asarray(elements[()]))
    if stored.dtype.kind not in "iu" or np.any((stored < 0) | (stored >= len(values))):
        raise FileError(f"it holds codes that are not among its {len(values)} values")
    return values[stored]


def _ragged(group: Node, name: str, path: str) -> Any:
    if f"{name}_index_index" in group:
        raise FileError("it holds a list per row")
    data, edges = group[name], bounds(group, name, path)
    lengths = np.diff(edges)
    if np.prod(data.shape) > 8 * len(lengths) or np.prod(data.shape[1:]) > 1:
        raise FileError("it holds a list per row")
    values = _values(group, name)
    if values.size != edges[-1]:
        raise FileError("it holds a list per row")
    values = values.ravel()
    if values.dtype.kind not in "biuf":
        rows = [",".join(map(as_text, part)) for part in np.split(values, edges[1:-1])]
        return decode(np.array(rows, dtype=object))
    if lengths.max(initial=0) > 1:
        raise FileError("it holds a list per row")
    return (
        pd.Series(decode(values), np.flatnonzero(lengths)).reindex(range(len(lengths))).to_numpy()
    )


def _columns(group: Node, name: str, path: str, count: int) -> dict[str, Any]:
    if f"{name}_index" in group and (f"{name}_index" not in _declared(group)):
        return {name: _ragged(group, name, path)}
    shape = tuple(group[name].shape)
    if shape == (1, count) or (not shape and count == 1):
        shape = (count,)
    if shape[:1] != (count,):
        raise FileError(f"it has the shape {shape} in a table of {count} rows")
    width = int(np.prod(shape[1:]))
    if width > _WIDEST or (name.startswith("waveform_") and width > 1):
        raise FileError(f"it holds {width} values per row")
    values = _values(group, name)
    width = int(np.prod(values.shape[1:])) if values.shape[:1] == (count,) else 1
    values = values.reshape(count, width)
    if width == 1:
        return {name: decode(values[:, 0])}
    return {f"{name}_{k}": decode(values[:, k]) for k in range(width)}


def _declared(group: Node) -> list[str]:
    """Return the columns that a table lists, as opposed to their indexes."""
    names = [as_text(name) for name in np.ravel(group.attrs.get("colnames", []))]
    return [
        name
        for name in names
        if name in group and "target" not in getattr(group.get(name), "attrs", ())
    ]


def read_table(group: Node, path: str, key: str, notes: list[str] | None = None) -> pd.DataFrame:
    """Read the columns that hold one value per row. ``attrs["unreadable"]`` explains the others."""
    ids = row_ids(group, path, notes)
    undeclared = [name for name in group if not name.endswith("_index")]
    columns: dict[str, Any] = {}
    unreadable = {}
    for name in dict.fromkeys([*_declared(group), *undeclared]):
        if (name in _NOT_VALUES and name != "group") or is_group(group.get(name)):
            continue
        if name.endswith("_elements") and name.removesuffix("_elements") in columns:
            continue
        try:
            if group.get(name) is None:
                raise FileError(broken_link(group, name))
            columns |= _columns(group, name, path, len(ids))
        except FileError as error:
            unreadable[name] = str(error).rstrip(".")
    table = pd.DataFrame(columns, index=pd.Index(ids, name=key))
    table = table.rename(columns={key: f"stored_{key}"})
    table.attrs["unreadable"] = unreadable
    return table
