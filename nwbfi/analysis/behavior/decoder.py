"""Leave-one-out linear decoding of two stimuli, by rank-one updates of one factorisation."""

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from nwbfi.core.columns import Array

# Keeps the scatter invertible when a unit's only spikes are on the trial that is left out.
_LEAST_RIDGE = 1e-9


def leave_one_out_scores(a: Array, b: Array, ridge: float = 0.0) -> Array:
    """Return each trial's w'(x - midpoint), with w = S^-1 (mean_b - mean_a) from the other trials.

    `a` and `b` are trials x units; the scores of `a` come first, and a positive one means B. S is
    the pooled covariance plus `ridge` times each unit's variance over all the trials.

    Without a trial whose residual is r, in a class of n, the scatter W loses g r r' with
    g = n / (n - 1), and that class's mean moves by -r / (n - 1). By Sherman and Morrison,
    u' (W - g r r')^-1 v = u' W^-1 v + g (u' W^-1 r)(r' W^-1 v) / (1 - g r' W^-1 r).
    """
    both = np.r_[a, b]
    varies = np.ptp(both, axis=0) > 1e-12 * np.abs(both[0])
    if not varies.any():
        return np.zeros(len(both))
    a, b = (part[:, varies] / both[:, varies].std(axis=0) for part in (a, b))
    residuals, dof = np.r_[a - a.mean(axis=0), b - b.mean(axis=0)], len(both) - 3
    scatter = residuals.T @ residuals + dof * max(ridge, _LEAST_RIDGE) * np.eye(a.shape[1])
    columns = np.c_[b.mean(axis=0) - a.mean(axis=0), residuals.T]
    white = solve_triangular(np.linalg.cholesky(scatter), columns, lower=True)
    d, r = white[:, 0], white[:, 1:]
    dd, dr, rr = d @ d, d @ r, (r**2).sum(axis=0)

    side = np.repeat([-1, 1], [len(a), len(b)])
    n = np.repeat([len(a), len(b)], [len(a), len(b)])
    gain, shift = n / (n - 1), -side / (n - 1)  # the difference of means is u = d + shift r
    own = 1 + 0.5 / (n - 1)  # the trial less the midpoint is v = side d / 2 + own r
    ur, vr = dr + shift * rr, side * dr / 2 + own * rr
    uv = side * (dd + shift * dr) / 2 + own * ur
    return dof * (uv + gain * ur * vr / (1 - gain * rr))


def accuracy(a: Array, b: Array, ridge: float) -> float:
    """Return the mean of the two stimuli's leave-one-out accuracies, a tie counting half."""
    calls_b = (1 + np.sign(leave_one_out_scores(a, b, ridge))) / 2
    return float(1 - calls_b[: len(a)].mean() + calls_b[len(a) :].mean()) / 2


def independent_trials(accuracy: Array, n_trials: Array, n_units: int) -> Array:
    """Return how many independent trials would give an accuracy the variance that it has here.

    Each trial also trains the others' decoders. With x the share of the weights that is noise, the
    mean score m has (1 - x / 2) (1 + x)^2 times the variance that a fixed decoder gives it.
    """
    p = np.clip(accuracy, 0.5, 1 - 0.5 / n_trials)
    m, floor = special.ndtri(p), 4 * n_units / n_trials
    ideal = m**2 / np.maximum(1 - n_units / n_trials, 0.2)  # m^2 with the covariance known
    information = 2 * ideal + 2 * np.sqrt(ideal**2 + ideal * floor)
    x = floor / (information + floor)
    added = np.exp(-(m**2)) / (2 * np.pi) * ((1 - x / 2) * (1 + x) ** 2 - 1)
    return np.maximum(np.rint(n_trials / (1 + added / (p * (1 - p)))), 1).astype(np.int64)
