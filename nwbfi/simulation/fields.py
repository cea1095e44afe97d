"""A simulated mapping session whose receptive fields are known."""

import numpy as np
import pandas as pd

from nwbfi.core.arguments import checked
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.session import Session
from nwbfi.core.store import MemoryStore, Series
from nwbfi.numerics.resampling import generator
from nwbfi.simulation.recording import PITCH, SimulatedRecording, array_layout, simulated_metadata

_X, _Y = np.arange(0.0, 12), np.arange(-10.0, 0)  # degrees
_FLASH, _FRAME, _BURST = 0.2, 0.04, 0.04  # s: flash to flash, frame to frame, and a response
_BASE, _FLASH_GAIN, _NOISE_GAIN = 20.0, 150.0, 4.0  # spikes/s
_MAGNIFICATION = 0.5 / PITCH  # degrees per um
_UNRESPONSIVE = 8  # every eighth unit has no field


@checked
def simulate_mapping(
    n_units: int = 32, n_repeats: int = 10, n_frames: int = 6000, *, seed: int = 0
) -> SimulatedRecording:
    """Simulate Poisson units with Gaussian fields on an array, under flashes and dense noise.

    Both stimuli use a grid 1 degree apart, with x from 0 to 11 and y from -10 to -1. With G the
    field, of height 1, the rate in the 40 ms round a unit's latency is, in spikes/s::

        20 + 150 G(flash)    or    max(0, 20 + 4 sum_pixels G s),  s = +-1

    Centres follow the position on the array. Every eighth unit has no field.

    Parameters
    ----------
    n_units : int
    n_repeats : int
        Flashes at each position: the rows of ``trials``, with ``x`` and ``y``.
    n_frames : int
        Frames of the series ``noise``, which has the extent (0, 11, -10, -1).
    seed : int

    Returns
    -------
    SimulatedRecording
        Its ``units`` has the true ``has_field``, ``center_x``, ``center_y``, ``sigma_major``,
        ``sigma_minor``, ``angle`` and ``latency``; its ``truth`` has the two gains.

    Examples
    --------
    >>> import nwbfi
    >>> simulated = nwbfi.simulate_mapping(2, 2, n_frames=100)
    >>> simulated.units[["center_x", "center_y"]].round(1)
             center_x  center_y
    unit_id
    1             3.7      -7.1
    2             4.2      -7.2
    """
    check_count("n_units", n_units, least=1, most=5000)
    check_count("n_repeats", n_repeats, least=1)
    check_count("n_frames", n_frames, least=100)
    check_size("Simulate fewer.", units=n_units, spikes=600 * n_repeats + n_frames, copies=10)
    rng, units = generator(seed), array_layout(n_units)
    scatter = rng.normal(0, 0.2, (2, n_units))
    truth = pd.DataFrame(
        {
            "center_x": 3.2 + _MAGNIFICATION * units["array_x"] + scatter[0],
            "center_y": -7.2 + _MAGNIFICATION * units["array_y"] + scatter[1],
            "sigma_major": rng.uniform(1.3, 1.7, n_units),
            "sigma_minor": rng.uniform(0.8, 1.0, n_units),
            "angle": rng.uniform(0, 180, n_units),
            "latency": rng.uniform(0.05, 0.09, n_units),
        }
    )
    has_field = np.arange(1, n_units + 1) % _UNRESPONSIVE > 0
    x, y = (axis.ravel() for axis in np.meshgrid(_X, _Y, indexing="ij"))
    place = rng.permutation(np.tile(np.arange(len(x)), n_repeats))
    flashes = 1 + _FLASH * np.arange(len(place))
    onsets = flashes[-1] + 1 + _FRAME * np.arange(n_frames)
    frames = rng.choice(np.array([-1, 1], np.int8), (n_frames, len(x)))

    trains = []
    for unit, responsive in zip(truth.itertuples(), has_field, strict=True):
        turned = (x - unit.center_x + 1j * (y - unit.center_y)) / np.exp(
            1j * np.radians(unit.angle)
        )
        distance = np.hypot(turned.real / unit.sigma_major, turned.imag / unit.sigma_minor)
        field = responsive * np.exp(-0.5 * distance**2)
        driven = np.maximum(_BASE + _NOISE_GAIN * (frames @ field), 0)
        counts = rng.poisson(_BURST * np.r_[_FLASH_GAIN * field[place], driven])
        bursts = np.repeat(np.r_[flashes, onsets] + unit.latency, counts)
        quiet = onsets[0] + unit.latency - _BURST / 2  # until the noise takes over
        resting = rng.uniform(0, quiet, rng.poisson(_BASE * quiet))
        after = onsets[-1] + unit.latency + _BURST / 2 + rng.random(rng.poisson(_BASE))
        evoked = bursts + _BURST * (rng.random(len(bursts)) - 0.5)
        trains.append(np.sort(np.r_[resting, evoked, after]))
    trials = {"start_time": flashes, "stop_time": flashes + _FLASH, "x": x[place], "y": y[place]}
    noise = Series(frames.reshape(n_frames, len(_X), len(_Y)), onsets, "contrast")
    store = MemoryStore(
        units,
        {"trials": pd.DataFrame(trials).rename_axis("trial_id")},
        trains,
        time_series={"stimulus/presentation/noise": noise},
        description=simulated_metadata("Simulated receptive-field mapping with known truth"),
    )
    truth.loc[~has_field] = np.nan
    gains = {"flash_gain": _FLASH_GAIN, "noise_gain": _NOISE_GAIN}
    return SimulatedRecording(Session(store), gains, truth.assign(has_field=has_field))
