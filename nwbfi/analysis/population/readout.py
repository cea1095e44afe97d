"""Whether the animal reads a population out well (Haefner et al. 2013; Pitkow et al. 2015)."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from nwbfi.analysis.behavior.trials import with_two_choices
from nwbfi.analysis.confounds import DRIFT_QUANTITIES, held_fixed
from nwbfi.analysis.information.comparisons import leave_out_units
from nwbfi.analysis.information.estimators import bias_corrected
from nwbfi.analysis.population import choice_signals, nuisance
from nwbfi.analysis.population.choice_signals import Signals, Task
from nwbfi.core.columns import Array, levels
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, show, warn
from nwbfi.core.limits import MAX_ROWS, check_count, check_size
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of
from nwbfi.numerics.moments import group_moments
from nwbfi.numerics.resampling import generator


@declare(
    command="readout",
    cites=["haefner2013", "pitkow2015"],
    measures=["slope"],
    time_course=False,
)
def readout_optimality(
    responses: Responses,
    stimulus: str,
    choice: str,
    *,
    between: Sequence[object] | None = None,
    choices: Sequence[object] | None = None,
    choice_levels: Literal["zero", "all"] = "zero",
    min_trials: int = 10,
    lapses: bool = False,
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
    n_bootstrap: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Compare each unit's choice correlation with what an optimal read-out predicts.

    At one stimulus, with p the share of choice B, z = Phi^-1(p), and a_i = f_i / sd_i::

        C_i   = (mean_B - mean_A) / sd_i * p (1 - p) / phi(z)
        slope = sqrt(I_behavior) sum_i C_i a_i / I_shuffle

    C is the correlation with the decision variable. Unlike CP, it does not grow as choices become
    one-sided. An optimal linear read-out gives C_i = a_i / sqrt(I_behavior), and so a slope of 1,
    however few of its units are recorded. Units that are neither read out nor correlated with those
    that are give 0. Feedback of the choice raises C too, so a slope of 1 is no proof.

    Parameters
    ----------
    responses : Responses
        Trials x units, error trials included; time bins are merged.
    stimulus : str
        Trial column of numbers, or of two labels.
    choice : str
        Trial column. B is the choice that goes with the higher stimuli.
    between : (A, B), optional
        The two stimuli that give the units' sensitivity. Default: a line through all but zero.
    choices : (A, B), optional
        The two choices, where the column has more values.
    choice_levels : {"zero", "all"}
        Where C is measured: at zero signal, or at every stimulus with enough of both choices, which
        is also used if zero has too few.
    min_trials : int
        Trials of each choice that a stimulus needs for C.
    lapses : bool
        Fit lapse rates with the cumulative Gaussian whose 1 / sigma^2 is I_behavior.
    within : str or sequence of str, optional
        Further trial columns to hold fixed.
    detrend : bool
        Remove slow drift over trials, by fitting cosines beside the stimulus.
    n_bootstrap : int
        Draws of trials within each stimulus, for the intervals; at least 20.
    confidence : float
    seed : int

    Returns
    -------
    Result
        ``table`` has one row: ``slope``, ``slope_low``, ``slope_high``, p-values against 0 and 1,
        ``i_behavior`` and ``i_shuffle``. The slope is NaN if the units show no information.
        ``tables["units"]`` has ``choice_correlation`` and ``predicted_correlation`` with intervals,
        ``sensitivity`` (a), ``cp_implied`` and ``readout_weight``.

    Examples
    --------
    The choice follows the sum of 20 equal units, which is optimal, and five are recorded.

    >>> import nwbfi, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.choice([-1, 0, 1], 6000)
    >>> pool = 0.3 * signal[:, None] + rng.normal(size=(6000, 20))
    >>> trials = {"signal": signal, "choice": pool.sum(axis=1) > 0}
    >>> responses = nwbfi.Responses(pool[:, :5], trials)
    >>> row = nwbfi.readout_optimality(responses, "signal", "choice", n_bootstrap=100).table.iloc[0]
    >>> bool(row.slope_low < 1 < row.slope_high)
    True
    """
    check_count("min_trials", min_trials, least=2)
    check_count("n_bootstrap", n_bootstrap, least=20)
    if stimulus == choice:
        raise InputError(f"{choice!r} cannot be both the choice and the stimulus.")
    fixed = held_fixed(within, stimulus, choice)
    used = labelled(responses.whole_window(), stimulus, choice, *fixed)
    if choices is None and len(made := levels(used.trials, choice).values) > 2:
        raise InputError(f"{choice!r} has the values {listing(made)}. Name two with --choices A B.")
    used = common_set(with_two_choices(used, choice, choices)[0])
    used, is_b, named = with_two_choices(used, choice, choices)
    task, flipped = _task(used, stimulus, is_b, between, choice_levels, min_trials)
    used = _without_constant_units(used, task)
    values = used.rates[:, :, 0]
    largest = max(values.shape)
    check_size("Ask for fewer draws.", 4 * MAX_ROWS, draws=n_bootstrap, rows=largest)
    effect = "which passes for choice correlation if the animal's bias drifts too"
    # The choice, and whatever follows from it, is meant to explain the residuals.
    cells = 2 * task.level + task.is_b
    held = nuisance.examined(used.trials, values, cells, [stimulus, choice], fixed, detrend, effect)
    values, kept = choice_signals.cleaned(values, task, held)
    signals = choice_signals.measure(values, task, kept, lapses, n_bootstrap, generator(seed))
    row = {
        "n_units": values.shape[1],
        "n_trials": len(values),
        "n_choice_trials": int(task.for_choice[task.level].sum()),
        **_slope(signals, confidence),
        "i_behavior": signals.behavior[0] ** 2,
        "mean_choice_correlation": signals.correlation[0].mean(),
        "percent_drift": held.percent_drift,
    }
    found = levels(used.trials, stimulus)
    at = f"{stimulus} = {listing(found.values[task.for_choice].tolist())}"
    named = named[::-1] if flipped else named
    return Result(
        "readout_optimality",
        pd.DataFrame([row]),
        _quantities(f"1/({stimulus})" if found.numeric else ""),
        tables={"units": _units(used.units.index, values, task, signals, confidence)},
        summary=_summary(row, f"{at}, toward {choice} = {show(named[1])}", confidence),
        method=_method(at, n_bootstrap, lapses) + nuisance.method(fixed, held),
        provenance=provenance_of(used, choices=named),
    )


def _task(
    used: Responses,
    stimulus: str,
    is_b: Array,
    between: Sequence[object] | None,
    choice_levels: str,
    min_trials: int,
) -> tuple[Task, bool]:
    """Give each level its part. Also return whether the choices were swapped, to rise with it."""
    found = levels(used.trials, stimulus)
    if len(found.values) < 2 or (len(found.values) > 2 and not found.numeric):
        raise InputError(
            f"{stimulus!r} must hold numbers or two labels, and holds {listing(found.values)}. "
            "Choose the trials with --where, or another --stimulus."
        )
    x = found.values.astype(float) if found.numeric else np.arange(2.0)
    r = np.corrcoef(x[found.codes], is_b)[0, 1]
    is_b = is_b if r >= 0 else ~is_b
    n, n_b = np.bincount(found.codes), np.bincount(found.codes, is_b).astype(int)
    fewer = np.minimum(n_b, n - n_b)
    if not (for_choice := fewer >= min_trials).any():
        raise InputError(
            f"Choice correlations need {min_trials} trials of each choice at one value of "
            f"{stimulus!r}; the best has {fewer.max()} of the rarer. Keep the error trials, group "
            "the stimulus values, or lower --min-trials."
        )
    if x[n_b < n].max() <= x[n_b > 0].min():
        raise InputError(
            f"Only one value of {stimulus!r} has both choices, so the animal's threshold cannot be "
            "measured. Keep the error trials, and stimuli near threshold."
        )
    if abs(r) * np.sqrt(len(is_b)) < 3:
        warn(f"Choices do not follow {stimulus!r} clearly, so the prediction is poorly known.")
    zero = (x == 0) & (x[0] < 0 < x[-1])
    if choice_levels == "zero" and (for_choice & zero).any():
        for_choice = zero
    for_signal = ~zero if between is None else np.isin(range(len(x)), found.find_pair(between))
    if np.sum((n - 1) * for_signal) < 10:
        raise InputError(
            f"The units' sensitivity needs at least 10 repeats of the values of {stimulus!r}. "
            "Widen --where, or group the stimulus values."
        )
    return Task(x, found.codes, is_b, for_choice, for_signal), bool(r < 0)


def _without_constant_units(used: Responses, task: Task) -> Responses:
    varies = group_moments(used.rates[:, :, 0], task.level, len(task.x)).variance > 0
    constant = ~(np.any(varies[task.for_choice], axis=0) & np.any(varies[task.for_signal], axis=0))
    return leave_out_units(used, constant, "no variance across trials")


def _slope(signals: Signals, confidence: float) -> dict[str, float]:
    """Return the slope, and the slopes that the data do not reject (Fieller's interval)."""
    c, a, behavior, dof, noise_floor = signals
    shuffle = bias_corrected(a**2, 1, dof, noise_floor).sum(axis=1)
    parts = np.array([behavior * np.sum(c * a, axis=1), shuffle])  # (top, bottom) x draws
    # A bootstrap counts the variance of noise times noise three times over. Count it once.
    c_noise, a_noise = c[1:] - c[0], a[1:] - a[0]
    products = np.cov([behavior[0] * np.sum(c_noise * a_noise, axis=1), np.sum(a_noise**2, axis=1)])
    values, vectors = np.linalg.eigh(np.cov(parts[:, 1:]) - 3 * products)
    covariance = products + (vectors * np.maximum(values, 0)) @ vectors.T
    top, bottom = parts[:, 0]

    def p_value(slope: float) -> float:
        contrast = np.array([1, -slope])
        return 2 * ndtr(-abs(top - slope * bottom) / np.sqrt(contrast @ covariance @ contrast))

    form = np.outer(parts[:, 0], parts[:, 0]) - ndtri((1 + confidence) / 2) ** 2 * covariance
    names = ["slope", "slope_low", "slope_high", "p_value", "p_value_optimal"]
    if bottom <= 0 or form[1, 1] <= 0:
        warn("I_shuffle is within its error of zero, so nothing is predicted and the slope is NaN.")
        return dict.fromkeys(names, np.nan) | {"i_shuffle": bottom}
    reach = np.sqrt(form[0, 1] ** 2 - form[0, 0] * form[1, 1])
    low, high = (form[0, 1] - reach) / form[1, 1], (form[0, 1] + reach) / form[1, 1]
    found = [top / bottom, low, high, p_value(0), p_value(1)]
    return dict(zip(names, found, strict=True)) | {"i_shuffle": bottom}


def _units(
    ids: pd.Index, values: Array, task: Task, signals: Signals, confidence: float
) -> pd.DataFrame:
    columns: dict[str, Any] = {"unit_id": ids}
    for name, draws in [
        ("choice_correlation", signals.correlation),
        ("predicted_correlation", signals.sensitivity / signals.behavior[:, None]),
    ]:
        margin = ndtri((1 + confidence) / 2) * draws[1:].std(axis=0, ddof=1)
        columns |= {
            name: draws[0],
            f"{name}_low": draws[0] - margin,
            f"{name}_high": draws[0] + margin,
        }
    columns["sensitivity"] = signals.sensitivity[0]
    n, n_b = (count[task.for_choice] for count in task.counts())
    each = [choice_signals.implied_cp(signals.correlation[0], p) for p in n_b / n]
    columns["cp_implied"] = np.average(each, axis=0, weights=n_b * (n - n_b) / n)
    columns["readout_weight"] = _weights(values, task, signals.correlation[0])
    return pd.DataFrame(columns)


def _weights(values: Array, task: Task, correlation: Array) -> Array:
    """Return S^-1 (C sd), of length 1; NaN where the covariance has no inverse."""
    rows = task.for_choice[task.level]
    residuals = (values - group_moments(values, task.level, len(task.x)).mean[task.level])[rows]
    if len(residuals) - task.for_choice.sum() < values.shape[1] + 4:
        return np.full(values.shape[1], np.nan)
    scaled, _, rank, _ = np.linalg.lstsq(
        np.atleast_2d(np.corrcoef(residuals.T)), correlation, 1e-10
    )
    weights = scaled / residuals.std(axis=0)
    return weights / (np.linalg.norm(weights) or 1) if rank == len(weights) else weights * np.nan


def _summary(row: dict[str, Any], where: str, confidence: float) -> str:
    first = f"Choice correlations at {where}: mean {row['mean_choice_correlation']:.3f}."
    if np.isnan(row["slope"]):
        return f"{first}\nThe units show no information, so there is no prediction to compare."
    return (
        f"{first}\nSlope against the optimal prediction {row['slope']:.2f} ({100 * confidence:g}% "
        f"interval {row['slope_low']:.2f} to {row['slope_high']:.2f}); 1 is optimal, and 0 is no "
        "relation to the choice."
    )


def _method(at: str, n_bootstrap: int, lapses: bool) -> str:
    return (
        f"Choice correlations were measured at {at} (Haefner et al. 2013), and regressed through "
        "the origin on their prediction for an optimal linear read-out, the ratio of the animal's "
        "threshold to each unit's (Pitkow et al. 2015), with the sampling noise of the prediction "
        "taken out. The animal's threshold is the SD of a cumulative Gaussian "
        f"{'with' if lapses else 'without'} lapses. Intervals come from {n_bootstrap} bootstrap "
        "draws of trials within stimuli, by Fieller's method for the slope."
    )


def _quantities(per_step: str) -> dict[str, Quantity]:
    information = per_step and f"{per_step}^2"
    estimates = {
        "slope": Quantity("", "Choice correlations over their optimal prediction; 1 is optimal"),
        "choice_correlation": Quantity("", "Correlation with the decision variable"),
        "predicted_correlation": Quantity("", "That correlation under an optimal read-out"),
    }
    return (
        interval_quantities(estimates)
        | DRIFT_QUANTITIES
        | {
            "p_value": Quantity("", "Two-sided p-value against a slope of 0"),
            "p_value_optimal": Quantity("", "Two-sided p-value against a slope of 1"),
            "n_choice_trials": Quantity("", "Trials that the choice correlations come from"),
            "mean_choice_correlation": Quantity("", "Mean of choice_correlation over the units"),
            "i_behavior": Quantity(information, "1 / sigma^2 of the psychometric function"),
            "i_shuffle": Quantity(information, "Sum of the units' own information"),
            "sensitivity": Quantity(per_step, "Slope of the response over its SD"),
            "cp_implied": Quantity("", "CP of Gaussian responses with this choice correlation"),
            "readout_weight": Quantity(
                "",
                "Implied weight; right only if the whole pool is recorded and nothing is fed back",
            ),
        }
    )
