"""A simulated Utah-array recording whose tuning, information and choice probabilities are known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.session import Session
from nwbfi.core.store import MemoryStore
from nwbfi.numerics.resampling import generator

SIGNALS = np.array([-20, -10, -5, 0, 5, 10, 20])
DIRECTIONS = np.arange(0, 360, 30)
PITCH = 400.0  # um between electrodes

_LEAD, _STIMULUS, _PERIOD = 0.3, 1.0, 1.6  # s: fixation, stimulus, and trial start to trial start
_GRATING = 0.5  # s
_REPEATS = 15
_SPONTANEOUS = 0.3  # share of a unit's driven rate
_SLOPE = 0.012  # largest relative change of rate per unit of signal
_KAPPA = 2.0


class SimulatedRecording(NamedTuple):
    """A simulated session, and the truth behind it.

    Attributes
    ----------
    session : Session
    truth : dict
        ``i_real``, ``i_shuffle``, ``i_redundancy`` (1 / signal^2) and the mean
        ``noise_correlation`` at zero signal, for the second after ``stim_on``.
    units : DataFrame
        Per unit: ``mean_rate`` (spikes/s), ``slope`` (spikes/s per signal), ``cp`` at zero signal
        and ``preferred_direction`` (degrees).

    Examples
    --------
    >>> import nwbfi
    >>> round(float(nwbfi.simulate_recording(8, 140).truth["i_real"]), 3)
    0.012
    """

    session: Session
    truth: dict[str, float]
    units: pd.DataFrame


@checked
def simulate_recording(
    n_units: int = 64,
    n_trials: int = 1400,
    *,
    limiting_sd: float = 3.0,
    shared_sd: float = 0.1,
    decision_sd: float = 5.0,
    seed: int = 0,
) -> SimulatedRecording:
    """Simulate Poisson units on 10 x 10 arrays during a two-choice task and a block of gratings.

    For the second after ``stim_on``, on a trial with the signal c, unit i fires at::

        rate_i = b_i + f_i (c + e) + b_i g_i

    e is noise in the stimulus itself, which limits information, and g is a gain whose correlation
    falls with distance on the array. The choice is the sign of the best linear estimate of c from
    the spike counts, plus decision noise. The covariance S is known, so the true I_real is
    f' S^-1 f, and the true CP follows from Haefner et al. (2013).

    Parameters
    ----------
    n_units : int
        One per electrode, 96 to an array.
    n_trials : int
        Rows of ``trials``, with ``stim_on`` (s), ``signal`` (0, +-5, +-10, +-20) and ``choice``
        (-1, +1). A second table, ``gratings``, has 15 repeats of 12 values of ``direction``.
    limiting_sd, decision_sd : float
        SD of e and of the decision noise, in units of signal.
    shared_sd : float
        SD of g. Rates are cut at zero, so the SDs are limited to where that is negligible.
    seed : int

    Returns
    -------
    SimulatedRecording
        Write its session to a file with `write_session`.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(8, 140).session
    >>> session.responses(align="stim_on", window=(0, 1)).values.shape
    (140, 8, 1)
    """
    check_count("n_units", n_units, least=2, most=5000)
    check_count("n_trials", n_trials, least=len(SIGNALS))
    check_size("Simulate fewer.", trials=n_trials, units=n_units, spikes=40)
    spread = np.hypot(_SLOPE * limiting_sd, shared_sd)
    if not (min(limiting_sd, shared_sd, decision_sd) >= 0 and spread <= 0.2):
        raise InputError(
            "The SDs must not be negative, and must leave rates above zero: keep limiting_sd "
            "within 10 and shared_sd within 0.15."
        )
    rng = generator(seed)
    units = array_layout(n_units)
    base = rng.uniform(10, 35, n_units)
    preferred = rng.uniform(0, 360, n_units)
    slope = _SLOPE * base * np.cos(2 * np.radians(preferred))
    nearness = _nearness(units)

    signal = rng.permutation(np.resize(SIGNALS, n_trials))
    seen = signal + rng.normal(0, limiting_sd, n_trials)
    gain = shared_sd * rng.standard_normal((n_trials, n_units)) @ np.linalg.cholesky(nearness).T
    counts = rng.poisson(_STIMULUS * np.maximum(base * (1 + gain) + np.outer(seen, slope), 0))
    covariance = np.diag(base / _STIMULUS) + limiting_sd**2 * np.outer(slope, slope)
    covariance += shared_sd**2 * np.outer(base, base) * nearness
    weights = np.linalg.solve(covariance, slope)
    real, variance = float(weights @ slope), np.diag(covariance)
    decision = (counts / _STIMULUS - base) @ weights / real + rng.normal(0, decision_sd, n_trials)

    start = 1 + _PERIOD * np.arange(n_trials)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + _LEAD + _STIMULUS})
    trials = trials.assign(
        stim_on=start + _LEAD, signal=signal, choice=np.where(decision > 0, 1, -1)
    )
    direction = rng.permutation(np.tile(DIRECTIONS, _REPEATS))
    shown = start[-1] + _PERIOD + 2 * _GRATING * np.arange(len(direction))
    gratings = pd.DataFrame(
        {"start_time": shown, "stop_time": shown + _GRATING, "direction": direction}
    )
    tuning = np.exp(_KAPPA * (np.cos(np.radians(direction[:, None] - preferred)) - 1))
    counts = np.r_[counts, rng.poisson(_GRATING * base * (_SPONTANEOUS + 2 * tuning))]
    onsets = np.r_[start + _LEAD, shown]
    lengths = np.r_[np.full(n_trials, _STIMULUS), np.full(len(shown), _GRATING)]
    trains = spike_trains(rng, onsets, lengths, counts, _SPONTANEOUS * base)

    shuffle = float(np.sum(slope**2 / variance))
    correlation = (covariance / np.sqrt(np.outer(variance, variance)))[np.triu_indices(n_units, 1)]
    x = slope / real / np.sqrt(variance * (1 / real + decision_sd**2))
    truth = {"i_real": real, "i_shuffle": shuffle, "i_redundancy": shuffle - real}
    per_unit = {"mean_rate": base, "slope": slope, "preferred_direction": preferred}
    store = MemoryStore(
        units,
        {"trials": trials.rename_axis("trial_id"), "gratings": gratings.rename_axis("trial_id")},
        trains,
        description=simulated_metadata("Simulated Utah-array recording with known truth"),
    )
    return SimulatedRecording(
        Session(store),
        truth | {"noise_correlation": float(correlation.mean())},
        pd.DataFrame(per_unit | {"cp": gaussian_cp(x)}, units.index),
    )


def gaussian_cp(x: Array) -> Array:
    """Return CP from a unit's correlation with the decision variable (Haefner et al. 2013)."""
    return 0.5 + 2 / np.pi * np.arctan(x / np.sqrt(2 - x**2))


def simulated_metadata(description: str) -> dict[str, object]:
    """Return the metadata of a session that was never recorded, and says so."""
    subject = {"subject_id": "simulated", "species": "Macaca mulatta", "sex": "U", "age": "P5Y"}
    return {
        "session_description": description,
        "session_start_time": "2000-01-01T00:00:00+00:00",
        "subject": subject | {"description": "Simulated: there was no animal"},
    }


def array_layout(n_units: int) -> pd.DataFrame:
    """Put one unit on each electrode of as many 10 x 10 arrays, without corners, as it takes."""
    array, electrode = np.divmod(np.arange(n_units), 96)
    row, column = np.divmod(np.setdiff1d(np.arange(100), [0, 9, 90, 99])[electrode], 10)
    layout = {"array": [f"array{index + 1}" for index in array], "area": "simulated cortex"}
    table = pd.DataFrame(layout | {"array_x": PITCH * column, "array_y": PITCH * row})
    return table.set_axis(pd.Index(np.arange(1, n_units + 1), name="unit_id"))


def _nearness(units: pd.DataFrame) -> Array:
    """Return the correlation of the units' gains: a part for all, and a part that decays."""
    position, array = units[["array_x", "array_y"]].to_numpy(), units["array"].to_numpy()
    distance = np.linalg.norm(position[:, None] - position, axis=2)
    return 0.2 + 0.8 * np.exp(-distance / (2.5 * PITCH)) * (array[:, None] == array)


def spike_trains(
    rng: np.random.Generator, onsets: Array, lengths: Array, counts: Array, resting: Array
) -> list[Array]:
    """Scatter the counts, shape (stimuli, units), over their stimuli; rest in between."""
    rest_start = np.r_[0, onsets + lengths]
    rest_length = np.r_[onsets, rest_start[-1] + 1] - rest_start
    starts, spans = np.r_[onsets, rest_start], np.r_[lengths, rest_length]
    every = np.r_[counts, rng.poisson(np.outer(rest_length, resting))]
    return [
        np.sort(np.repeat(starts, own) + np.repeat(spans, own) * rng.random(own.sum()))
        for own in every.T
    ]
