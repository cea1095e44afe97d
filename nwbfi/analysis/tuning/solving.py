"""Fitting a tuning model to many mean curves: the objective, the bounds and the starts."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nwbfi.analysis.tuning.models import Model, Range
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_size
from nwbfi.numerics.fitting import Fit, fit, grid_starts

MANNING_BOUNDS = {
    "baseline": (0, 500),
    "amplitude": (0, 500),
    "mu": (-1.75, 1.75),
    "sigma": (0, 5),
    "frequency": (0.25, 4.5),
}
_MANNING_FLOOR, _MANNING_SUPPORT = 0.05, np.linspace(-2, 2, 81)
_TROUGHS = 3  # lowest points of a curve that are pushed up to the floor
_STIFFNESS = 10.0  # weight of each, against 1 for all the data


class Curves(NamedTuple):
    """Mean responses and their trial counts, shape (curves, stimuli), to the sorted stimuli x."""

    x: Array
    means: Array
    n: Array


class Objective(NamedTuple):
    """What is minimised, and within which bounds."""

    model: Model
    bounds: Mapping[str, tuple[float, float]] = {}
    least: float = -np.inf  # the lowest possible response
    manning: bool = False


class Solution(NamedTuple):
    """A row per curve: the best fit, whose cost is a mean squared error, and its bounds."""

    parameters: Array
    cost: Array
    converged: Array
    lower: Array
    upper: Array


class _Problems(NamedTuple):
    x: Array
    targets: Array
    weights: Array
    lower: Array
    upper: Array
    starts: Array
    support: Array  # the stimuli at which the floor holds


def solve(
    objective: Objective,
    sets: Sequence[Curves],
    n_starts: int = 12,
    guesses: Sequence[Array] | None = None,
) -> list[Solution]:
    """Fit every curve of every set. `guesses` holds a further start for each curve."""
    problems = [_pose(objective, curves, n_starts) for curves in sets]
    if guesses is not None:
        problems = [
            posed._replace(starts=np.concatenate([guess[:, None], posed.starts], axis=1))
            for posed, guess in zip(problems, guesses, strict=True)
        ]
    alike: dict[tuple[int, int], list[int]] = {}
    for index, posed in enumerate(problems):
        alike.setdefault((posed.x.shape[1], posed.starts.shape[1]), []).append(index)
    solved: dict[int, Solution] = {}
    for members in alike.values():
        joined = _Problems(*map(np.concatenate, zip(*(problems[i] for i in members), strict=True)))
        cuts = np.cumsum([len(problems[i].x) for i in members])[:-1]
        pieces = zip(*(np.split(part, cuts) for part in _solve(objective, joined)), strict=True)
        solved |= {i: Solution(*piece) for i, piece in zip(members, pieces, strict=True)}
    return [solved[index] for index in range(len(sets))]


def _with_midpoints(values: Array) -> Array:
    return np.concatenate([values, (values[..., 1:] + values[..., :-1]) / 2], axis=-1)


def _axis(span: Range, low: float, high: float) -> Array:
    """Lay a grid between the bounds, or the default ones where those are open."""
    usable = [np.isfinite(end) and (end > 0 or not span.geometric) for end in (low, high)]
    first = low if usable[0] else min(span.low, high)
    last = high if usable[1] else max(span.high, low)
    return (np.geomspace if span.geometric and first > 0 else np.linspace)(first, last, span.nodes)


@np.errstate(all="ignore")
def _pose(objective: Objective, curves: Curves, n_starts: int) -> _Problems:
    model, (x, targets, weights) = objective.model, curves
    targets, ranges = np.where(weights > 0, targets, np.nan), model.ranges(x)
    spread = np.fmax.reduce(targets, axis=1) - np.fmin.reduce(targets, axis=1)
    bounds: dict[str, Any] = {name: span[:2] for name, span in ranges.items()}
    bounds |= model.linear_bounds(np.nan_to_num(spread), objective.least)
    bounds |= dict.fromkeys(model.periods, (-np.inf, np.inf)) | dict(objective.bounds)
    lower, upper = np.empty((2, len(targets), len(model.parameters)))
    for index, name in enumerate(model.parameters):
        lower[:, index], upper[:, index] = bounds[name]
    support = np.linspace(x[0], x[-1], len(_MANNING_SUPPORT))
    if objective.manning:
        x, targets, support = _with_midpoints(x), _with_midpoints(targets), _MANNING_SUPPORT
        weights = np.ones(targets.shape)
    weights = np.where(np.isnan(targets), 0, weights)
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)

    axes = [np.unique(_axis(span, *bounds[name])) for name, span in ranges.items()]
    nodes = int(np.prod([len(axis) for axis in axes]))
    check_size("Round the stimulus into fewer levels.", 50_000_000, starts=nodes, stimuli=len(x))
    low, high = lower[:, : model.n_linear], upper[:, : model.n_linear]
    if not model.n_linear:  # the whole curve is the basis, with a coefficient of one
        low = high = np.ones(1)
    elif model.can_dip:  # its amplitude is shared between a cosine and a sine
        low, high = np.c_[low[:, 0], -high[:, 1], -high[:, 1]], high[:, [0, 1, 1]]
    starts = grid_starts(
        partial(model.basis, x), axes, targets, weights, lower=low, upper=high, n_starts=n_starts
    )
    pad = np.minimum(np.arange(-(-len(x) // 8) * 8), len(x) - 1)  # few lengths, so large batches
    return _Problems(
        np.broadcast_to(x[pad], (len(targets), len(pad))),
        targets[:, pad],
        weights[:, pad] * (np.arange(len(pad)) < len(x)),
        lower,
        upper,
        model.from_grid(starts),
        np.broadcast_to(support, (len(targets), len(support))),
    )


def _solve(objective: Objective, posed: _Problems) -> Solution:
    model = objective.model

    def predict(parameters: Array, problems: Array) -> Any:
        return model.gradient(posed.x[problems], *parameters.T[:, :, None])

    found = _fit(predict, posed)
    if not np.isfinite(found.cost).all():
        raise InputError(
            f"The {model.name} model is not finite at these stimuli within its bounds. Check the "
            "bounds: widths and scales must be allowed to be positive."
        )
    parameters, converged = found.parameters, found.converged
    floor = _MANNING_FLOOR if objective.manning else objective.least
    if model.can_dip and np.isfinite(floor):
        dips = _lowest(model, posed, parameters) < floor
        if dips.any():
            again = _Problems(*(part[dips] for part in posed))
            starts = np.concatenate([parameters[dips, None], again.starts], axis=1)
            parameters[dips], converged[dips] = _above(model, again._replace(starts=starts), floor)
    usual = model.canonical(parameters)
    allowed = ((posed.lower <= usual) & (usual <= posed.upper)).all(axis=1, keepdims=True)
    parameters = np.where(allowed, usual, parameters)
    with np.errstate(all="ignore"):
        errors = model.value(posed.x, *parameters.T[:, :, None]) - np.nan_to_num(posed.targets)
    cost = (posed.weights * errors**2).sum(axis=1)
    return Solution(parameters, cost, converged, posed.lower, posed.upper)


def _fit(predict: Any, posed: _Problems) -> Fit:
    limits: Any = {"lower": posed.lower, "upper": posed.upper, "keep": 3, "max_steps": 150}
    return fit(predict, posed.starts, posed.targets, posed.weights, tolerance=1e-7, **limits)


def _lowest(model: Model, posed: _Problems, parameters: Array) -> Array:
    return model.value(posed.support, *parameters.T[:, :, None]).min(axis=1)


def _above(model: Model, posed: _Problems, floor: float) -> tuple[Array, Array]:
    """Fit with a penalty on dipping below the floor, then raise the baseline by what is left."""
    n_points = posed.x.shape[1]

    def predict(parameters: Array, problems: Array) -> Any:
        columns, support = parameters.T[:, :, None], posed.support[problems]
        heights = model.value(support, *columns)
        lowest = np.argpartition(heights, _TROUGHS, axis=1)[:, :_TROUGHS]
        x = np.concatenate([posed.x[problems], np.take_along_axis(support, lowest, 1)], axis=1)
        values, derivatives = model.gradient(x, *columns)
        counts = (values < floor) | (np.arange(x.shape[1]) < n_points)
        return np.where(counts, values, floor), [counts * each for each in derivatives]

    extra = np.ones((len(posed.x), _TROUGHS))
    penalised = posed._replace(
        targets=np.c_[posed.targets, floor * extra],
        weights=np.c_[posed.weights, _STIFFNESS * extra],
    )
    found = _fit(predict, penalised)
    lift = np.maximum(floor - _lowest(model, posed, found.parameters), 0)
    found.parameters[:, 0] = np.minimum(found.parameters[:, 0] + lift, posed.upper[:, 0])
    return found.parameters, found.converged
