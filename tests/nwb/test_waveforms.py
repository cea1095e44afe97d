import h5py
import numpy as np
import pytest

from nwbfi.nwb.waveforms import mean_waveforms

SHAPE = -np.hanning(9)
CHANNELS = np.array([[0.2, 1, 0.5], [3, 1, 0.5]])  # each unit's size on each channel
EACH = np.array([CHANNELS[0] * 0.5, CHANNELS[0] * 1.5, CHANNELS[1]])  # of three spikes

LAYOUTS = {
    "one channel": {"waveform_mean": np.outer([1, 3], SHAPE)},
    "samples x channels": {"waveform_mean": SHAPE[:, None] * CHANNELS[:, None]},
    "a row for each channel": {
        "waveform_mean": np.outer(CHANNELS, SHAPE),
        "waveform_mean_index": [3, 6],
    },
    "each spike on each channel": {
        "waveforms": np.outer(EACH, SHAPE),
        "waveforms_index": [3, 6, 9],
        "waveforms_index_index": [2, 3],
    },
    "each spike": {"waveforms": np.outer([0.5, 1.5, 3], SHAPE), "waveforms_index": [2, 3]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_mean_on_the_largest_channel(layout, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values in {"id": [0, 1], **LAYOUTS[layout]}.items():
            file[f"units/{name}"] = values
        found = mean_waveforms(file, "units")
    assert np.allclose([one.mean for one in found], np.outer([1, 3], SHAPE))
