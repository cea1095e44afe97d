"""The small affine transformation that brings one map of preferences closest to another."""

import itertools
from typing import NamedTuple

import numba
import numpy as np
from scipy import optimize

from nwbfi.core.columns import Array

_MAX_STEPS = 200


class Volume(NamedTuple):
    """Preferences coded from 0, with -1 where there is none, and the affine from indices to mm."""

    codes: Array
    affine: Array

    def at(self, points: Array) -> Array:
        """Return the code of the voxel that holds each point, shape (points, 3) in mm."""
        index = np.rint(transformed(np.linalg.inv(self.affine), points)).astype(int)
        inside = np.asarray(((index >= 0) & (index < self.codes.shape)).all(axis=1))
        return np.where(inside, self.codes[tuple((index * inside[:, None]).T)], -1)


def transformed(affine: Array, points: Array) -> Array:
    """Apply a 4 x 4 affine to points of shape (points, 3)."""
    return points @ affine[:3, :3].T + affine[:3, 3]


def aligned(
    points: Array, codes: Array, other: Volume, max_shift: float, regularization: float
) -> Array:
    """Return the affine, in mm, that takes the points to where `other` has their codes.

    With x measured from the points' centre, r their RMS radius, and x moved to x + D x + t, it
    minimises  -agreement + regularization ||D r / max_shift||^2,  each element of t and of D r
    being within max_shift. Agreement is smoothed over the 27 nearest voxels, and counted above
    chance, so that nothing is gained by moving points out of the map or into it.
    """
    size = max(codes.max(), other.codes.max()) + 1
    known = other.codes >= 0
    match = other.codes == np.arange(size)[:, None, None, None]
    above_chance = match - known * match[:, known].mean(axis=1)[:, None, None, None]
    padded = np.pad(above_chance, [(0, 0), (2, 2), (2, 2), (2, 2)])
    centre = points.mean(axis=0)
    radius = np.sqrt(((points - centre) ** 2).sum(axis=1).mean())
    arms = np.column_stack([(points - centre) / radius, np.ones(len(points))])
    to_index = np.linalg.inv(other.affine)
    start, step = transformed(to_index, points) + 2, max_shift * to_index[:3, :3]
    penalised = regularization * np.array([1, 1, 1, 0])

    def cost(flat: Array) -> tuple[float, Array]:
        moves = flat.reshape(3, 4)  # [D r, t] / max_shift
        agreement, slopes = _agreement(padded, codes, start + arms @ (step @ moves).T)
        gradient = 2 * penalised * moves - step.T @ slopes.T @ arms
        return (penalised * moves**2).sum() - agreement, gradient.ravel()

    shifts = itertools.product([0, -2 / 3, 2 / 3], repeat=3)
    starts = [np.column_stack([np.zeros((3, 3)), shift]).ravel() for shift in shifts]
    best = optimize.minimize(
        cost,
        min(starts, key=lambda flat: cost(flat)[0]),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-1, 1),
        options={"maxiter": _MAX_STEPS, "ftol": 1e-6},
    )
    moves, affine = max_shift * best.x.reshape(3, 4), np.eye(4)
    affine[:3, :3] += moves[:, :3] / radius
    affine[:3, 3] = moves[:, 3] - moves[:, :3] @ centre / radius
    return affine


@numba.njit(cache=True)
def _agreement(maps: Array, codes: Array, index: Array) -> tuple[float, Array]:
    """Average maps[code] at each point by quadratic B-spline; also its gradient by each point."""
    total, slopes = 0.0, np.zeros(index.shape)
    weight, rise, corner = np.empty((3, 3)), np.empty((3, 3)), np.empty(3, np.int64)
    for point in range(len(codes)):
        inside = True
        for axis in range(3):
            nearest = int(np.floor(index[point, axis] + 0.5))
            t, corner[axis] = index[point, axis] - nearest, nearest - 1
            inside &= 1 <= nearest < maps.shape[axis + 1] - 1
            weight[axis, 0], rise[axis, 0] = (t - 0.5) ** 2 / 2, t - 0.5
            weight[axis, 1], rise[axis, 1] = 0.75 - t**2, -2 * t
            weight[axis, 2], rise[axis, 2] = (t + 0.5) ** 2 / 2, t + 0.5
        if not inside:
            continue
        for a in range(3):
            for b in range(3):
                level, slope = 0.0, 0.0
                for c in range(3):
                    value = maps[codes[point], corner[0] + a, corner[1] + b, corner[2] + c]
                    level, slope = level + value * weight[2, c], slope + value * rise[2, c]
                total += level * weight[0, a] * weight[1, b]
                slopes[point, 0] += level * rise[0, a] * weight[1, b]
                slopes[point, 1] += level * weight[0, a] * rise[1, b]
                slopes[point, 2] += slope * weight[0, a] * weight[1, b]
    return total / len(codes), slopes / len(codes)
