"""Tuning curves fitted with a model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from nwbfi.analysis.tuning.assessment import assess
from nwbfi.analysis.tuning.models import Gabor, Model, model_named
from nwbfi.analysis.tuning.own_model import checked_bounds
from nwbfi.analysis.tuning.samples import Pool, Recordings, Sample, pooled
from nwbfi.analysis.tuning.solving import MANNING_BOUNDS, Objective
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, unknown, warn
from nwbfi.core.limits import check_count
from nwbfi.core.progress import progress
from nwbfi.core.result import Quantity, Result, interval_quantities, unit_quantities

_FITS_AT_A_TIME = 3000


@declare(
    command="tuning",
    when="model",
    only=["bounds", "n_bootstrap"],
    flags={"bounds": "bound"},
    stored_as="TuningCurves",
    measures=["r2", "r2_er"],
    time_course=False,
    needs={"confidence": "n_bootstrap"},
)
def tuning_fits(
    responses: Recordings,
    stimulus: str,
    *,
    model: str | Model = "gaussian",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    objective: Literal["trials", "manning2024"] = "trials",
    n_folds: int = 5,
    n_bootstrap: int = 0,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Fit each unit's responses with a tuning curve, by bounded least squares from many starts.

    With b the ``baseline``, A the ``amplitude`` and angles in degrees, the models are::

        gaussian               b + A exp(-(x - mu)^2 / (2 sigma^2))
        gabor                  b + A exp(-(x - mu)^2 / (2 sigma^2)) cos(2 pi frequency (x - mu)
                                                                        + phase)
        log_gaussian           b + A exp(-log2(x / mu)^2 / (2 sigma^2))
        von_mises              b + A exp(kappa (cos(x - mu) - 1))
        von_mises_orientation  b + A exp(kappa (cos(2 (x - mu)) - 1))
        von_mises_direction    von_mises, plus a peak of amplitude_opposite at mu + 180
        naka_rushton           b + A x^exponent / (x^exponent + c50^exponent)

    A unit uses the trials on which it was observed, over the whole window. One with fewer stimuli
    than free parameters is dropped. One whose means are all equal has no ``r2``. ``r2_er`` is
    ``r2`` without the trial noise of the means (Pospisil and Bair 2021), and may pass 1.

    Parameters
    ----------
    responses : Responses, or a sequence or mapping of them
        Several recordings, each with its own stimuli, pool into one population. A mapping's keys
        go before the unit ids, as in ``"monday/3"``.
    stimulus : str
        A numeric trial column.
    model : str or TuningModel
        ``gaussian``, ``gabor``, ``log_gaussian``, ``naka_rushton``, ``von_mises``,
        ``von_mises_orientation`` or ``von_mises_direction``.
    bounds : mapping of str to (float, float), optional
        Replaces the bounds of these parameters; equal ends hold one fixed. By default centres lie
        among the stimuli, widths and frequencies are those that the stimuli can resolve, A is
        from 0 to 4 times the range of the means, and a curve of spikes is nowhere negative.
    objective : {"trials", "manning2024"}
        The squared error over single trials; or, for a Gabor of disparity in degrees, that of
        Manning et al. (2024): over the means and their midpoints, within that paper's bounds.
    n_folds : int
        Folds of trials for the cross-validated error; 0 for none.
    n_bootstrap : int
        Resamplings of each stimulus's trials, for intervals; 0 for none.
    confidence : float
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per unit: the parameters (with ``_low`` and ``_high``), ``r2``,
        ``aic``, ``cv_error``, ``cv_r2``, the flags ``on_bound`` and ``identifiable``, ``anova_p``,
        the mean-variance line, and for angles ``half_width``, ``osi`` and ``dsi``.
        ``tables["means"]`` has the data, ``tables["units"]`` the units' own columns, and
        ``arrays["curve"]`` the curves at ``arrays["curve_stimulus"]``. See `evaluate_tuning`.

    Examples
    --------
    >>> import numpy as np, nwbfi
    >>> x = np.tile(np.arange(-4, 5), 20)
    >>> counts = np.random.default_rng(0).poisson(5 + 30 * np.exp(-((x - 1) ** 2) / 2))
    >>> fits = nwbfi.tuning_fits(nwbfi.Responses(counts[:, None], {"x": x}), "x")
    >>> fits.table[["mu", "sigma"]].round(1)
        mu  sigma
    0  1.0    1.0
    """
    shape, limits = model_named(model), checked_bounds(bounds or {})
    check_count("n_folds", n_folds, least=0 if n_folds == 0 else 2, most=1000)
    check_count("n_bootstrap", n_bootstrap, most=100_000)
    for name in limits.keys() - shape.parameters.keys():
        raise unknown(f"parameter of the {shape.name} model", name, shape.parameters)
    if manning := objective == "manning2024":
        if not isinstance(shape, Gabor):
            raise InputError("The manning2024 objective is for the gabor model only.")
        limits = MANNING_BOUNDS | limits
    n_free = len(shape.parameters) - sum(low == high for low, high in limits.values())
    fits_each = 1 + n_folds + n_bootstrap
    pool = pooled(responses, stimulus, max(n_free, 3), fits_each)
    for sample in pool.samples:
        shape.check_sampling(sample.x)
    counts = pool.rate_unit.startswith("spikes") and all(s.rates.min() >= 0 for s in pool.samples)
    floored = counts and limits.get("baseline", (0, 0))[0] >= 0
    goal = Objective(shape, limits, 0.0 if floored else -np.inf, manning)

    parts = []
    with progress("Fitting", len(pool.units)) as advance:
        for batch in _batches(pool.samples, fits_each):
            parts += assess(goal, batch, n_folds, n_bootstrap, confidence, seed)
            advance(sum(len(sample.rows) for sample in batch))
    order = np.argsort(np.concatenate([sample.rows for sample in pool.samples]))
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    arrays = {name: values for name, values in columns.items() if values.ndim == 2}
    table = pd.DataFrame({"unit_id": pool.units.index} | {n: columns[n] for n in _ordered(columns)})

    quantities = fit_quantities(shape, stimulus, pool.rate_unit)
    own = pool.units.loc[:, [name not in quantities for name in pool.units.columns]]
    made = pool.provenance
    return Result(
        "tuning_fits",
        table,
        unit_quantities(own) | quantities,
        tables={"means": _means(pool), "units": own.reset_index()},
        arrays=arrays,
        summary=_summary(table, shape, stimulus),
        method=_method(shape, stimulus, manning, n_folds, n_bootstrap),
        provenance=replace(
            made,
            parameters={"model": shape.name, "bounds": limits, **made.parameters},
            notes=(*made.notes, *map(warn, _notes(table, shape, pool))),
        ),
    )


def _batches(samples: list[Sample], fits_each: int) -> Iterator[list[Sample]]:
    batch, size = [], 0
    for sample in samples:
        batch.append(sample)
        size += fits_each * len(sample.rows)
        if size >= _FITS_AT_A_TIME or sample is samples[-1]:
            yield batch
            batch, size = [], 0


def _ordered(columns: Mapping[str, np.ndarray]) -> list[str]:
    """Put the verdicts last, where a printed table shows them."""
    names = [name for name, values in columns.items() if values.ndim == 1]
    return sorted(names, key=lambda name: name in ("r2", "cv_r2", "on_bound", "identifiable"))


def _means(pool: Pool) -> pd.DataFrame:
    parts = [
        [np.repeat(s.rows, len(s.x)), np.tile(s.x, len(s.rows)), *(m.T.ravel() for m in s.moments)]
        for s in pool.samples
    ]
    rows, x, n, mean, variance = map(np.concatenate, zip(*parts, strict=True))
    columns = {"stimulus": x, "n_trials": n, "mean_rate": mean, "rate_se": np.sqrt(variance / n)}
    table = pd.DataFrame({"unit_id": pool.units.index[rows]} | columns)
    return table.iloc[np.argsort(rows, kind="stable")]


def _notes(table: pd.DataFrame, model: Model, pool: Pool) -> Iterator[str]:
    if model.periods.get("mu") == 360 and max(np.ptp(one.x) for one in pool.samples) <= 180:
        yield (
            f"The stimuli span at most 180 degrees, and {model.name} has a period of 360. If they "
            "are orientations, use the model von_mises_orientation."
        )
    if (flat := table["r2"].isna()).any():
        yield (
            "The same mean response to every stimulus, so no r2: unit"
            f" {listing(table['unit_id'][flat])}."
        )
    if (unsettled := ~table["converged"]).any():
        yield (
            "Still improving when the fit was stopped: unit"
            f" {listing(table['unit_id'][unsettled])}."
        )


def _summary(table: pd.DataFrame, model: Model, stimulus: str) -> str:
    known = table["r2"].dropna()
    return (
        f"{model.name} fits to {stimulus}: median R²"
        f" {known.median() if len(known) else np.nan:.2f}. Of {plural(len(table), 'unit')},"
        f" {table['on_bound'].sum()} on a bound and {(~table['identifiable']).sum()} not"
        " identifiable."
    )


def _method(model: Model, stimulus: str, manning: bool, n_folds: int, n_bootstrap: int) -> str:
    data = "the means and their midpoints (Manning et al. 2024)" if manning else "single trials"
    text = (
        f"Responses to x = {stimulus} were fitted with {model.formula}, by bounded least squares "
        f"on {data}, from the best starts of a grid."
    )
    if n_folds:
        text += f" Errors were cross-validated over {n_folds} folds of trials."
    if n_bootstrap:
        text += f" Intervals are percentiles of {n_bootstrap:,} resamplings within stimuli."
    return text


def fit_quantities(model: Model, stimulus: str, unit: str) -> dict[str, Quantity]:
    """Describe every column and array that a fit of this model can have."""
    estimated = {
        name: Quantity(known.unit.format(response=unit, stimulus=stimulus), known.description)
        for name, known in (model.parameters | model.derived_quantities).items()
    } | {"curve": Quantity(unit, "Fitted curves, units x points")}
    fixed = {
        "r2": Quantity("", "Share of the variance of the mean responses that the fit explains"),
        "r2_er": Quantity("", "r2 as endless repeats would give it; NaN unless anova_p < 0.05"),
        "aic": Quantity("", "Akaike information criterion, for Gaussian errors of single trials"),
        "mse": Quantity(f"({unit})^2", "The minimised mean squared error of the means"),
        "cv_error": Quantity(f"({unit})^2", "Mean squared error on held-out trials"),
        "cv_r2": Quantity("", "1 - cv_error / the held-out error of an untuned, flat curve"),
        "on_bound": Quantity("", "Whether a parameter is on one of its bounds"),
        "bounded": Quantity("", "The parameters that are on a bound"),
        "identifiable": Quantity("", "Whether the data pin down the parameters that are not"),
        "converged": Quantity("", "Whether the fit had stopped improving"),
        "anova_p": Quantity("", "p-value of a one-way ANOVA across stimuli; NaN with no repeats"),
        "n_stimuli": Quantity("", "Number of distinct stimuli"),
        "stimulus": Quantity("", f"Value of {stimulus}"),
        "stimulus_min": Quantity("", f"Lowest value of {stimulus}"),
        "stimulus_max": Quantity("", f"Highest value of {stimulus}"),
        "curve_stimulus": Quantity("", f"Value of {stimulus} at each point of curve"),
        "var_slope": Quantity("", "Slope of variance against mean count; NaN with too few repeats"),
        "var_intercept": Quantity(unit, "Variance of the count at a mean of zero, per second"),
        "vector_osi": Quantity("", "1 - circular variance of the means over orientation"),
        "vector_dsi": Quantity("", "1 - circular variance of the means over direction"),
        "mean_rate": Quantity(unit, "Mean response"),
        "rate_se": Quantity(unit, "Standard error of mean_rate"),
    }
    if taken := model.parameters.keys() & {*fixed, "curve", "unit_id", "n_trials"}:
        raise InputError(f"{listing(taken)} names a column of the result. Rename that parameter.")
    return interval_quantities(estimated) | fixed
