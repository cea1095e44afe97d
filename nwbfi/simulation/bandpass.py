"""Band-pass noise with a graded orientation signal, the stimulus of Liu et al. (2026)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import brentq
from scipy.special import i0e, i1e

from nwbfi.analysis.behavior.energy import frequency_plane
from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count, check_size
from nwbfi.numerics.resampling import batches, generator

_MAX_KAPPA = 1e4


def concentration(coherence: float) -> float:
    """Return the von Mises kappa whose mean resultant length, I1 / I0, is the coherence."""

    def excess(kappa: float) -> float:
        return i1e(kappa) / i0e(kappa) - coherence

    return _MAX_KAPPA if excess(_MAX_KAPPA) <= 0 else brentq(excess, 0, _MAX_KAPPA)


@checked
def bandpass_noise(
    coherence: ArrayLike,
    frequency: float,
    frequency_sd: float,
    *,
    target: float = 0.0,
    size: int = 64,
    envelope_sd: float | None = 0.25,
    seed: int = 0,
) -> Array:
    """Make an image of filtered white noise for each signed coherence.

    The Fourier amplitude at frequency rho and orientation phi is multiplied by::

        Rice(rho) exp(kappa cos 2(phi - theta))        I1(kappa) / I0(kappa) = |coherence|

    Parameters
    ----------
    coherence : array_like, any shape
        From -1 to 1. theta is `target` for positive values, and 90 degrees from it for negative.
    frequency, frequency_sd : float
        Centre and spread of the Rice density, in cycles per pixel.
    target : float
        Degrees counter-clockwise from horizontal stripes, with the first row on top.
    size : int
        Height and width in pixels.
    envelope_sd : float or None
        SD of the Gaussian envelope, as a fraction of `size`; None for no envelope.
    seed : int

    Returns
    -------
    ndarray of float32, shape (*coherence.shape, size, size)
        Contrast about zero. Before the envelope its expected SD is 1 at every coherence.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.bandpass_noise([-0.2, 0, 0.2], frequency=0.16, frequency_sd=0.08, size=32).shape
    (3, 32, 32)
    """
    signal = np.asarray(coherence, float)
    check_count("size", size, least=8, most=4096)
    check_size("Ask for fewer or smaller images.", images=signal.size, pixels=size**2)
    if not np.all(np.abs(signal) <= 1):
        raise InputError("coherence is a fraction from -1 to 1. Divide percentages by 100.")
    if not np.isfinite(target) or not (envelope_sd is None or envelope_sd > 0):
        raise InputError("target must be a number of degrees, and envelope_sd positive or None.")
    rice, angle = frequency_plane(size, size, frequency, frequency_sd)
    position = (np.arange(size) - (size - 1) / 2) / size
    fade = np.exp(-((position / (envelope_sd or np.inf)) ** 2) / 2)
    alignment, rng = np.cos(2 * np.radians(angle - target)), generator(seed)
    images = np.empty((signal.size, size, size), np.float32)
    for value in np.unique(signal):
        exponent = np.sign(value) * concentration(abs(value)) * alignment
        gain = rice * np.exp(np.minimum(exponent - exponent[rice > 1e-6].max(), 0))
        gain /= np.linalg.norm(fft.irfft2(gain, (size, size)))
        rows = np.flatnonzero(signal == value)
        for part in batches(len(rows), size**2, 200_000):
            white = rng.standard_normal((part.stop - part.start, size, size), np.float32)
            filtered = fft.irfft2(fft.rfft2(white) * gain.astype(np.float32), (size, size))
            images[rows[part]] = filtered * np.outer(fade, fade)
    return images.reshape(*signal.shape, size, size)
