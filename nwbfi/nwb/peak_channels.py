"""Each unit's peak channel, from a column of the units table or from its mean waveform.

Both functions return, for each unit, an array of its one row in the electrodes table, or an empty
one; or None if they can tell nothing. `listed` are the rows that each unit's region lists.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import FIRST_RELEASE, is_on
from nwbfi.core.columns import Array
from nwbfi.nwb import tables
from nwbfi.nwb.chunks import read_spans
from nwbfi.nwb.nodes import Node

_PEAK = re.compile(
    r"(?i)(peak|max|main|best|primary|extremum)_?(waveform_?)?(ch|chan|channel|electrode|site)"
    r"(_?(id|index|idx|name|row))?|ch"
)
_NAMES = ("channel_name", "channel_id", "channel", "label")
_TETRODE = 4  # electrodes so close that their middle is a unit's place


def columns_in(units: pd.DataFrame) -> list[str]:
    """Return the columns whose names say that they hold the peak channel."""
    names = [str(name) for name in units.columns if _PEAK.fullmatch(str(name))]
    if not is_on(FIRST_RELEASE):
        return [name for name in names if name == "peak_channel_id"]
    return sorted(names, key=lambda name: name != "peak_channel_id")


def _readings(values: pd.Series, electrodes: pd.DataFrame) -> Iterator[Array]:
    """Yield the rows that a column means, taken as ids, as channel names and as row numbers."""
    name = str(values.name).lower()
    keys = [electrodes.index, *(pd.Index(electrodes[one]) for one in _NAMES if one in electrodes)]
    rows = pd.RangeIndex(len(electrodes))
    by_row = name.endswith(("index", "idx", "row", "electrode"))
    for key in [rows, *keys] if by_row else [*keys, rows]:
        if key.is_unique:
            yield key.get_indexer(pd.Index(values))


def from_column(
    units: pd.DataFrame, electrodes: pd.DataFrame, listed: list[Array] | None
) -> list[Array] | None:
    """Read the peak channel from a column. A reading must fit every unit that has a value."""
    for name in columns_in(units):
        values = units[name]
        known = (values.notna() & (values != -1)).to_numpy()
        if listed is None:
            # With nothing to check it against, only an id or a name is sure to mean one row.
            several = "group_name" in electrodes and electrodes["group_name"].nunique() > 1
            if name == "peak_channel_id":
                rows = electrodes.index.get_indexer(pd.Index(values))
                return [row[row >= 0] for row in rows[:, None]]
            if several and not name.lower().endswith(("id", "name", "electrode", "row")):
                continue
        for rows in _readings(values, electrodes):
            fits = rows >= 0
            if listed is not None:
                fits &= [row in own or not len(own) for row, own in zip(rows, listed, strict=True)]
            if known.any() and fits[known].all():
                return [row[row >= 0] for row in rows[:, None]]
        if listed is not None and pd.api.types.is_numeric_dtype(values):  # counted on each probe
            places = values.fillna(-1).to_numpy(int)
            if len({own.tobytes() for own in listed}) <= 16 and all(
                place < len(own) for place, own in zip(places, listed, strict=True)
            ):
                return [own[max(at, 0) : at + 1] for at, own in zip(places, listed, strict=True)]
    return None


def _amplitudes(group: Node, path: str, n_units: int) -> Iterator[Array]:
    """Yield each unit's peak-to-peak amplitude on each channel of its mean waveform."""
    mean = group["waveform_mean"]
    if "waveform_mean_index" in group:  # channels x samples, for one unit after another
        edges = tables.bounds(group, "waveform_mean", path).tolist()
        for part in read_spans(mean, list(zip(edges, edges[1:], strict=False))):  # noqa: RUF007
            yield _spread(np.asarray(part, float).T)
    elif len(mean.shape) == 3 and mean.shape[0] == n_units:
        for part in read_spans(mean, [(row, row + 1) for row in range(n_units)]):
            yield _spread(np.asarray(part[0], float))


def _spread(waveform: Array) -> Array:
    if not waveform.size:
        return np.zeros(0)
    return np.nan_to_num(np.fmax.reduce(waveform) - np.fmin.reduce(waveform))


def from_waveforms(
    group: Node, path: str, listed: list[Array], electrodes: pd.DataFrame
) -> list[Array] | None:
    """Take the channel of the largest mean waveform. Its channels are those that a unit lists."""
    mean = group.get("waveform_mean")
    areas = electrodes["location"].to_numpy(object) if "location" in electrodes else None
    apart = [
        len(own) > _TETRODE or (areas is not None and len(set(areas[own])) > 1) for own in listed
    ]
    if mean is None or len(mean.shape) < 2 or not any(apart):
        return None
    peaks = []
    for own, amplitude in zip(listed, _amplitudes(group, path, len(listed)), strict=False):
        best = int(amplitude.argmax()) if amplitude.any() else -1
        if len(amplitude) == len(electrodes) != len(own) and amplitude[len(own) :].any():
            peaks.append(np.array([best]))  # stored on every channel, whichever are listed
        elif len(amplitude) >= len(own) and not amplitude[len(own) :].any() and best >= 0:
            peaks.append(own[best : best + 1])  # perhaps padded
        else:
            peaks.append(own[:0])
    return peaks if len(peaks) == len(listed) else None
