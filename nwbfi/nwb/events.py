"""Events as trials: NWB's EventsTable, the types of ndx-events, and those of binned spikes."""

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, as_text, decode
from nwbfi.core.errors import FileError
from nwbfi.nwb import tables
from nwbfi.nwb.nodes import Node, neurodata_type

OF_NDX_EVENTS = ("Events", "LabeledEvents", "TTLs")  # before its version 0.3


def has_row_each(group: Node) -> bool:
    """Tell a table with a row for each event, which results can refer to."""
    return "colnames" in group.attrs and "timestamp" in group


def holds_events(group: Node) -> bool:
    """Tell a group of events from any other."""
    if "colnames" in group.attrs:
        return "start_time" not in group and ("timestamp" in group or "event_times" in group)
    if "event_timestamps" in group:
        return "data" in group
    return neurodata_type(group) in OF_NDX_EVENTS and "timestamps" in group


def _labels(codes: Array, labels: Array, path: str) -> object:
    names = np.array([as_text(label) for label in np.ravel(labels)], object)
    if codes.dtype.kind not in "iu" or ((codes < 0) | (codes >= len(names))).any():
        raise FileError(f"/{path} has codes that are not positions among its {len(names)} labels.")
    return decode(names[codes])


def _coded(
    group: Node, path: str, names: tuple[str, str, str], labels: Array | None
) -> pd.DataFrame:
    """Read times and codes from the datasets in `names`, whose last names the codes' column."""
    times, codes, label = names
    columns: dict[str, object] = {"timestamp": np.ravel(group[times][()]).astype(float)}
    if group.get(codes) is not None:
        values = np.ravel(group[codes][()])
        if len(values) != len(group[times][()]):
            raise FileError(f"/{path} has {len(values):,} {codes}, and not one for each event.")
        columns[label] = decode(values)
        if labels is not None and np.size(labels):
            columns |= {"code": columns[label], label: _labels(values, labels, path)}
    return pd.DataFrame(columns).rename_axis("trial_id")


def _annotated(group: Node, path: str, notes: list[str]) -> pd.DataFrame:
    """Spread a table with a row for each type of event to one with a row for each event."""
    types = tables.read_table(group, path, "event_type", notes).reset_index()
    types = types.drop(columns="event_times", errors="ignore")
    rows = np.repeat(np.arange(len(types)), np.diff(tables.bounds(group, "event_times", path)))
    table = types.iloc[rows].assign(timestamp=np.ravel(group["event_times"][()]).astype(float))
    table.attrs = {}
    return table.sort_values("timestamp", kind="stable", ignore_index=True).rename_axis("trial_id")


def read_events(group: Node, path: str, notes: list[str]) -> pd.DataFrame:
    """Read events as intervals, which start at their ``timestamp`` and last their ``duration``."""
    if has_row_each(group):
        table = tables.read_table(group, path, "trial_id", notes)
    elif "event_times" in group:
        table = _annotated(group, path, notes)
    elif "event_timestamps" in group:
        labels = group["condition_labels"][()] if "condition_labels" in group else None
        table = _coded(group, path, ("event_timestamps", "condition_indices", "condition"), labels)
    else:
        labels = group["data"].attrs.get("labels") if "data" in group else None
        table = _coded(group, path, ("timestamps", "data", "label"), labels)
    numbers = table.select_dtypes("number")
    if "timestamp" not in numbers:
        raise FileError(f"/{path}/timestamp must hold one time for each event.")
    start = numbers["timestamp"].astype(float)
    table.insert(0, "start_time", start)
    if "stop_time" not in table:
        table.insert(1, "stop_time", start + numbers.get("duration", np.nan))
    return table
