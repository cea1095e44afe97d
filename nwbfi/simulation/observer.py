"""A simulated observer of band-pass noise, whose kernel and lapses are known."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior.energy import even_orientations, orientation_energy
from nwbfi.analysis.behavior.kernel_model import Kernel, ideal_kernel
from nwbfi.core.arguments import checked
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count
from nwbfi.core.responses import indexed
from nwbfi.core.session import Session
from nwbfi.core.store import MemoryStore, Series
from nwbfi.numerics.resampling import generator
from nwbfi.simulation.bandpass import bandpass_noise
from nwbfi.simulation.recording import simulated_metadata

_SIGNALS = np.array([-20, -10, -5, -2, 0, 0, 2, 5, 10, 20])  # percent coherence
_BAND = (0.16, 0.08)  # cycles per pixel
_SIZE = 24  # pixels
_FRAME, _GAP = 0.1, 1.0  # s
_REFERENCE_FRAMES = 4000
_EXPERT_WEIGHT = 2.0  # summed over frames


class SimulatedObserver(NamedTuple):
    """A simulated session of behaviour, and the truth behind it.

    Attributes
    ----------
    session : Session
    truth : dict
        ``learning_index``, ``bias``, ``lapse_a``, ``lapse_b``, and the kernels ``orientation`` and
        ``time``.

    Examples
    --------
    >>> import nwbfi
    >>> round(float(nwbfi.simulate_observer(100, 3).truth["learning_index"]), 2)
    4.9
    """

    session: Session
    truth: dict[str, Any]


@checked
def simulate_observer(
    n_trials: int = 1500,
    n_frames: int = 16,
    *,
    learning: float = 1.0,
    lapses: tuple[float, float] = (0.02, 0.02),
    bias: float = 0.0,
    target: float = 0.0,
    seed: int = 0,
) -> SimulatedObserver:
    """Show band-pass noise to an observer who follows the model of `psychophysical_kernel`.

    Its frame weights fall through the trial, and their sum is 2 x `learning`. Its orientation
    kernel is the ideal one, turned by 30 x (1 - `learning`) degrees.

    Parameters
    ----------
    n_trials : int
        Rows of ``trials``, with ``signal`` (percent coherence) and ``choice`` (-1, +1).
    n_frames : int
        Images per trial, 0.1 s each.
    learning : float
        From 0, an observer who guesses, to 1.
    lapses : (float, float)
        Error rates where choice -1, and where choice +1, is plainly right.
    bias : float
        Log odds of choice +1 with no energy.
    target : float
        The orientation of a positive signal, in degrees.
    seed : int

    Returns
    -------
    SimulatedObserver
        Its session has no units. It has the series ``movie`` (24 x 24 pixels; frequency 0.16 and
        SD 0.08 cycles per pixel) and the z-scored ``orientation_energy``.

    Examples
    --------
    >>> import nwbfi
    >>> observer = nwbfi.simulate_observer(100, 3)
    >>> len(observer.session.trials), sorted(observer.session.series)
    (100, ['stimulus/presentation/movie', 'stimulus/presentation/orientation_energy'])
    """
    check_count("n_trials", n_trials, least=len(_SIGNALS))
    check_count("n_frames", n_frames, least=1, most=1000)
    if not (0 <= learning <= 1 and min(lapses) >= 0 and max(lapses) < 0.5 and np.isfinite(bias)):
        raise InputError("learning runs from 0 to 1, each lapse from 0 to 0.5, and bias is finite.")
    rng = generator(seed, 0)
    signal = rng.permutation(np.resize(_SIGNALS, n_trials))
    coherence = np.r_[np.repeat(signal / 100, n_frames), np.zeros(_REFERENCE_FRAMES)]
    images = bandpass_noise(coherence, *_BAND, target=target, size=_SIZE, seed=seed)
    movie = images[:-_REFERENCE_FRAMES]
    energy = orientation_energy(movie, *_BAND, reference=images[-_REFERENCE_FRAMES:])

    angles = even_orientations(energy.shape[1])
    template, fall = ideal_kernel(angles, target + 30 * (1 - learning)), np.linspace(3, 1, n_frames)
    time = _EXPERT_WEIGHT * learning * fall / fall.sum()
    kernel = Kernel(template / np.linalg.norm(template), time, bias, *lapses)
    chance = kernel.chance_of_b(kernel.drive(energy.reshape(n_trials, n_frames, -1)))

    start = _GAP + (_GAP + _FRAME * n_frames) * np.arange(n_trials)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + _FRAME * n_frames})
    trials = trials.assign(signal=signal, choice=np.where(rng.random(n_trials) < chance, 1, -1))
    times = (start[:, None] + _FRAME * np.arange(n_frames)).ravel()
    store = MemoryStore(
        indexed(None, "unit", 0),
        {"trials": trials.rename_axis("trial_id")},
        time_series={
            "stimulus/presentation/movie": Series(movie, times, "contrast"),
            "stimulus/presentation/orientation_energy": Series(energy, times, "z"),
        },
        description=simulated_metadata("Simulated observer of band-pass noise"),
    )
    index = kernel.learning_index(ideal_kernel(angles, target))
    return SimulatedObserver(Session(store), {"learning_index": index, **kernel._asdict()})
