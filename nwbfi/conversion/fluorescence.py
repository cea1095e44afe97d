"""Writing a series of ROI responses, with the imaging plane and the ROIs that NWB asks for."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.result import storable_table
from nwbfi.core.store import Series


class Imaging(NamedTuple):
    """A series of ROI responses, and a row for each ROI, with ``roi_x`` and ``roi_y``."""

    path: str
    series: Series
    rois: pd.DataFrame


def _plane(nwbfile: Any, rois: pd.DataFrame) -> Any:
    from pynwb.ophys import OpticalChannel

    unstated = "not stated"
    return nwbfile.create_imaging_plane(
        name="ImagingPlane",
        optical_channel=OpticalChannel(
            name="channel", description=unstated, emission_lambda=np.nan
        ),
        description="The plane of the ROIs",
        device=nwbfile.create_device(name="Microscope", description=unstated),
        excitation_lambda=np.nan,
        indicator=unstated,
        location=str(rois["area"].iloc[0]) if "area" in rois else "unknown",
    )


def add_fluorescence(nwbfile: Any, path: str, series: Series, rois: pd.DataFrame) -> None:
    """Add a series to the ophys module. Each ROI's mask is the one pixel at its centre."""
    from pynwb.ophys import DfOverF, Fluorescence, ImageSegmentation

    module = nwbfile.processing.get("ophys") or nwbfile.create_processing_module(
        "ophys", "Optical physiology"
    )
    table = module.add(ImageSegmentation()).create_plane_segmentation(
        name="PlaneSegmentation",
        description="The ROIs. Each mask marks only the centre.",
        imaging_plane=_plane(nwbfile, rois),
    )
    centres = np.rint(rois[["roi_x", "roi_y"]].fillna(0).to_numpy()).astype(int).tolist()
    for roi, (x, y) in zip(rois.index.tolist(), centres, strict=True):
        table.add_roi(id=roi, pixel_mask=[(x, y, 1.0)])
    for name, values in storable_table(rois).items():
        if name not in table.colnames:
            table.add_column(name=name, description=f"The ROI's {name}", data=values.tolist())
    holder = module.add(DfOverF() if series.unit == "dF/F" else Fluorescence())
    steps = np.diff(series.times)
    clock: dict[str, Any] = {"timestamps": series.times}
    if len(steps) and np.ptp(steps) < 1e-9:
        clock = {"starting_time": float(series.times[0]), "rate": round(1 / steps.mean(), 9)}
    holder.create_roi_response_series(
        name=path.rpartition("/")[2],
        description=f"Each ROI's signal, in {series.unit}",
        data=series.data,
        unit=series.unit,
        rois=table.create_roi_table_region("All ROIs", region=list(range(len(rois)))),
        **clock,
    )
