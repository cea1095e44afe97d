"""Telling whether a table still has the rows that a result refers to."""

import hashlib

import numpy as np

from nwbfi.nwb.nodes import Node, find


def digest(group: Node) -> str:
    """Fingerprint the rows of a units or interval table."""
    summed = hashlib.sha256()
    for name in ("id", "spike_times_index", "start_time" if "start_time" in group else "timestamp"):
        if (
            group.get(name) is not None
            and (values := np.asarray(group[name][()])).dtype.kind in "iuf"
        ):
            summed.update(values.astype("<f8").tobytes())
    return summed.hexdigest()[:16]


def paths_in(root: Node, joined: str) -> list[str]:
    """Split a source's path into its tables' paths: several are joined by commas."""
    return [joined] if find(root, joined) is not None else joined.split(",")


def digest_at(root: Node, joined: str) -> str:
    """Fingerprint the table, or the several, at a source's path; empty for one that is absent."""
    groups = [find(root, path) for path in paths_in(root, joined)]
    return ",".join("" if group is None else digest(group) for group in groups)
