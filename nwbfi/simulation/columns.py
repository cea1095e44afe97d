"""Cortical columns sampled by voxels, with known preferences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import ndimage, special

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses
from nwbfi.numerics.resampling import generator

_WAVES = 200
_BANDWIDTH = 0.15  # of the columns' spatial frequency, either way
_POINTS = 4  # along each edge of a voxel


@checked
def simulate_columns(
    shape: Sequence[int] = (40, 40, 1),
    *,
    column_width: float | None = 3.0,
    voxel_size: float = 1.0,
    disparities: Sequence[float] = (-15, -9, -3, 3, 9, 15),
    tuning_width: float = 5.0,
    width_slope: float = 0.0,
    n_runs: int = 8,
    noise_sd: float = 0.5,
    noise_fwhm: float = 2.0,
    shift: Sequence[float] = (0, 0, 0),
    day: int = 0,
    seed: int = 0,
) -> Responses:
    """Simulate the weights of voxels that sample columns of disparity preference.

    The neural map is band-pass noise (after Rojer and Schwartz 1990) of period 2 x `column_width`,
    cut by rank into equal areas, one for each preferred disparity p. A voxel's weight for the
    disparity d is the mean over the tissue in it, plus spatially smooth noise::

        weight = 1 + mean(exp(-(d - p)^2 / (2 (tuning_width + width_slope |p|)^2))) + noise

    Parameters
    ----------
    shape : three ints
        Voxels along each axis. An axis of 1 makes the map flat.
    column_width : float or None
        In mm. None gives noise alone: no columns and no tuning.
    voxel_size : float
        In mm.
    disparities : sequence of float
        The stimuli, which are also the neural preferences.
    tuning_width, width_slope : float
        SD of the neural tuning at zero disparity, and its growth with preferred magnitude.
    n_runs : int
    noise_sd : float
        Of each run's weights, in percent signal change.
    noise_fwhm : float
        Full width at half maximum of the noise's smoothing, in mm.
    shift : three floats
        Moves the map by this many mm, as an error of registration would.
    day : int
        Another day has the same map and fresh noise.
    seed : int
        Another seed has an unrelated map.

    Returns
    -------
    Responses
        A trial per ``run`` and ``disparity``. Units have ``i``, ``j``, ``k``, ``x``, ``y``, ``z``
        and, with columns, ``true_preferred``: the preference without noise.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.simulate_columns((12, 12, 1), n_runs=8).values.shape  # runs x stimuli, voxels, 1
    (48, 144, 1)
    """
    if np.shape(shape) != (3,) or np.shape(shift) != (3,):
        raise InputError(f"shape and shift each take three numbers; got {shape} and {shift}.")
    shape = [check_count("shape", size, least=1) for size in shape]
    check_count("n_runs", n_runs, least=1)
    check_count("day", day)
    stimuli, n_voxels = np.unique(disparities), int(np.prod(shape))
    widths = tuning_width + width_slope * np.abs(stimuli)
    sizes = [1 if column_width is None else column_width, voxel_size, *widths]
    if not (len(stimuli) > 1 and np.all(np.greater(sizes, 0)) and noise_sd >= 0 <= noise_fwhm):
        raise InputError(
            "Give two or more disparities, widths and a voxel_size above zero, and a noise_sd and "
            "noise_fwhm of zero or more."
        )
    each = max(n_runs * len(stimuli), _POINTS**3)
    check_size("Simulate fewer voxels or runs.", 200_000_000, voxels=n_voxels, values=each)

    index = np.indices(shape).reshape(3, -1)
    units = pd.DataFrame(dict(zip("ijkxyz", [*index, *(voxel_size * index)], strict=True)))
    signal = np.ones((len(stimuli), n_voxels))
    if column_width is not None:
        field = _band_pass(generator(seed, 0), shape, voxel_size, 2 * column_width, shift)
        preference = np.digitize(field, special.ndtri(np.arange(1, len(stimuli)) / len(stimuli)))
        shares = np.array([(preference == code).mean(axis=1) for code in range(len(stimuli))])
        signal += np.exp(-0.5 * ((stimuli[:, None] - stimuli) / widths) ** 2) @ shares
        units["true_preferred"] = stimuli[signal.argmax(axis=0)]
    noise = generator(seed, 1, day).standard_normal((n_runs * len(stimuli), *shape))
    sigma = noise_fwhm / voxel_size / np.sqrt(8 * np.log(2))
    noise = ndimage.gaussian_filter(noise, sigma, axes=(1, 2, 3), mode="wrap")
    values = np.tile(signal, (n_runs, 1)) + noise_sd / noise.std() * noise.reshape(-1, n_voxels)
    trials = {"run": np.repeat(np.arange(1, n_runs + 1), len(stimuli))}
    responses = Responses(
        values, trials | {"disparity": np.tile(stimuli, n_runs)}, units, value_unit="%"
    )
    affine = np.diag([voxel_size] * 3 + [1.0])
    responses.source = {"simulated": True, "affine": affine.tolist(), "shape": shape}
    return responses


def _band_pass(
    rng: np.random.Generator, shape: list[int], size: float, period: float, shift: Sequence[float]
) -> Array:
    """Sample a sum of plane waves of unit variance, as voxels x points within each."""
    extended = np.greater(shape, 1) | (max(shape) == 1)
    direction = rng.standard_normal((_WAVES, 3)) * extended
    frequency = rng.uniform(1 - _BANDWIDTH, 1 + _BANDWIDTH, (_WAVES, 1)) / period
    wave = 2 * np.pi * frequency * direction / np.linalg.norm(direction, axis=1, keepdims=True)
    points = np.where(extended, _POINTS, 1)
    x, y, z = (
        np.exp(1j * np.outer(size * ((np.arange(n * p) + 0.5) / p - 0.5) - moved, k))
        for n, p, moved, k in zip(shape, points, shift, wave.T, strict=True)
    )
    x = x * np.sqrt(2 / _WAVES) * np.exp(2j * np.pi * rng.random(_WAVES))
    field = np.array([((row * y) @ z.T).real for row in x])
    split = field.reshape(np.column_stack([shape, points]).ravel())
    return split.transpose(0, 2, 4, 1, 3, 5).reshape(-1, points.prod())
