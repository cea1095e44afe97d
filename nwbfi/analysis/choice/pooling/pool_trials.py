"""Trials of the pooling model: one sample of neurons, read out at every pool size and window.

A pool of n is the first n of the largest pool, and every window and weighting sees the same noise.
So each cell of the grid is distributed as if it were simulated alone, but the whole grid costs
little more than its largest pool. Correlation comes from a factor per class, with no covariance
matrix.

The axes, by the names that the comments use:

- levels: zero stimulus, then each strength.
- pools: the reference pool, then the test pool.
- trials, windows, neurons.
- sizes: one class's pool sizes. ``*sizes`` is the grid, with such an axis for each class.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nwbfi.analysis.choice.pooling.pool_inputs import Neurons
from nwbfi.core.columns import Array
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.roc import centred_ranks

WEIGHTINGS = (
    "uniform",
    "amplitude_per_trial",
    "mean_amplitude",
    "mean_amplitude_per_class",
    "d_prime",
    "d_prime_per_class",
)

_TINY = 1e-150  # the largest weight of a silent pool, and the noise that breaks its ties
_ZERO, _STRONGEST = 0, -1  # on the axis of levels
_REFERENCE, _TEST = 0, 1  # on the axis of pools


class Sample(NamedTuple):
    """The largest pool of one class. A response is mean + sd * noise."""

    members: Array  # (neurons,): rows of `Neurons`
    sizes: Array  # (sizes,)
    mean: Array  # (levels, pools, windows, neurons)
    sd: Array  # (levels, pools, windows, neurons)
    noise: Array  # (levels, pools, trials, neurons)


class Sums(NamedTuple):
    """One class's pools before scaling. Shapes: (levels, pools, trials, windows, sizes)."""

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
    def _classes(self) -> list[Array]:
        return self.neurons.members()

    @cached_property
    def _sd(self) -> Array:
        return np.sqrt(self.neurons.variance)

    @cached_property
    def _fixed_weights(self) -> dict[str, Array]:
        """The weightings that are the same on every trial, each (windows, neurons)."""
        amplitude = self.neurons.amplitude()
        return {
            "uniform": np.ones_like(amplitude),
            "mean_amplitude": amplitude,
            "d_prime": self.neurons.d_prime(),
        }

    def repeat(self, weightings: Sequence[str], rng: np.random.Generator) -> Iterator[Repeat]:
        """Sample neurons with replacement, and run the trials under each weighting."""
        samples = self._sampled(rng)
        downstream = rng.standard_normal((len(self._sd), self.n_trials))  # (levels, trials)
        ranks = [_ranks_at_zero(sample) for sample in samples]  # (trials, windows, neurons)
        mean_ranks = [  # (trials, windows, *sizes)
            self._on_grid(_of_first(own, sample.sizes) / sample.sizes, index)
            for index, (own, sample) in enumerate(zip(ranks, samples, strict=True))
        ]
        summed: dict[str, list[Sums]] = {}
        for weighting in weightings:
            basis = weighting.removesuffix("_per_class")
            if basis not in summed:
                summed[basis] = [self._summed(sample, basis) for sample in samples]
            chose_test, weights = self._decide(summed[basis], basis != weighting, downstream)
            at_zero, at_strengths = chose_test[_ZERO], chose_test[1:]
            in_largest_pool = at_zero.reshape(*at_zero.shape[:2], -1)[..., [-1]]
            yield Repeat(
                n_correct=np.moveaxis(at_strengths.sum(axis=1), 0, -1),
                cp=np.stack([_roc_area(own, at_zero) for own in mean_ranks], axis=-1),
                members=[sample.members for sample in samples],
                weights=weights,
                member_cp=[_roc_area(own, in_largest_pool) for own in ranks],
            )

    def _sampled(self, rng: np.random.Generator) -> list[Sample]:
        """Draw each class's neurons, and their correlated noise."""
        trials = (len(self._sd), 2, self.n_trials)  # (levels, pools, trials)
        shared = rng.standard_normal((*trials, len(self._classes))) @ self._loadings.T
        samples = []
        for index, (candidates, sizes) in enumerate(zip(self._classes, self.sizes, strict=True)):
            members = rng.choice(candidates, sizes[-1])
            noise = rng.standard_normal((*trials, sizes[-1]))
            noise *= np.sqrt(1 - self.correlation[index, index])
            noise += shared[..., [index]]
            mean, sd = self.neurons.mean[..., members], self._sd[..., members]
            samples.append(Sample(members, sizes, mean, sd, noise))
        return samples

    def _summed(self, sample: Sample, basis: str) -> Sums:
        if basis in self._fixed_weights:
            return _fixed_sums(sample, self._fixed_weights[basis][:, sample.members])
        return _amplitude_sums(sample)

    def _on_grid(self, values: Array, index: int) -> Array:
        """Turn a last axis of one class's sizes into the grid's axes, one for each class."""
        shape = [-1 if other == index else 1 for other in range(len(self.sizes))]
        return values.reshape(*values.shape[:-1], *shape)

    def _over_classes(self, parts: list[Array], peaks: list[Array]) -> Array:
        """Add up the classes on the grid, each scaled so that the largest weight is 1."""
        scaled = (self._on_grid(part, index) / peaks[index] for index, part in enumerate(parts))
        return reduce(np.add, scaled)

    def _decide(
        self, classes: list[Sums], per_class: bool, downstream: Array
    ) -> tuple[Array, list[Array]]:
        """Return the choices, shape (levels, trials, windows, *sizes), and the scaled weights."""
        peaks = [self._on_grid(np.maximum(own.peak, _TINY), i) for i, own in enumerate(classes)]
        tops = [np.abs(own.weights).max(axis=1, keepdims=True, initial=_TINY) for own in classes]
        if not per_class:
            peaks = [reduce(np.maximum, peaks)] * len(classes)
            tops = [reduce(np.maximum, tops)] * len(classes)
        # Both (levels, pools, trials, windows, *sizes).
        pooled = self._over_classes([own.total for own in classes], peaks)
        mean = self._over_classes([own.mean for own in classes], peaks)
        # The two pools' noises are independent, so their difference is one draw.
        both_means = mean.mean(axis=2, keepdims=True).sum(axis=1)
        sd = np.sqrt(self.pooling_noise * both_means) + _TINY
        noise = sd * downstream.reshape(*downstream.shape, *[1] * (sd.ndim - 2))
        weights = [own.weights / top for own, top in zip(classes, tops, strict=True)]
        return pooled[:, _TEST] - pooled[:, _REFERENCE] > noise, weights


def _of_first(values: Array, sizes: Array) -> Array:
    """Sum a last axis of neurons over the first n, for each size n."""
    return values.cumsum(axis=-1)[..., sizes - 1]


def _ranks_at_zero(sample: Sample) -> Array:
    """Rank the test pool's responses to no stimulus. A neuron that never varies has no ranks."""
    ranks = centred_ranks(sample.noise[_ZERO, _TEST])  # (trials, neurons)
    varies = sample.sd[_ZERO, _TEST] > 0  # (windows, neurons)
    return ranks[:, None] * varies


def _roc_area(ranks: Array, chosen: Array) -> Array:
    """Return the ROC area from centred ranks (axis 0); NaN if one choice was never made."""
    n_chosen = chosen.sum(axis=0)
    return 0.5 + ratio((ranks * chosen).sum(axis=0), n_chosen * (len(chosen) - n_chosen))


def _fixed_sums(sample: Sample, weights: Array) -> Sums:
    """Sum weight * (mean + sd * noise) over the first n neurons, for each n."""
    gain = (weights * sample.sd).swapaxes(2, 3)  # (levels, pools, neurons, windows)
    added = [  # by the neurons that each size adds: (levels, pools, trials, windows)
        sample.noise[..., start:stop] @ gain[:, :, start:stop]
        for start, stop in pairwise([0, *sample.sizes])
    ]
    noise = np.stack(added, axis=-1).cumsum(axis=-1)
    signal = _of_first(weights * sample.mean, sample.sizes)[:, :, None]
    unsigned = _of_first(np.abs(weights) * sample.mean, sample.sizes)[:, :, None]
    peak = np.maximum.accumulate(np.abs(weights), axis=1)[:, sample.sizes - 1]
    return Sums(total=signal + noise, mean=unsigned, peak=peak, weights=weights)


def _amplitude_sums(sample: Sample) -> Sums:
    """Weight each response by itself. A negative draw has no weight."""
    starts = np.r_[0, sample.sizes[:-1]]
    totals, peaks = [], []  # per window, of the neurons that each size adds
    for window in range(sample.mean.shape[2]):
        counts = sample.noise * sample.sd[:, :, None, window]  # (levels, pools, trials, neurons)
        counts += sample.mean[:, :, None, window]
        np.maximum(counts, 0, out=counts)
        peaks.append(np.maximum.reduceat(counts, starts, axis=-1))
        totals.append(np.add.reduceat(np.square(counts, out=counts), starts, axis=-1))
    total = np.stack(totals, axis=3).cumsum(axis=-1)
    peak = np.maximum.accumulate(np.stack(peaks, axis=3), axis=-1)
    strongest = _STRONGEST, _TEST
    first_trial = sample.mean[strongest] + sample.sd[strongest] * sample.noise[strongest][0]
    return Sums(total=total, mean=total, peak=peak, weights=np.maximum(first_trial, 0))
