"""An open pynwb.NWBFile, presented to the reader as groups and datasets."""

from pathlib import Path
from typing import Any

import numpy as np

from nwbfi.nwb.events import OF_NDX_EVENTS
from nwbfi.nwb.nodes import Dataset, Group, Node

_ARRAYS = ("channel_conversion", "event_timestamps", "condition_indices", "condition_labels")
_REGIONS = ("rois", "electrodes", "units_region")
_BINNING = ("bin_width_in_ms", "start_time_in_ms", "event_to_bin_offset_in_ms")


def _dataset(data: Any, attrs: dict[str, Any] | None = None) -> Dataset:
    data = getattr(data, "data", data) if hasattr(data, "io_settings") else data
    if isinstance(data, list | tuple):
        simple = all(
            isinstance(item, str | bytes | int | float | np.generic | np.ndarray | list | tuple)
            for item in data[:1]
        )
        try:
            data = np.asarray(data) if simple else np.full(len(data), None)
        except (TypeError, ValueError):
            data = np.full(len(data), None)
    return Dataset(data, attrs)


class _Referred(dict[str, Any]):
    """A column's attributes. The table that it refers to is laid out only when asked for."""

    def get(self, name: str, default: Any = None) -> Any:
        found = super().get(name, default)
        return _node(found) if name == "table" and found is not None else found


def _column(column: Any) -> Dataset:
    if column.name in ("electrode_group", "group") and hasattr(
        next(iter(column.data), 0), "device"
    ):
        groups = np.empty(len(column.data), object)
        for row, one in enumerate(column.data):
            groups[row] = Group({}, {"name": one.name, "location": one.location})
        return Dataset(groups)
    dataset = _dataset(column.data)
    dataset.attrs = _Referred(neurodata_type=getattr(column, "data_type", ""))
    if getattr(column, "table", None) is not None:
        dataset.attrs["table"] = column.table
    if getattr(column, "elements", None) is not None:
        dataset.attrs["elements"] = _dataset(column.elements.data)
    return dataset


def _present(container: Any, names: Any) -> dict[str, Any]:
    found = {name: getattr(container, name, None) for name in names}
    return {name: value for name, value in found.items() if value is not None}


def _parts_of_series(container: Any) -> dict[str, Node]:
    """Lay out what a series, binned spikes or events have besides their data and its clock."""
    parts: dict[str, Node] = {
        name: _dataset(values) for name, values in _present(container, _ARRAYS).items()
    }
    parts |= {name: _column(region) for name, region in _present(container, _REGIONS).items()}
    if (movie := getattr(container, "indexed_timeseries", None)) is not None:
        parts["indexed_timeseries"] = _node(movie)
    if (images := getattr(container, "indexed_images", None)) is not None:
        listed = [] if images.order_of_images is None else images.order_of_images.data[:]
        order = np.empty(len(listed), object)
        for row, image in enumerate(listed):
            order[row] = _dataset(image.data)
        parts["indexed_images"] = Group({"order_of_images": Dataset(order)} if len(order) else {})
    return parts


def _plane(plane: Any) -> Node:
    parts = _texts(plane, ["location"])
    if plane.grid_spacing is not None:
        parts["grid_spacing"] = _dataset(plane.grid_spacing, {"unit": plane.grid_spacing_unit})
    return Group(parts)


def _node(container: Any) -> Node:
    from hdmf.common import DynamicTable
    from pynwb import TimeSeries

    attrs = {"neurodata_type": getattr(container, "neurodata_type", ""), "name": container.name}
    attrs["object_id"] = container.object_id
    if isinstance(container, DynamicTable):
        columns = {column.name: _column(column) for column in (container.id, *container.columns)}
        if getattr(container, "imaging_plane", None) is not None:
            columns["imaging_plane"] = _plane(container.imaging_plane)
        return Group(columns, attrs | {"colnames": list(container.colnames)})
    if isinstance(container, TimeSeries):
        scale = {name: getattr(container, name) for name in ("conversion", "offset", "unit")}
        parts = {"data": _dataset(container.data, scale), **_parts_of_series(container)}
        if container.timestamps is not None:
            return Group(parts | {"timestamps": _dataset(container.timestamps)}, attrs)
        return Group(
            parts | {"starting_time": Dataset(container.starting_time, {"rate": container.rate})},
            attrs,
        )
    if binning := _present(container, _BINNING):
        parts = {"data": _dataset(container.data), **_parts_of_series(container)}
        return Group(parts, attrs | binning)
    if attrs["neurodata_type"] in OF_NDX_EVENTS:
        stored = _present(container, ["timestamps", "data"]).items()
        labels = _present(container, ["labels"])
        return Group({name: _dataset(values, labels) for name, values in stored}, attrs)
    if attrs["neurodata_type"] == "TrialCounts":
        arrays = {
            n: _dataset(v)
            for n in ("data", "durations", "bin_edges")
            if (v := getattr(container, n)) is not None
        }
        return Group(
            arrays | _nodes([container.trials], "trials") | _nodes([container.units], "units"),
            {"unit": container.unit},
        )
    return Group(_nodes(container.children), attrs)


def _nodes(containers: Any, name: str | None = None) -> dict[str, Node]:
    return {
        name or container.name: _node(container)
        for container in containers
        if container is not None
    }


def _texts(container: Any, names: Any) -> dict[str, Node]:
    values: dict[str, Any] = {name: getattr(container, name, None) for name in names}
    return {
        name: Dataset(value.isoformat() if hasattr(value, "isoformat") else value)
        for name, value in values.items()
        if isinstance(value, str | tuple) or hasattr(value, "isoformat")
    }


def location_of(nwbfile: Any) -> str:
    """Return the path of the file that an NWBFile was read from, if it is a local one."""
    source = nwbfile.container_source
    return str(Path(source).resolve()) if source and Path(source).exists() else "an open NWBFile"


def tree_of(nwbfile: Any) -> Node:
    """Lay out an NWBFile's contents as they would be in a file. No data is read."""
    general = _texts(
        nwbfile, ["session_id", "institution", "lab", "experiment_description", "experimenter"]
    )
    general["extracellular_ephys"] = Group(_nodes([nwbfile.electrodes]))
    if nwbfile.subject is not None:
        general["subject"] = Group(_texts(nwbfile.subject, nwbfile.subject.fields))
    intervals = [*nwbfile.intervals.values(), nwbfile.trials, nwbfile.epochs, nwbfile.invalid_times]
    children = {
        **_texts(
            nwbfile,
            [
                "identifier",
                "session_description",
                "session_start_time",
                "timestamps_reference_time",
            ],
        ),
        **_nodes([nwbfile.units], "units"),
        "general": Group(general),
        "intervals": Group(_nodes(intervals)),
        "events": Group(_nodes(getattr(nwbfile, "events", {}).values())),
        "stimulus": Group({"presentation": Group(_nodes(nwbfile.stimulus.values()))}),
    }
    for name in ("acquisition", "processing", "analysis"):
        children[name] = Group(
            _nodes(c for c in getattr(nwbfile, name).values() if c.name != "nwbfi")
        )
    return Group(children, {"neurodata_type": "NWBFile", "object_id": nwbfile.object_id})
