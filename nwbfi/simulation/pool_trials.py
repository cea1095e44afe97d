"""Trials of the pooling model: one sample of neurons, read out at every pool size and window.

A pool of n is the first n of the largest pool, and every window and weighting sees the same noise.
So each cell of the grid is distributed as if it were simulated alone, but the whole grid costs
little more than its largest pool. Correlation comes from a factor per class, with no covariance
matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.roc import centred_ranks
from nwbfi.simulation.pool_inputs import Neurons

WEIGHTINGS = (
    "uniform",
    "amplitude_per_trial",
    "mean_amplitude",
    "mean_amplitude_per_class",
    "d_prime",
    "d_prime_per_class",
)

_TINY = 1e-150  # the largest weight of a silent pool, and the noise that breaks its ties


class Sums(NamedTuple):
    """One class's pools before scaling; each broadcasts to (levels, 2, trials, windows, sizes)."""

    total: Array
    mean: Array  # of the total over trials, with no weight negative
    peak: Array  # the largest weight
    weights: Array  # (windows, neurons); if they vary, those of one trial at the highest strength


class Repeat(NamedTuple):
    """What one sample of neurons did under one weighting. Lists have an entry per class."""

    n_correct: Array  # (windows, *sizes, strengths)
    cp: Array  # (windows, *sizes, classes): the mean over each class's pool
    members: list[Array]
    weights: list[Array]  # (windows, neurons), in the largest pool
    member_cp: list[Array]  # likewise


@dataclass(frozen=True)
class Pool:
    """The model's settings. `sizes` has a sorted array per class."""

    neurons: Neurons
    sizes: list[Array]
    correlation: Array  # (classes, classes), between two different neurons
    pooling_noise: float
    n_trials: int

    @cached_property
    def _loadings(self) -> Array:
        values, vectors = np.linalg.eigh(self.correlation)
        return vectors * np.sqrt(np.maximum(values, 0))

    @cached_property
    def _fixed(self) -> tuple[list[Array], Array, dict[str, Array]]:
        amplitude = self.neurons.amplitude()
        weights = {"uniform": np.ones_like(amplitude), "mean_amplitude": amplitude}
        weights["d_prime"] = self.neurons.d_prime()
        return self.neurons.members(), np.sqrt(self.neurons.variance), weights

    def repeat(self, weightings: Sequence[str], rng: np.random.Generator) -> Iterator[Repeat]:
        """Sample neurons with replacement, and run the trials under each weighting."""
        classes, sd, fixed = self._fixed
        trials = (len(sd), 2, self.n_trials)
        shared = rng.standard_normal((*trials, len(classes))) @ self._loadings.T
        members, noise = [], []
        for index, (candidates, sizes) in enumerate(zip(classes, self.sizes, strict=True)):
            members.append(rng.choice(candidates, sizes[-1]))
            noise.append(rng.standard_normal((*trials, sizes[-1])))
            noise[-1] *= np.sqrt(1 - self.correlation[index, index])
            noise[-1] += shared[..., [index]]
        downstream = rng.standard_normal((len(sd), self.n_trials))
        responses = [(self.neurons.mean[..., own], sd[..., own]) for own in members]
        # Trials x windows x neurons, of the test pool at zero stimulus. A constant has no ranks.
        ranks = [
            centred_ranks(z[0, 1])[:, None] * (sd[0, 1][:, own] > 0)
            for z, own in zip(noise, members, strict=True)
        ]
        mean_ranks = [
            self._on_grid(r.cumsum(axis=2)[..., sizes - 1] / sizes, index)
            for index, (r, sizes) in enumerate(zip(ranks, self.sizes, strict=True))
        ]
        summed: dict[str, list[Sums]] = {}
        for weighting in weightings:
            basis = weighting.removesuffix("_per_class")
            if basis not in summed:
                summed[basis] = [
                    (
                        _fixed_sums(*response, z, sizes, fixed[basis][:, own])
                        if basis in fixed
                        else _amplitude_sums(*response, z, sizes)
                    )
                    for response, z, sizes, own in zip(
                        responses, noise, self.sizes, members, strict=True
                    )
                ]
            chose_test, weights = self._decide(summed[basis], basis != weighting, downstream)
            at_zero = chose_test[0]
            largest = at_zero.reshape(*at_zero.shape[:2], -1)[..., [-1]]
            yield Repeat(
                np.moveaxis(chose_test[1:].sum(axis=1), 0, -1),
                np.stack([_roc_area(r, at_zero) for r in mean_ranks], axis=-1),
                members,
                weights,
                [_roc_area(r, largest) for r in ranks],
            )

    def _on_grid(self, values: Array, index: int) -> Array:
        """Turn a last axis of one class's sizes into the grid's axes, one for each class."""
        shape = [-1 if other == index else 1 for other in range(len(self.sizes))]
        return values.reshape(*values.shape[:-1], *shape)

    def _decide(
        self, classes: list[Sums], per_class: bool, downstream: Array
    ) -> tuple[Array, list[Array]]:
        """Return the choices, shape (levels, trials, windows, *sizes), and the scaled weights."""
        peaks = [self._on_grid(np.maximum(own.peak, _TINY), i) for i, own in enumerate(classes)]
        tops = [np.abs(own.weights).max(axis=1, keepdims=True, initial=_TINY) for own in classes]
        if not per_class:
            peaks, tops = ([reduce(np.maximum, each)] * len(classes) for each in (peaks, tops))
        pooled, mean = (
            reduce(
                np.add, (self._on_grid(own[part], i) / peaks[i] for i, own in enumerate(classes))
            )
            for part in (0, 1)
        )
        # The two pools' noises are independent, so their difference is one draw.
        sd = np.sqrt(self.pooling_noise * mean.mean(axis=2, keepdims=True).sum(axis=1)) + _TINY
        noise = sd * downstream.reshape(*downstream.shape, *[1] * (sd.ndim - 2))
        weights = [own.weights / top for own, top in zip(classes, tops, strict=True)]
        return pooled[:, 1] - pooled[:, 0] > noise, weights


def _roc_area(ranks: Array, chosen: Array) -> Array:
    """Return the ROC area from centred ranks (axis 0); NaN if one choice was never made."""
    n_chosen = chosen.sum(axis=0)
    return 0.5 + ratio((ranks * chosen).sum(axis=0), n_chosen * (len(chosen) - n_chosen))


def _fixed_sums(mean: Array, sd: Array, z: Array, sizes: Array, weights: Array) -> Sums:
    """Sum w (mean + sd z) over the first n neurons, for each n."""
    gain = (weights * sd).swapaxes(2, 3)
    steps = [z[..., a:b] @ gain[:, :, a:b] for a, b in pairwise([0, *sizes])]
    signal, size = (
        (w * mean).cumsum(axis=3)[:, :, None, :, sizes - 1] for w in (weights, abs(weights))
    )
    peak = np.maximum.accumulate(np.abs(weights), axis=1)[:, sizes - 1]
    return Sums(signal + np.stack(steps, axis=-1).cumsum(axis=-1), size, peak, weights)


def _amplitude_sums(mean: Array, sd: Array, z: Array, sizes: Array) -> Sums:
    """Weight each response by itself. A negative draw has no weight."""
    starts, totals, peaks = np.r_[0, sizes[:-1]], [], []
    for window in range(mean.shape[2]):
        counts = z * sd[:, :, None, window]
        counts += mean[:, :, None, window]
        np.maximum(counts, 0, out=counts)
        peaks.append(np.maximum.reduceat(counts, starts, axis=-1))
        totals.append(np.add.reduceat(np.square(counts, out=counts), starts, axis=-1))
    total = np.stack(totals, axis=3).cumsum(axis=-1)
    example = np.maximum(mean[-1, 1] + sd[-1, 1] * z[-1, 1, 0], 0)
    return Sums(total, total, np.maximum.accumulate(np.stack(peaks, axis=3), axis=-1), example)
