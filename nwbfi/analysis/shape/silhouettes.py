"""The outline of a shape in an image."""

import numpy as np
from numpy.typing import ArrayLike

from nwbfi.analysis.shape import geometry
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, show

_MARGIN = 8  # pixels of background added, so that a shape at the edge still closes
_SPECK = 0.01  # of the shape's area: smaller pieces and holes are ignored


def traced(name: str, image: ArrayLike) -> Array:
    """Trace the one uniform shape in an image, in pixels from the image's centre, with y up."""
    from contourpy import contour_generator
    from scipy.ndimage import gaussian_filter

    cover = np.pad(_coverage(name, image)[::-1], _MARGIN)
    two_tone = np.isin(cover, (0, 1)).all()
    cover = cover if two_tone else gaussian_filter(cover, 0.7)
    centre = complex(cover.shape[1] - 1, cover.shape[0] - 1) / 2
    lines = contour_generator(z=cover, line_type="Separate").lines(0.5)
    loops = [np.asarray(line)[:-1] @ [1, 1j] for line in lines]
    areas = np.abs([geometry.area(loop) for loop in loops])
    if (count := int((areas > _SPECK * areas.max(initial=0)).sum())) != 1:
        raise InputError(
            f"The image of shape {show(name)} has {count} outlines. It must show one filled shape, "
            "at least a few pixels wide and without holes, on a plain background."
        )
    loop = loops[areas.argmax()]
    return (_without_stairs(loop) if two_tone else loop) - centre


def _without_stairs(stairs: Array) -> Array:
    """Smooth an outline as far as it can go while it still passes between the same pixels.

    Steps would otherwise be taken for features, and a blur wide enough would blunt true corners.
    """
    free = np.where(stairs.real % 1 != 0, 1, 1j)  # each point lies midway between two pixels
    outline, sd = stairs, float(np.clip(len(stairs) / 80, 1, 8))
    for _ in range(30):
        smooth = geometry.blurred(outline, sd)
        outline = smooth + geometry.blurred(outline - smooth, sd)  # undoes the shrinkage
        normal = 1j * np.exp(1j * np.angle(np.roll(outline, -1) - np.roll(outline, 1)))
        moved, room = ((outline - stairs) / normal).real, np.abs((free / normal).real) / 2
        outline = outline - normal * (moved - np.clip(moved, -room, room))
    return outline


def _coverage(name: str, image: ArrayLike) -> Array:
    """Return how far each pixel is from the colour of the corners (0) to the shape's (1)."""
    pixels = np.asarray(image)
    usable = pixels.dtype.kind in "biuf" and pixels.ndim in (2, 3) and pixels.size > 0
    if not (usable and np.isfinite(pixels).all()):
        raise InputError(
            f"The image of shape {show(name)} must be finite numbers, as rows x columns (x "
            f"colours); got {pixels.dtype} of shape {pixels.shape}."
        )
    pixels = np.atleast_3d(pixels).astype(float)
    background = np.median(pixels[[0, 0, -1, -1], [0, -1, 0, -1]], axis=0)
    contrast = np.linalg.norm(pixels - background, axis=2)
    if not contrast.any():
        raise InputError(
            f"The image of shape {show(name)} is all one colour. If it is the blank, leave the "
            "image out and name it with --blank."
        )
    return np.minimum(contrast / np.median(contrast[contrast > contrast.max() / 2]), 1)
