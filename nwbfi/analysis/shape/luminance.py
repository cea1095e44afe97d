"""The image-computable luminance (ICL) model: a linear filter found by reverse correlation.

Each problem is a row of `rates`, shape (problems, stimuli), with NaN where it may not look.
"""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import ratio


def overlaps(images: Array) -> Array:
    """Return the Gram matrix of images, shape (stimuli, pixels): all that the model needs."""
    return images @ images.T


def fit(gram: Array, rates: Array) -> tuple[Array, Array]:
    """Return each problem's offset, and its filter as a weight on each stimulus's image.

    The filter is sum_i (r_i - mean r) S_i, times the gain that fits the same responses best.
    """
    seen = ~np.isnan(rates)
    mean = np.nanmean(rates, axis=1, keepdims=True)
    centred = np.where(seen, rates - mean, 0)
    drive = centred @ gram
    mean_drive = drive.mean(axis=1, where=seen, keepdims=True)
    deviation = np.where(seen, drive - mean_drive, 0)
    gain = np.nan_to_num(ratio((deviation * centred).sum(1), (deviation**2).sum(1)))[:, None]
    return (mean - gain * mean_drive)[:, 0], gain * centred


def predict(gram: Array, offset: Array, weights: Array) -> Array:
    """Return offset + filter . image for every stimulus, shape (problems, stimuli)."""
    return offset[:, None] + weights @ gram
