"""The spike times and observation intervals of one units table."""

from collections.abc import Iterator, Sequence

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.nwb import tables
from nwbfi.nwb.chunks import read_spans, read_whole
from nwbfi.nwb.nodes import Node


def trains(group: Node, path: str, rows: Sequence[int]) -> Iterator[Array]:
    """Yield the spike times of some rows as they are stored, sorted or not."""
    if group.get("spike_times") is None:
        raise FileError(
            f"/{path} has no spike_times, so there is nothing to count. If a series holds the "
            "responses, name it with --series."
        )
    data, edges = group["spike_times"], tables.bounds(group, "spike_times", path).tolist()
    if len(data.shape) == 2 and data.shape[0] == 1:
        data = data[0]
    spans = [(edges[row], edges[row + 1]) for row in rows]
    for train in read_spans(data, spans, never_blank=f"/{path}/spike_times"):
        yield np.asarray(train, dtype=float).ravel()


def observed(group: Node, path: str) -> list[Array] | None:
    """Return each row's observation intervals, shape (n, 2); None if none are stored."""
    if group.get("obs_intervals") is None:
        return None
    edges = tables.bounds(group, "obs_intervals", path)
    intervals = np.asarray(read_whole(group["obs_intervals"]), dtype=float)
    if intervals.size != 2 * edges[-1]:
        raise FileError(f"/{path}/obs_intervals must hold a start and a stop in each row.")
    return np.split(intervals.reshape(-1, 2), edges[1:-1]) if intervals.size else None
