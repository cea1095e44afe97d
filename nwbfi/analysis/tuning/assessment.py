"""How good a tuning fit is: its error, on held-out trials too, its flags and its intervals."""

from typing import Any

import numpy as np

from nwbfi.analysis.tuning import samples
from nwbfi.analysis.tuning.models import Model, Orientation, VonMises
from nwbfi.analysis.tuning.samples import Sample
from nwbfi.analysis.tuning.significance import anova_p
from nwbfi.analysis.tuning.solving import Curves, Objective, Solution, solve
from nwbfi.core.columns import Array
from nwbfi.numerics import explained
from nwbfi.numerics.fitting import identifiable, standard_errors
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import batches, percentile_interval

Columns = dict[str, Any]  # arrays with a unit on their first axis

CURVE_POINTS = 81
_RESAMPLED_STARTS = 3  # from the grid, beside the fit to all the trials


def assess(
    objective: Objective,
    batch: list[Sample],
    n_folds: int,
    n_bootstrap: int,
    confidence: float,
    seed: int,
) -> list[Columns]:
    """Fit the units of each sample, and return all that is reported of them."""
    model = objective.model
    best = solve(objective, [Curves(s.x, s.moments.mean.T, s.moments.n.T) for s in batch])
    found = [_describe(model, s, solution) for s, solution in zip(batch, best, strict=True)]
    if n_folds:
        splits = [samples.folds(sample, n_folds, seed) for sample in batch]
        training = [_stacked(s, *split[:2]) for s, split in zip(batch, splits, strict=True)]
        refits = solve(objective, training)
        for columns, sample, split, refit in zip(found, batch, splits, refits, strict=True):
            columns |= _held_out_error(model, sample, split[2], refit.parameters)
    if n_bootstrap:
        for columns, sample, solution in zip(found, batch, best, strict=True):
            columns |= _intervals(objective, sample, solution, n_bootstrap, confidence, seed)
    return found


def values_at(model: Model, x: Array, parameters: Array) -> Array:
    """Return the curves of parameter vectors on the last axis, shape (..., stimuli)."""
    return model.value(x, *np.moveaxis(parameters, -1, 0)[..., None])


def estimates(model: Model, parameters: Array) -> Columns:
    """Name the parameters on the last axis, and add what follows from them."""
    columns = np.moveaxis(parameters, -1, 0)
    return dict(zip(model.parameters, columns, strict=True)) | model.derived(*columns)


def _stacked(sample: Sample, means: Array, n: Array) -> Curves:
    """Make a curve per replicate and unit from means of shape (replicates, stimuli, units)."""
    counts = np.broadcast_to(n[..., None], means.shape)
    return Curves(sample.x, *(a.swapaxes(1, 2).reshape(-1, len(sample.x)) for a in (means, counts)))


def _drawn_at(model: Model, x: Array) -> Array:
    if model.logarithmic and x[0] > 0:
        return np.geomspace(x[0], x[-1], CURVE_POINTS)
    return x[0] + (x[-1] - x[0]) * np.linspace(0, 1, CURVE_POINTS) ** (1 + 2 * model.logarithmic)


def _describe(model: Model, sample: Sample, solution: Solution) -> Columns:
    x, (parameters, cost, converged, lower, upper) = sample.x, solution
    n, mean, variance = (values.T for values in sample.moments)
    fitted, derivatives = model.gradient(x, *parameters.T[:, :, None])
    errors, n_trials, varied = (mean - fitted) ** 2, len(sample.codes), lower < upper
    total = np.where(np.ptp(mean, axis=1) > 0, mean.var(axis=1), 0)
    squares = np.nansum((n - 1) * variance, axis=1) + (n * errors).sum(axis=1)
    n_free = varied.sum(axis=1)

    on_bound = varied & ((parameters <= lower) | (parameters >= upper))
    jacobian = np.stack([each * np.sqrt(n) for each in derivatives], axis=1)
    curvature, free = jacobian @ jacobian.swapaxes(1, 2), varied & ~on_bound
    noise = np.sqrt(squares / np.maximum(n_trials - n_free, 1))
    room = np.minimum(upper - lower, [model.periods.get(name, np.inf) for name in model.parameters])
    loose = (2 * noise[:, None] * standard_errors(curvature, free) > room).any(axis=1)

    names, smooth = np.array(list(model.parameters)), _drawn_at(model, x)
    slope, intercept = samples.variance_line(sample)
    columns = estimates(model, parameters) | {
        "r2": 1 - ratio(errors.mean(axis=1), total),
        "aic": n_trials * np.log(np.where(squares > 0, squares, np.nan) / n_trials)
        + 2 * (n_free + 1),
        "mse": cost,
        "on_bound": on_bound.any(axis=1),
        "bounded": np.array([", ".join(names[row]) for row in on_bound], object),
        "identifiable": identifiable(curvature, free) & ~loose & (total > 0),
        "converged": converged,
        "anova_p": anova_p(sample.moments),
        "n_trials": n.sum(axis=1),
        "n_stimuli": np.full(len(n), len(x)),
        "stimulus_min": np.full(len(n), x[0]),
        "stimulus_max": np.full(len(n), x[-1]),
        "var_slope": slope,
        "var_intercept": intercept,
        "curve_stimulus": np.broadcast_to(smooth, (len(n), CURVE_POINTS)),
        "curve": values_at(model, smooth, parameters),
    }
    slopes = jacobian / np.sqrt(n)[:, None] * free[:, :, None]
    corrected = explained.r2_of_fit(
        mean, explained.noise_of_means(sample.moments), fitted, slopes, n
    )
    # Without tuning the corrected variance can be near zero, and the ratio anything.
    columns["r2_er"] = np.where((columns["anova_p"] < 0.05) & (len(x) > n_free), corrected, np.nan)
    if isinstance(model, VonMises):
        columns["vector_osi"] = _resultant(x, mean, 180)
        if not isinstance(model, Orientation):
            columns["vector_dsi"] = _resultant(x, mean, 360)
    return columns


def _resultant(x: Array, mean: Array, period: float) -> Array:
    """Return 1 - circular variance, each stimulus weighted by the arc that it stands for."""
    directions, direction, copies = np.unique(np.round(x % 360, 6), False, True, True)
    angles, place, shared = np.unique(np.round(directions % period, 6), False, True, True)
    gaps = np.diff(angles, append=angles[0] + period)
    weighted = mean * (((gaps + np.roll(gaps, 1)) / shared)[place] / copies)[direction]
    length, total = np.abs(weighted @ np.exp(2j * np.pi * x / period)), weighted.sum(axis=1)
    return np.where((mean < 0).any(axis=1), np.nan, length / np.where(total > 0, total, 1))


def _held_out_error(model: Model, sample: Sample, test: Array, parameters: Array) -> Columns:
    curves = values_at(model, sample.x, parameters).reshape(len(test), -1, len(sample.x))
    fold = test.argmax(axis=0)
    error = ((sample.rates - curves[fold, :, sample.codes]) ** 2).mean(axis=0)
    flat = ~test @ sample.rates / (~test).sum(axis=1, keepdims=True)
    untuned = ((sample.rates - flat[fold]) ** 2).mean(axis=0) * (np.ptp(sample.rates, axis=0) > 0)
    return {"cv_error": error, "cv_r2": 1 - ratio(error, untuned)}


def _intervals(
    objective: Objective, sample: Sample, best: Solution, n_draws: int, confidence: float, seed: int
) -> Columns:
    model, x = objective.model, sample.x
    n_free = int((best.lower < best.upper).sum(axis=1).max())
    means = samples.resampled(sample, values_at(model, x, best.parameters).T, n_free, n_draws, seed)
    parts = []
    for part in batches(n_draws, len(sample.rows) * len(x), budget=500_000):
        curves = _stacked(sample, means[part], sample.moments.n[:, 0])
        guesses = np.tile(best.parameters, (part.stop - part.start, 1))
        parts.append(solve(objective, [curves], _RESAMPLED_STARTS, [guesses])[0].parameters)
    refits = np.concatenate(parts).reshape(n_draws, *best.parameters.shape)
    draws, centre = estimates(model, refits), estimates(model, best.parameters)
    for name, period in model.periods.items():  # the short way round from the estimate
        draws[name] = centre[name] + (draws[name] - centre[name] + period / 2) % period - period / 2
    draws["curve"] = values_at(model, _drawn_at(model, x), refits)
    columns = {}
    for name, values in draws.items():
        columns[f"{name}_low"], columns[f"{name}_high"] = percentile_interval(values, confidence)
    return columns
