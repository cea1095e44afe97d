"""Information in a few dimensions, for more units than trials (after Heller and David 2022)."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.special import stdtrit

from nwbfi.analysis.confounds import held_fixed
from nwbfi.analysis.information import comparisons
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.information.estimators import bias_corrected, level_weights
from nwbfi.analysis.population import contrasts, nuisance
from nwbfi.analysis.population.contrasts import Contrast
from nwbfi.core.blocks import each_bin
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, plural
from nwbfi.core.limits import check_count
from nwbfi.core.responses import Responses, bin_columns, shape_of
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of
from nwbfi.numerics.eigen import principal_axes
from nwbfi.numerics.folds import held_out
from nwbfi.numerics.resampling import generator

_CAVEAT = "It is a lower bound, which grows with the trials: never subtract it from I_shuffle."


class Bound(NamedTuple):
    """An estimate, and what its interval is made from."""

    information: float
    root_variance: float  # the sampling variance of the square root of the information
    noise_floor: float  # what noise in the signal adds to the square of that root
    dof: int


@declare(
    command="subspace",
    cites=["heller2022", "kanitscheider2015"],
    measures=["i_real"],
    needs={"pairing": "not between"},
)
def subspace_information(
    responses: Responses,
    stimulus: str,
    *,
    between: Sequence[object] | None = None,
    pairing: Literal["auto", "signed", "neighbors"] = "auto",
    n_axes: int = 1,
    n_splits: int = 50,
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
    period: float | None = None,
    max_level: float | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Estimate a lower bound on Fisher information, with any number of units for the trials.

    Half of the trials give a basis U: the difference of the means, and the first m principal axes
    of the residuals. The other half are projected on U, where, as in `fisher_information`::

        I_real = f' S^-1 f (v - N - 1) / v - N g        with N = m + 1

    The halves are swapped, and the splits averaged. The estimate is unbiased for the information
    within U, so it is zero on average without a signal, and can be negative. U misses some of the
    population's information, more with fewer trials. So compare it only at equal numbers of trials,
    and never subtract it from I_shuffle: the loss would pass for redundancy.

    Parameters
    ----------
    responses : Responses
        Trials x units x bins. Each stimulus needs `n_axes` + 7 trials.
    stimulus : str
        Trial column. The step is abs(B - A) for numbers and 1 for labels.
    between : (A, B), optional
        The two values to compare.
    pairing : {"auto", "signed", "neighbors"}
        As in `fisher_information`.
    n_axes : int
        Principal axes of the noise to keep beside the signal.
    n_splits : int
        Random divisions of the trials into halves.
    within, detrend, period, max_level
        As in `fisher_information`.
    confidence : float
        Coverage of the interval, which is for the bound that this many trials give on average.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per time bin and (for neighbours) stimulus pair: ``i_real`` in
        1 / (stimulus unit)^2, ``i_real_low``, ``i_real_high``, ``n_units`` and ``n_dimensions``.
        ``tables["levels"]`` has each pair. With time bins, each has a ``whole_window`` counterpart.

    Examples
    --------
    These 300 independent units hold an information of 27, of which 120 trials find a part.

    >>> import nwbfi, numpy as np
    >>> side = np.arange(120) % 2
    >>> values = 0.3 * side[:, None] + np.random.default_rng(0).normal(size=(120, 300))
    >>> result = nwbfi.subspace_information(nwbfi.Responses(values, {"side": side}), "side")
    >>> bool(10 < result.table.i_real[0] < 27)
    True
    """
    check_count("n_axes", n_axes)
    check_count("n_splits", n_splits, least=2)
    plan, used = comparisons.plan(
        responses,
        stimulus,
        between,
        pairing,
        period=period,
        within=held_fixed(within, stimulus),
        max_level=max_level,
    )
    notes = comparisons.angle_warnings(responses, plan, between, pairing)
    plan, used = contrasts.with_trials_each(used, plan, n_axes + 7)
    compared, held = contrasts.contrasts_of(used, plan, detrend, "which counts as noise")
    options = (plan, compared, n_axes, n_splits, confidence, seed)
    table, per_level = _analyse(used.whole_window(), *options)
    table["percent_drift"] = held.percent_drift
    summary = _summary(plan, table, confidence)
    tables = {"levels": per_level}
    if shape_of(used)[2] > 1:
        tables = {"whole_window": table, "whole_window_levels": per_level}
        table, tables["levels"] = _analyse(used, *options)
    return Result(
        "subspace_information",
        table,
        _quantities(plan),
        tables=tables,
        summary=summary,
        method=_method(plan, n_axes, n_splits) + nuisance.method([], held),
        provenance=provenance_of(used, notes),
    )


def _analyse(
    responses: Responses,
    plan: Plan,
    compared: list[Contrast],
    n_axes: int,
    n_splits: int,
    confidence: float,
    seed: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the main table and the table of levels."""
    n_units = shape_of(responses)[1]
    n_axes = min(n_axes, n_units - 1)
    main, per_level = [], []
    times = bin_columns(responses).to_dict("records") or [{}]
    for time, rates in zip(times, each_bin(responses, rates=True), strict=True):
        bounds = [
            _bound(one, rates[one.rows], n_axes, n_splits, generator(seed, position))
            for position, one in enumerate(compared)
        ]
        shared = {**time, "n_units": n_units, "n_dimensions": n_axes + 1}
        rows = [
            shared | one.columns() | _columns([bound], np.ones(1), confidence)
            for one, bound in zip(compared, bounds, strict=True)
        ]
        if plan.pairing == "signed":
            weights = level_weights(np.array([one.information for one in bounds]), bounds, 1)
            total = {"n_levels": len(compared), "n_trials": len(rates)}
            main.append(shared | total | _columns(bounds, weights, confidence))
            rows = [row | {"weight": weight} for row, weight in zip(rows, weights, strict=True)]
        else:
            main += rows
        per_level += rows
    return pd.DataFrame(main), pd.DataFrame(per_level)


def _bound(
    contrast: Contrast, values: Array, n_axes: int, n_splits: int, rng: np.random.Generator
) -> Bound:
    """Average the held-out information of trials x units over the splits."""
    values = values - values[0]  # a constant unit is then exactly zero
    whole = contrast.fit(values)
    estimates, in_sample = np.zeros((2, n_splits, 2))
    scores = np.zeros((n_splits, len(values)))  # each held-out trial's noise along the decoder
    for split in range(n_splits):
        halves = held_out(rng, len(values), 2, 2 * contrast.strata + contrast.is_b)
        fits = [contrast.fit(values[half], half) for half in halves]
        for side, (train, test) in enumerate([fits, fits[::-1]]):
            if test.dof < n_axes + 5:
                raise InputError(
                    f"{len(values)} trials are too few for {plural(n_axes + 1, 'dimension')}, with "
                    "all that is held fixed. Widen --where, or lower --n-axes."
                )
            signal = train.slope / (np.linalg.norm(train.slope) or 1)
            basis = orth(np.column_stack([signal, principal_axes(train.residuals, n_axes, rng)]))
            found = _held_out(test, basis, train.slope)
            estimates[split, side], in_sample[split, side], scores[split, halves[1 - side]] = found
    information, g = float(estimates.mean()), whole.noise_floor
    # The averaged root errs as one estimate from all the trials would, along one axis.
    root = np.sqrt(max(information + g, 0))
    influence = whole.weights * scores - root * (scores**2 - 1) / (2 * len(values))
    sampling = np.sum(influence**2, axis=1).mean() * len(values) / whole.dof
    # The axes vary with the trials too, most when half of the signal that chose them is real.
    real = np.sqrt(np.clip(information / (in_sample.mean() or 1), 0, 1))
    sampling += g * ((1 + 3 * real) * (1 - real / 2) ** 2 - 1)
    splitting = estimates.mean(axis=1).var(ddof=1) / n_splits / (4 * max(root**2, g))
    return Bound(information, sampling + splitting, g, whole.dof)


def _held_out(test: contrasts.Fit, basis: Array, trained: Array) -> tuple[float, float, Array]:
    """Return the information within a basis, and what the `trained` signal would have given.

    Last comes each trial's noise along the decoder, in SDs.
    """
    noise, spread, axes = np.linalg.svd(test.residuals @ basis, full_matrices=False)
    varies = spread > 1e-9 * spread.max(initial=0)
    whiten = basis @ axes[varies].T / spread[varies] * np.sqrt(test.dof)
    whitened = test.slope @ whiten
    naive = whitened @ whitened
    scores = noise[:, varies] @ whitened * np.sqrt(len(noise) / (naive or 1))
    information = bias_corrected(naive, int(varies.sum()), test.dof, test.noise_floor)
    return information, np.sum((trained @ whiten) ** 2), scores


def _columns(bounds: list[Bound], weights: Array, confidence: float) -> dict[str, Any]:
    """Return the weighted mean of some estimates, with an interval made on its square root."""
    each, root_variance, floor, dof = np.array(bounds).T
    information = weights @ each
    squares = np.maximum(each + floor, floor)
    root = np.sqrt(max(information + weights**2 @ floor, 0))
    error = np.sqrt(weights**2 @ (squares * root_variance) / (weights @ squares))
    margin = stdtrit(dof.sum(), (1 + confidence) / 2) * error
    return {
        "i_real": information,
        "i_real_low": min(max(root - margin, 0) ** 2, information),
        "i_real_high": (root + margin) ** 2,
    }


def _summary(plan: Plan, table: pd.DataFrame, confidence: float) -> str:
    if len(table) > 1:
        return f"{plan.describe()}\ni_real is the information in a few dimensions. {_CAVEAT}"
    row = table.to_dict("records")[0]
    return (
        f"{plan.describe()}\nI_real {row['i_real']:.4g} ({100 * confidence:g}% interval "
        f"{row['i_real_low']:.3g} to {row['i_real_high']:.3g}) in "
        f"{plural(row['n_dimensions'], 'dimension')} of {plural(row['n_units'], 'unit')}, whole "
        f"window.\n{_CAVEAT}"
    )


def _method(plan: Plan, n_axes: int, n_splits: int) -> str:
    return (
        "A lower bound on linear Fisher information was estimated in a subspace (Heller and David "
        f"2022): half of the trials gave the difference of the means and {n_axes} of the principal "
        "axes of the noise, and the other half the information along those, with the bias "
        f"correction of Kanitscheider et al. (2015). Both ways round of {n_splits} random splits "
        f"were averaged. {plan.describe()}"
    )


def _quantities(plan: Plan) -> dict[str, Quantity]:
    meaning = "Lower bound on linear Fisher information: that within a few held-out dimensions"
    estimate = {"i_real": Quantity(plan.information_unit(), meaning)}
    return {
        **contrasts.pair_quantities(plan),
        **interval_quantities(estimate, "interval"),
        "n_dimensions": Quantity("", "Dimensions kept: the signal, and axes of the noise"),
        "n_levels": Quantity("", "Stimulus pairs that were combined"),
        "weight": Quantity("", "Weight of the level in the combined estimate"),
    }
