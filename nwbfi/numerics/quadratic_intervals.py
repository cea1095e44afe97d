"""Confidence intervals for a bias-corrected sum of squares, such as Fisher information.

Such an estimate is skewed, and its variance grows with its true value, so estimate ± 2 SD is too
narrow just when the estimate came out low. Here the interval is the set of true values that could
have given the estimate, each judged by its own variance and skew.

The estimate is taken as sum_k w_k (X_k - d_k) + E. Each part X_k is noncentral chi-square on d_k
degrees of freedom, and E is the error that comes from estimating the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nwbfi.core.columns import Array

# Candidates for the true value, in rough SDs from the estimate.
_STEPS = np.sinh(np.r_[-8, -6, -5, np.linspace(-4, 4, 41), 5, 6, 8])
# The tilts at which a tail is tabulated, in 1 / SD.
_TILTS = np.array([0.5, 1, 1.5, 2, 2.6, 3.5, 5, 8, 14, 30, 80, 250])


@dataclass(frozen=True)
class Spread:
    """How an estimate varies. The arrays have an entry per part, and all fields add or average."""

    offset: Array  # w d, which the bias correction took off
    null: Array  # 2 w^2 d, the variance with no signal
    value: Array  # w (X - d)
    signal: float  # 4 sum w^2 (X - d), the variance that the signal adds; it can be negative
    rest: float = 0.0  # the variance of E
    growth: float = 0.0  # the slope of the log of E's SD against the true value
    inflation: float = 1.0  # of all the variances, for noise that is not Gaussian
    dof: float = 1e6  # with which the inflation is known
    bias: float = 0.0

    @classmethod
    def of(cls, weight: Array, dof: Array, excess: Array) -> "Spread":
        """Describe parts by w, d and X - d."""
        signal = 4 * float(weight**2 @ excess)
        return cls(weight * dof, 2 * weight**2 * dof, weight * excess, signal)

    @property
    def variance(self) -> float:
        """The variance at the estimate, and never less than with no signal."""
        return self.inflation * (float(self.null.sum()) + max(self.signal, 0) + self.rest)

    def scaled(self, factor: float) -> "Spread":
        """Multiply all the variances."""
        return replace(self, inflation=self.inflation * factor)


def weighted_sum(spreads: Sequence[Spread], weights: Array, *, independent: bool = True) -> Spread:
    """Combine estimates that have as many parts, with weights that sum to 1.

    If they are not `independent` they are repeats of one estimate, whose spreads are averaged.
    """
    if len(spreads) == 1:
        return spreads[0]
    squares = weights**2 if independent else weights

    def field(name: str) -> Array:
        return np.array([getattr(spread, name) for spread in spreads])

    # Each counts by its design alone, so that a level which came out high does not count more.
    sizes = squares * (field("null").sum(axis=1) + field("rest"))
    sizes = sizes / sizes.sum() if sizes.any() else weights
    growth = field("growth")
    return Spread(
        weights @ field("offset"),
        squares @ field("null"),
        weights @ field("value"),
        float(squares @ field("signal")),
        float(squares @ field("rest")),
        float(sizes @ growth),
        float(sizes @ field("inflation")),
        float(1 / ((sizes**2 if independent else sizes) @ (1 / field("dof")))),
        float(weights @ field("bias")),
    )


def _within_reach(steps: Array, weight: Array) -> Array:
    """Bend steps so that 1 - 2 w step stays positive for every part."""
    strongest = np.where(steps > 0, weight.max(initial=0), weight.min(initial=0))
    return steps / (1 + 2 * strongest * steps)


def _quantile(weight: Array, dof: Array, signal: Array, rest: Array, z: Array, side: int) -> Array:
    """Return the parts' sum plus a normal error at the normal score z, less its mean, in SDs.

    Each candidate has a row of `signal`, a variance in `rest`, and a `z` in the tail of `side`.
    This is the saddlepoint approximation, in the form of Barndorff-Nielsen.
    """
    sd = np.sqrt((2 * dof + 4 * signal) @ weight**2 + rest)
    tilt = _within_reach(side * _TILTS / sd[:, None], weight)  # candidates x tilts
    gain = 1 / (1 - 2 * tilt[:, :, None] * weight)
    signal, rest = signal[:, None, :], rest[:, None]
    point = (dof * (gain - 1) + signal * (gain**2 - 1)) @ weight + rest * tilt
    variance = (gain**2 * (2 * dof + 4 * signal * gain)) @ weight**2 + rest
    distance = (gain - 1 - np.log(gain)) @ dof + np.sum(signal * (gain - 1) ** 2, axis=2)
    root = np.sqrt(distance + rest * tilt**2)
    score = root + np.log(np.abs(tilt) * np.sqrt(variance) / root) / root
    after = np.clip(np.sum(score < side * z[:, None], axis=1), 1, len(_TILTS) - 1)
    rows = np.arange(len(score))
    part = (side * z - score[rows, after - 1]) / (score[rows, after] - score[rows, after - 1])
    found = point[rows, after - 1] + np.minimum(part, 1) * np.diff(point)[rows, after - 1]
    return found / sd


def _skewed(z: float, skew: Array) -> Array:
    """Move a normal score by skew (z^2 - 1) / 6, as Cornish and Fisher do, but keep its order."""
    bend = np.clip(skew, -1, 1) / 3
    return z * special.exprel(bend * z) - bend / 2


def interval(estimate: float, spread: Spread, confidence: float) -> tuple[float, float]:
    """Return the ends of the interval, which always holds the estimate."""
    if not spread.variance > 0:
        return estimate, estimate
    used = np.abs(spread.offset) > 1e-9 * np.sqrt(spread.variance)
    weight = spread.null[used] / (2 * spread.offset[used])
    dof, excess = spread.offset[used] / weight, spread.value[used] / weight
    least = max(spread.rest, 1e-3 * spread.variance)

    # The likeliest signal for each true value: every part is tilted in proportion to its weight.
    tilt = _within_reach(_STEPS / np.sqrt(spread.variance), weight)
    gain = 1 / (1 - 2 * np.outer(tilt, weight))  # candidates x parts
    signal = np.maximum(np.maximum(excess + dof, 0.05 * dof) * gain**2 - dof * gain, 0)
    shift = (signal - excess) @ weight + tilt * least  # the candidate less the estimate

    if np.all(weight > 0):  # then the signal can only be as large as the candidate
        candidate = np.maximum(spread.value.sum() + shift, 0)
        signal *= (candidate / np.maximum(signal @ weight, 1e-9 * weight.sum() + 1e-300))[:, None]

    size = np.maximum(1 + spread.growth * shift, 0.2)
    rest = least * size**2
    chance = spread.null.sum() + np.maximum(spread.signal + 4 * (signal - excess) @ weight**2, 0)
    sd = np.sqrt(spread.inflation * (chance + rest))
    # E multiplies the parts, which skews their sum further.
    skew = spread.growth / size * rest * (6 * chance + 4 * rest) / (chance + rest) ** 1.5
    z = special.stdtrit(spread.dof, (1 + confidence) / 2)
    ends = []
    for side in (1, -1):
        scores = _skewed(side * z, skew * np.sqrt(spread.inflation))
        reach = shift + sd * _quantile(weight, dof, signal, rest, scores, side)
        ends.append(_crossing(shift, reach, side))
    low, high = ends
    centre = estimate - spread.bias
    return min(centre + low, estimate), max(centre + high, estimate)


def _crossing(shift: Array, reach: Array, side: int) -> float:
    """Return the shift at which the candidates' quantile `reach` no longer gets to the estimate."""
    start = int(np.abs(shift).argmin())
    shift, reach = shift[start::-side], side * reach[start::-side]
    if not (reach < 0).any():
        return float(shift[-1])
    after = int((reach < 0).argmax())
    if not after:
        return float(shift[0])
    part = reach[after - 1] / (reach[after - 1] - reach[after])
    return float(shift[after - 1] + part * (shift[after] - shift[after - 1]))
