"""Where a probe's contacts sit, from probeinterface."""

from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array


def sites_of(probe: Any, channels: Array) -> pd.DataFrame:
    """Return ``x`` and ``y`` in um by channel. `channels` numbers the columns of the signal."""
    columns = probe.device_channel_indices
    columns = np.arange(probe.get_contact_count()) if columns is None else np.asarray(columns)
    if len(columns) != len(channels):
        raise ValueError(f"it has {len(columns)} contacts for {len(channels)} channels")
    wired = columns >= 0
    scale = {"um": 1.0, "mm": 1e3, "m": 1e6}[probe.si_units]
    positions = scale * probe.contact_positions[wired, :2].astype(float)
    return pd.DataFrame(positions, channels[columns[wired]], ["x", "y"])
