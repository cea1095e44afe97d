"""Sets of shapes to show: a series from concave to convex, and a varied set."""

import numpy as np

from nwbfi.analysis.shape import geometry
from nwbfi.analysis.shape.shapes import Shapes, as_xy
from nwbfi.core.arguments import checked
from nwbfi.core.limits import check_count
from nwbfi.numerics.resampling import generator

_POINTS = 360


@checked
def curvature_series(n_steps: int = 13) -> Shapes:
    """Make shapes whose right side goes from a dent, through a circle, to a point.

    In polar coordinates, with d in equal steps from -1 to 1::

        r = 1 + 0.45 d exp((cos(angle) - 1) / w),   w = 0.12 - 0.08 max(d, 0)

    The series follows the design of El-Shamayleh and Pasupathy (2016), but not their outlines.

    Parameters
    ----------
    n_steps : int
        Number of shapes, named 1 upward. If it is odd, the middle one is the unit circle.

    Returns
    -------
    Shapes

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.curvature_series(5).to_table()["shape"].nunique()
    5
    """
    depths = np.linspace(-1, 1, check_count("n_steps", n_steps, least=2, most=1000))
    direction = np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    width = 0.12 - 0.08 * np.maximum(depths, 0)
    radii = 1 + 0.45 * depths[:, None] * np.exp((direction.real - 1) / width[:, None])
    return Shapes(dict(enumerate(as_xy(radii * direction), start=1)))


@checked
def varied_shapes(n_shapes: int = 46, *, seed: int = 0) -> Shapes:
    """Make random smooth shapes with two to five projections, sharp or rounded.

    Each is a closed cubic B-spline. Its projections point along multiples of 45 degrees, and the
    boundary between them is concave or convex.

    Parameters
    ----------
    n_shapes : int
        Number of shapes, named 1 upward. They reach up to 1.6 from the origin.
    seed : int

    Returns
    -------
    Shapes

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.varied_shapes(3).to_table()["shape"].nunique()
    3
    """
    rng = generator(seed)
    names = range(1, check_count("n_shapes", n_shapes, least=1, most=10_000) + 1)
    return Shapes({name: as_xy(geometry.spline(_control_points(rng))) for name in names})


def _control_points(rng: np.random.Generator) -> np.ndarray:
    """Go once around the origin, so that the outline cannot cross itself."""
    tips = np.sort(rng.choice(8, rng.integers(2, 6), replace=False)) * np.pi / 4
    points = []
    for tip, gap in zip(tips, np.diff(np.r_[tips, tips[0] + 2 * np.pi]), strict=True):
        bluntness = rng.choice([0.01, 0.15, 0.3])
        points += list(rng.uniform(1.1, 1.6) * np.exp(1j * (tip + bluntness * np.array([-1, 1]))))
        between = np.linspace(tip, tip + gap, 3 + round(gap / (np.pi / 4)) // 3)[1:-1]
        points += list(rng.uniform(0.35, 1.0) * np.exp(1j * between))
    return np.array(points)
