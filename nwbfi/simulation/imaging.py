"""Simulated two-photon imaging of orientation-tuned cells, laid out around a pinwheel."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.session import Session
from nwbfi.core.store import MemoryStore, Series
from nwbfi.numerics.resampling import generator
from nwbfi.simulation.recording import simulated_metadata

SERIES = "processing/ophys/DfOverF/dff"

_ORIENTATIONS = np.arange(0, 180, 22.5)  # degrees
_STIMULUS, _TRIAL = 1.0, 4.0  # s
_SPONTANEOUS, _KAPPA = 0.3, 2.0  # spikes/s, and the concentration of the tuning
_PER_SPIKE = 0.05  # dF/F
_PIXEL = 1.5  # um
_CELL = 16  # pixels between neighbouring cells
_NOT_CELLS = 0.1  # share of the ROIs, which have no spikes


class SimulatedImaging(NamedTuple):
    """A simulated imaging session, and the truth behind it.

    Attributes
    ----------
    session : Session
    truth : DataFrame
        A row per ROI: its ``preferred`` orientation in degrees, and the ``amplitude`` of its
        tuning in spikes/s, which is 0 where it is not a cell.

    Examples
    --------
    >>> import nwbfi
    >>> list(nwbfi.simulate_imaging(3).session.series)
    ['processing/ophys/DfOverF/dff']
    """

    session: Session
    truth: pd.DataFrame


def _rois(rng: np.random.Generator, n_rois: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Scatter ROIs over a square. Return their table, and their true tuning."""
    side = int(np.ceil(np.sqrt(n_rois)))
    grid = np.array(np.divmod(np.arange(n_rois), side))  # 2 x ROIs
    x, y = _CELL * (grid + 1) + rng.integers(-3, 4, grid.shape)
    middle = _CELL * (side + 1) / 2
    is_cell = rng.permutation(n_rois) >= int(_NOT_CELLS * n_rois)
    ids = pd.RangeIndex(n_rois, name="unit_id")
    place = {"roi_x": x * 1.0, "roi_y": y * 1.0, "array_x": _PIXEL * x, "array_y": _PIXEL * y}
    rois = pd.DataFrame({"is_cell": is_cell, "area": "simulated cortex", **place}, ids)
    around = np.degrees(np.arctan2(y - middle, x - middle)) / 2
    truth = {
        "preferred": (around + rng.normal(0, 8, n_rois)) % 180,
        "amplitude": rng.uniform(8, 20, n_rois) * is_cell,
    }
    return rois, pd.DataFrame(truth, ids)


def _calcium(spikes: Array, kept: float) -> Array:
    """Let each spike add a step that decays. `kept` is the share of it left after a frame."""
    from scipy.signal import lfilter

    return lfilter([_PER_SPIKE], [1, -kept], spikes, axis=0)


@checked
def simulate_imaging(
    n_rois: int = 64,
    n_trials: int = 160,
    *,
    rate: float = 15.0,
    decay: float = 0.6,
    noise: float = 0.05,
    gain_sd: float = 0.25,
    seed: int = 0,
) -> SimulatedImaging:
    """Image cells while gratings of eight orientations are shown for 1 s, every 4 s.

    During a grating of orientation t, a cell fires Poisson spikes at
    ``0.3 + g A exp(2 (cos 2(t - preferred) - 1))`` spikes/s. The gain g is the same for all cells
    and varies from trial to trial, which correlates them. Each spike adds 0.05 to dF/F, and decays.

    Parameters
    ----------
    n_rois : int
        A tenth of them are not cells, and hold only noise.
    n_trials : int
        Rows of ``trials``, with ``orientation`` (degrees), ``stim_on`` and ``stim_off`` (s).
    rate : float
        Frames per second.
    decay : float
        Time constant of the indicator, in seconds.
    noise : float
        SD of each frame's noise, in dF/F.
    gain_sd : float
        SD of the log of the gain.
    seed : int

    Returns
    -------
    SimulatedImaging
        Its session has the series ``dff``, whose ROIs are the units, with ``is_cell`` and their
        centres. `write_session` stores it as a ``RoiResponseSeries``.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_imaging(9, 32).session
    >>> responses = session.responses(align="stim_on", window=(0, 1.5), baseline=(-0.5, 0))
    >>> responses.values.shape, responses.rate_unit
    ((32, 9, 1), 'dF/F')
    """
    check_count("n_rois", n_rois, least=1)
    check_count("n_trials", n_trials, least=len(_ORIENTATIONS))
    if not (1 <= rate <= 1000 and 0 < decay < np.inf and 0 <= noise < np.inf and 0 <= gain_sd <= 2):
        raise InputError(
            "rate is from 1 to 1000 frames/s, decay is above 0, noise is not negative, and gain_sd "
            "is from 0 to 2."
        )
    n_frames = int((n_trials + 0.5) * _TRIAL * rate)
    check_size("Use fewer ROIs, trials or frames.", 100_000_000, frames=n_frames, ROIs=n_rois)
    rng = generator(seed, 0)
    rois, truth = _rois(rng, n_rois)
    orientation = rng.permutation(np.resize(_ORIENTATIONS, n_trials))
    start = _TRIAL * np.arange(n_trials)
    onset = start + 1 + rng.uniform(0, 0.25, n_trials)
    timing = {"start_time": start, "stop_time": start + _TRIAL, "stim_on": onset}
    trials = pd.DataFrame(timing | {"stim_off": onset + _STIMULUS, "orientation": orientation})

    away = np.radians(orientation[:, None] - truth["preferred"].to_numpy())  # trials x ROIs
    gain = rng.lognormal(-(gain_sd**2) / 2, gain_sd, (n_trials, 1))
    evoked = gain * truth["amplitude"].to_numpy() * np.exp(_KAPPA * (np.cos(2 * away) - 1))
    times = np.arange(n_frames) / rate
    trial = np.maximum(np.searchsorted(onset, times, side="right") - 1, 0)
    shown = (times >= onset[trial]) & (times < onset[trial] + _STIMULUS)
    firing = _SPONTANEOUS * rois["is_cell"].to_numpy() + shown[:, None] * evoked[trial]
    dff = _calcium(rng.poisson(firing / rate), np.exp(-1 / (rate * decay)))  # frames x ROIs
    dff += rng.normal(0, noise, dff.shape)
    store = MemoryStore(
        rois,
        {"trials": trials.rename_axis("trial_id")},
        time_series={SERIES: Series(dff.astype(np.float32), times, "dF/F")},
        description=simulated_metadata("Simulated two-photon imaging of orientation tuning"),
        sampled=SERIES,
    )
    return SimulatedImaging(Session(store), truth)
