"""Receptive fields from probes flashed at one position at a time."""

from typing import Literal

import numpy as np
import pandas as pd

from nwbfi.analysis.confounds import Order, blocked_drift
from nwbfi.analysis.receptive_fields.detection import Grid, spans, strongest
from nwbfi.analysis.receptive_fields.fields import Mapped, Options, describe_fields
from nwbfi.analysis.tuning.samples import Sample, resampled
from nwbfi.core.columns import Array, levels, numeric_column
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_size
from nwbfi.core.progress import progress
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Result, provenance_of
from nwbfi.numerics import drift
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.resampling import batches, generator, permutation_p
from nwbfi.numerics.roc import gap_patterns
from nwbfi.numerics.shuffling import Blocks

_MOST_CELLS = 40_000  # distinct values of x times those of y

_NEIGHBOURS = 20  # flashes, among which a local shuffle moves positions
_LONG_STAY = 5  # flashes in a row at one position, from which that shuffle has too little to move


@declare(
    command="rf",
    stored_as="ReceptiveFields",
    measures=[
        "center_x",
        "center_y",
        "sigma_major",
        "sigma_minor",
        "area",
        "eccentricity",
        "latency",
    ],
    only=["x", "y"],
    needs={"confidence": "n_bootstrap"},
    formerly={"null": "shuffle"},
    one_at_a_time=True,
)
def receptive_fields(
    responses: Responses,
    x: str,
    y: str,
    *,
    model: Literal["ellipse", "round"] = "ellipse",
    n_permutations: int = 1000,
    max_p: float = 0.01,
    n_bootstrap: int = 0,
    confidence: float = 0.95,
    seed: int = 0,
    null: Literal["local", "shuffle"] = "local",
) -> Result:
    """Map each unit's receptive field from probes flashed at known positions.

    The map is the mean rate at each position. With time bins it is that of the run of bins where
    the field stands out most. The p-value shuffles positions among trials, and repeats the whole
    search. A field is then fitted, with u and v along and across its long axis, by::

        baseline + amplitude exp(-u^2 / (2 sigma_major^2) - v^2 / (2 sigma_minor^2))

    A unit with no field, a silent one too, has ``has_field`` false and NaN for its geometry. One
    whose field covers a single probe has ``resolved`` false: its centre is fitted with both SDs at
    half the probe spacing, which is then only an upper limit.

    Parameters
    ----------
    responses : Responses
        A trial per flash. Time bins are needed for a latency.
    x, y : str
        Trial columns that hold the probe's position, in the same unit.
    model : {"ellipse", "round"}
        The Gaussian to fit.
    n_permutations : int
    max_p : float
        The largest p-value that counts as a field. It is not corrected for the number of units.
    n_bootstrap : int
        Resamplings of each position's trials, for intervals; 0 for none.
    confidence : float
    seed : int
    null : {"local", "shuffle"}
        Where responses drift, "local" shuffles positions only among neighbouring flashes, so that
        a grid which was swept in order cannot turn drift into a field.

    Returns
    -------
    Result
        ``table`` has a row per unit: ``has_field``, ``p_value``, ``center_x``, ``center_y``,
        ``sigma_major``, ``sigma_minor``, ``angle``, ``area``, ``eccentricity``, ``latency`` and
        ``r2``. ``arrays["map"]`` is units x ``arrays["y"]`` x ``arrays["x"]``.
        ``tables["aggregate"]`` and ``arrays["aggregate_map"]`` give each array's joint field.

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.simulate_mapping(2, n_frames=100).session.responses(window=(0, 0.2))
    >>> fields = nwbfi.receptive_fields(responses, "x", "y", n_permutations=200)
    >>> fields.table[["has_field", "center_x", "center_y"]].round(1)
       has_field  center_x  center_y
    0       True       3.8      -7.0
    1       True       4.2      -7.2
    """
    options = Options(model, n_permutations, max_p, n_bootstrap, confidence, seed)
    used = labelled(responses, x, y)
    grid, codes = _positions(used, x, y)
    observed = ~np.isnan(used.values).any(axis=2)
    seen_at = group_moments(np.where(observed, 0, np.nan), codes, len(grid.points[0])).n
    used = used.drop_units((seen_at > 0).sum(axis=0) < 9, "observed at fewer than 9 positions")
    rates = np.where(np.isnan(used.values).any(axis=2, keepdims=True), np.nan, used.rates)
    (_, n_units, n_bins), n_places = rates.shape, len(grid.points[0])
    check_size("Use wider bins.", 200_000_000, units=n_units, bins=n_bins, cells=grid.probed.size)
    lengths = np.ones(n_bins) if used.durations is None else used.durations.mean(axis=0)
    runs = spans(n_bins)
    means = runs * lengths / (runs @ lengths)[:, None]  # turns bins' rates into each run's

    best, p_value = np.empty(n_units, int), np.empty(n_units)
    z, weights = np.empty((2, n_units, n_places))
    with progress("Permuting", n_units) as advance:
        for seen, columns in gap_patterns(rates[:, :, 0]):
            totals = rates[np.ix_(seen, columns)].sum(axis=2)
            in_time = _order_if_drifting(used.trials[seen], totals, codes[seen], null)
            for part in batches(len(columns), n_bins * len(codes), budget=2_000_000):
                own = columns[part]
                found = _test(grid, codes[seen], rates[np.ix_(seen, own)], means, options, in_time)
                best[own], p_value[own], z[own], weights[own] = found
                advance(len(own))
    by_time = group_moments(rates, codes, n_places).mean.transpose(1, 2, 0)

    def resample(row: int, fitted: Array) -> Array:
        seen, draws = ~np.isnan(rates[:, row, 0]), np.full((n_bootstrap, n_places), np.nan)
        places, own = np.unique(codes[seen], return_inverse=True)
        trials = rates[seen, row] @ means[best[row], :, None]
        moments = group_moments(trials, own, len(places))
        sample = Sample(np.array([row]), places, own, trials, np.ones(len(own)), moments)
        draws[:, places] = resampled(sample, fitted[places, None], 7, n_bootstrap, seed)[:, :, 0]
        return draws

    maps = np.einsum("ub,ubp->up", means[best], by_time)
    found_maps = (by_time, used.bin_edges, runs[best], maps, weights, z, p_value)
    remedy = "Check that each field is the same in both halves of the trials, with --where."
    notes = blocked_drift(used.trials, rates.sum(axis=2), codes, [x, y], remedy, _LONG_STAY)
    return describe_fields(
        Mapped(grid, used.units, *found_maps, resample, used.rate_unit, ""),
        options,
        f"Receptive fields were mapped as the mean response at each position ({x}, {y}).",
        provenance_of(used, notes),
    )


def _positions(responses: Responses, x: str, y: str) -> tuple[Grid, Array]:
    """Return the grid, and each trial's place among its probed positions."""
    if x == y:
        raise InputError(f"x and y must be two different columns; got {x!r} twice.")
    for name in (x, y):
        numeric_column(responses.trials, name)
    across, down = levels(responses.trials, x), levels(responses.trials, y)
    shape = len(down.values), len(across.values)
    if shape[0] * shape[1] > _MOST_CELLS:
        raise InputError(
            f"{x!r} and {y!r} take {shape[1]:,} and {shape[0]:,} values, too many for a map. Round "
            "them to a grid first, as in session.trials['x'] = session.trials['x'].round()."
        )
    cells, codes = np.unique(down.codes * shape[1] + across.codes, return_inverse=True)
    probed = np.isin(np.arange(shape[0] * shape[1]), cells).reshape(shape)
    return Grid(across.values.astype(float), down.values.astype(float), probed), codes


def _order_if_drifting(
    trials: pd.DataFrame, totals: Array, codes: Array, null: str
) -> Array | None:
    """Return the trials in time order, if shuffles have to be local."""
    order = Order.of(trials, codes)
    if null != "local" or not order.known:
        return None
    residuals = drift.CellModel(codes[order.rows]).residuals(totals[order.rows])
    return order.rows if drift.measure(residuals).found else None


def _test(
    grid: Grid, codes: Array, rates: Array, means: Array, options: Options, in_time: Array | None
) -> tuple[Array, ...]:
    """Return each unit's best run of bins, its p-value, its z-scores and the trial counts."""
    from scipy import sparse

    (n_trials, n_units, n_bins), n_places = rates.shape, len(grid.points[0])
    n = np.bincount(codes, minlength=n_places)
    centred = np.where(np.ptp(rates, axis=0) > 0, rates - rates.mean(axis=0), 0)
    variance = np.einsum("sb,ubc,sc->us", means, np.einsum("tub,tuc->ubc", centred, centred), means)
    to_z = np.nan_to_num(ratio(means, np.sqrt(np.abs(variance) / n_trials)[:, :, None]))
    to_z, flat = to_z.astype(np.float32), centred.reshape(n_trials, -1)
    order, edges = np.argsort(codes, kind="stable"), np.r_[0, np.cumsum(n)]
    scale = 1 / np.sqrt(n[codes[order]])

    def z_scores(trials: Array) -> Array:
        sums = sparse.csr_array((scale, trials, edges), (n_places, n_trials)) @ flat
        return to_z @ sums.T.astype(np.float32).reshape(n_units, n_bins, n_places)

    def shuffled() -> Array:
        if in_time is None:
            return rng.permutation(n_trials)
        partners = np.empty(n_trials, np.int64)
        partners[in_time] = Blocks.of(n_trials, _NEIGHBOURS).shuffled(in_time, rng, 1)[0]
        return partners[order]

    z, rng = z_scores(order), generator(options.seed, 0)
    evidence = strongest(z, grid)
    null = [
        strongest(z_scores(shuffled()), grid).max(axis=1) for _ in range(options.n_permutations)
    ]
    best = evidence.argmax(axis=1)
    p_value = permutation_p(evidence.max(axis=1) * (1 - 1e-5), np.array(null))
    return best, p_value, np.where(n > 0, z[np.arange(n_units), best], np.nan), n
