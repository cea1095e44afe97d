"""The angular position and curvature (APC) model, and its fit.

Parameters are in the order offset, gain, preferred angle, preferred curvature, log kappa and log
sigma. Each problem is a row of `rates`, shape (problems, stimuli), with NaN where it may not look.
"""

import itertools

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics import fitting
from nwbfi.numerics.resampling import batches

N_PARAMETERS = 6
KAPPA = (1e-3, 100.0)  # bounds; an angular SD from 1.8 degrees to flat
SIGMA = (0.01, 4.0)
MOST_GAIN = 20.0  # times the range of the training responses

_GRID = [
    np.radians(np.arange(0, 360, 22.5)),
    np.array([-1, -0.6, -0.35, -0.2, -0.05, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1]),
    np.log([0.05, 0.2, 0.8, 4]),
    np.log([0.06, 0.15, 0.4, 1]),
]
_NARROW = np.log([0.01, 0.04])
# In tuning widths, or their logarithms: stay, go to each corner of a box, or go far along one axis.
_CORNERS = np.array(list(itertools.product([0], [0], *[(-1, 1)] * 4)))
_NUDGES = np.r_[np.zeros((1, 6)), 0.25 * _CORNERS, 0.7 * np.eye(6)[2:], -0.7 * np.eye(6)[2:]]
_GRID_STARTS, _PEAKS, _KEPT = 20, 2, 12


def tuning(angle: Array, curvature: Array, mu_a: Array, mu_c: Array, *log_widths: Array) -> Array:
    """Return the model's response, from 0 to 1, to a single feature. Everything broadcasts."""
    kappa, sigma = np.exp(log_widths[0]), np.exp(log_widths[1])
    return np.exp((np.cos(angle - mu_a) - 1) / kappa - ((curvature - mu_c) / sigma) ** 2)


class Model:
    """r = offset + gain * max over features of `tuning`, for features (features, stimuli)."""

    def __init__(self, angle: Array, curvature: Array) -> None:
        self.angle, self.curvature = angle, curvature
        # The log of `tuning` is linear in these, so one product finds every best feature.
        terms = [np.cos(angle), np.sin(angle), curvature, curvature**2]
        self._terms = np.stack([term.T.ravel() for term in terms])

    def __call__(self, parameters: Array, problems: Array | None = None) -> tuple[Array, list]:
        """Return the responses, shape (rows, stimuli), and their derivatives."""
        offset, gain, mu_a, mu_c, log_kappa, log_sigma = parameters.T[:, :, None]
        per_kappa, per_variance = np.exp(-log_kappa), np.exp(-2 * log_sigma)
        x, y = np.cos(mu_a) * per_kappa, np.sin(mu_a) * per_kappa
        score = np.hstack([x, y, 2 * mu_c * per_variance, -per_variance]) @ self._terms
        n_features, n_stimuli = self.angle.shape
        best = score.reshape(-1, n_stimuli, n_features).argmax(axis=2)
        best += n_features * np.arange(n_stimuli)
        cos, sin, curvature = (term.take(best) for term in self._terms[:3])
        angular, off = cos * x + sin * y - per_kappa, curvature - mu_c
        slope = 2 * off * per_variance
        bump = np.exp(np.maximum(angular - slope * off / 2, -100))  # no slow subnormal numbers
        evoked = gain * bump
        slopes = [sin * x - cos * y, slope, -angular, slope * off]
        return offset + evoked, [1, bump, *(evoked * s for s in slopes)]

    def predict(self, parameters: Array) -> Array:
        """Return the response to every stimulus, shape (problems, stimuli)."""
        parts = batches(len(parameters), self.angle.size, 200_000)
        return np.concatenate([self(parameters[part])[0] for part in parts])

    def fit(self, rates: Array) -> fitting.Fit:
        """Minimise each problem's squared error, from a grid and from its best stimulus."""
        lower, upper = bounds(rates)
        coarse = fitting.grid_starts(
            self._basis, _GRID, rates, lower=lower[:2], upper=upper[:, :2], n_starts=_GRID_STARTS
        )
        starts = np.concatenate([coarse, self._narrow_starts(rates)], axis=1)
        rough = fitting.fit(
            self, starts, rates, lower=lower, upper=upper, keep=_KEPT, tolerance=1e-5
        )
        return fitting.fit(self, _nudged(rough.parameters), rates, lower=lower, upper=upper, keep=3)

    def _basis(self, *nonlinear: Array) -> list:
        nodes = np.stack(np.broadcast_arrays(0.0, 1.0, *nonlinear), axis=-1)
        return [1, self.predict(nodes.reshape(-1, N_PARAMETERS)).reshape(*nodes.shape[:-2], -1)]

    def _narrow_starts(self, rates: Array) -> Array:
        """Start on each feature of the best stimuli: narrow tuning falls between grid nodes."""
        best = np.argsort(-rates, axis=1, kind="stable")[:, :_PEAKS]
        angle, curvature = (v.T[best].reshape(len(rates), -1) for v in (self.angle, self.curvature))
        offset = np.nanmedian(rates, axis=1, keepdims=True)
        gain = np.nanmax(rates, axis=1, keepdims=True) - offset
        return np.stack(np.broadcast_arrays(offset, gain, angle, curvature, *_NARROW), axis=2)

    def standard_errors(self, found: fitting.Fit, rates: Array) -> Array:
        """Return sandwich errors, shape (problems, 6); NaN if the data do not fix the fit.

        A parameter on a bound is taken as known, and has none.
        """
        errors = np.full(found.parameters.shape, np.nan)
        for row in np.flatnonzero(fitting.identifiable(found.curvature, ~found.on_bound)):
            predicted, derivatives = self(found.parameters[[row]])
            seen, free = ~np.isnan(rates[row]), ~found.on_bound[row]
            jacobian = np.concatenate(np.broadcast_arrays(*derivatives))[free][:, seen]
            size = np.linalg.norm(jacobian, axis=1)
            pulls = np.linalg.pinv(jacobian.T / size) * (rates[row] - predicted[0])[seen]
            correction = seen.sum() / (seen.sum() - N_PARAMETERS)
            errors[row, free] = np.sqrt(correction * (pulls**2).sum(axis=1)) / size
        return errors


def _nudged(parameters: Array) -> Array:
    """Add starts around each fit: the maximum leaves shallow dips side by side."""
    size = np.ones_like(parameters)
    size[:, 2:4] = np.minimum(np.exp(parameters[:, 4:] * [0.5, 1]), 1)
    return parameters[:, None] + size[:, None] * _NUDGES


def bounds(rates: Array) -> tuple[Array, Array]:
    """Return the lower bounds, shape (6,), and each problem's upper ones, shape (problems, 6)."""
    lower = np.array([-np.inf, 0, -np.inf, -1, *np.log([KAPPA[0], SIGMA[0]])])
    upper = np.tile([np.inf, 0, np.inf, 1, *np.log([KAPPA[1], SIGMA[1]])], (len(rates), 1))
    upper[:, 1] = MOST_GAIN * (np.nanmax(rates, axis=1) - np.nanmin(rates, axis=1))
    return lower, upper
