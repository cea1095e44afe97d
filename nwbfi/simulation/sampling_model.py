"""Sensory neurons that sample a posterior, under feedback from a decision (Haefner et al. 2016)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, check_choice, show
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.progress import progress
from nwbfi.core.session import Session
from nwbfi.core.store import Counts, MemoryStore
from nwbfi.numerics.resampling import generator
from nwbfi.simulation.recording import simulated_metadata

_PIXELS = np.linspace(-0.5, 0.5, 32)
_N_GRATINGS = 64
_CATEGORIES = np.array([0, np.pi / 2])
_KAPPA, _LAMBDA = 1.0, 3.0  # concentrations: category to gratings, and gratings to neurons
_DURATION, _PERIOD = 1.6, 2.0  # s that the counted samples stand for, and from trial to trial


def gabors(orientations: Array, length: float = 0.2) -> Array:
    """Return images of unit norm, shape (pixels, orientations). An infinite length gives bars."""
    u, v = (axis.reshape(-1, 1) for axis in np.meshgrid(_PIXELS, _PIXELS))
    across = u * np.cos(orientations) + v * np.sin(orientations)
    along = v * np.cos(orientations) - u * np.sin(orientations)
    images = np.cos(4 * np.pi * across) * np.exp(-((across / 0.1) ** 2 + (along / length) ** 2) / 2)
    return images / np.linalg.norm(images, axis=0)


def _von_mises(rows: Array, columns: Array, concentration: float) -> Array:
    return np.exp(concentration * np.cos(2 * (rows[:, None] - columns))) / np.i0(concentration)


def _signed(contrasts: Sequence[float]) -> Array:
    try:
        sizes = np.abs(np.ravel(contrasts).astype(float))
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if not sizes.size or not np.all(sizes <= 1000):
        raise InputError(f"contrasts takes one or more numbers up to 1,000; got {contrasts!r}.")
    return np.unique(np.r_[sizes, -sizes]) + 0.0


@checked
def simulate_sampling_model(
    delta: float = 0.08,
    contrasts: Sequence[float] = (0, 3, 6, 9, 12),
    *,
    n_trials: int = 512,
    n_units: int = 256,
    n_bins: int = 8,
    template: Literal["gabor", "bar"] = "gabor",
    misalignment: float = 0.0,
    seed: int = 0,
) -> Session:
    """Simulate the hierarchical sampling model of Haefner et al. (2016) in an orientation task.

    The observer explains an image y by a category D, gratings g, sensory neurons x and a gain s::

        g_k | D  ~ Bernoulli(q_Dk),            q_Dk = exp(cos 2(psi_k - theta_D)) / (64 I0(1))
        x_i | g  ~ Exponential(mean tau_i),    tau_i = 1 + sum_k g_k K_ki
        y | x, s ~ Normal(s A x, identity),    K_ki = delta exp(3 cos 2(phi_i - psi_k)) / I0(3)

    It draws 100 samples of them per trial, and accumulates its belief about D over the samples.
    A neuron's response is the sum of its samples 4 to 99, which are taken to last 1.6 s.

    Parameters
    ----------
    delta : float
        Strength of the learned prior, from 0 to 10. Liu et al. (2026) use 0, 0.02 and 0.08.
    contrasts : sequence of float
        Norm of the signal in the image, in pixel noise SDs. Each is shown with both signs.
    n_trials : int
        Trials of each signed contrast.
    n_units : int
        Sensory neurons, with evenly spaced orientations. This changes the model: for a part of
        the usual population, subsample 256 instead.
    n_bins : int
        Time bins; a divisor of 96.
    template : {"gabor", "bar"}
        The signal is the field of a neuron at the category's orientation, or an endless bar.
    misalignment : float
        Degrees from the categories that are shown to those that the observer has learned: it is
        added to theta_D in q alone. Liu et al. (2026) try 20.
    seed : int

    Returns
    -------
    Session
        ``responses()`` gives trials x units, and ``responses(bin_size=0.2)`` the time bins;
        `write_session` makes an NWB file. Trials have ``signal`` (the signed contrast), ``choice``
        (-1, +1) and ``belief`` (the final log-odds); units have ``orientation`` (degrees).
        Positive means 90 degrees, and negative 0.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_sampling_model(contrasts=[9], n_trials=10, n_units=16)
    >>> session.responses(bin_size=0.2).values.shape
    (20, 16, 8)
    """
    from nwbfi.simulation.gibbs import N_COUNTED, sample_trial

    check_choice("template", template, ["gabor", "bar"])
    check_count("n_trials", n_trials, least=1)
    check_count("n_units", n_units, least=2, most=4096)
    check_count("n_bins", n_bins, least=1)
    check_choice("n_bins", n_bins, [n for n in range(1, N_COUNTED + 1) if N_COUNTED % n == 0])
    if not 0 <= delta <= 10:
        raise InputError(f"delta must be from 0 to 10, such as 0.08; got {show(delta)}.")
    if not abs(misalignment) <= 90:
        raise InputError(f"misalignment must be from -90 to 90 degrees; got {show(misalignment)}.")
    levels = _signed(contrasts)
    check_size("Simulate fewer.", trials=n_trials * len(levels), units=n_units, bins=n_bins)

    phi, psi = (np.pi * np.arange(count) / count for count in (n_units, _N_GRATINGS))
    fields = gabors(phi)
    templates = gabors(_CATEGORIES, 0.2 if template == "gabor" else np.inf).T
    overlap = fields.T @ fields
    coupling = delta * _von_mises(psi, phi, _LAMBDA)
    prior = _von_mises(_CATEGORIES + np.radians(misalignment), psi, _KAPPA) / _N_GRATINGS

    rng = generator(seed)
    signal = rng.permutation(np.repeat(levels, n_trials))
    sums, belief = np.zeros((len(signal), n_bins, n_units)), np.empty(len(signal))
    with progress("Sampling trials", len(signal)) as advance:
        for trial, contrast in enumerate(signal):
            image = abs(contrast) * templates[int(contrast > 0)] + rng.standard_normal(len(fields))
            belief[trial] = sample_trial(
                rng, image @ fields, overlap, coupling, prior, float(delta), sums[trial]
            )
            advance(1)

    start = _PERIOD * np.arange(len(signal))
    trials = pd.DataFrame({"start_time": start, "stop_time": start + _DURATION, "signal": signal})
    trials = trials.assign(choice=np.where(belief > 0, 1, -1), belief=belief)
    edges = np.linspace(0, _DURATION, n_bins + 1).round(12)
    durations = np.full((len(signal), n_bins), _DURATION / n_bins)
    return Session(
        MemoryStore(
            pd.DataFrame({"orientation": np.degrees(phi)}).rename_axis("unit_id"),
            {"trials": trials.rename_axis("trial_id")},
            stored_counts=Counts(sums.transpose(0, 2, 1), "trials", durations, edges),
            description=simulated_metadata(
                f"Simulated by the hierarchical sampling model: delta {delta:g}, {template} "
                f"template, seed {seed}"
                + bool(misalignment)
                * f", misaligned by {misalignment:g} degrees"
            ),
        )
    )
