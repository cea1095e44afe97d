"""Following an object reference, as HDF5, hdmf-zarr or an open pynwb file holds it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from nwbfi.core.columns import as_text
from nwbfi.core.errors import FileError
from nwbfi.nwb.nodes import Node, find


def _zarr_path(reference: Any) -> str | None:
    if isinstance(reference, str | bytes):
        text = as_text(reference)
        try:
            reference = json.loads(text)
        except ValueError:
            return text if text.startswith("/") else None
    while isinstance(reference, Mapping) and "path" not in reference:
        reference = reference.get("value", reference.get("_REFERENCE"))
    within = isinstance(reference, Mapping) and reference.get("source", ".") == "."
    return str(reference["path"]) if within else None


def target(holder: Node, reference: Any, root: Node = None) -> tuple[str, Node] | None:
    """Return the path and the node that a reference in a dataset or its attributes points to."""
    if reference is None:
        return None
    if hasattr(holder, "file"):
        try:
            node = holder.file[reference]
        except (KeyError, TypeError, ValueError):
            return None
        return str(node.name).lstrip("/"), node
    if hasattr(reference, "attrs"):  # from an open pynwb file
        return str(reference.attrs.get("name", "")), reference
    path = _zarr_path(reference)
    node = None if path is None or root is None else find(root, path)
    return None if node is None else (str(path).lstrip("/"), node)


def targets(dataset: Node, root: Node) -> list[tuple[str, Node] | None]:
    """Follow each reference of a column. None stands for one that leads nowhere."""
    try:
        references = np.ravel(dataset[()]).tolist()
    except FileError:  # pickled, in a Zarr store
        return [None] * int(np.prod(dataset.shape))
    if not hasattr(dataset, "file"):
        return [target(dataset, one, root) for one in references]
    # HDF5 searches the file for a target's name, so each distinct target is asked for it once.
    known: dict[Any, tuple[str, Node] | None] = {None: None}
    found = []
    for one in references:
        key = dataset.file[one].id if one and not isinstance(one, str | bytes) else None
        if key not in known:
            known[key] = target(dataset, one)
        found.append(known[key])
    return found


def sibling(group: Node, dataset: Node, attribute: str) -> Node:
    """Return the dataset that a column's attribute refers to, which is usually in its table."""
    reference = dataset.attrs.get(attribute)
    if (found := target(dataset, reference)) is not None:
        return found[1]
    return group.get((_zarr_path(reference) or "").rpartition("/")[2] or "?")
