"""How many bytes the responses of some units take, without reading them."""

import math

import numpy as np
import pandas as pd

from nwbfi.core.session import Session, store_of
from nwbfi.nwb import tables
from nwbfi.nwb.nodes import Node, find
from nwbfi.nwb.stored_counts import COUNTS


def _bytes_of(dataset: Node | None) -> int:
    return 0 if dataset is None else math.prod(dataset.shape) * dataset.dtype.itemsize


def response_bytes(session: Session, unit_ids: pd.Index) -> int:
    """Return the size, before compression, of the spike times or the series of some units."""
    source, chosen = session.source, session.units.index.isin(unit_ids)
    if not chosen.any():
        return 0
    with store_of(session).opened() as root:
        if "series_path" in source:
            return _bytes_of(find(root, f"{source['series_path']}/data"))
        sizes = []
        for path in source["units_path"].split(","):
            group = find(root, path)
            if group.get("spike_times") is None:
                return _bytes_of(find(root, f"{COUNTS}/data"))
            n_spikes = np.diff(tables.bounds(group, "spike_times", path))
            sizes.append(n_spikes * group["spike_times"].dtype.itemsize)
    return int(np.concatenate(sizes)[chosen].sum())
