"""Disparity on a flat screen, as the retinas receive it."""

import numpy as np
from numpy.typing import ArrayLike

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError


@checked
def retinal_disparity(
    screen_disparity: ArrayLike,
    azimuth: ArrayLike,
    distance: ArrayLike,
    *,
    eye_separation: float = 0.03,
) -> Array:
    """Convert disparity on a flat screen to retinal disparity, for fixation straight ahead.

    With e half the eye separation, z the distance, d the screen disparity and x the azimuth
    (Manning et al. 2024)::

        s = 2 (z tan(d / 2 + atan(e / z)) - e),    c = z tan x
        retinal = atan((c + s / 2 - e) / z) - atan((c - s / 2 + e) / z) + 2 atan(e / z)

    Parameters
    ----------
    screen_disparity : array_like
        Degrees; positive is far (uncrossed).
    azimuth : array_like
        The stimulus's horizontal position, in degrees from fixation.
    distance : array_like
        From the eyes to the screen, in metres.
    eye_separation : float
        Metres; the default is a macaque's.

    Returns
    -------
    ndarray
        Degrees, with the shape that the arguments broadcast to.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.retinal_disparity([1.0, 1.0], azimuth=[0, 10], distance=0.89).round(2)
    array([1.  , 1.03])
    """
    d, x = np.radians(screen_disparity), np.radians(azimuth)
    z, e = np.asarray(distance, float), eye_separation / 2
    if not 0 < eye_separation < 0.2 or ((z <= eye_separation) | (z > 20)).any():
        raise InputError("distance and eye_separation are in metres, such as 0.57 and 0.03.")
    if (np.abs(x) >= np.pi / 2).any():
        raise InputError("An azimuth on a flat screen lies between -90 and 90 degrees.")
    vergence, c = np.arctan(e / z), z * np.tan(x)
    s = 2 * (z * np.tan(d / 2 + vergence) - e)
    angle = np.arctan((c + s / 2 - e) / z) - np.arctan((c - s / 2 + e) / z)
    return np.degrees(angle + 2 * vergence)
