"""How repeatable each unit's pattern of responses across stimuli is."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import Moments, ratio

N_SPLITS = 20


def split_half(rng: np.random.Generator, rates: Array, codes: Array) -> Array:
    """Return the correlation across stimuli of two random halves of each one's trials.

    `rates` is (trials, units) and `codes` each trial's stimulus. The answer, shape (units,), is
    the mean over several splits, with zero for one whose half is constant. It is NaN with fewer
    than three repeated stimuli.
    """
    starts = np.searchsorted(np.sort(codes), np.arange(codes.max() + 1))
    total = np.zeros(rates.shape[1])
    for _ in range(N_SPLITS):
        shuffled = rates[np.lexsort([rng.random(len(codes)), codes])]
        seen = ~np.isnan(shuffled)
        odd = np.logical_xor.accumulate(seen, axis=0)  # alternates over each unit's own trials
        first, second = (
            ratio(*(np.add.reduceat(v, starts, dtype=float) for v in (np.where(h, shuffled, 0), h)))
            for h in (seen & odd, seen & ~odd)
        )
        both = ~np.isnan(first + second)
        a, b = (_centred(half, both) for half in (first, second))
        total += np.nan_to_num(ratio((a * b).sum(0), np.sqrt((a**2).sum(0) * (b**2).sum(0))))
    return np.where(both.sum(axis=0) >= 3, total / N_SPLITS, np.nan)


def _centred(values: Array, used: Array) -> Array:
    return np.where(used, values - ratio(values.sum(axis=0, where=used), used.sum(axis=0)), 0)


def noise_ceiling(moments: Moments) -> Array:
    """Return 1 - mean(s^2 / n) / var(means), at least 0: the variance that is not trial noise.

    The moments are (stimuli, units). A stimulus shown once is given the others' mean s^2.
    """
    seen, repeated = moments.n > 0, moments.n > 1
    usual = ratio(moments.variance.sum(axis=0, where=repeated), repeated.sum(axis=0))
    noise = ratio(np.where(repeated, moments.variance, usual), moments.n).sum(axis=0, where=seen)
    spread = (_centred(moments.mean, seen) ** 2).sum(axis=0)
    return np.maximum(1 - ratio(noise * (1 - 1 / np.maximum(seen.sum(axis=0), 1)), spread), 0)
