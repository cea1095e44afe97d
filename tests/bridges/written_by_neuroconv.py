"""Write neuroconv.nwb.xz beside this script. It needs NeuroConv, which the tests do not."""

import lzma
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("neuroconv.nwb.xz")
SAMPLES_PER_SECOND = 30_000
STARTS = 1 + 2.0 * np.arange(40)
ANGLES = np.tile([0, 45, 90, 135], 10)


def samples_of(unit):
    """Simulated spikes: ten a trial, and ten more at the unit's own angle."""
    counts = 10 + 10 * (45 * unit == ANGLES)
    delays = [0.01 + 0.003 * unit + np.arange(n) * 0.9 / n for n in counts]
    times = np.concatenate([start + own for start, own in zip(STARTS, delays, strict=True)])
    return np.rint(times * SAMPLES_PER_SECOND).astype(int)


def write(path):
    from neuroconv.tools.nwb_helpers import configure_and_write_nwbfile, make_nwbfile_from_metadata
    from neuroconv.tools.spikeinterface import add_sorting_to_nwbfile
    from spikeinterface import NumpySorting

    trains = {f"cell {unit}": samples_of(unit) for unit in range(4)}
    sorting = NumpySorting.from_unit_dict(trains, SAMPLES_PER_SECOND)
    start = datetime(2000, 1, 1, tzinfo=UTC)
    nwbfile = make_nwbfile_from_metadata(
        {"NWBFile": {"session_start_time": start, "session_description": "Simulated"}}
    )
    add_sorting_to_nwbfile(sorting, nwbfile)
    nwbfile.add_trial_column("angle", "The simulated stimulus")
    for time, angle in zip(STARTS, ANGLES, strict=True):
        nwbfile.add_trial(start_time=time, stop_time=time + 1, angle=angle)
    configure_and_write_nwbfile(nwbfile, nwbfile_path=path, backend="hdf5")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "neuroconv.nwb"))
        FILE.write_bytes(lzma.compress(path.read_bytes()))
