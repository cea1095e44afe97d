"""Where each unit sits, and how well it is isolated, from the electrodes and waveforms."""

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.nwb import tables
from nwbfi.nwb.nodes import Node, find

ELECTRODES = "general/extracellular_ephys/electrodes"

_POSITIONS = [
    ("rel_x", "rel_y", "rel_z"),
    ("probe_horizontal_position", "probe_vertical_position"),
    ("x", "y", "z"),
]


def _electrode_rows(
    group: Node, path: str, units: pd.DataFrame, electrodes: pd.DataFrame
) -> list[Array] | None:
    if "electrodes" in group:
        rows = np.ravel(group["electrodes"][()]).astype(np.int64)
        if "electrodes_index" in group:
            return np.split(rows, tables.bounds(group, "electrodes", path)[1:-1])
        return list(rows[:, None]) if len(rows) == len(units) else None
    if "peak_channel_id" in units:
        return list(electrodes.index.get_indexer(units["peak_channel_id"])[:, None])
    return None


def placement(root: Node, path: str, units: pd.DataFrame) -> dict[str, Array]:
    """Return each unit's array, area and mean electrode position, as far as the file tells."""
    group = find(root, ELECTRODES)
    if group is None or "id" not in group:
        return {}
    electrodes = tables.read_table(group, ELECTRODES, "electrode_id")
    try:
        linked = _electrode_rows(find(root, path), path, units, electrodes)
    except FileError:
        return {}
    if linked is None:
        return {}
    linked = [rows[(rows >= 0) & (rows < len(electrodes))] for rows in linked]
    first = electrodes.reset_index(drop=True).reindex(
        [rows[0] if len(rows) else -1 for rows in linked]
    )
    columns = {
        new: first[old].array
        for new, old in [("array", "group_name"), ("area", "location")]
        if old in first
    }
    for names in _POSITIONS:
        axes = electrodes.filter(names).select_dtypes("number").dropna(axis=1, how="all")
        # Unknown positions are often written as one constant, which says nothing.
        if list(axes.columns[:2]) == list(names[:2]) and (axes.nunique() > 1).any():
            for axis, name in zip("xyz", axes, strict=False):
                values = axes[name].to_numpy(float)
                if axis != "z" or axes[name].nunique() > 1:
                    columns[f"array_{axis}"] = np.array(
                        [values[r].mean() if len(r) else np.nan for r in linked]
                    )
            break
    return columns


def waveform_snr(group: Node, n_units: int) -> Array | None:
    """Return the mean waveform's amplitude over twice its noise SD, on the largest channel."""
    mean, sd = group.get("waveform_mean"), group.get("waveform_sd")
    if (
        mean is None
        or sd is None
        or mean.shape != sd.shape
        or mean.shape[:1] != (n_units,)
        or len(mean.shape) < 2
    ):
        return None
    snr = np.full(n_units, np.nan)
    for row in range(n_units):
        shape, noise = (
            np.asarray(part[row], float).reshape(mean.shape[1], -1) for part in (mean, sd)
        )
        amplitude = np.nan_to_num(np.fmax.reduce(shape) - np.fmin.reduce(shape))
        channel = noise[:, amplitude.argmax()]
        channel = channel[np.isfinite(channel)]
        if channel.any():
            snr[row] = amplitude.max() / (2 * np.sqrt(np.mean(channel**2)))
    return snr
