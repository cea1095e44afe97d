"""Curvature along an outline, and the few boundary features that sum it up."""

from typing import NamedTuple

import numpy as np

from nwbfi.analysis.shape import geometry
from nwbfi.core.columns import Array

SQUASH = 0.5
SMOOTHING = 0.1  # SD along the boundary, in radii of the circle of equal area

_SAMPLES = 2048
_PROMINENCE = 0.08  # the least change in squashed curvature that makes a new feature
_PER_CIRCLE = 8  # features on a circle, and so their spacing along any long arc


class Boundary(NamedTuple):
    """Places on an outline: complex position, radians about the centre of mass, curvature."""

    point: Array
    angle: Array
    curvature: Array


def squashed(curvature: Array, squash: float) -> Array:
    """Return 2 / (1 + exp(-squash * curvature)) - 1, which runs from -1 to 1."""
    return np.tanh(squash * curvature / 2)


def profile(outline: Array, squash: float = SQUASH, scale: float | None = None) -> Boundary:
    """Measure the curvature at equal steps all along a counter-clockwise outline."""
    return _profile(outline, squash, scale)[0]


def _profile(outline: Array, squash: float, scale: float | None) -> tuple[Boundary, Array]:
    """Return the profile, and the radians that the boundary turns through at each step."""
    radius, centre = np.sqrt(geometry.area(outline) / np.pi), geometry.centre_of_mass(outline)
    points = geometry.resampled(outline - centre, _SAMPLES)
    # Jagged edges are longer than they look, so they are ironed out before length is measured.
    points = geometry.blurred(
        points, SMOOTHING * radius / 4 / np.abs(geometry.edges(points)).mean()
    )
    points = geometry.resampled(points, _SAMPLES)
    steps = geometry.edges(points)
    length = np.abs(steps).mean()
    turn = geometry.blurred(np.angle(steps / np.roll(steps, 1)), SMOOTHING * radius / length).real
    curvature = squashed(turn / length * (radius if scale is None else scale), squash)
    return Boundary(points + centre, np.angle(points) % (2 * np.pi), curvature), turn


def features(outline: Array, squash: float = SQUASH, scale: float | None = None) -> Boundary:
    """Find the features of a counter-clockwise outline, in order of angle.

    Each peak and trough of curvature is a feature, placed at the middle of the stretch that stays
    close to it. A long arc has one for every 45 degrees that it turns.
    """
    dense, turn = _profile(outline, squash, scale)
    # Where features lie depends on the shape alone, not on how its curvature is then reported.
    relative = squashed(turn * _SAMPLES / (2 * np.pi), SQUASH)
    places = []
    for start, stop in [*_stretches(relative), *_stretches(-relative)]:
        turned = abs(turn.take(np.arange(int(start), int(stop)), mode="wrap").sum()) / (2 * np.pi)
        count = max(1, round(_PER_CIRCLE * min(turned, (stop - start) / _SAMPLES)))
        places += list(start + (stop - start) * (np.arange(count) + 0.5) / count)
    along, period = np.arange(_SAMPLES, dtype=float), float(_SAMPLES)
    if not places:  # a circle, or nearly
        along, period = dense.angle, 2 * np.pi
        places = list(period * np.arange(_PER_CIRCLE) / _PER_CIRCLE)
    point, curvature = (
        np.interp(places, along, values, period=period) for values in (dense.point, dense.curvature)
    )
    angle = np.angle(point - geometry.centre_of_mass(outline)) % (2 * np.pi)
    order = np.argsort(angle)
    return Boundary(point[order], angle[order], curvature[order])


def _stretches(values: Array) -> list[tuple[float, float]]:
    """Return where the top of each prominent peak of a periodic signal starts and stops."""
    from scipy.signal import find_peaks, peak_widths

    lowest = int(values.argmin())
    loop = values.take(lowest + np.arange(len(values) + 1), mode="wrap")
    peaks, found = find_peaks(loop, prominence=_PROMINENCE)
    depth = np.full(len(peaks), _PROMINENCE), found["left_bases"], found["right_bases"]
    starts, stops = peak_widths(loop, peaks, rel_height=1, prominence_data=depth)[2:]
    # Peaks of exactly equal height on one plateau are each prominent, but share their stretch.
    return list(dict.fromkeys(zip(lowest + starts, lowest + stops, strict=True)))
