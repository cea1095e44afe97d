"""Finding a response in trials x bins of rates, and timing its start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from nwbfi.core.columns import Array
from nwbfi.numerics.resampling import batches, permutation_p

_RISES = (1, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # in bins; 1 is a step
# A ramp must lower the squared error by this many variances, as it has one more parameter.
_RAMP_PENALTY = 8.0
# An earlier response displaces the strongest one only on evidence this much firmer.
_EARLIER = 0.01
# A response lasts until it falls below this share of its strength.
_FADED = 0.25


class Episode(NamedTuple):
    """A run of bins of the window that differs from the baseline, upward if `sign` is 1."""

    first: int
    stop: int
    sign: int


def _runs(n_bins: int) -> tuple[Array, Array]:
    """Return the first bin and the stop of overlapping runs of 1, 2, 3, 4, 6, 8... bins."""
    widths = np.unique(np.r_[np.round(1.4 ** np.arange(30)), n_bins]).astype(int)
    runs = [
        (first, first + width)
        for width in widths[widths <= n_bins]
        for first in {*range(0, n_bins - width + 1, max(1, width // 4)), n_bins - width}
    ]
    first, stop = np.array(sorted(runs)).T
    return first, stop


def _contrasts(rates: Array, n_baseline: int, runs: tuple[Array, Array]) -> Array:
    """Return each run's mean minus the baseline's, scaled alike: (..., bins) to (..., runs)."""
    first, stop = runs
    sums = np.cumsum(rates, axis=-1)[..., n_baseline - 1 :]
    width = (stop - first).astype(rates.dtype)
    change = (sums[..., stop] - sums[..., first]) / width - sums[..., :1] / n_baseline
    return change / np.sqrt(1 / width + 1 / n_baseline)


def shifted_maxima(rates: Array, n_baseline: int, shifts: Array) -> Array:
    """Return the largest contrast of the summed trials, once each is rolled round in time.

    `rates` is (trials, units, bins), baseline first, and `shifts` is (draws, trials). Rolling
    keeps each trial's bursts, rhythms and gain, and removes only what is locked to time zero. It
    is a turn of phase, so the sum over trials is one matrix product at each frequency. The answer
    is (draws, units).
    """
    _, n_units, n_bins = rates.shape
    spectra = np.fft.rfft(np.nan_to_num(rates), axis=2).astype(np.complex64)
    turns = np.exp(2j * np.pi * np.arange(n_bins) / n_bins).astype(np.complex64)
    summed = np.zeros((len(shifts), n_units, spectra.shape[2]), np.complex64)
    for frequency in range(1, spectra.shape[2]):  # the mean is in no contrast
        summed[:, :, frequency] = turns[frequency * shifts % n_bins] @ spectra[:, :, frequency]
    runs, largest = _runs(n_bins - n_baseline), np.empty((len(shifts), n_units))
    for part in batches(n_units, len(shifts) * len(runs[0]), 1_000_000):
        rolled = np.fft.irfft(summed[:, part], n_bins, axis=2)
        largest[:, part] = np.abs(_contrasts(rolled, n_baseline, runs)).max(axis=2)
    return largest


def first_episode(
    rates: Array, n_baseline: int, null: Array, max_p: float
) -> tuple[float, Episode | None]:
    """Test one unit's (trials, bins) for a response, and return its p-value and earliest part.

    A run must stand out from the `null` maxima, and also pass a paired t-test over trials, which
    slow changes between the baseline and the window cannot mislead.
    """
    first, stop = runs = _runs(rates.shape[1] - n_baseline)
    each = _contrasts(rates, n_baseline, runs)  # trials x runs
    total, spread = each.sum(axis=0), each.std(axis=0, ddof=1) * np.sqrt(len(each))
    size = np.where(np.abs(total) > 1e-9 * np.abs(rates).sum(axis=0).max(), np.abs(total), 0)
    t = np.divide(size, spread, out=np.where(size > 0, np.inf, 0), where=spread > 0)
    paired = 2 * special.stdtr(len(each) - 1, -t)
    p = np.maximum(permutation_p(size * (1 - 1e-5), null[:, None]), paired)
    candidates = p <= max_p
    if not candidates.any():
        return float(p.min()), None
    while candidates.any():
        best = int(np.argmax(np.where(candidates, size, -1)))
        candidates &= (stop <= first[best]) & (paired <= _EARLIER * max_p)
    return float(p.min()), Episode(int(first[best]), int(stop[best]), int(np.sign(total[best])))


def trend(rates: Array) -> float:
    """Return the evidence, as a z-score, that rates of shape (trials, bins) rise with time."""
    slopes = rates @ (np.arange(rates.shape[1]) - (rates.shape[1] - 1) / 2)
    error = slopes.std(ddof=1) / np.sqrt(len(slopes))
    if error <= 1e-9 * np.abs(rates).max():
        return 0.0
    return float(special.ndtri(special.stdtr(len(slopes) - 1, slopes.mean() / error)))


def _fits(excess: Array) -> Iterator[tuple[int, Array]]:
    """Yield each rise time, with the squared error that it explains from each onset bin."""
    n_bins = excess.shape[1]
    later = np.cumsum(excess[:, ::-1], axis=1)[:, ::-1]  # what a step at each bin sums
    twice = np.cumsum(later[:, ::-1], axis=1)[:, ::-1]
    for rise in (rise for rise in _RISES if rise == 1 or rise <= n_bins):
        # A ramp is the mean of `rise` consecutive steps.
        product = twice.copy()
        product[:, :-rise] -= twice[:, rise:]
        norm = np.cumsum(np.minimum(np.arange(1, n_bins + 1), rise) ** 2.0)[::-1]
        yield rise, np.maximum(product, 0) ** 2 / norm


def onset_bins(excess: Array, variance: float) -> Array:
    """Fit zero, then a step or a ramp up to a plateau, to each row; return where it leaves zero.

    `excess` is (rows, bins) of mean rates over the baseline, and `variance` is that of one value.
    """
    best, onset = np.full(len(excess), -np.inf), np.zeros(len(excess))
    for rise, explained in _fits(excess):
        score = explained.max(axis=1) - (rise > 1) * _RAMP_PENALTY * variance
        onset = np.where(score > best, explained.argmax(axis=1), onset)
        best = np.maximum(score, best)
    return onset


def end_bin(excess: Array, onset: int, strength: float) -> int:
    """Return where a mean response, shape (bins,), has faded for good."""
    return onset + 1 + int(np.argmax(np.cumsum(excess[onset:] - _FADED * strength)))
