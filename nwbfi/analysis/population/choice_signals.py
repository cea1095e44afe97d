"""Choice correlations, sensitivities and the observer's own, for any weighting of the trials."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, owens_t

from nwbfi.analysis.behavior import sigmoids
from nwbfi.analysis.population.nuisance import Nuisance, indicators
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import bootstrap_counts


class Signals(NamedTuple):
    """The first row of each is from the trials as they are, and the rest from bootstrap draws."""

    correlation: Array  # C, draws x units
    sensitivity: Array  # a, draws x units
    behavior: Array  # sqrt(I_behavior), draws
    dof: int  # of the variances in a
    noise_floor: float  # g


@dataclass(frozen=True)
class Task:
    """The trials of a task, and the part that each stimulus level plays."""

    x: Array  # each level's stimulus
    level: Array  # each trial's level
    is_b: Array  # whether its choice is the one for higher stimuli
    for_choice: Array  # levels that give C
    for_signal: Array  # levels that give a

    def counts(self) -> tuple[Array, Array]:
        """Return each level's trials, and those with choice B."""
        n_levels = len(self.x)
        return np.bincount(self.level, None, n_levels), np.bincount(self.level, self.is_b, n_levels)


def density(z: Array) -> Array:
    """Return the standard normal density."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def implied_cp(correlation: Array, p: float) -> Array:
    """Return the CP of Gaussian responses, when a share `p` of the choices are B."""
    c = np.clip(correlation, -1, 1)
    return 0.5 + owens_t(ndtri(p), c / np.sqrt(2 - c**2)) / (p * (1 - p))


def cleaned(values: Array, task: Task, held: Nuisance) -> tuple[Array, float]:
    """Take out what is held fixed. Also return the share of degrees of freedom that is left."""
    others, stimuli = held.regressors(np.arange(len(values))), indicators(task.level)
    if others.shape[1] == 1:
        return values, 1.0
    design = np.column_stack([stimuli, others[:, 1:]])
    weights, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-10)
    kept = (len(values) - rank) / (len(values) - len(task.x))
    if rank < design.shape[1] or kept < 0.5:
        raise InputError(
            "The stimulus cannot be told from what is held fixed. Leave out --within or --detrend, "
            "or group the values of --within."
        )
    return weights[task.level] + (values - design @ weights) / np.sqrt(kept), kept


def measure(
    values: Array, task: Task, kept: float, lapses: bool, n_draws: int, rng: np.random.Generator
) -> Signals:
    """Measure trials x units, and again with the trials of each level drawn anew.

    Regressors that leave the share `kept` of the noise take as much of its link to the choice.
    """
    n, _ = task.counts()
    shape = (1 + n_draws, values.shape[1])
    correlation, precision, slope, squares = np.zeros((4, *shape))
    shares = np.empty((1 + n_draws, len(n)))
    centred = task.x - np.average(task.x, weights=n * task.for_signal)
    noise_floor = 1 / np.sum(n * task.for_signal * centred**2)
    for level, size in enumerate(n):
        rows = task.level == level
        picks = np.vstack([np.ones(size), bootstrap_counts(rng, size, n_draws)])
        p = shares[:, level] = picks @ task.is_b[rows] / size
        if not (task.for_choice[level] or task.for_signal[level]):
            continue
        middle = values[rows].mean(axis=0)
        deviations = values[rows] - middle
        shift = picks @ deviations / size
        spread = np.maximum(picks @ deviations**2 - size * shift**2, 0)
        if task.for_signal[level]:
            slope += noise_floor * size * centred[level] * (middle + shift)
            squares += spread
        if task.for_choice[level]:
            # C = cov(response, choice) / (sd phi(z)), with a variance of p (1 - p) / (n phi^2).
            covariance = (picks * (task.is_b[rows] - p[:, None])) @ deviations / size
            sd = np.sqrt(spread / size)
            each = np.nan_to_num(ratio(covariance, sd * density(ndtri(p))[:, None]))
            weight = size * density(ndtri(p[0])) ** 2 / (p[0] * (1 - p[0])) * (sd[0] > 0)
            correlation += weight * each
            precision += weight
    dof = int(np.sum((n - 1) * task.for_signal))
    return Signals(
        correlation / precision / np.sqrt(kept),
        np.nan_to_num(ratio(slope, np.sqrt(squares / dof))),
        _observer(task.x, shares, n, lapses),
        round(dof * kept),
        float(noise_floor) / kept,
    )


def _observer(x: Array, shares: Array, n: Array, lapses: bool) -> Array:
    """Return 1 / sigma of a cumulative Gaussian through each row of `shares`."""
    curve = sigmoids.Sigmoid("gaussian", x, False, lapses)
    curve.check_levels("the stimulus")
    trials = np.tile(n.astype(float), (len(shares), 1))
    first = curve.fit(shares[:1], trials[:1])[0]
    return np.exp(-curve.fit(shares, trials, first[0])[0][:, sigmoids.LOG_SCALE])
