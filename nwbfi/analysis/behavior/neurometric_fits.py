"""From neural accuracies to thresholds, their ratio to the subject's, and a Result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior import sigmoids, strengths
from nwbfi.analysis.behavior.own_trials import Subject, beside_each_unit
from nwbfi.analysis.behavior.psychometric import (
    describe_threshold,
    interval_columns,
)
from nwbfi.analysis.behavior.sigmoids import Sigmoid
from nwbfi.analysis.behavior.strengths import Strengths
from nwbfi.core.columns import Array
from nwbfi.core.errors import plural
from nwbfi.core.progress import progress
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of
from nwbfi.core.tidy import tidy
from nwbfi.numerics.resampling import batches, generator


@dataclass(frozen=True)
class Options:
    """The options that both neurometric analyses take."""

    stimulus: str
    choice: str | None
    correct: str | None
    between: Sequence[object] | None
    model: str
    lapses: bool
    criterion: float
    n_bootstrap: int
    confidence: float
    robust: bool
    own_trials: bool = False


def neurometric_result(
    kind: str,
    measure: str,
    responses: Responses,
    used: Responses,
    found: Strengths,
    axes: list[Any],
    accuracy: Array,
    n: Array,
    extra: Mapping[str, Any],
    options: Options,
    seed: int,
) -> Result:
    """Fit accuracies of shape (1 + draws, *axes, strengths), and compare with the subject."""
    model, confidence = options.model, options.confidence
    subject, tables, notes = _behavior(responses, used, options, seed)
    sigmoid = Sigmoid(model, found.values, accuracy=True, lapses=False)
    y, trials = (
        np.broadcast_to(a, accuracy.shape).reshape(-1, len(found.values)) for a in (accuracy, n)
    )
    fits = np.empty((len(y), 5))
    with progress("Neurometric fits", len(y)) as advance:
        for part in batches(len(y), len(found.values), 50_000):
            fits[part] = sigmoid.fit(y[part], trials[part])[0]
            advance(part.stop - part.start)
    fits = fits.reshape(*accuracy.shape[:-1], 5)
    threshold, best = sigmoids.threshold(model, fits, options.criterion), fits[0].reshape(-1, 5)
    inside = sigmoid.brackets(best, threshold[0].ravel(), y[: len(best)])
    columns = {"threshold": threshold[0], "threshold_in_range": inside.reshape(threshold[0].shape)}
    if subject is not None:
        ratios = (threshold.T / subject.T).T
        columns |= {"threshold_ratio": ratios[0]} | interval_columns(
            "threshold_ratio", ratios, confidence, options.robust
        )
    columns |= interval_columns("threshold", threshold, confidence, options.robust)
    columns |= sigmoids.scale_columns(model, fits[0])
    table = tidy(axes, columns | dict(extra))
    points = interval_columns("accuracy", accuracy, confidence) | {"n_effective": n}
    per_level = tidy([*axes, pd.Index(found.values, name="level")], points)
    if not inside.all():
        notes.append(
            f"{np.count_nonzero(~inside)} of {plural(len(inside), 'neurometric threshold')} lie "
            "outside the tested strengths, and are extrapolations: see threshold_in_range."
        )
    what = f"{sigmoids.NAMES[model]}, threshold at {options.criterion:.1%}"
    return Result(
        kind,
        table,
        _quantities(options.stimulus),
        tables={"levels": per_level[per_level["n_effective"] > 0], **tables},
        summary=f"{found.describe()}: {what}.\n{_summary(table, tables)}",
        method=(
            f"Neurometric accuracy for {found.describe()} was {measure}. It was fitted against "
            f"strength by binomial likelihood ({what})."
        ),
        provenance=provenance_of(used, notes, criterion=options.criterion),
    )


def _behavior(
    responses: Responses, used: Responses, options: Options, seed: int
) -> tuple[Array | None, dict[str, pd.DataFrame], list[str]]:
    """Fit the subject's accuracy if it is asked for: once, or on each unit's own trials."""
    if options.choice is None and options.correct is None:
        return None, {}, []
    fit = partial(_subject, options=options, seed=seed)
    return (
        beside_each_unit(responses, used.units.index, fit) if options.own_trials else fit(responses)
    )


def _subject(responses: Responses, options: Options, seed: int) -> Subject:
    x, hit = strengths.correct_trials(
        responses, options.stimulus, options.choice, options.correct, options.between
    )
    curve = strengths.accuracy_curve(
        x, hit, options.model, options.lapses, options.n_bootstrap, generator(seed, 0)
    )
    thresholds, inside = curve.thresholds(options.criterion), curve.in_range(options.criterion)
    row = interval_columns("threshold", thresholds, options.confidence, options.robust)
    row |= {
        "threshold_in_range": inside,
        **sigmoids.scale_columns(options.model, curve.parameters[0]),
    }
    row |= {"lapse": curve.parameters[0, sigmoids.LAPSE_LOW], "n_trials": len(x)}
    data = {"level": curve.sigmoid.x, "accuracy": curve.y, "n_trials": curve.n}
    tables = {
        "behavior": tidy([pd.DataFrame(index=[0])], row),
        "behavior_levels": pd.DataFrame(data),
    }
    note = "The subject's threshold is outside the tested strengths, so ratios are extrapolations."
    return Subject(thresholds, tables, [] if inside else [note])


def _summary(table: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> str:
    whole = table[table["n_bins"] == table["n_bins"].max()]
    text = f"Neurometric threshold {describe_threshold(whole.iloc[0])}."
    if len(whole) > 1:
        text = (
            f"Median neurometric threshold {whole['threshold'].median():.4g}; "
            f"{whole['threshold_in_range'].sum()} of {len(whole)} units are in the tested range."
        )
    if not tables:
        return text
    return (
        f"{text}\nPsychometric threshold {describe_threshold(tables['behavior'].iloc[0])}; "
        f"{'median ' * (len(whole) > 1)}ratio {whole['threshold_ratio'].median():.3g}"
        f"{', each to the subject on its own trials' * ('unit_behavior' in tables)}."
    )


def _quantities(stimulus: str) -> dict[str, Quantity]:
    return interval_quantities(
        strengths.WINDOW_QUANTITIES
        | sigmoids.quantities(stimulus)
        | {
            "threshold_ratio": Quantity("", "Neurometric over psychometric threshold"),
            "preferred": Quantity("", "+1 if the unit fires more for +c, and otherwise -1"),
            "accuracy": Quantity("", "Proportion correct"),
            "n_effective": Quantity("", "Trials that the accuracy counts for in the fit"),
        }
    )
