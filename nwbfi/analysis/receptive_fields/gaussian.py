"""A two-dimensional Gaussian fitted to each of many maps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nwbfi.analysis.receptive_fields.detection import Grid
from nwbfi.core.columns import Array
from nwbfi.numerics.fitting import Fit, fit, grid_starts
from nwbfi.numerics.moments import ratio

# An ellipse's parameters. A round field has the first five, its one SD in the place of the first.
_BASELINE, _AMPLITUDE, _X, _Y, _SD, _OTHER_SD, _ANGLE = range(7)
_NARROWEST = 0.5  # SD in steps; a narrower field could hide any height between the probes
_CENTRES = 16  # most starts along each axis


class Gaussians(NamedTuple):
    """A row per map."""

    parameters: Array  # those of an ellipse, with the angle in radians
    resolved: Array  # false where the field is too small for the probes to show its size
    on_bound: Array


def surface(grid: Grid, parameters: Array) -> tuple[Array, Sequence[Any]]:
    """Return elliptical Gaussians at the probed positions, and their derivatives."""
    baseline, amplitude, x, y, along, across, angle = parameters.T[:, :, None]
    dx, dy, cos, sin = grid.points[0] - x, grid.points[1] - y, np.cos(angle), np.sin(angle)
    u, v = (dx * cos + dy * sin) / along, (dy * cos - dx * sin) / across
    bump = np.exp(-0.5 * (u**2 + v**2))
    by_u, by_v = amplitude / along * bump * u, amplitude / across * bump * v
    shifts = [by_u * cos - by_v * sin, by_u * sin + by_v * cos]
    turn = by_v * u * along - by_u * v * across
    return baseline + amplitude * bump, [1, bump, *shifts, by_u * u, by_v * v, turn]


def _as_ellipse(round_: Array) -> Array:
    return np.concatenate([round_, round_[..., -1:], 0 * round_[..., -1:]], axis=-1)


def _bounds(grid: Grid) -> tuple[Array, Array]:
    narrow, wide = _NARROWEST * grid.step, max(np.ptp(grid.x), np.ptp(grid.y))
    return (
        np.array([-np.inf, -np.inf, grid.x[0], grid.y[0], narrow, narrow, -np.inf]),
        np.array([np.inf, np.inf, grid.x[-1], grid.y[-1], wide, wide, np.inf]),
    )


def _round(grid: Grid, starts: Array, maps: Array, weights: Array) -> Fit:
    def model(parameters: Array, problems: Array) -> Any:
        values, by = surface(grid, _as_ellipse(parameters))
        return values, [*by[:_SD], by[_SD] + by[_OTHER_SD]]

    lower, upper = (ends[:_OTHER_SD] for ends in _bounds(grid))
    return fit(model, starts, maps, weights, lower=lower, upper=upper, keep=2, tolerance=1e-7)


def _elliptical(grid: Grid, starts: Array, maps: Array, weights: Array) -> Fit:
    def model(parameters: Array, problems: Array) -> Any:
        return surface(grid, parameters)

    lower, upper = _bounds(grid)
    return fit(model, starts, maps, weights, lower=lower, upper=upper, keep=1, tolerance=1e-7)


def _starts(grid: Grid, maps: Array, weights: Array) -> Array:
    """Search a coarse grid, and add each map's extreme, where a small field would be."""
    (x, y), (lower, upper) = grid.points, _bounds(grid)

    def basis(centre_x: Array, centre_y: Array, sd: Array) -> list[Any]:
        across, down = (np.exp(-0.5 * (d / sd) ** 2) for d in (x - centre_x, y - centre_y))
        return [1, across * down]

    axes = [np.linspace(axis[0], axis[-1], min(len(axis), _CENTRES)) for axis in (grid.x, grid.y)]
    axes.append(np.geomspace(lower[_SD], upper[_SD] / 2, 5))
    level = np.nanmedian(maps, axis=1)
    peak = np.nanargmax(np.abs(maps - level[:, None]) * np.sqrt(weights), axis=1)
    height = maps[np.arange(len(maps)), peak] - level
    extreme = np.column_stack([level, height, x[peak], y[peak], np.full(len(maps), grid.step)])
    return np.concatenate([grid_starts(basis, axes, maps, weights), extreme[:, None]], axis=1)


def fit_gaussians(grid: Grid, maps: Array, weights: Array, elliptical: bool) -> Gaussians:
    """Fit maps of shape (maps, positions). One that shrinks to a single probe stays round."""
    first = _round(grid, _starts(grid, maps, weights), maps, weights)
    parameters = _as_ellipse(first.parameters)
    resolved = parameters[:, _SD] > _bounds(grid)[0][_SD]
    on_bound = np.asarray(first.on_bound.any(axis=1))
    if elliptical and resolved.any():
        starts = np.repeat(parameters[resolved, None], 4, axis=1)
        starts[:, :, _SD:_ANGLE] *= [1.2, 1 / 1.2]
        starts[:, :, _ANGLE] = np.pi / 4 * np.arange(4)
        second = _elliptical(grid, starts, maps[resolved], weights[resolved])
        parameters[resolved], on_bound[resolved] = second.parameters, second.on_bound.any(axis=1)
    return Gaussians(parameters, resolved, on_bound)


def refit(grid: Grid, start: Array, maps: Array, weights: Array, elliptical: bool) -> Array:
    """Fit resamplings of one map, shape (draws, positions), from that map's parameters."""
    starts = np.tile(start, (len(maps), 1, 1))
    if elliptical:
        return _elliptical(grid, starts, maps, weights).parameters
    return _as_ellipse(_round(grid, starts[..., :_OTHER_SD], maps, weights).parameters)


def geometry(parameters: Array) -> dict[str, Array]:
    """Describe Gaussians, shape (maps, 7), as the columns of a result. A circle has no angle."""
    baseline, amplitude, x, y, along, across, angle = parameters.T
    degrees = (np.degrees(angle) + 90 * (across > along)) % 180
    return {
        "center_x": x,
        "center_y": y,
        "sigma_major": np.maximum(along, across),
        "sigma_minor": np.minimum(along, across),
        "angle": np.where(along == across, np.nan, degrees),
        "area": 2 * np.log(2) * np.pi * along * across,
        "eccentricity": np.hypot(x, y),
        "amplitude": amplitude,
        "baseline": baseline,
    }


def explained(grid: Grid, parameters: Array, maps: Array) -> Array:
    """Return the share of each map's variance that its Gaussian explains."""
    errors = maps - surface(grid, parameters)[0]
    return 1 - ratio(np.nanmean(errors**2, axis=1), np.nanvar(maps, axis=1))
