"""Storing what a rig sampled: the eyes, a joystick, and its other inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nwbfi.core.store import Series
from nwbfi.nwb.typed import safe_name


def add_traces(nwbfile: Any, traces: Mapping[str, Series]) -> None:
    """Put each trace in the module ``behavior``: gaze as EyeTracking, and the rest as they are."""
    from pynwb import H5DataIO, TimeSeries
    from pynwb.behavior import EyeTracking, SpatialSeries

    if not traces:
        return
    module = nwbfile.processing.get("behavior") or nwbfile.create_processing_module(
        "behavior", "What the rig recorded"
    )
    gaze = []
    for label, (data, times, unit) in traces.items():
        fields = {
            "name": safe_name(label, module.data_interfaces),
            "description": f"{label}, as the rig sampled it",
            "data": H5DataIO(data, compression="gzip", shuffle=True),
            "unit": unit,
        }
        steps = np.diff(times)
        if len(steps) > 1 and np.ptp(steps) < 1e-9:
            fields |= {"starting_time": float(times[0]), "rate": 1 / float(steps.mean())}
        else:
            fields["timestamps"] = H5DataIO(times, compression="gzip", shuffle=True)
        if label.lower().startswith("eye") and unit == "degrees":
            frame = "Degrees of visual angle from the centre of the screen"
            gaze.append(SpatialSeries(reference_frame=frame, **fields))
        else:
            module.add(TimeSeries(**fields))
    if gaze:
        module.add(EyeTracking(spatial_series=gaze))
