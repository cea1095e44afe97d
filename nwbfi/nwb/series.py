"""A whole time series, in its own unit and with a time for each sample."""

import numpy as np

from nwbfi.core.errors import FileError, warn
from nwbfi.core.limits import check_size
from nwbfi.core.store import FRAMES, Series
from nwbfi.nwb.indexed_images import frames_of
from nwbfi.nwb.nodes import Node, find, text


def read_series(root: Node, name: str, notes: list[str]) -> Series:
    """Read the series at a path."""
    if name.endswith(FRAMES) and find(root, name) is None:
        index = name.removesuffix(FRAMES)
        return Series(frames_of(root, index), read_series(root, index, notes).times, "")
    group = find(root, name)
    stored = group["data"]
    check_size(f"Read part of {name!r} with pynwb instead.", values=np.prod(stored.shape))
    data = np.asarray(stored[()])
    scale, offset = (
        float(text(stored.attrs.get(k), d)) for k, d in [("conversion", "1"), ("offset", "0")]
    )
    if "channel_conversion" in group:
        data = data * np.asarray(group["channel_conversion"][()])
    if (scale, offset) != (1, 0):
        data = data * scale + offset
    if group.get("timestamps") is not None:
        times = np.asarray(group["timestamps"][()], float).ravel()
    else:
        start = group["starting_time"]
        times = float(text(start[()])) + np.arange(len(data)) / float(text(start.attrs["rate"]))
    unit = text(stored.attrs.get("unit"))
    if len(data) != len(times) and data.shape[-1] == len(times):
        notes.append(warn(f"/{name} has time on its last axis; it was moved to the first."))
        data = np.moveaxis(data, -1, 0)
    if len(data) != len(times):
        raise FileError(f"/{name} has {len(data):,} samples but {len(times):,} timestamps.")
    return Series(data, times, unit)
