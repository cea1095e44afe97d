"""Closed outlines: checking them, measuring them and filling them with pixels.

An outline is a complex array of vertices x + iy, with y up and the first vertex not repeated.
"""

import numpy as np
from numpy.typing import ArrayLike

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, show
from nwbfi.numerics.resampling import batches

_MOST_POINTS = 20_000
_SPLINE_SAMPLES = 32  # per control point
_LEAST_AREA = 1e-5  # of the squared perimeter; a circle has 0.08
_LARGEST_LOOP = 1e-6  # of the area: rounding can tie a knot this small at a sharp tip


def cross(a: Array, b: Array) -> Array:
    """Return the cross product of plane vectors."""
    return a.real * b.imag - a.imag * b.real


def edges(outline: Array) -> Array:
    """Return the vector from each vertex to the next."""
    return np.roll(outline, -1) - outline


def area(outline: Array) -> float:
    """Return the enclosed area, positive if the outline runs counter-clockwise."""
    return float(cross(outline - outline[0], edges(outline)).sum() / 2)


def centre_of_mass(outline: Array) -> complex:
    """Return the centroid of the filled shape."""
    near, step = outline - outline[0], edges(outline)
    return complex(outline[0] + (cross(near, step) * (2 * near + step)).sum() / (6 * area(outline)))


def resampled(outline: Array, n_points: int) -> Array:
    """Return points at equal distances along the outline."""
    along = np.r_[0, np.cumsum(np.abs(edges(outline)))]
    places = np.linspace(0, along[-1], n_points, endpoint=False)
    return np.interp(places, along, np.r_[outline, outline[0]])


def blurred(values: Array, sd: float) -> Array:
    """Smooth around a loop with a Gaussian, whose SD is in samples."""
    gain = np.exp(-2 * (np.pi * sd * np.fft.fftfreq(len(values))) ** 2)
    return np.fft.ifft(np.fft.fft(values) * gain)


def as_points(name: str, xy: ArrayLike) -> Array:
    """Turn (points, 2) coordinates into complex numbers, or say what is wrong with them."""
    try:
        points = np.asarray(xy, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The points of shape {show(name)} must be numbers.") from None
    if points.ndim != 2 or points.shape[1] != 2 or not 3 <= len(points) <= _MOST_POINTS:
        raise InputError(
            f"Shape {show(name)} needs 3 to {_MOST_POINTS:,} points, as rows of x and y; it has "
            f"an array of shape {points.shape}."
        )
    if (bad := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise InputError(
            f"Point {bad[0] + 1} of shape {show(name)} is missing or infinite. Correct or"
            " remove it."
        )
    return points[:, 0] + 1j * points[:, 1]


def checked(name: str, points: Array) -> Array:
    """Return a counter-clockwise outline, refusing one that is degenerate or crosses itself."""
    steps = np.abs(edges(points))
    outline = points[steps > 1e-9 * steps.sum()]
    if len(outline) >= 3 and (where := _crossing(outline)) is not None:
        raise InputError(
            f"The outline of shape {show(name)} crosses itself near ({where.real:.4g}, "
            f"{where.imag:.4g}). List its points in order, once around the boundary."
        )
    if len(outline) < 3 or abs(area(outline)) <= _LEAST_AREA * steps.sum() ** 2:
        raise InputError(
            f"The outline of shape {show(name)} is degenerate: it encloses no area. It needs at "
            "least three points that are not on one line, in order around the boundary."
        )
    outline = outline if area(outline) > 0 else outline[::-1].copy()
    outline.flags.writeable = False
    return outline


def _crossing(outline: Array) -> complex | None:
    """Find a place where two edges that are not neighbours meet."""
    n, step, slack = len(outline), edges(outline), 1e-9
    middle, reach = outline + step / 2, np.abs(step) * (0.5 + slack)
    negligible = _LARGEST_LOOP * abs(area(outline))
    for rows in batches(n, n):
        near = np.abs(middle[rows, None] - middle) <= reach[rows, None] + reach
        i, j = np.nonzero(np.triu(near, rows.start + 2))
        i += rows.start
        sine = cross(step[i], step[j])
        apart = (j - i < n - 1) & (np.abs(sine) > slack * reach[i] * reach[j])
        i, j, sine = i[apart], j[apart], sine[apart]
        t, u = (cross(outline[j] - outline[i], step[k]) / sine for k in (j, i))
        for k in np.flatnonzero(np.maximum(abs(t - 0.5), abs(u - 0.5)) <= 0.5 + slack):
            where = outline[i[k]] + t[k] * step[i[k]]
            one, other = np.split(np.roll(outline, -i[k] - 1), [j[k] - i[k]])
            if min(abs(area(np.r_[where, loop])) for loop in (one, other)) > negligible:
                return complex(where)
    return None


def spline(control: Array) -> Array:
    """Sample the closed uniform cubic B-spline of some control points."""
    from scipy.interpolate import BSpline

    if np.abs(control[-1] - control[0]) <= 1e-9 * np.abs(edges(control)).sum():
        control = control[:-1]
    n = len(control)
    curve = BSpline(np.arange(-3.0, n + 4), np.resize(control, n + 3), 3)
    return curve(np.arange(n * _SPLINE_SAMPLES) / _SPLINE_SAMPLES)


def frame(outlines: list[Array]) -> Array:
    """Return left, right, bottom and top of the smallest square about all the outlines."""
    points = np.concatenate(outlines)
    low, high = (np.array([end(points.real), end(points.imag)]) for end in (np.min, np.max))
    return ((low + high)[:, None] / 2 + (high - low).max() * np.array([-0.5, 0.5])).ravel()


def filled(outline: Array, square: Array, resolution: int) -> Array:
    """Return the exact fraction of each pixel that the shape covers; row 0 is at the bottom.

    Each edge is cut where it leaves a pixel. A piece that runs down covers everything to its
    right, and one that runs up uncovers it again.
    """
    points = (outline - complex(square[0], square[2])) * resolution / (square[1] - square[0])
    points = np.r_[points, points[0]]
    vertices = np.arange(len(points))
    cuts = np.sort(np.r_[vertices, _grid_cuts(points.real), _grid_cuts(points.imag)])
    ends = np.interp(cuts, vertices, points)
    middle, drop = (ends[1:] + ends[:-1]) / 2, -np.diff(ends.imag)
    column, row = (np.clip(v.astype(int), 0, resolution - 1) for v in (middle.real, middle.imag))
    pixel, spill = row * (resolution + 1) + column, drop * (middle.real - column)
    change = np.bincount(
        np.r_[pixel, pixel + 1], np.r_[drop - spill, spill], resolution * (resolution + 1)
    )
    return np.cumsum(change.reshape(resolution, -1), axis=1)[:, :-1]


def _grid_cuts(coordinate: Array) -> Array:
    """Return where a path passes whole numbers, as vertex number plus fraction of the edge."""
    cell = np.floor(coordinate)
    count = np.abs(np.diff(cell)).astype(int)
    edge = np.repeat(np.arange(len(count)), count)
    nth = np.arange(len(edge)) - (np.cumsum(count) - count)[edge]
    line = np.minimum(cell[edge], cell[edge + 1]) + 1 + nth
    return edge + (line - coordinate[edge]) / np.diff(coordinate)[edge]
