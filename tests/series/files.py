"""Small NWB files with each kind of response, written by pynwb and h5py, apart from nwbfi."""

import shlex
import uuid
from datetime import UTC, datetime

import h5py
import numpy as np
import pynwb
from pynwb.ophys import Fluorescence, ImageSegmentation, OpticalChannel


def new_file(**trials):
    nwb = pynwb.NWBFile("simulated", str(uuid.uuid4()), datetime(2020, 1, 1, tzinfo=UTC))
    for name in [name for name in trials if name not in ("start_time", "stop_time")]:
        nwb.add_trial_column(name, name)
    for row in zip(*trials.values(), strict=True):
        nwb.add_trial(**dict(zip(trials, row, strict=True)))
    return nwb


def saved(nwb, path):
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def add_rois(nwb, n, masks="pixel", spacing=None):
    """ROI k has the id 100 + k, and its centre at the pixel (2k + 0.75, k)."""
    grid = {} if spacing is None else {"grid_spacing": spacing, "grid_spacing_unit": "meters"}
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=OpticalChannel(name="green", description="green", emission_lambda=510.0),
        description="plane",
        device=nwb.create_device(name="scope"),
        excitation_lambda=920.0,
        indicator="GCaMP",
        location="V1",
        **grid,
    )
    module = nwb.create_processing_module("ophys", "ophys")
    table = module.add(ImageSegmentation()).create_plane_segmentation("ROIs", plane, "rois")
    table.add_column("good", "good")
    for k in range(n):
        image = np.zeros((2 * n, n))
        image[2 * k : 2 * k + 2, k] = 1, 3
        mask = [(2 * k, k, 1.0), (2 * k + 1, k, 3.0)] if masks == "pixel" else image
        table.add_roi(id=100 + k, good=k % 2 == 0, **{f"{masks}_mask": mask})
    module.add(Fluorescence())
    return table


def add_traces(nwb, name, data, rows, **options):
    module = nwb.processing["ophys"]
    region = module["ImageSegmentation"]["rois"].create_roi_table_region("some", list(rows))
    module["Fluorescence"].create_roi_response_series(
        name=name, data=data, rois=region, unit="dF/F", **options
    )


def add_group(path, name, attrs, **datasets):
    """Write an extension's type as the extension lays it out."""
    with h5py.File(path, "r+") as file:
        group = file.create_group(name)
        group.attrs.update(attrs)
        for label, values in datasets.items():
            group[label] = values


def bare_file(path, name, data, unit, times=None, rate=None, start=0.0, chunks=None, **attrs):
    """The least that holds one series. It is quick to write, for property tests."""
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.8.0"
        group = file.create_group(f"acquisition/{name}")
        group.create_dataset("data", data=data, chunks=chunks).attrs.update(unit=unit, **attrs)
        if times is None:
            group.create_dataset("starting_time", data=start).attrs["rate"] = rate
        else:
            group["timestamps"] = times
    return path


def suggested(shown):
    """Return the commands that inspect suggests, as words."""
    return [shlex.split(line)[1:] for line in shown.partition("Try next\n")[2].splitlines()]
