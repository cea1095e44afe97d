"""A store made from a script's own spike times and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.core.errors import InputError, listing
from nwbfi.core.responses import indexed
from nwbfi.core.store import MemoryStore


def store_of_spikes(
    spike_times: Mapping[Any, ArrayLike] | Sequence[ArrayLike],
    trials: pd.DataFrame | Mapping[str, pd.DataFrame],
    units: pd.DataFrame | None,
    obs_intervals: Sequence[ArrayLike] | None,
) -> MemoryStore:
    """Check and hold the arguments of `Session.from_spikes`."""
    if isinstance(spike_times, Mapping):
        table = indexed(list(spike_times) if units is None else units, "unit", len(spike_times))
        if absent := [unit for unit in table.index if unit not in spike_times]:
            raise InputError(f"spike_times has no entry for the units {listing(absent)}.")
        spike_times = [spike_times[unit] for unit in table.index]
    else:
        table = indexed(units, "unit", len(spike_times))
    tables = {"trials": trials} if isinstance(trials, pd.DataFrame) else trials
    observed = None
    if obs_intervals is not None:
        observed = [np.asarray(part, float).reshape(-1, 2) for part in obs_intervals]
        if len(observed) != len(table):
            raise InputError(f"obs_intervals needs an entry for each of {len(table)} units.")
    return MemoryStore(
        table,
        {name: indexed(part, "trial", len(part)) for name, part in tables.items()},
        [np.asarray(train, float).ravel() for train in spike_times],
        observed,
    )
