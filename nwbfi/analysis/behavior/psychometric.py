"""Psychometric functions: bias, lapses and thresholds, with their intervals."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior import sigmoids
from nwbfi.analysis.behavior.directions import with_direction
from nwbfi.analysis.behavior.sigmoids import Model, Sigmoid
from nwbfi.analysis.behavior.trials import (
    Trials,
    outcomes,
    rising_choices,
    stimulus_values,
    trials_of,
)
from nwbfi.core.checks.stimuli import check_not_logarithms, checked_stimulus
from nwbfi.core.columns import Array, conditions, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, plural, show
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of, trial_quantities
from nwbfi.core.tidy import tidy
from nwbfi.numerics.intervals import corrected_interval
from nwbfi.numerics.resampling import (
    generator,
    percentile_interval,
    permutation_p,
)

_CURVE_POINTS = 101


class Curve(NamedTuple):
    """One fitted curve, the counts behind it, and its parametric bootstrap."""

    sigmoid: Sigmoid
    y: Array
    n: Array
    parameters: Array  # the fit, then each draw; shape (1 + draws, 5)
    deviance: Array  # likewise

    def thresholds(self, criterion: float) -> Array:
        """Return the threshold of the fit, then of each draw."""
        return sigmoids.threshold(self.sigmoid.model, self.parameters, criterion)

    def in_range(self, criterion: float) -> bool:
        """Return whether the tested stimuli bracket the threshold."""
        distance = self.thresholds(criterion)[:1]
        return bool(self.sigmoid.brackets(self.parameters[:1], distance, self.y[None])[0])


def fit_curve(
    x: Array,
    hit: Array,
    what: str,
    *,
    model: str,
    accuracy: bool,
    lapses: bool,
    n_bootstrap: int,
    rng: np.random.Generator,
) -> Curve:
    """Fit single trials, and refit draws from the fitted curve. `what` names them in an error."""
    tested, level, n = np.unique(x, return_inverse=True, return_counts=True)
    y = np.bincount(level, hit) / n
    sigmoid = Sigmoid(model, tested, accuracy, lapses)
    sigmoid.check_levels(what)
    parameters, deviance = sigmoid.fit(y[None], n)
    if n_bootstrap:
        draws = sigmoid.draw(parameters[0], n, n_bootstrap, rng)
        # With few levels a fresh search is cheap, and finds the other optimum that lapses allow.
        more = sigmoid.fit(draws, n, parameters[0] if len(n) > 50 else None)
        parameters, deviance = np.r_[parameters, more[0]], np.r_[deviance, more[1]]
    return Curve(sigmoid, y, n, parameters, deviance)


def interval_columns(
    name: str, values: Array, confidence: float, robust: bool = False
) -> dict[str, Any]:
    """Name an estimate, first on axis 0, and the interval of the draws that follow it."""
    if len(values) == 1:
        return {name: values[0]}
    if robust:
        low, high = corrected_interval(values[0], values[1:], confidence)
        return {name: values[0], f"{name}_low": low[()], f"{name}_high": high[()]}
    with np.errstate(invalid="ignore"):  # interpolating between infinite draws
        low, high = percentile_interval(values[1:], confidence)
    if np.isinf(values).any():
        low, high = np.nan_to_num([low, high], nan=np.inf, posinf=np.inf)
    return {name: values[0], f"{name}_low": low, f"{name}_high": high}


@declare(
    command="behavior",
    measures=["threshold"],
    needs={"confidence": "n_bootstrap", "between": "choice"},
    formerly={"errors": "plain"},
)
def psychometric_function(
    trials: Trials,
    stimulus: str,
    choice: str | None = None,
    *,
    direction: str | None = None,
    correct: str | None = None,
    by: str | Sequence[str] | None = None,
    between: Sequence[object] | None = None,
    model: Model = "gaussian",
    lapses: bool = False,
    criterion: float | None = None,
    where: str | None = None,
    n_bootstrap: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
    errors: Literal["robust", "plain"] = "robust",
) -> Result:
    """Fit a psychometric function by binomial likelihood.

    With u = (x - bias) / scale::

        P(choice B) = lapse_a + (1 - lapse_a - lapse_b) F(u)
        P(correct)  = lapse + (1 - 2 lapse) F(|x| / scale)

    F is the cumulative Gaussian or logistic of SD 1 (the scale is ``sigma``), or the Weibull
    1 - exp(-u^beta) / 2 mirrored about u = 0 (the scale is ``alpha``). The threshold is the
    distance from the bias at which F reaches the criterion, so lapses do not inflate it.

    Parameters
    ----------
    trials : Session, Responses or DataFrame
    stimulus : str
        Numeric trial column.
    direction : str, optional
        Trial column with the two sides or directions of an unsigned `stimulus`. The first value in
        order makes it negative.
    choice, correct : str
        Give one: the column of choices, or a column of 1 for correct and 0 for an error. With
        `correct`, trials at zero stimulus are left out.
    by : str or sequence of str, optional
        Fit each combination of these columns on its own.
    between : (A, B), optional
        The two choices. Default: the column's two values, B being the choice for higher stimuli.
    model : {"gaussian", "logistic", "weibull"}
        The curve to fit.
    lapses : bool
        Fit lapse rates, from 0 to 0.4. Otherwise they are zero.
    criterion : float, optional
        The proportion at threshold. Default: 0.816 for the Weibull, and 0.75 for the others.
    where : str, optional
        Keep the trials that match a pandas query.
    n_bootstrap : int
        Draws from the fitted curve, for the intervals and the test of fit; 0 leaves those out.
    confidence : float
        Coverage of the bias-corrected percentile intervals.
    seed : int
    errors : {"robust", "plain"}
        "plain" gives the percentile intervals of nwbfi 0.1.0, which are a little narrow.

    Returns
    -------
    Result
        ``table`` has a row per fit: ``threshold``, ``threshold_in_range`` (false if the tested
        stimuli do not bracket it), the parameters, each with ``_low`` and ``_high``, ``deviance``
        and ``fit_p_value``. With lapses, ``threshold_with_lapses`` is where the mean accuracy
        itself reaches the criterion. ``tables["levels"]`` has the data, and ``tables["curve"]``
        the fit.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(2, 700).session
    >>> fit = nwbfi.psychometric_function(session, "signal", "choice", n_bootstrap=0)
    >>> fit.table[["bias", "sigma"]].round(1)
       bias  sigma
    0   1.4   18.9
    """
    criterion = sigmoids.criterion_of(model, criterion)
    if (choice is None) == (correct is None):
        raise InputError("Give either --choice, the column of choices, or --correct, of outcomes.")
    groups = names_of(by)
    used = trials_of(trials, where, stimulus, str(choice or correct), *groups)
    used = checked_stimulus(used, stimulus)
    if choice is not None or direction is not None:
        used = with_direction(used, stimulus, direction, choice, *groups)
    if choice is not None:
        used, hit, between = rising_choices(used, stimulus, choice, between)
        x, measure = stimulus_values(used, stimulus), f"P({choice} = {show(between[1])})"
    else:
        used = used.drop_trials(stimulus_values(used, stimulus) == 0, f"{stimulus} is zero")
        x, hit = stimulus_values(used, stimulus), outcomes(used, str(correct))
        check_not_logarithms(stimulus, x, hit)
        x = np.abs(x)
        measure = "P(correct)"
    found, group = conditions(used.trials, groups)
    parts, notes, lines = [], [], []
    for index in range(len(found)):
        label = found.iloc[[index]]
        named = "".join(f", {name} = {show(label[name].tolist()[0])}" for name in groups)
        curve = fit_curve(
            x[group == index],
            hit[group == index],
            f"{stimulus!r}{named}",
            model=model,
            accuracy=choice is None,
            lapses=lapses,
            n_bootstrap=n_bootstrap,
            rng=generator(seed, index),
        )
        row = _row(curve, criterion, confidence, errors == "robust")
        parts.append([tidy([label], row), *_points(curve, label, confidence)])
        notes += _notes(curve, row, named)
        lines.append(f"Threshold{named}: {describe_threshold(row)}.")
    table, per_level, fitted = (pd.concat(part) for part in zip(*parts, strict=True))

    what = f"{sigmoids.NAMES[model]} {'with' if lapses else 'without'} lapses"
    return Result(
        "psychometric_function",
        table,
        trial_quantities(groups) | _quantities(stimulus, measure),
        tables={"levels": per_level, "curve": fitted},
        summary="\n".join(
            [f"{measure} against {stimulus}: {what}; threshold at {criterion:.1%}.", *lines[:8]]
        ),
        method=(
            f"A {what} was fitted to {measure} by binomial likelihood. The threshold is where the "
            f"lapse-free curve reaches {criterion:.1%}."
            + bool(n_bootstrap)
            * f" Intervals ({confidence:.0%}) and the test of fit come from {n_bootstrap} "
            "parametric bootstrap draws (Wichmann and Hill 2001)."
        ),
        provenance=provenance_of(used, notes, by=groups, between=between, criterion=criterion),
    )


def describe_threshold(row: Any) -> str:
    """Write a threshold with its interval, and say if it is out of range."""
    text = f"{row['threshold']:.4g}"
    if "threshold_low" in row:
        text += f" [{row['threshold_low']:.3g}, {row['threshold_high']:.3g}]"
    return text if row["threshold_in_range"] else f"{text}, OUTSIDE the tested range"


def _row(curve: Curve, criterion: float, confidence: float, robust: bool) -> dict[str, Any]:
    sigmoid = curve.sigmoid
    bias, _, _, low, high = curve.parameters.T
    values = {} if sigmoid.accuracy else {"bias": bias}
    values |= sigmoids.scale_columns(sigmoid.model, curve.parameters)
    values["threshold"] = curve.thresholds(criterion)
    if sigmoid.lapses:
        values |= {"lapse": low} if sigmoid.accuracy else {"lapse_a": low, "lapse_b": high}
        needed = (criterion - (low + high) / 2) / (1 - low - high)
        distance = sigmoids.threshold(
            sigmoid.model, curve.parameters, np.minimum(needed, 1 - 1e-12)
        )
        values["threshold_with_lapses"] = np.where(needed < 1, distance, np.inf)
    row = {name: value[0] for name, value in values.items()}
    row["threshold_in_range"] = curve.in_range(criterion)
    for name, value in values.items():
        row |= interval_columns(name, value, confidence, robust)
    row["deviance"] = curve.deviance[0]
    if len(curve.deviance) > 1:
        row["fit_p_value"] = float(permutation_p(curve.deviance[0], curve.deviance[1:]))
    return row | {"n_levels": len(curve.n), "n_trials": curve.n.sum()}


def _points(curve: Curve, label: pd.DataFrame, confidence: float) -> list[pd.DataFrame]:
    """Tabulate the data, and the fitted curve with its interval."""
    sigmoid = curve.sigmoid
    x = np.linspace(0 if sigmoid.accuracy else sigmoid.x[0], sigmoid.x[-1], _CURVE_POINTS)
    fitted = sigmoids.proportion(sigmoid.model, curve.parameters, x)
    data = {"proportion": curve.y, "n_trials": curve.n}
    return [
        tidy([label, pd.Index(sigmoid.x, name="level")], data),
        tidy([label, pd.Index(x, name="level")], interval_columns("fitted", fitted, confidence)),
    ]


def _notes(curve: Curve, row: dict[str, Any], named: str) -> list[str]:
    notes, sigmoid = [], curve.sigmoid
    if not row["threshold_in_range"]:
        above_chance = not sigmoid.accuracy and sigmoid.x[0] >= 0 and row["bias"] < sigmoid.x[1]
        hint = " If the column marks correct trials, give it as --correct." if above_chance else ""
        notes.append(
            f"The tested stimuli ({sigmoid.x[0]:g} to {sigmoid.x[-1]:g}{named}; "
            f"{plural(row['n_trials'], 'trial')}) do not bracket the threshold, so it and its "
            f"interval are extrapolations.{hint}"
        )
    if row.get("fit_p_value", 1) < 0.01:
        notes.append(
            f"The curve fits poorly (p = {row['fit_p_value']:.2g}{named}), so its intervals are "
            f"too narrow. Try {'' if sigmoid.lapses else '--lapses or '}another --model."
        )
    return notes


def _quantities(stimulus: str, measure: str) -> dict[str, Quantity]:
    return interval_quantities(
        sigmoids.quantities(stimulus)
        | {
            "threshold_with_lapses": Quantity(
                stimulus, "Threshold with lapses left in; infinite if it is never reached"
            ),
            "lapse_a": Quantity("", "Errors where choice A is plainly right"),
            "lapse_b": Quantity("", "Errors where choice B is plainly right"),
            "fitted": Quantity("", f"Fitted {measure}"),
            "deviance": Quantity("", "Binomial deviance of the fit"),
            "fit_p_value": Quantity("", "Share of draws from the curve with as large a deviance"),
            "n_levels": Quantity("", "Stimulus levels"),
            "proportion": Quantity("", measure),
        }
    )
