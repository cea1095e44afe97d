"""Shape selectivity: boundary curvature against luminance, site by site."""

from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.shape import geometry, luminance, ridge, scoring, stimuli
from nwbfi.analysis.shape.conventions import Coding, Convention
from nwbfi.analysis.shape.experiment import Experiment, prepare
from nwbfi.analysis.tuning.significance import anova_p
from nwbfi.core.columns import Array, column
from nwbfi.core.declaration import declare
from nwbfi.core.errors import listing, plural
from nwbfi.core.limits import check_size
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.numerics import explained
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.resampling import (
    bootstrap_counts,
    generator,
    percentile_interval,
)

EXPLAINED = 0.1
_MODELS = (*scoring.NAMES, "ridge")
_FAIR = (
    " Ridge regression on the images used the same folds, with each penalty chosen by leave-one-out"
    " among the training stimuli. Squared correlations were corrected for trial noise (Pospisil and"
    " Bair 2021)."
)


@declare(
    command="shape",
    stored_as="ShapeSelectivity",
    cites=["sutter2023", "pasupathy2001", "pospisil2021"],
    measures=["apc_ve", "icl_ve", "ve_difference", "ridge_ve"],
    time_course=False,
    needs={"confidence": "n_bootstrap", "clockwise": "rotation", "rotation_coding": "rotation"},
    one_at_a_time=True,
)
def shape_selectivity(
    responses: Responses,
    shape: str,
    outlines: Any,
    *,
    rotation: str | None = None,
    clockwise: bool = False,
    rotation_coding: Coding = "degrees",
    y_down: bool = False,
    blank: object = None,
    min_reliability: float | None = None,
    n_folds: int = 5,
    resolution: int = 64,
    by: str | None = None,
    n_bootstrap: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Fit and compare the two shape models of Sutter (2023).

    For a stimulus with boundary features k at angle a_k and squashed curvature c_k, and image S::

        APC: r = offset + gain * max_k exp((cos(a_k - mu_a) - 1) / kappa - (c_k - mu_c)^2 / sigma^2)
        ICL: r = offset + gain * F . S,   F = sum_i (r_i - mean r) S_i

    Both are fitted by least squares to each unit's mean rates, and predict the same held-out folds
    of stimuli, within the range of the training responses. Variance explained,
    1 - sum((r - predicted)^2) / sum((r - mean r)^2), is pooled over the folds, and is below zero
    for a model that does worse than the mean. Parameters and filters come from a further fit to
    all stimuli. A unit uses the trials on which it was observed; one that is silent or constant is
    dropped.

    ICL's filter is not whitened, so ridge regression on the same images and folds stands beside it
    as the best linear model. Each model also gets ``r2_er``: its squared correlation with the
    responses that endless repeats would give (Pospisil and Bair 2021).

    Parameters
    ----------
    responses : Responses
        Time bins are merged.
    shape : str
        Trial column that names each trial's shape.
    outlines : Shapes, or anything that `Shapes` takes
        Such as ``session.tables["shape_outlines"]``.
    rotation : str, optional
        Trial column of rotations about the outlines' origin, in degrees counter-clockwise.
    clockwise : bool
        The rotations count clockwise.
    rotation_coding : {"degrees", "radians", "index"}
        How they are written. An index numbers equal steps round the circle, as 1 to 8 for 0 to 315
        degrees.
    y_down : bool
        The outlines' y points down, as in an image. Results always have y upward.
    blank : optional
        The value of `shape` on blank trials, which give the baseline; ``"nan"`` if they have no
        value. Default: ``"blank"``, if it occurs.
    min_reliability : float, optional
        Keep the units whose split-half correlation is at least this. Default: all.
    n_folds : int
        Folds of stimuli. Stimuli with the same image share a fold.
    resolution : int
        Width of the ICL model's square images, in pixels.
    by : str, optional
        Unit column that groups the units for the comparison. Default: ``area``, if there is one.
    n_bootstrap : int
        Draws of stimuli for the interval of each unit's ``ve_difference``; 0 for none.
    confidence : float
        Coverage of that interval.
    seed : int
        Seeds the folds, the halves and the bootstrap.

    Returns
    -------
    Result
        ``table`` has a row per unit: ``apc_ve``, ``icl_ve``, their ``ve_difference``,
        ``reliability``, ``noise_ceiling``, ``baseline`` (with blanks), ``preferred_angle``
        (degrees), ``preferred_curvature``, ``angle_width`` (sqrt kappa, in degrees),
        ``curvature_width`` (sigma), ``ridge_ve``, each model's ``_r2_er`` and more.
        ``tables["groups"]`` compares the models in each group.
        ``arrays`` has ``observed``, ``apc_predicted`` and ``icl_predicted`` (units x
        stimuli, in the order of ``tables["stimuli"]``) and ``icl_filter`` (units x rows x columns).

    Examples
    --------
    >>> import nwbfi
    >>> shapes = nwbfi.curvature_series(5)
    >>> responses = nwbfi.simulate_shape_recording(shapes, 3, model="apc").session.responses()
    >>> quick = {"rotation": "rotation", "n_folds": 2, "resolution": 8}
    >>> result = nwbfi.shape_selectivity(responses, "shape", shapes, n_bootstrap=0, **quick)
    >>> (result.table["apc_ve"] > 0.5).tolist()
    [False, True, True]
    """
    convention = Convention(clockwise, rotation_coding, y_down)
    data = prepare(
        responses, shape, outlines, rotation, blank, min_reliability, n_folds, seed, convention
    )
    used, rates = data.responses, data.rates
    by = by or ("area" if "area" in used.units else None)
    group = "all" if by is None else column(used.units, by, "unit").to_numpy()
    check_size("Ask for fewer draws.", draws=n_bootstrap, rows=max(rates.shape))
    models = scoring.models_of(data, resolution)
    check_size("Lower the resolution.", units=len(rates), pixels=resolution**2)

    predicted = models.cross_validated(rates, data.folds)
    apc_ve, icl_ve = scoring.variance_explained(rates, predicted)
    scores = {"apc_ve": apc_ve, "icl_ve": icl_ve, "ve_difference": apc_ve - icl_ve}
    if n_bootstrap:
        draws = bootstrap_counts(generator(seed, 2), rates.shape[1], n_bootstrap)
        interval = percentile_interval(_differences(rates, predicted, draws), confidence)
        scores["ve_difference_low"], scores["ve_difference_high"] = interval
    offset, weights = luminance.fit(models.gram, rates)
    icl_fitted = luminance.predict(models.gram, offset, weights)
    icl = {"icl_offset": offset, "icl_train_ve": scoring.variance_explained(rates, icl_fitted)}
    table = data.sites.assign(group=group, **scores, **icl, **_apc_columns(models, rates))
    by_ridge = ridge.cross_validated(models.gram, rates, data.folds)
    table = table.assign(**_fair_scores(data, [*predicted, by_ridge]))
    table = table[list(dict.fromkeys(["unit_id", "apc_ve", "icl_ve", *table]))]
    groups = _compare(table)
    loose = table["unit_id"][~table["constrained"] & (apc_ve > EXPLAINED)]
    notes = [
        f"The stimuli do not pin down the APC parameters of unit {listing(loose)}. Keep the rows "
        "with constrained = True before comparing widths."
    ]
    shown = data.stimuli.table.reset_index(names="stimulus")
    return Result(
        "shape_selectivity",
        table,
        _quantities(used.rate_unit),
        tables={
            "groups": groups,
            "stimuli": shown.assign(fold=data.folds.argmax(axis=0)),
            "features": data.stimuli.feature_table(),
        },
        arrays={
            "observed": rates,
            "apc_predicted": predicted[0],
            "icl_predicted": predicted[1],
            "ridge_predicted": by_ridge,
            "icl_filter": (weights @ models.images).reshape(-1, resolution, resolution),
            "frame": geometry.frame(data.stimuli.outlines),
            "outlines": data.stimuli.drawn(),
        },
        summary="\n".join(map(_finding, groups.itertuples())),
        method=scoring.method(data, resolution) + _FAIR,
        provenance=provenance_of(used, notes if len(loose) else [], by=by, **data.parameters),
    )


def _fair_scores(data: Experiment, predicted: list[Array]) -> dict[str, Array]:
    """Score the ridge model, and each of the three without the trial noise."""
    moments = group_moments(data.responses.rates[:, :, 0], data.codes, len(data.image))
    noise, tuned = explained.noise_of_means(moments), anova_p(moments) < 0.05
    scores = {"ridge_ve": scoring.variance_explained(data.rates, predicted[-1])}
    for name, held_out in zip(_MODELS, predicted, strict=True):
        corrected = explained.r2_of_prediction(data.rates, noise, held_out)
        scores[f"{name}_r2_er"] = np.where(tuned, corrected, np.nan)
    return scores


def _differences(rates: Array, predicted: Array, draws: Array) -> Array:
    """Return APC minus ICL variance explained for each draw of stimuli, shape (draws, units)."""
    apc_error, icl_error = (rates - predicted) ** 2
    centred = rates - np.nanmean(rates, axis=1, keepdims=True)
    saved, n, total, squares = (
        draws @ np.nan_to_num(values).T
        for values in (icl_error - apc_error, ~np.isnan(rates), centred, centred**2)
    )
    spread = squares - ratio(total**2, n)
    return ratio(saved, np.where(spread > 1e-9 * squares, spread, 0))


def _apc_columns(models: scoring.Models, rates: Array) -> dict[str, Array]:
    found = models.apc.fit(rates)
    offset, gain, angle, curvature, log_kappa, log_sigma = found.parameters.T
    errors = models.apc.standard_errors(found, rates)
    # A log width with an error of 1 is known only to within a factor of e. NaN fails too.
    constrained = (errors[:, 4] / 2 < 1) & (errors[:, 5] < 1) & np.isfinite(errors[:, 1])
    return {
        "preferred_angle_se": np.degrees(errors[:, 2]),
        "preferred_curvature_se": errors[:, 3],
        "constrained": constrained,
        "apc_offset": offset,
        "apc_gain": gain,
        "apc_train_ve": scoring.variance_explained(rates, models.apc.predict(found.parameters)),
        "preferred_angle": np.degrees(angle) % 360,
        "preferred_curvature": curvature,
        "angle_width": np.degrees(np.exp(log_kappa / 2)),
        "curvature_width": np.exp(log_sigma),
    }


def _compare(table: pd.DataFrame) -> pd.DataFrame:
    """Compare the models in each group, among the units that either explains."""
    from scipy.stats import wilcoxon

    rows = []
    for group, units in table.groupby(table["group"].fillna("unknown")):
        apc, icl = units["apc_ve"], units["icl_ve"]
        lead = (apc - icl)[np.maximum(apc, icl) > EXPLAINED]
        rows.append(
            {
                "group": group,
                "n_units": len(units),
                "apc_median": apc.median(),
                "icl_median": icl.median(),
                "n_apc_explained": (apc > EXPLAINED).sum(),
                "n_icl_explained": (icl > EXPLAINED).sum(),
                "n_apc_better": (lead > 0).sum(),
                "n_icl_better": (lead < 0).sum(),
                "p_value": wilcoxon(lead).pvalue if lead.any() else 1.0,
                "ridge_median": units["ridge_ve"].median(),
            }
        )
    return pd.DataFrame(rows)


def _finding(row: Any) -> str:
    return (
        f"{row.group}, {plural(row.n_units, 'unit')}: median variance explained is "
        f"{row.apc_median:.2f} for APC and {row.icl_median:.2f} for ICL. Where either passes "
        f"{EXPLAINED}, APC leads in {row.n_apc_better} and ICL in {row.n_icl_better} "
        f"(signed-rank p = {row.p_value:.2g}). Ridge regression explains {row.ridge_median:.2f}."
    )


def _quantities(unit: str) -> dict[str, Quantity]:
    among = f"among those for which either explains over {EXPLAINED}"
    described = {
        "ve_difference": ("", "apc_ve minus icl_ve"),
        "ve_difference_low": ("", "Lower end of its bootstrap interval over stimuli"),
        "ve_difference_high": ("", "Upper end of its bootstrap interval over stimuli"),
        "n_stimuli": ("", "Number of stimuli for which the unit was observed"),
        "mean_rate": (unit, "Mean over stimuli of the mean response"),
        "baseline": (unit, "Mean response on blank trials; NaN if observed on none"),
        "preferred_angle": ("deg", "APC mu_a, counter-clockwise from the right"),
        "preferred_angle_se": ("deg", "Its standard error; NaN if the fit is not unique"),
        "preferred_curvature": ("", "APC mu_c, from -1 (concave) to 1 (convex)"),
        "preferred_curvature_se": ("", "Its standard error; NaN at -1 or 1, or if not unique"),
        "angle_width": ("deg", "Square root of APC kappa: the SD of the matching Gaussian"),
        "curvature_width": ("", "APC sigma, over which the response falls to 1/e"),
        "constrained": ("", "Gain and widths are off their bounds; widths known to a factor of e"),
        "apc_offset": (unit, "APC response far from the preferred feature"),
        "apc_gain": (unit, "APC response to the preferred feature, above the offset"),
        "apc_train_ve": ("", "Variance explained by the APC fit to all stimuli; not held out"),
        "icl_offset": (unit, "ICL response to an empty image"),
        "icl_train_ve": ("", "Variance explained by the ICL fit to all stimuli; not held out"),
        "group": ("", "The unit's area, or value of the column that by names"),
        "apc_median": ("", "Median apc_ve"),
        "ridge_ve": ("", "Variance of held-out responses explained by ridge regression"),
        "ridge_median": ("", "Median ridge_ve"),
        "ridge_predicted": (unit, "Held-out ridge prediction: units x stimuli"),
        "icl_median": ("", "Median icl_ve"),
        "n_apc_explained": ("", f"Units with apc_ve over {EXPLAINED}"),
        "n_icl_explained": ("", f"Units with icl_ve over {EXPLAINED}"),
        "n_apc_better": ("", f"Units that APC predicts better, {among}"),
        "n_icl_better": ("", f"Units that ICL predicts better, {among}"),
        "p_value": ("", f"Wilcoxon signed-rank test of units' ve_difference, {among}"),
        "fold": ("", "The fold that holds the stimulus out, from 0"),
        "observed": (unit, "Mean response: units x stimuli"),
        "apc_predicted": (unit, "Held-out APC prediction: units x stimuli"),
        "icl_predicted": (unit, "Held-out ICL prediction: units x stimuli"),
        "icl_filter": (f"{unit} per pixel", "Gain x filter: units x rows (upward) x columns"),
        "frame": ("", "Left, right, bottom and top of icl_filter, in the unit of the outlines"),
    }
    for name in _MODELS:
        described[f"{name}_r2_er"] = ("", "Held-out r^2 without trial noise; NaN unless tuned")
    own = {name: Quantity(*parts) for name, parts in described.items()}
    return stimuli.QUANTITIES | scoring.QUANTITIES | own
