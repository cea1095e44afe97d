"""Following references: to the table that a region points to, and to that table's columns."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.core.linked import LINKED, Linked
from nwbfi.nwb import references, tables
from nwbfi.nwb.nodes import Group, Node, find, is_group, walk

Opener = Callable[[], AbstractContextManager[Node]]
"""Opens a file for reading, and yields its root group."""

_DEPTH = 2  # regions that are followed one after another


def target_of(root: Node, region: Node) -> str | None:
    """Return the path of the table that a region points to; None if it is not in the file."""
    path, table = references.target(region, region.attrs.get("table"), root) or (None, None)
    if table is None or not is_group(table) or "id" not in table:
        return None
    if isinstance(table, Group):  # of an open pynwb file, where an object does not know its path
        same = table.attrs.get("object_id")
        return next((p for p, one in walk(root, *root) if one.attrs.get("object_id") == same), None)
    return path if find(root, str(path)) is not None else None


def rows_of(region: Node, n_rows: int, label: str) -> Array:
    """Return the rows that a region points to, refusing any that its table does not have."""
    rows = np.ravel(region[()])
    if rows.dtype.kind not in "iuf" or not np.isin(rows, np.arange(n_rows)).all():
        raise FileError(f"{label} points to rows that its table of {n_rows} does not have.")
    return rows.astype(np.int64)


def _regions(group: Node) -> list[str]:
    nodes = {name: group.get(name) for name in group}
    return [name for name, node in nodes.items() if "table" in getattr(node, "attrs", ())]


def _followed(root: Node, path: str, name: str, depth: int) -> pd.DataFrame:
    """Return the columns of a region's table, for each row of the region's own."""
    group = find(root, path)
    target, count = target_of(root, group[name]), tables.n_rows(group, path)
    ragged = f"{name}_index" in group
    edges = tables.bounds(group, name, path) if ragged else np.arange(count + 1)
    rows = np.ravel(group[name][()])
    if target is None or len(rows) != edges[-1] or rows.dtype.kind not in "iuf":
        return pd.DataFrame(index=range(count))
    table = tables.read_table(find(root, target), target, "id").reset_index()
    if depth > 1:
        table = pd.concat([table, _linked(root, target, depth - 1)], axis=1)
    owners = np.repeat(np.arange(count), np.diff(edges))
    values = table.reindex(rows).set_axis(owners)  # a row of -1 points to none
    # Where a row points to several, only what they agree on describes it.
    agreed = (values.groupby(level=0).nunique(dropna=False) <= 1).all()
    first = values.loc[~values.index.duplicated(), agreed.to_numpy()]
    return first.reindex(range(count)).add_prefix(f"{name}.")


def _linked(root: Node, path: str, depth: int) -> pd.DataFrame:
    group = find(root, path)
    parts = [_followed(root, path, name, depth) for name in _regions(group)]
    return pd.concat([pd.DataFrame(index=range(tables.n_rows(group, path))), *parts], axis=1)


def with_regions(opened: Opener, path: str, table: pd.DataFrame) -> pd.DataFrame:
    """Let the table that was read from a path name the columns that its regions point to."""
    ids = table.index

    def read() -> pd.DataFrame:
        with opened() as root:
            return _linked(root, path, _DEPTH).set_axis(ids)

    with opened() as root:
        if regions := _regions(find(root, path)):
            table.attrs[LINKED] = Linked(regions, read)
    return table
