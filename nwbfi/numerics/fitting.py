"""Bounded least squares for many problems, each from many starts, all at once.

A *problem* is one curve to fit: a unit, or one fold or bootstrap draw of it. Problems share a model
and a number of points; a weight of zero marks a point as padding, missing or held out. `fit`
descends from given starts, and `grid_starts` finds good ones where some parameters are linear.

For y = offset + gain * exp(-(x - mu)^2), with y of shape (problems, points)::

    def model(parameters, problems):
        offset, gain, mu = parameters.T[:, :, None]      # each (rows, 1)
        bump = np.exp(-((x - mu) ** 2))                  # x[problems] if each has its own x
        return offset + gain * bump, [1, bump, 2 * gain * bump * (x - mu)]

    starts = grid_starts(lambda mu: [1, np.exp(-((x - mu) ** 2))], [np.linspace(-3, 3, 13)], y)
    best = fit(model, starts, y, lower=[-np.inf, 0, -3], upper=[np.inf, np.inf, 3])
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nwbfi.core.columns import Array
from nwbfi.numerics.resampling import batches

Model = Callable[[Array, Array], tuple[Array, Sequence[ArrayLike]]]
"""From parameters (rows, parameters) and each row's problem (rows,) to the predictions (rows,
points) and a sequence of their derivatives, one per parameter, each broadcast to (rows, points)."""

_CACHED = 120_000  # values of the Jacobian worked on at a time, so that they stay in the cache
_SCOUTING = 8  # steps that every start takes before only the best are kept
_COLLINEAR = 1e-8  # least eigenvalue of J'WJ, scaled to a unit diagonal, that counts as information


class Fit(NamedTuple):
    """The best fit of each problem. Problems are on the first axis of every array."""

    parameters: Array
    cost: Array  # the weighted sum of squared residuals; infinite if no start could be evaluated
    converged: Array
    on_bound: Array  # per parameter; never true of one that its bounds hold fixed
    curvature: Array  # J'WJ, shape (problems, parameters, parameters)


def fit(
    model: Model,
    starts: Array,
    targets: Array,
    weights: ArrayLike = 1.0,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    keep: int | None = None,
    max_steps: int = 100,
    tolerance: float = 1e-8,
) -> Fit:
    """Minimise sum(weights * (predictions - targets)^2) within bounds, by Levenberg-Marquardt.

    A problem's answer does not depend on which others are fitted with it. For another loss, let
    the model return residuals whose squares sum to it, such as deviance residuals, and pass zeros
    as `targets`. A step to where the model is not finite is refused, so pad inputs with values at
    which it is finite.

    Parameters
    ----------
    model : Model
    starts : ndarray, shape (problems, starts, parameters)
        They are moved inside the bounds.
    targets : ndarray, shape (problems, points)
        NaN counts as a weight of zero.
    weights : array_like, broadcast to (problems, points)
    lower, upper : array_like, broadcast to (problems, parameters)
        Equal bounds hold a parameter fixed.
    keep : int, optional
        After a few steps, go on from only this many of each problem's starts.
    max_steps : int
    tolerance : float
        Stop when a step promises less than this fraction of the cost.
    """
    n_problems, n_starts, n_parameters = starts.shape
    targets, weights = _without_gaps(targets, weights)
    low, high = (np.broadcast_to(b, (n_problems, n_parameters)) for b in (lower, upper))
    descent = _Descent(model, targets, np.sqrt(weights), low, high, tolerance)
    stages = [(max_steps, 1)]
    if keep is not None and keep < n_starts:
        stages.insert(0, (_SCOUTING, keep))
    parts = []
    for part in batches(n_problems, n_starts * n_parameters**2, budget=500_000):
        problems, points = np.arange(n_problems)[part], starts[part]
        for steps, survivors in stages:
            owners = np.repeat(problems, points.shape[1])
            found = descent.run(points.reshape(-1, n_parameters), owners, steps)
            order = np.argsort(found[1].reshape(len(problems), -1), axis=1, kind="stable")
            best = order[:, :survivors] + points.shape[1] * np.arange(len(problems))[:, None]
            points = found[0][best]
        parts.append([values[best[:, 0]] for values in found])
    parameters, cost, converged, curvature = map(np.concatenate, zip(*parts, strict=True))
    on_bound = ((parameters <= low) | (parameters >= high)) & (low < high)
    return Fit(parameters, cost, converged, on_bound, curvature)


def identifiable(curvature: Array, free: ArrayLike = True) -> Array:
    """Return whether no change of the `free` parameters leaves the predictions as they are.

    `curvature` is that of a `Fit`, and `free` broadcasts to (problems, parameters).
    """
    return np.linalg.eigvalsh(_unit_diagonal(curvature, free)[0])[:, 0] > _COLLINEAR


def standard_errors(curvature: Array, free: ArrayLike = True) -> Array:
    """Return the linearised standard errors for residuals of unit variance; 0 unless `free`.

    They mean something only where the fit is `identifiable`.
    """
    scaled, scale = _unit_diagonal(curvature, free)
    values, vectors = np.linalg.eigh(scaled)
    return scale * np.sqrt((vectors**2 / np.maximum(values, _COLLINEAR)[:, None]).sum(axis=2))


def _unit_diagonal(curvature: Array, free: ArrayLike) -> tuple[Array, Array]:
    diagonal = np.diagonal(curvature, axis1=1, axis2=2)
    free = np.broadcast_to(free, diagonal.shape)
    scale = np.where(free, 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, np.inf)), 0)
    scaled = np.nan_to_num(curvature * scale[:, :, None] * scale[:, None, :])
    return scaled + np.eye(diagonal.shape[1]) * ~free[:, :, None], scale


def grid_starts(
    basis: Callable[..., Sequence[ArrayLike]],
    axes: Sequence[Array],
    targets: Array,
    weights: ArrayLike = 1.0,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    n_starts: int = 4,
) -> Array:
    """Search a grid of the nonlinear parameters, with the linear ones solved at each node.

    The model is sum_l linear_l * basis_l(nonlinear...). The basis is computed once for all the
    problems, so they share their inputs: call this once for each set of inputs. Local minima of the
    grid come first, best first, so that the starts lie in different basins.

    Parameters
    ----------
    basis : callable
        Takes an array per axis, shaped to broadcast to (*grid, 1), and returns a function per
        linear parameter, each broadcast to (*grid, points).
    axes : sequence of ndarray
        The values to try of each nonlinear parameter.
    targets, weights
        As in `fit`.
    lower, upper : array_like, broadcast to (problems, linear parameters)
        Bounds of the linear parameters.
    n_starts : int

    Returns
    -------
    ndarray, shape (problems, starts, parameters)
        The linear parameters, then the nonlinear ones.
    """
    targets, weights = _without_gaps(targets, weights)
    (n_problems, n_points), shape = targets.shape, tuple(len(axis) for axis in axes)
    mesh = [axis[..., None] for axis in np.meshgrid(*axes, indexing="ij", sparse=True)]
    columns = [np.broadcast_to(f, (*shape, n_points)).reshape(-1, n_points) for f in basis(*mesh)]
    n_linear, n_nodes = len(columns), math.prod(shape)
    pairs = [(i, j) for i in range(n_linear) for j in range(i + 1)]
    products = [columns[i] * columns[j] for i, j in pairs]
    low, high = (np.broadcast_to(b, (n_problems, n_linear)).T[:, :, None] for b in (lower, upper))
    starts = []
    for part in batches(n_problems, n_nodes * n_linear**2, budget=400_000):
        gram = np.empty((n_linear, n_linear, part.stop - part.start, n_nodes))
        for (i, j), product in zip(pairs, products, strict=True):
            gram[i, j] = gram[j, i] = weights[part] @ product.T
        for i in range(n_linear):  # a function that vanishes at a node gets a coefficient of zero
            gram[i, i] += 1e-10 * gram[i, i].max(axis=1, keepdims=True) + 1e-200
        pull = np.stack([(weights[part] * targets[part]) @ column.T for column in columns])
        linear = _boxed_minimum(gram, pull, low[:, part], high[:, part], False)
        nodes = _best_nodes(-_reduction(gram, pull, linear).reshape(-1, *shape), n_starts)
        nonlinear = [np.broadcast_to(axis[..., 0], shape).ravel()[nodes] for axis in mesh]
        starts.append(np.stack([*np.take_along_axis(linear, nodes[None], 2), *nonlinear], axis=2))
    return np.concatenate(starts)


def _without_gaps(targets: Array, weights: ArrayLike) -> tuple[Array, Array]:
    missing = np.isnan(targets)
    return np.where(missing, 0.0, targets), np.where(missing, 0.0, weights)


def _best_nodes(cost: Array, count: int) -> Array:
    """Return flat indices into each problem's grid: its local minima, and then the rest."""
    is_minimum = np.ones(cost.shape, bool)
    for axis in range(1, cost.ndim):
        along, flags = cost.swapaxes(0, axis), is_minimum.swapaxes(0, axis)
        flags[1:] &= along[1:] < along[:-1]
        flags[:-1] &= along[:-1] <= along[1:]
    cost = np.nan_to_num(cost.reshape(len(cost), -1))
    rank = cost + ~is_minimum.reshape(cost.shape) * np.ptp(cost, axis=1, keepdims=True)
    count = min(count, rank.shape[1])
    best = np.argpartition(rank, count - 1, axis=1)[:, :count]
    return np.take_along_axis(best, np.take_along_axis(rank, best, 1).argsort(axis=1), axis=1)


def _solve(matrix: Array, vector: Array) -> Array:
    """Solve positive-definite systems in place. They lie along the last axes, to vectorise."""
    size = len(vector)
    for i in range(size - 1):
        factor = matrix[i + 1 :, i] / matrix[i, i]
        matrix[i + 1 :, i + 1 :] -= factor[:, None] * matrix[i, i + 1 :]
        vector[i + 1 :] -= factor * vector[i]
    for i in reversed(range(size)):
        vector[i] /= matrix[i, i]
        vector[:i] -= matrix[:i, i] * vector[i]
    return vector


def _boxed_minimum(matrix: Array, pull: Array, low: Array, high: Array, held: ArrayLike) -> Array:
    """Lower x'Mx - 2 pull'x within a box: solve, hold whatever left the box at its edge, re-solve.

    The elements that are `held` from the outset stay at zero.
    """
    held, diagonal = np.broadcast_to(held, pull.shape), np.arange(len(pull))
    x, remaining = np.zeros(pull.shape), pull
    for _ in range(2):
        reduced = matrix * ~held[:, None]
        reduced[diagonal, diagonal] += held
        free = x + _solve(reduced, remaining * ~held)
        x = np.clip(free, low, high)
        if not (outside := x != free).any():
            break
        held, remaining = held | outside, pull - np.einsum("ij...,j...->i...", matrix, x)
    return x


def _reduction(matrix: Array, pull: Array, x: Array) -> Array:
    """Return by how much x lowers a quadratic cost: 2 pull'x - x'Mx."""
    return (x * (2 * pull - np.einsum("ij...,j...->i...", matrix, x))).sum(axis=0)


class _Descent(NamedTuple):
    """Levenberg-Marquardt with Nielsen's (1999) damping. Inside, rows are on the last axis."""

    model: Model
    targets: Array
    root_weights: Array
    lower: Array
    upper: Array
    tolerance: float

    def linearise(self, x: Array, problems: Array) -> Array:
        """Return [J r]' W [J r], which holds the curvature, the pull and the cost."""
        size, n_points = len(x), self.targets.shape[1]
        moments = np.empty((len(problems), size + 1, size + 1))
        for part in batches(len(problems), (size + 1) * n_points, _CACHED):
            own = problems[part]
            predictions, derivatives = self.model(x[:, part].T, own)
            block, root = np.empty((size + 1, len(own), n_points)), self.root_weights[own]
            for row, values in zip(
                block, [*derivatives, self.targets[own] - predictions], strict=True
            ):
                np.multiply(values, root, out=row)
            np.matmul(block.transpose(1, 0, 2), block.transpose(1, 2, 0), out=moments[part])
        moments[~np.isfinite(np.einsum("rii->r", moments)), -1, -1] = np.inf
        return np.ascontiguousarray(moments.transpose(1, 2, 0))

    @np.errstate(all="ignore")
    def run(self, starts: Array, problems: Array, max_steps: int) -> tuple[Array, ...]:
        """Return each row's parameters, cost, convergence and curvature."""
        lower, upper = self.lower[problems].T, self.upper[problems].T
        points = np.clip(starts.T, lower, upper, dtype=float)
        moments, diagonal = self.linearise(points, problems), np.arange(len(points))
        converged = np.zeros(len(problems), bool)
        rows = np.flatnonzero(np.isfinite(moments[-1, -1]))
        damping, growth = np.full(len(rows), 1e-2), np.full(len(rows), 2.0)
        scale = np.full((len(points), len(rows)), 1e-200)
        for _ in range(max_steps):
            if not rows.size:
                break
            x, low, high, now = (a.take(rows, -1) for a in (points, lower, upper, moments))
            curvature, pull, cost = now[:-1, :-1], now[:-1, -1], now[-1, -1]
            scale = np.maximum(scale, curvature[diagonal, diagonal])
            damped = curvature.copy()
            damped[diagonal, diagonal] += damping * scale
            held = ((x <= low) & (pull <= 0)) | ((x >= high) & (pull >= 0))
            step = _boxed_minimum(damped, pull, low - x, high - x, held)
            promised = _reduction(curvature, pull, step)
            trial = np.where(step <= low - x, low, np.where(step >= high - x, high, x + step))
            then = self.linearise(trial, problems[rows])
            better = then[-1, -1] < cost
            points[:, rows[better]] = trial[:, better]
            moments[:, :, rows[better]] = then[:, :, better]
            kept = np.clip((cost - then[-1, -1]) / promised, 0, 1)
            damping *= np.where(better, np.maximum(1 / 5, 1 - (2 * kept - 1) ** 3), growth)
            damping, growth = np.maximum(damping, 1e-12), np.where(better, 2.0, 2 * growth)
            done = (np.abs(promised) <= self.tolerance * cost) | (damping > 1e12)
            converged[rows[done]] = True
            rows, damping, growth, scale = (a[..., ~done] for a in (rows, damping, growth, scale))
        return points.T, moments[-1, -1], converged, moments[:-1, :-1].transpose(2, 0, 1)
