"""Each unit's mean waveform on its largest channel, to be looked at."""

from typing import NamedTuple

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.nwb import tables
from nwbfi.nwb.nodes import Node, find, text

_MOST_SPIKES = 100  # of a unit's stored ones, that are averaged


class Waveform(NamedTuple):
    """A mean and perhaps its SD, shape (samples,). `rate` is in Hz, and NaN if not stated."""

    mean: Array
    sd: Array | None
    rate: float
    unit: str


def _stored(group: Node, name: str, path: str, n_units: int) -> list[Array] | None:
    """Return a column of waveforms as (samples, channels) for each unit."""
    data = group.get(name)
    if data is None or not data.shape:
        return None
    if f"{name}_index" in group:  # channels x samples, for one unit after another
        edges = tables.bounds(group, name, path).tolist()
        return [np.atleast_2d(data[edges[row] : edges[row + 1]]).T for row in range(n_units)]
    if data.shape[0] != n_units or len(data.shape) < 2 or not data.shape[1]:
        return None
    return [np.reshape(data[row], (data.shape[1], -1)) for row in range(n_units)]


def _averaged(group: Node, n_units: int) -> tuple[list[Array], list[Array]] | None:
    """Return the mean and the SD of the first spikes that are stored one by one."""
    data = group.get("waveforms")
    if data is None or "waveforms_index" not in group or len(data.shape) < 2:
        return None
    rows = np.r_[0, np.ravel(group["waveforms_index"][()])].astype(np.int64)
    doubly = "waveforms_index_index" in group
    spikes = np.r_[0, np.ravel(group["waveforms_index_index"][()])].astype(int) if doubly else rows
    if len(spikes) != n_units + 1:
        return None
    means, spreads = [], []
    for first, stop in zip(
        spikes[:-1], np.minimum(spikes[1:], spikes[:-1] + _MOST_SPIKES), strict=True
    ):
        own = np.asarray(data[rows[first] : rows[stop]] if doubly else data[first:stop], float)
        if not len(own) or len(own) % (stop - first):
            own = np.full((1, data.shape[1], 1), np.nan)
        elif own.ndim == 2:  # a row for each spike and channel
            own = own.reshape(stop - first, -1, data.shape[1]).swapaxes(1, 2)
        means.append(own.mean(axis=0))
        spreads.append(own.std(axis=0))
    return means, spreads


def _of_table(group: Node, path: str) -> list[Waveform | None]:
    n_units, column = tables.n_rows(group, path), "waveform_mean"
    means, spreads = (_stored(group, f"waveform_{end}", path, n_units) for end in ("mean", "sd"))
    if means is None:
        if (made := _averaged(group, n_units)) is None:
            return [None] * n_units
        (means, spreads), column = made, "waveforms"
    stated = group[column].attrs
    rate, unit = float(text(stated.get("sampling_rate"), "nan")), text(stated.get("unit"))
    found: list[Waveform | None] = []
    for row, mean in enumerate(np.asarray(one, float) for one in means):
        if len(mean) < 3 or not np.isfinite(mean).any():
            found.append(None)
            continue
        channel = np.nan_to_num(np.fmax.reduce(mean) - np.fmin.reduce(mean)).argmax()
        sd = spreads[row][:, channel] if spreads and spreads[row].shape == mean.shape else None
        found.append(Waveform(mean[:, channel], sd, rate, unit))
    return found


def mean_waveforms(root: Node, paths: str) -> list[Waveform | None]:
    """Return a waveform, or None, for each row of the units tables that `paths` lists."""
    return [one for path in paths.split(",") for one in _of_table(find(root, path), path)]
