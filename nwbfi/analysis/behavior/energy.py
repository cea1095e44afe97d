"""Orientation energy of images, and the frames of a stimulus movie that each trial showed."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.special import i0e

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count
from nwbfi.core.responses import Responses
from nwbfi.core.store import Series
from nwbfi.numerics.resampling import batches

_EDGE = 1e-9  # s: a frame that is this close to a trial's edge is on it


def even_orientations(count: int) -> Array:
    """Return `count` orientations in degrees, evenly spaced from 0."""
    return 180 * np.arange(count) / count


def frequency_plane(
    height: int, width: int, frequency: float, frequency_sd: float
) -> tuple[Array, Array]:
    """Return a Rice density of spatial frequency, and the orientation, at each point of an rfft2.

    Orientation is that of the stripes, in degrees counter-clockwise from horizontal, with the
    first row of the image on top.
    """
    if not (0 < frequency < 0.5 and 0 < frequency_sd < 0.5):
        raise InputError(
            "frequency and frequency_sd are in cycles per pixel, between 0 and 0.5; got "
            f"{frequency} and {frequency_sd}. Divide cycles per degree by pixels per degree."
        )
    down, right = fft.fftfreq(height)[:, None], fft.rfftfreq(width)
    rho = np.hypot(down, right)
    rice = rho / frequency_sd**2 * np.exp(-((rho - frequency) ** 2) / (2 * frequency_sd**2))
    rice *= i0e(rho * frequency / frequency_sd**2)
    rice[(np.abs(down) == 0.5) | (right == 0.5)] = 0  # the sampling limit has no one orientation
    if not rice.max() > 1e-6:
        raise InputError(f"{height} x {width} pixels hold no frequency in this band. Widen it.")
    return rice, np.degrees(np.arctan2(right, down)) % 180


def standardized(energy: Array, reference: Array) -> Array:
    """Z-score each orientation (the last axis) by its mean and SD in the reference."""
    reference = reference.reshape(-1, reference.shape[-1])
    if len(reference) < 10 or not np.ptp(reference, axis=0).all():
        raise InputError(
            "Energy is standardised on zero-signal frames, which must number at least 10 and "
            f"vary at every orientation; there are {len(reference)}. Give more of them."
        )
    return (energy - reference.mean(axis=0)) / reference.std(axis=0, ddof=1)


@checked
def orientation_energy(
    images: ArrayLike,
    frequency: float,
    frequency_sd: float,
    *,
    n_orientations: int = 12,
    reference: ArrayLike | None = None,
) -> Array:
    """Measure the power of images in wedges of orientation (Liu et al. 2026).

    With rho and phi the polar coordinates of the Fourier plane::

        e(theta) = sum |F(image)|^2 Rice(rho) [|phi - theta| < 90 / n_orientations]

    Parameters
    ----------
    images : array_like, shape (..., height, width)
        The first row is the top. Mean luminance has no effect.
    frequency, frequency_sd : float
        Centre and spread of the Rice density, in cycles per pixel.
    n_orientations : int
        Wedges, centred on 0, 180 / n, ... degrees counter-clockwise from horizontal stripes.
    reference : array_like, shape (..., height, width), optional
        Zero-coherence images. Each orientation is z-scored by its mean and SD in them.

    Returns
    -------
    ndarray, shape (..., n_orientations)

    Examples
    --------
    >>> import nwbfi
    >>> images = nwbfi.bandpass_noise([1.0], frequency=0.16, frequency_sd=0.08, target=45)
    >>> energy = nwbfi.orientation_energy(images, frequency=0.16, frequency_sd=0.08)
    >>> 15 * int(energy.argmax())  # degrees
    45
    """
    check_count("n_orientations", n_orientations, least=2, most=180)
    images = np.asarray(images)
    if images.ndim < 2 or images.size == 0 or images.dtype.kind not in "biuf":
        raise InputError(f"images must be numbers, shape (..., height, width); got {images.shape}.")
    height, width = images.shape[-2:]
    rice, angle = frequency_plane(height, width, frequency, frequency_sd)
    rice[:, 1:] *= 2  # the half of the plane that rfft2 leaves out
    wedge = np.floor(angle * n_orientations / 180 + 0.5 + 1e-9).astype(int) % n_orientations
    templates = (rice[..., None] * np.eye(n_orientations)[wedge]).reshape(-1, n_orientations)
    if not templates.any(axis=0).all():
        raise InputError(
            f"Images of {height} x {width} pixels are too small for {n_orientations} orientations. "
            "Ask for fewer. Colour images need one channel."
        )
    flat = images.reshape(-1, height, width)
    energy = np.empty((len(flat), n_orientations))
    for part in batches(len(flat), height * width, 200_000):
        spectrum = fft.rfft2(flat[part].astype(float)).reshape(part.stop - part.start, -1)
        energy[part] = (spectrum.real**2 + spectrum.imag**2) @ templates
    if not np.isfinite(energy).all():
        raise InputError("The images hold NaN or infinities. Fill them with the background.")
    energy = energy.reshape(*images.shape[:-2], n_orientations)
    if reference is None:
        return energy
    if np.shape(reference)[-2:] != (height, width):
        raise InputError(f"The reference images must be {height} x {width} pixels too.")
    noise = orientation_energy(reference, frequency, frequency_sd, n_orientations=n_orientations)
    return standardized(energy, noise)


def frames_by_trial(series: Series, trials: Responses) -> tuple[Responses, Array]:
    """Gather the samples from each trial's start to its stop, shape (trials, frames, ...).

    Trials with another number of frames than most are dropped.
    """
    order = np.argsort(series.times, kind="stable")
    first, last = (
        np.searchsorted(series.times[order], numeric_column(trials.trials, name) - _EDGE)
        for name in ("start_time", "stop_time")
    )
    counts = np.where(trials.trials["stop_time"].isna(), 0, last - first)
    if counts.max() <= 0:
        raise InputError(
            "No frame of the series lies between a trial's start_time and stop_time. Its "
            "timestamps must be in seconds, on the clock of the trials."
        )
    usual = int(np.bincount(counts[counts > 0]).argmax())
    kept = trials.drop_trials(counts != usual, f"not {usual} stimulus frames")
    return kept, series.data[order[first[counts == usual, None] + np.arange(usual)]]
