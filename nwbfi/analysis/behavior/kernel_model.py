"""The rank-one logistic model of choices, and its most probable parameters (Liu et al. 2026)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from nwbfi.core.columns import Array

PRIORS = {
    "orientation_smoothness": 0.5,
    "time_shrinkage": 6.0,
    "time_smoothness": 60.0,
    "bias_shrinkage": 0.15,
    "mean_lapse": 0.06,
}
"""The paper's ori_ar2, time_ar0, time_ar2, bias_var and lapse_mean."""

_LAPSES = (1e-9, 0.49)


class Kernel(NamedTuple):
    """Orientation weights of norm 1, frame weights that are not negative, bias and lapses."""

    orientation: Array
    time: Array
    bias: float
    lapse_a: float
    lapse_b: float

    def drive(self, energy: Array) -> Array:
        """Return z for energy of shape (trials, frames, orientations)."""
        return self.bias + energy @ self.orientation @ self.time

    def chance_of_b(self, drive: Array) -> Array:
        """Return the probability of choice B at each z."""
        return self.lapse_a + (1 - self.lapse_a - self.lapse_b) * expit(drive)

    def learning_index(self, ideal: Array) -> float:
        """Return the sum of the frame weights times the match with the ideal kernel."""
        return float(self.time.sum() * (self.orientation @ ideal))


def ideal_kernel(orientations: Array, target: float) -> Array:
    """Return cos 2(theta - target): sin(2 theta + 90) for 0 degrees, and sin 2 theta for 45."""
    return np.cos(2 * np.radians(orientations - target))


@dataclass(frozen=True)
class Posterior:
    """The posterior, given energy (trials, frames, orientations) and each trial's count."""

    energy: Array
    is_b: Array
    counts: Array
    priors: dict[str, float]

    @cached_property
    def _precisions(self) -> tuple[Array, Array]:
        """Return the priors' quadratic forms. Orientation is circular, and time is not."""
        around, along = np.eye(self.energy.shape[2]), np.eye(self.energy.shape[1])
        bend = np.roll(around, 1, axis=0) - 2 * around + np.roll(around, -1, axis=0)
        curve = np.diff(along, 2, axis=0)
        return (
            self.priors["orientation_smoothness"] * bend.T @ bend,
            self.priors["time_shrinkage"] * along
            + self.priors["time_smoothness"] * curve.T @ curve,
        )

    def _kernel(self, values: Array) -> Kernel:
        direction, time = np.split(values[:-3], [self.energy.shape[2]])
        return Kernel(direction / np.linalg.norm(direction), time, *values[-3:])

    def cost(self, values: Array) -> tuple[float, Array]:
        """Return the negative log posterior and its gradient. The direction may have any norm."""
        kernel, flat = self._kernel(values), self.energy.reshape(len(self.energy), -1)
        w, f, bias, lapse_a, lapse_b = kernel
        z = bias + flat @ np.outer(f, w).ravel()
        rise, rest, span = expit(z), expit(-z), 1 - lapse_a - lapse_b
        likelihood = np.where(self.is_b, lapse_a + span * rise, lapse_b + span * rest)
        by_q = np.where(self.is_b, -self.counts, self.counts) / likelihood
        by_z = by_q * span * rise * rest
        by_product = (by_z @ flat).reshape(len(f), len(w))

        pull_w, pull_f = self._precisions[0] @ w, self._precisions[1] @ f
        pull_bias, rate = self.priors["bias_shrinkage"] * bias, 1 / self.priors["mean_lapse"]
        prior = (w @ pull_w + f @ pull_f + bias * pull_bias) / 2 + rate * (lapse_a + lapse_b)
        by_w = f @ by_product + pull_w
        gradient = np.concatenate(
            [
                (by_w - w * (w @ by_w)) / np.linalg.norm(values[: len(w)]),
                by_product @ w + pull_f,
                [by_z.sum() + pull_bias, by_q @ rest + rate, rate - by_q @ rise],
            ]
        )
        return prior - self.counts @ np.log(likelihood), gradient

    def mode(self, thorough: bool) -> tuple[Kernel, bool]:
        """Return the best kernel, and whether its search converged.

        The starts come from the choice-triggered average. Starting from the ideal kernel would
        favour a positive learning index in an observer who guesses.
        """
        _, n_frames, n_orientations = self.energy.shape
        surprise = self.counts * (self.is_b - np.average(self.is_b, weights=self.counts))
        triggered = np.tensordot(surprise, self.energy, 1)
        directions = [triggered.sum(axis=0) + 1e-12]
        if thorough:
            leading = np.linalg.svd(triggered, full_matrices=False)[2][0]
            directions += [leading, -leading]
        bounds = [(None, None)] * n_orientations + [(0, None)] * n_frames
        runs = [
            minimize(
                self.cost,
                np.r_[
                    start / np.linalg.norm(start), np.full(n_frames, 0.5 / n_frames), 0, 0.01, 0.01
                ],
                jac=True,
                method="L-BFGS-B",
                bounds=[*bounds, (None, None), _LAPSES, _LAPSES],
                options={"maxiter": 2000, "maxcor": 20, "ftol": 1e-11 if thorough else 1e-8},
            )
            for start in directions
        ]
        best = min(runs, key=lambda run: run.fun)
        return self._kernel(best.x), best.status != 1
