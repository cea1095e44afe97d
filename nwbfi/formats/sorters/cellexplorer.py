"""CellExplorer's and buzcode's ``spikes.cellinfo.mat``."""

from pathlib import Path

import numpy as np
import pandas as pd

from nwbfi.core.errors import FileError, listing
from nwbfi.formats.matlab import variables
from nwbfi.formats.matlab.columns import table_of
from nwbfi.formats.parts import Job, Recording, Units, is_ragged

_PER_SPIKE = ("times", "ts", "ids", "amplitudes", "spindices")


def is_cellexplorer(path: Path) -> bool:
    """Tell whether a MATLAB file has the struct ``spikes``, with ``times`` and ``UID``."""
    spikes = variables.load(path).get("spikes")
    return isinstance(spikes, dict) and "times" in spikes and bool({"UID", "cluID"} & set(spikes))


def read_cellexplorer(path: Path, job: Job) -> Recording:
    """Read the units under their ``UID``, with each field that has a value for each of them."""
    if path.is_dir():
        path = min(path.glob("*.spikes.cellinfo.mat"), default=path)
    spikes = variables.load(path).get("spikes")
    if not isinstance(spikes, dict) or not variables.is_cell(spikes.get("times"), 1):
        raise FileError(
            f"{path} has no struct 'spikes' with a cell of 'times', as CellExplorer's do."
        )
    if not all(variables.is_numbers(times) for times in spikes["times"]):
        raise FileError(f"{path}: spikes.times must hold a vector of seconds for each unit.")
    trains = [np.sort(np.ravel(times).astype(float)) for times in spikes["times"]]
    fields = {name: value for name, value in spikes.items() if name not in _PER_SPIKE}
    if len(trains) == 1:
        fields = {k: variables.objects([v]) if np.ndim(v) == 0 else v for k, v in fields.items()}
    fields = {
        k: v
        for k, v in fields.items()
        if np.ndim(v) == 1 and "aveform" not in k.replace("maxWaveformCh", "")
    }
    found = table_of("", fields, len(trains))
    table = found.table[[name for name in found.table if not is_ragged(found.table[name])]].copy()
    if found.left_out:
        job.note(
            f"{path.name}: {listing(found.left_out)} left out, for not having one value for each "
            f"of the {len(trains)} units."
        )
    if "UID" in table and table["UID"].dtype.kind == "i" and table["UID"].is_unique:
        table.index = pd.Index(table["UID"].to_numpy())
    if "maxWaveformCh1" in table or "maxWaveformCh" in table:  # the latter counts from 0
        table["channel"] = (
            table["maxWaveformCh1"] if "maxWaveformCh1" in table else table["maxWaveformCh"] + 1
        )
    rate = spikes.get("sr")
    resolution = 1 / rate if isinstance(rate, int | float) and rate > 0 else None
    units = Units(table, trains, resolution=resolution, sample_rate=rate if resolution else None)
    return Recording(path.name.partition(".")[0], units)
