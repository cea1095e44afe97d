"""Telling whether a table still has the rows that a result refers to."""

import hashlib

import numpy as np

from nwbfi.nwb.nodes import Node


def digest(group: Node) -> str:
    """Fingerprint the rows of a units or interval table."""
    summed = hashlib.sha256()
    for name in ("id", "spike_times_index", "start_time"):
        if name in group and (values := np.asarray(group[name][()])).dtype.kind in "iuf":
            summed.update(values.astype("<f8").tobytes())
    return summed.hexdigest()[:16]
