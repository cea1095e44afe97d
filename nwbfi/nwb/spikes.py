"""The spike times and observation intervals of one units table."""

from collections.abc import Iterator, Sequence

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.nwb import tables
from nwbfi.nwb.nodes import Node

_BLOCK = 250_000  # spikes in one read, unless a single unit has more


def trains(group: Node, path: str, rows: Sequence[int]) -> Iterator[Array]:
    """Yield the spike times of some rows as they are stored, sorted or not."""
    if group.get("spike_times") is None:
        raise FileError(f"/{path} has no spike_times, so there is nothing to count.")
    data, edges = group["spike_times"], tables.bounds(group, "spike_times", path).tolist()
    if len(data.shape) == 2 and data.shape[0] == 1:
        data = data[0]
    done = 0
    while done < len(rows):
        # Neighbouring units come in one read, which spares a compressed or remote file.
        stop, start = done + 1, edges[rows[done]]
        while (
            stop < len(rows)
            and rows[stop] == rows[stop - 1] + 1
            and edges[rows[stop] + 1] - start <= _BLOCK
        ):
            stop += 1
        block = np.asarray(data[start : edges[rows[stop - 1] + 1]], dtype=float).ravel()
        for row in rows[done:stop]:
            yield block[edges[row] - start : edges[row + 1] - start]
        done = stop


def observed(group: Node, path: str) -> list[Array] | None:
    """Return each row's observation intervals, shape (n, 2); None if none are stored."""
    if group.get("obs_intervals") is None:
        return None
    edges = tables.bounds(group, "obs_intervals", path)
    intervals = np.asarray(group["obs_intervals"][()], dtype=float)
    if intervals.size != 2 * edges[-1]:
        raise FileError(f"/{path}/obs_intervals must hold a start and a stop in each row.")
    return np.split(intervals.reshape(-1, 2), edges[1:-1]) if intervals.size else None
