"""Repeats of the pooling model, gathered into thresholds, CPs and distributions of weights."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior import sigmoids
from nwbfi.analysis.behavior.sigmoids import Sigmoid
from nwbfi.analysis.choice.pooling.pool_inputs import ONE_CLASS
from nwbfi.analysis.choice.pooling.pool_trials import Pool, Repeat
from nwbfi.core.columns import Array
from nwbfi.core.progress import progress
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.resampling import batches, generator


def class_column(prefix: str, name: str, classes: Sequence[str]) -> str:
    """Name a class's column. Where units have no classes, that is the prefix alone."""
    return prefix if list(classes) == [ONE_CLASS] else f"{prefix}[{name}]"


def run_grid(
    pool: Pool,
    weightings: Sequence[str],
    n_repeats: int,
    sigmoid: Sigmoid,
    criterion: float,
    seed: int,
) -> tuple[dict[str, pd.DataFrame], dict[str, Array]]:
    """Return the tables ``grid``, ``neurons`` and ``distributions``, and what the grid averages.

    That is the threshold and each CP, as weightings x repeats x windows x pools.
    """
    repeats: list[list[Repeat]] = [[] for _ in weightings]
    parts, each = [], []
    with progress("Pooling model", n_repeats * (1 + len(weightings))) as advance:
        for index in range(n_repeats):
            for own, one in zip(
                repeats, pool.repeat(weightings, generator(seed, index)), strict=True
            ):
                own.append(one)
            advance(1)
        for name, own in zip(weightings, repeats, strict=True):
            label = pd.Index([name], name="weighting")
            grid, by_repeat = _grid(pool, label, own, sigmoid, criterion)
            each.append(by_repeat)
            parts.append([grid, *_members(pool, label, own)])
            advance(n_repeats)
    tables = (pd.concat(part, ignore_index=True) for part in zip(*parts, strict=True))
    stacked = {name: np.stack([one[name] for one in each]) for name in each[0]}
    return dict(zip(["grid", "neurons", "distributions"], tables, strict=True)), stacked


def _grid(
    pool: Pool, label: pd.Index, repeats: list[Repeat], sigmoid: Sigmoid, criterion: float
) -> tuple[pd.DataFrame, dict[str, Array]]:
    classes, windows = pool.neurons.classes, pool.neurons.windows
    sizes = pd.DataFrame(
        itertools.product(*pool.sizes),
        columns=[class_column("n_units", c, classes) for c in classes],
    )
    sizes = sizes.assign(n_units=sizes.sum(axis=1))
    shape = (len(repeats), len(windows), len(sizes))
    counts = pd.DataFrame(np.reshape([one.n_correct for one in repeats], (-1, len(sigmoid.x))))
    # Many repeats have the same counts, which need fitting only once.
    same = counts.groupby(list(counts), sort=False).ngroup().to_numpy()
    y = counts.drop_duplicates().to_numpy() / pool.n_trials
    n = np.array(pool.n_trials)
    fits = np.concatenate(
        [sigmoid.fit(y[part], n)[0] for part in batches(len(y), len(sigmoid.x), 50_000)]
    )
    distance = sigmoids.threshold(sigmoid.model, fits, criterion)
    inside = sigmoid.brackets(fits, distance, y)[same].reshape(shape).mean(axis=0) > 0.5
    q1, median, q3 = np.quantile(distance[same].reshape(shape), [0.25, 0.5, 0.75], axis=0)
    columns = {"threshold": median, "threshold_in_range": inside}
    cp = np.reshape([one.cp for one in repeats], (*shape, len(classes)))
    (n_cp,), (mean,), (variance,) = group_moments(cp, np.zeros(len(cp), int), 1)
    for prefix, values in [("cp", mean), ("cp_se", np.sqrt(ratio(variance, n_cp)))]:
        columns |= {class_column(prefix, c, classes): values[..., i] for i, c in enumerate(classes)}
    columns |= {"threshold_q1": q1, "threshold_q3": q3}
    each = {class_column("cp", name, classes): cp[..., i] for i, name in enumerate(classes)}
    return tidy([label, windows, sizes], columns), each | {
        "threshold": distance[same].reshape(shape)
    }


def _members(pool: Pool, label: pd.Index, repeats: list[Repeat]) -> list[pd.DataFrame]:
    """Describe the neurons of the largest pool: one by one, and by class."""
    neurons = pool.neurons
    d_prime, draws, described = neurons.d_prime(), [], []
    for index, name in enumerate(neurons.classes):
        members = np.concatenate([one.members[index] for one in repeats])
        weights = np.concatenate([one.weights[index] for one in repeats], axis=1)
        cp = np.concatenate([one.member_cp[index] for one in repeats], axis=1)
        draws.append((members, np.stack([weights, cp]).T))
        for quantity, values in [("weight", weights), ("d_prime", d_prime[:, members]), ("cp", cp)]:
            which = pd.DataFrame({"cell_class": [name], "quantity": [quantity]})
            linked = {"r_with_d_prime": _correlation(values, d_prime[:, members])}
            described.append(tidy([label, which, neurons.windows], _distribution(values) | linked))
    members, values = map(np.concatenate, zip(*draws, strict=True))
    weights, cp = group_moments(values, members, len(neurons.table)).mean.T
    columns = {"amplitude": neurons.amplitude(), "d_prime": d_prime, "weight": weights, "cp": cp}
    each = tidy([label, neurons.windows, neurons.table], columns)
    return [each[each["weight"].notna()], pd.concat(described)]


def _correlation(values: Array, d_prime: Array) -> Array:
    """Return Pearson's r for each row; NaN if either is constant."""
    both = values, np.where(np.isnan(values), np.nan, d_prime)
    a, b = ((v - np.nanmean(v, axis=1, keepdims=True)).round(12) for v in both)
    spread = np.sqrt(np.nansum(a**2, axis=1) * np.nansum(b**2, axis=1))
    return ratio(np.nansum(a * b, axis=1), spread)


def _distribution(values: Array) -> dict[str, Array]:
    """Summarise each row by Eqs. 5 and 6 of Jiang et al. (2015). A constant has no skew."""
    q1, median, q3 = np.nanquantile(values, [0.25, 0.5, 0.75], axis=1)
    mean = np.nanmean(values, axis=1)
    centred = values - mean[:, None]
    second, third = np.nanmean(centred**2, axis=1), np.nanmean(centred**2 * centred, axis=1)
    skewness = third / np.where(second > (1e-12 * mean) ** 2, second, np.inf) ** 1.5
    return {"mean": mean, "median": median, "iqr": q3 - q1, "skewness": skewness}


def goodness_of_fit(grid: pd.DataFrame, measured: Mapping[str, float]) -> pd.Series:
    """Return 100 (1 - the mean relative error of the measured columns): Eq. 2 of the paper."""
    errors = [(grid[name] - value).abs() / value for name, value in measured.items()]
    return 100 * (1 - sum(errors) / len(errors))
