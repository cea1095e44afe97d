"""Noise and signal correlations between pairs of units, and how they fall with distance."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.analysis import confounds
from nwbfi.analysis.information.noise import Noise, add_moments
from nwbfi.core.columns import Array, conditions, names_of, numeric_column
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.limits import MAX_ROWS, check_size
from nwbfi.core.responses import Responses, labelled, noted
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.core.usage import note_use
from nwbfi.numerics import drift, multiple
from nwbfi.numerics.intervals import skewed_interval, with_interval
from nwbfi.numerics.moments import group_moments, group_sums, ratio
from nwbfi.numerics.resampling import batches, bootstrap_counts, generator

MIN_TRIALS = 5
"""Fewest trials in a condition. Below this, a correlation is pulled far toward zero."""

_ALIKE = 0.9

_QUANTITIES = {
    "unit_id_a": Quantity("", "Id of the pair's first unit"),
    "unit_id_b": Quantity("", "Id of the pair's second unit"),
    "noise_correlation": Quantity("", "Pearson correlation of responses within conditions"),
    "noise_correlation_se": Quantity("", "Standard error of noise_correlation"),
    "noise_correlation_low": Quantity("", "Lower end of the confidence interval"),
    "noise_correlation_high": Quantity("", "Upper end of the confidence interval"),
    "p_value": Quantity("", "Two-sided p-value against no noise correlation"),
    "q_value": multiple.q_quantity(family="the pairs"),
    "signal_correlation": Quantity("", "Pearson correlation of mean responses across conditions"),
    "signal_correlation_se": Quantity("", "Bootstrap standard error of signal_correlation"),
    "signal_correlation_split": Quantity(
        "", "Signal correlation between disjoint halves of the trials, free of shared noise"
    ),
    "distance": Quantity("um", "Distance on the array; NaN across arrays"),
    "distance_start": Quantity("um", "Start of the distance bin"),
    "distance_stop": Quantity("um", "End of the distance bin"),
    "n_pairs": Quantity("", "Number of pairs"),
    **confounds.DRIFT_QUANTITIES,
}


@declare(
    command="correlations",
    stored_as="NoiseCorrelations",
    measures=["noise_correlation", "signal_correlation"],
    needs={"n_bootstrap": "stimulus"},
    time_course=False,
)
def noise_correlations(
    responses: Responses,
    stimulus: str | Sequence[str] | None = None,
    *,
    distance_bin: float | None = None,
    variance: Literal["exact", "liu2026"] = "exact",
    n_bootstrap: int = 200,
    confidence: float = 0.95,
    seed: int = 0,
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
) -> Result:
    """Measure noise and signal correlations for every pair of units, over the whole window.

    Responses are z-scored within each condition c of n_c trials, and::

        r_ij = sum_t z_ti z_tj / sum_c (n_c - 1)

    over the conditions in which both units vary. Standard errors come from each trial's influence
    on r, and a pair's is never below that of Gaussian responses. Its interval and p-value both
    use that error, on the scale of atanh r. The error of a mean over pairs allows for pairs that
    share units. A unit that never varies is dropped and logged.

    Parameters
    ----------
    responses : Responses
    stimulus : str or sequence of str, optional
        Trial columns that define the conditions; those with under 5 trials are dropped. Without
        it, all trials are one condition.
    distance_bin : float, optional
        Width of the distance bins in um. Default: the smallest spacing of the electrodes, widened
        to give at most 15 bins.
    variance : {"exact", "liu2026"}
        "liu2026" weights each condition by its own jackknife variance, which inflates r.
    n_bootstrap : int
        Draws for the standard error of signal correlations; 0 leaves it out.
    confidence : float
        Coverage of the interval of each noise correlation.
    seed : int
    within : str or sequence of str, optional
        Further trial columns to hold fixed for the noise. Signal correlations average over them.
    detrend : bool
        Remove slow drift from the noise, by fitting cosines over trials. Each costs a degree of
        freedom.

    Returns
    -------
    Result
        ``table`` has a row per pair: ``unit_id_a``, ``unit_id_b``, ``noise_correlation`` with its
        ``_se``, ``_low`` and ``_high``, ``p_value`` and ``q_value`` (the false discovery rate);
        with three or more conditions ``signal_correlation``;
        and, where units have positions, ``distance`` (um).
        ``tables["population"]`` has the mean with its interval, ``mean_rate`` and
        ``percent_drift``, and ``tables["distance"]`` the mean by distance.

    Examples
    --------
    >>> import numpy as np, nwbfi
    >>> rng = np.random.default_rng(0)
    >>> values = rng.normal(size=(500, 6)) + rng.normal(size=(500, 1))  # half is shared
    >>> pairs = nwbfi.noise_correlations(nwbfi.Responses(values)).table
    >>> len(pairs), round(float(pairs["noise_correlation"].mean()), 1)
    (15, 0.5)
    """
    names = names_of(stimulus)
    held = [*names, *confounds.held_fixed(within, *names)]
    used, cells = _usable(responses, held)
    codes = conditions(used.trials, names)[1]
    rates, n_conditions = used.rates[:, :, 0], int(codes.max()) + 1
    pairs = np.triu_indices(rates.shape[1], 1)
    noise, drifting, notes = _noise(used, cells, held, detrend)
    r, se = noise.pooled() if variance == "exact" else noise.jackknife_weighted()
    r, se, dof = r[pairs], se[pairs], noise.free * noise.dof[pairs]
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.nan_to_num(se / (1 - r**2), posinf=0)  # on the scale of atanh r
        t = np.arctanh(np.abs(r)) / spread
        reach = special.stdtrit(dof, (1 + confidence) / 2) * spread
        low, high = np.tanh(np.arctanh(r) - reach), np.tanh(np.arctanh(r) + reach)
    table = pd.DataFrame(
        {
            "unit_id_a": used.units.index[pairs[0]],
            "unit_id_b": used.units.index[pairs[1]],
            "noise_correlation": r,
            "noise_correlation_se": se,
            "noise_correlation_low": low,
            "noise_correlation_high": high,
            "p_value": (p_values := 2 * special.stdtr(dof, -t)),
            "q_value": multiple.q_values(p_values),
            "n_trials": noise.n_trials[pairs],
        }
    )
    if n_conditions >= 3:
        signal = _signal(rates, codes, n_conditions, n_bootstrap, seed)
        table = table.assign(**{name: matrix[pairs] for name, matrix in signal.items()})
    if undefined := int(table.isna().any(axis=1).sum()):
        notes.append(
            f"The correlation is NaN for {plural(undefined, 'pair')}: the units never vary in the "
            "same condition, or one has the same mean in all. Use --min-rate to leave such out."
        )
    notes += look_alikes(noise.r, noise.dof, used.units.index)

    def mean_over(chosen: Array) -> dict[str, float]:
        chosen = chosen & np.isfinite(r)
        mean, (error, skew) = r[chosen].mean(), noise.mean_error(pairs[0][chosen], pairs[1][chosen])
        below, above = skewed_interval(error, skew, dof[chosen].max(), confidence)
        return {
            "n_pairs": int(chosen.sum()),
            "noise_correlation": mean,
            "noise_correlation_se": error,
            "noise_correlation_low": max(mean + below, -1),
            "noise_correlation_high": min(mean + above, 1),
        }

    if not np.isfinite(r).any():
        raise InputError("No two units vary in the same condition. Use a longer window.")
    overall = mean_over(np.ones(len(r), bool))
    overall |= {"mean_rate": rates.mean(), "percent_drift": 100 * drifting.share}
    tables = {"population": pd.DataFrame([overall])}
    distance = _distances(used.units, pairs)
    if distance is not None:
        table["distance"] = distance
        width = _bin_width(distance, distance_bin)
        nearest = np.where(np.isfinite(r), np.floor(distance / width + 0.5), np.nan)
        tables["distance"] = pd.DataFrame(
            {"distance_start": max(0.0, (k - 0.5) * width), "distance_stop": (k + 0.5) * width}
            | {"distance": distance[nearest == k].mean(), **mean_over(nearest == k)}
            for k in np.unique(nearest[np.isfinite(nearest)])
        )
    among = f"within each value of {', '.join(held)}" if held else "over all trials"
    weighting = (
        "degrees of freedom"
        if variance == "exact"
        else "inverse jackknife variance (Liu et al. 2026)"
    )
    method = (
        f"Noise correlations are Pearson correlations of responses {among}, combined by "
        f"{weighting}."
    )
    if noise.free < 1:
        method += f" Drift was removed by fitting {drifting.n_slow} cosines over trials."
    if "signal_correlation" in table:
        method += " Signal correlations are those of the mean responses across conditions."
    return Result(
        "noise_correlations",
        table,
        _QUANTITIES | {"mean_rate": Quantity(used.rate_unit, "Mean response of the units")},
        tables=tables,
        summary=(
            f"Mean noise correlation {with_interval(overall, 'noise_correlation')}"
            f" ({100 * confidence:g}% interval;"
            f" {plural(int(overall['n_pairs']), 'pair')}, {among})."
        ),
        method=method,
        provenance=provenance_of(used, notes, stimulus=names),
    )


def _noise(
    used: Responses, cells: Array, names: list[str], detrend: bool
) -> tuple[Noise, drift.Drift, list[str]]:
    """Return the noise, its drift, and warnings of what else may pass for a correlation."""
    order = confounds.Order.of(used.trials, cells)
    rates, cells = used.rates[order.rows, :, 0], cells[order.rows]
    noise = Noise(rates, cells)
    found, notes = drift.measure(noise.z), []
    if detrend:
        noise = Noise(rates, cells, found.n_slow)
        notes = [] if order.known else [confounds.unknown_order(names)]
    elif found.found:
        notes = _drift_effect(noise, Noise(rates, cells, found.n_slow), found)
    trials = used.trials.iloc[order.rows]
    return noise, found, notes + confounds.unnamed_factor(trials, noise.z, cells, names)


def _drift_effect(noise: Noise, steady: Noise, found: drift.Drift) -> list[str]:
    """Warn if the drift moves the mean correlation, or scatters the pairs' beyond their errors."""
    first, second = np.nonzero(np.triu(np.isfinite(noise.r + steady.r), 1))
    if not len(first):
        return []
    before, after = noise.r[first, second], steady.r[first, second]
    if abs(np.mean(before - after)) > max(noise.mean_error(first, second)[0] / 2, 0.002):
        effect = f"which moves the mean correlation: {before.mean():.3f} with it, "
        return [confounds.drift_warning(found, f"{effect}{after.mean():.3f} without")]
    # Removing cosines moves each pair a little even where there is no drift.
    scatter = np.mean((before - after) ** 2 * noise.dof[first, second]) - (1 / steady.free - 1)
    effect = "which gives pairs correlations by chance that their errors do not allow for"
    return [confounds.drift_warning(found, effect)] if scatter > 0.15 else []


def look_alikes(r: Array, dof: Array | float, unit_ids: pd.Index) -> list[str]:
    """Warn of pairs whose noise correlation is, by 2 SE, above that of distinct neurons."""
    alike = np.abs(r) > np.tanh(np.arctanh(_ALIKE) + 2 / np.sqrt(np.maximum(dof - 2, 0.1)))
    pairs = [unit_ids[pair].tolist() for pair in np.argwhere(np.triu(alike, 1))]
    text = f"These pairs correlate above {_ALIKE}, as duplicated units do: {listing(pairs)}."
    return [f"{text} Leave one of each out with --units."] if pairs else []


def _usable(responses: Responses, names: list[str]) -> tuple[Responses, Array]:
    used = common_set(labelled(responses, *names).whole_window())
    n_units = used.values.shape[1]
    check_size("Keep fewer units with --units.", MAX_ROWS, pairs=n_units * (n_units - 1) // 2)
    codes = conditions(used.trials, names)[1]
    used = used.drop_trials(
        np.bincount(codes)[codes] < MIN_TRIALS, f"under {MIN_TRIALS} trials in its condition"
    )
    found, codes = conditions(used.trials, names)
    constant = ~group_moments(used.rates[:, :, 0], codes, len(found)).variance.any(axis=0)
    if constant.any():
        ids = listing(used.units.index[constant])
        used = noted(
            used.drop_units(constant, "no variance across trials"),
            f"Left out {plural(constant.sum(), 'unit')} with no variance across trials: {ids}.",
        )
    if used.values.shape[1] < 2:
        raise InputError("Correlations need at least two units that vary. Select more units.")
    return used, codes


def _standardised(means: Array) -> Array:
    centred = means - means.mean(axis=-2, keepdims=True)
    length = np.linalg.norm(centred, axis=-2, keepdims=True)
    return ratio(
        centred, np.where(length > 1e-12 * np.abs(means).max(axis=-2, keepdims=True), length, 0)
    )


def _signal(
    rates: Array, codes: Array, n_conditions: int, n_bootstrap: int, seed: int
) -> dict[str, Array]:
    """Return matrices of units x units, of which only the upper triangles count."""
    curves = _standardised(group_moments(rates, codes, n_conditions).mean)
    columns = {"signal_correlation": curves.T @ curves}
    members = [np.flatnonzero(codes == code) for code in range(n_conditions)]
    if n_bootstrap:
        rng = generator(seed)
        moments = np.zeros((3, rates.shape[1], rates.shape[1]))
        for draws in batches(n_bootstrap, len(rates) + n_conditions * rates.shape[1]):
            n_draws = draws.stop - draws.start
            means = [
                bootstrap_counts(rng, len(rows), n_draws) @ rates[rows] / len(rows)
                for rows in members
            ]
            add_moments(moments, _standardised(np.stack(means, axis=1)))
        count, sums, squares = moments
        spread = ratio(squares - ratio(sums**2, count), count - 1)
        columns["signal_correlation_se"] = np.sqrt(np.maximum(spread, 0))
    half = np.empty(len(codes), np.int64)
    for rows in members:
        half[rows] = np.arange(len(rows)) % 2
    groups = half * n_conditions + codes
    halves = group_sums(rates, groups, 2 * n_conditions) / np.bincount(groups)[:, None]
    split = _standardised(halves[:n_conditions]).T @ _standardised(halves[n_conditions:])
    return columns | {"signal_correlation_split": (split + split.T) / 2}


def _distances(units: pd.DataFrame, pairs: tuple[Array, ...]) -> Array | None:
    if "array_x" not in units or "array_y" not in units:
        return None
    axes = [name for name in ("array_x", "array_y", "array_z") if name in units]
    note_use("array", *axes)
    position = np.column_stack([numeric_column(units, name, "unit") for name in axes])
    distance = np.linalg.norm(position[pairs[0]] - position[pairs[1]], axis=1)
    if "array" in units:
        array = pd.factorize(units["array"])[0]
        distance[array[pairs[0]] != array[pairs[1]]] = np.nan
    return distance if np.any(distance > 0) else None


def _bin_width(distance: Array, width: float | None) -> float:
    farthest = np.nanmax(distance)
    if width is None:
        spacing = distance[distance > 0].min()
        return float(spacing * np.ceil(farthest / spacing / 14.5))
    if not width >= farthest / 1000:
        raise InputError(
            f"distance_bin is in um and must be at least {farthest / 1000:.3g}; got {width}."
        )
    return width
