"""Counts per trial, which nwbfi stores for a recording that has no spike times."""

from collections.abc import Mapping

import numpy as np

from nwbfi.core.limits import check_size
from nwbfi.core.store import Counts
from nwbfi.nwb.nodes import Node, find, text
from nwbfi.nwb.row_digests import digest

COUNTS = "processing/ecephys/trial_counts"
COUNTED_UNITS = "processing/ecephys/counted_units"  # where the link in COUNTS leads


def read_counts(root: Node, interval_paths: Mapping[str, str]) -> Counts:
    """Read the counts, and find which of the interval tables they belong to."""
    group = find(root, COUNTS)
    check_size("The stored counts are too large to read.", values=np.prod(group["data"].shape))
    values, durations, edges = (
        np.asarray(group[name][()], float) if name in group else None
        for name in ("data", "durations", "bin_edges")
    )
    linked = digest(group["trials"])
    table = next(n for n, path in interval_paths.items() if digest(find(root, path)) == linked)
    return Counts(np.asarray(values), table, durations, edges, text(group.attrs.get("unit")))
