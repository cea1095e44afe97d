"""Variance explained, with the trial noise of the means taken out (Pospisil and Bair 2021).

Each row holds a unit's mean responses to some stimuli, and `noise` their sampling variances. The
published form takes those to be equal, which for counts needs a square root. These forms do not.
"""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import Moments, ratio


def noise_of_means(moments: Moments) -> Array:
    """Return s^2 / n from moments of shape (stimuli, units), as units x stimuli.

    A stimulus shown once is given the others' mean s^2.
    """
    repeated = moments.n > 1
    usual = ratio(moments.variance.sum(axis=0, where=repeated), repeated.sum(axis=0))
    return ratio(np.where(repeated, moments.variance, usual), moments.n).T


def _centred(values: Array, seen: Array) -> Array:
    mean = ratio(values.sum(axis=1, where=seen), seen.sum(axis=1))
    return np.where(seen, values - mean[:, None], 0)


def _signal(means: Array, noise: Array) -> Array:
    """Return the sum of squares that the means would have without noise."""
    seen = ~np.isnan(means)
    expected = noise.sum(axis=1, where=seen) * (1 - 1 / np.maximum(seen.sum(axis=1), 1))
    return np.sum(_centred(means, seen) ** 2, axis=1) - expected


def r2_of_prediction(means: Array, noise: Array, predicted: Array) -> Array:
    """Return the squared correlation with the true means, of a prediction not fitted to them."""
    seen = ~np.isnan(means)
    x, y = _centred(predicted, seen), _centred(means, seen)
    matched = np.sum(x * y, axis=1) ** 2 - np.sum(x**2 * noise, axis=1, where=seen)
    return ratio(np.nan_to_num(ratio(matched, np.sum(x**2, axis=1))), _signal(means, noise))


def r2_of_fit(means: Array, noise: Array, fitted: Array, slopes: Array, n: Array) -> Array:
    """Return the share of the true means' variance that a fit to them, weighted by `n`, explains.

    `slopes` (units x parameters x stimuli) are the fit's derivatives, and zero for a parameter that
    was not free. They give the hat matrix H, and so the noise that is left in the residuals.
    """
    root = np.sqrt(n)
    weighted = slopes * root[:, None]
    lengths = np.linalg.norm(weighted, axis=2, keepdims=True)
    weighted = np.nan_to_num(weighted / np.where(lengths > 0, lengths, 1))
    # H = A B', so the noise left is tr((1 - H) V (1 - H)') without any stimuli x stimuli matrix.
    a, b = (
        np.linalg.pinv(weighted, 1e-6) / root[..., None],
        weighted.swapaxes(1, 2) * root[..., None],
    )
    spread = b.swapaxes(1, 2) @ (b * noise[..., None])
    left = np.sum(noise * (1 - 2 * np.sum(a * b, axis=2)), axis=1) + np.sum(a @ spread * a, (1, 2))
    return 1 - ratio(np.sum((means - fitted) ** 2, axis=1) - left, _signal(means, noise))
