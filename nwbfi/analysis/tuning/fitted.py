"""Working with tuning fits: evaluating them, bringing them in from elsewhere, selecting them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.analysis.tuning.assessment import CURVE_POINTS, values_at
from nwbfi.analysis.tuning.fits import fit_quantities
from nwbfi.analysis.tuning.groups import unit_table
from nwbfi.analysis.tuning.models import MODELS, Model, model_named
from nwbfi.analysis.tuning.samples import logged
from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.expressions import matching
from nwbfi.core.limits import check_size
from nwbfi.core.responses import indexed
from nwbfi.core.result import Provenance, Result, unit_quantities


@checked
def evaluate_tuning(
    fits: Result, values: ArrayLike, *, derivative: bool = False, model: Model | None = None
) -> Array:
    """Evaluate each unit's fitted curve h(x), or its derivative.

    Parameters
    ----------
    fits : Result
        From `tuning_fits` or `tuning_from_parameters`.
    values : array_like, shape (stimuli,)
        The stimuli x.
    derivative : bool
        Return h'(x), in response per unit of the stimulus.
    model : TuningModel, optional
        Needed for a model of your own, because a result holds no code.

    Returns
    -------
    ndarray, shape (units, stimuli)
        In the order of ``fits.table``.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> curves = pd.DataFrame({"mu": [-1, 1], "sigma": 1, "amplitude": 20, "baseline": 5})
    >>> fits = nwbfi.tuning_from_parameters(curves, "x", model="gaussian", stimulus_range=(-3, 3))
    >>> nwbfi.evaluate_tuning(fits, [-1, 1]).round(1)
    array([[25. ,  7.7],
           [ 7.7, 25. ]])
    """
    shape, parameters = fitted_model(fits, model)
    x = stimulus_values(values, shape, len(parameters))
    return (shape.slope if derivative else shape.value)(x, *parameters.T[:, :, None])


@declare(kind="tuning_fits", command=False, stored_as="TuningCurves", random=False)
def tuning_from_parameters(
    parameters: pd.DataFrame,
    stimulus: str,
    *,
    model: str | Model,
    stimulus_range: tuple[float, float],
    rate_unit: str = "spikes/s",
) -> Result:
    """Turn curves that were fitted elsewhere, or invented, into a result like `tuning_fits`'s.

    Parameters
    ----------
    parameters : DataFrame
        A row per unit and a column per parameter, named as in `tuning_fits`. Its ``unit_id``
        column, or else its index, gives the ids. Other columns are kept, and ``var_slope`` and
        ``var_intercept`` serve as the mean-variance line.
    stimulus : str
        The name of the stimulus.
    model : str or TuningModel
    stimulus_range : (float, float)
        The lowest and highest stimulus for which the curves hold.
    rate_unit : str
        The unit of the curves.

    Returns
    -------
    Result

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> curves = pd.DataFrame({"mu": [-1, 1], "sigma": 1, "amplitude": 20, "baseline": 5})
    >>> fits = nwbfi.tuning_from_parameters(curves, "x", model="gaussian", stimulus_range=(-3, 3))
    >>> fits.table[["mu", "sigma"]]
       mu  sigma
    0  -1      1
    1   1      1
    """
    shape, table = model_named(model), indexed(parameters, "unit", len(parameters))
    values = _parameters(shape, table)
    ends = stimulus_values(stimulus_range, shape, 1)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"stimulus_range is (lowest, highest); got {stimulus_range!r}.")
    x = np.linspace(ends[0], ends[1], CURVE_POINTS)
    with np.errstate(all="ignore"):
        curves = values_at(shape, x, values)
    if not len(table) or (broken := ~np.isfinite(curves).all(axis=1)).any():
        ids = listing(table.index[broken] if len(table) else [])
        raise InputError(f"Give at least one unit, and only finite curves. Not finite: {ids}.")
    added = shape.derived(*values.T) | {"stimulus_min": x[0], "stimulus_max": x[-1]}
    table = table.assign(**{name: added[name] for name in added if name not in table})
    return Result(
        "tuning_fits",
        table.reset_index(),
        unit_quantities(table) | fit_quantities(shape, stimulus, rate_unit),
        arrays={"curve_stimulus": np.broadcast_to(x, curves.shape), "curve": curves},
        summary=f"{shape.name} curves of {stimulus}, from given parameters.",
        method=f"Tuning to x = {stimulus} was given as the parameters of {shape.formula}.",
        provenance=Provenance({"model": shape.name}, unit_ids=tuple(table.index)),
    )


@declare(
    kind="tuning_fits",
    command=False,
    stored_as="TuningCurves",
    needs={"centers": ["max_eccentricity", "same_region_as"]},
    random=False,
)
def select_fits(
    fits: Result,
    *,
    units: str | None = None,
    min_repeats: float | None = None,
    max_anova_p: float | None = None,
    min_range: float | None = None,
    min_r2: float | None = None,
    centers: Sequence[str] = ("center_x", "center_y"),
    max_eccentricity: float | None = None,
    same_region_as: str | None = None,
) -> Result:
    """Keep the fits that meet the given rules, and log each other unit with the first it fails.

    The rules are those of Manning et al. (2024), and are off unless given.

    Parameters
    ----------
    fits : Result
    units : str, optional
        A pandas query on the columns of the fits and of the units, such as ``"identifiable"``.
    min_repeats : float, optional
        Fewest trials per stimulus, on average (the paper: 3).
    max_anova_p : float, optional
        ``anova_p`` must be below this (the paper: 0.01).
    min_range : float, optional
        Least distance from the lowest stimulus to the highest (the paper: 1 degree).
    min_r2 : float, optional
        Least ``r2`` (the paper: 0.75).
    centers : (str, str)
        The unit columns that hold the receptive field's centre, for the next two rules.
    max_eccentricity : float, optional
        Farthest centre from the origin (the paper: 10 degrees).
    same_region_as : str, optional
        A query for reference units, whether or not they meet the other rules (the paper: V1 and
        V2). Centres must lie in the rectangle that theirs span.

    Returns
    -------
    Result
        Like `fits`, with fewer units.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> curves = pd.DataFrame({"mu": [-1, 1], "sigma": 1, "amplitude": 20, "baseline": 5})
    >>> fits = nwbfi.tuning_from_parameters(curves, "x", model="gaussian", stimulus_range=(-3, 3))
    >>> nwbfi.select_fits(fits, units="mu > 0").table["unit_id"].tolist()
    [1]
    """
    _check_kind(fits)
    table = unit_table(fits)
    reasons = np.full(len(table), "", object)

    def of(name: str) -> Array:
        return numeric_column(table, name, "unit")

    def demand(met: Array, reason: str) -> None:
        reasons[~met & (reasons == "")] = reason
        if (reasons != "").all():
            raise InputError(f"No unit is left: the last were dropped for {reason}.")

    if units is not None:
        demand(matching(table, units, "unit"), f"not {units}")
    if min_repeats is not None:
        demand(of("n_trials") >= min_repeats * of("n_stimuli"), f"under {min_repeats:g} repeats")
    if max_anova_p is not None:
        demand(of("anova_p") < max_anova_p, f"anova_p not below {max_anova_p:g}")
    if min_range is not None:
        spanned = of("stimulus_max") - of("stimulus_min")
        demand(spanned >= min_range * (1 - 1e-9), f"a stimulus range under {min_range:g}")
    if min_r2 is not None:
        demand(of("r2") >= min_r2, f"r2 under {min_r2:g}")
    if max_eccentricity is not None:
        eccentricity = np.hypot(*map(of, centers))
        demand(eccentricity <= max_eccentricity, f"an eccentricity over {max_eccentricity:g}")
    if same_region_as is not None:
        places = np.column_stack([of(name) for name in centers])
        reference = places[matching(table, same_region_as, "unit")]
        low = np.nanmin(reference, axis=0, initial=np.inf)
        high = np.nanmax(reference, axis=0, initial=-np.inf)
        inside = ((low <= places) & (places <= high)).all(axis=1)
        demand(inside, f"a centre outside the region of {same_region_as}")
    rules: dict[str, Any] = {"units": units, "min_repeats": min_repeats, "max_anova_p": max_anova_p}
    rules |= {"min_range": min_range, "min_r2": min_r2, "max_eccentricity": max_eccentricity}
    if max_eccentricity is not None or same_region_as is not None:
        rules |= {"centers": centers, "same_region_as": same_region_as}
    return _kept(fits, reasons, rules)


def _kept(fits: Result, reasons: Array, rules: Mapping[str, Any]) -> Result:
    keep, ids, made = reasons == "", fits.table["unit_id"], fits.provenance
    dropped = [("unit", unit, why) for unit, why in zip(ids, reasons, strict=True) if why]
    given = {name: value for name, value in rules.items() if value is not None}
    parameters = {**made.parameters, "select": [*made.parameters.get("select", []), given]}
    return Result(
        fits.kind,
        fits.table[keep],
        fits.quantities,
        tables={name: part[part["unit_id"].isin(ids[keep])] for name, part in fits.tables.items()},
        arrays={name: values[keep] for name, values in fits.arrays.items()},
        summary=(
            f"{made.parameters['model']} fits to {made.parameters['stimulus']}: {keep.sum():,} of "
            f"{plural(len(keep), 'unit')} selected."
        ),
        method=f"{fits.method} Units were left out for: {listing(sorted(set(reasons) - {''}))}.",
        provenance=replace(
            made,
            parameters=parameters,
            unit_ids=tuple(ids[keep]),
            drop_log=logged(made.drop_log, dropped),
        ),
    )


def _check_kind(fits: Result) -> None:
    if not isinstance(fits, Result) or fits.kind != "tuning_fits":
        got = fits.kind if isinstance(fits, Result) else type(fits).__name__
        raise InputError(f"This takes the result of tuning_fits; got {got}.")


def _parameters(model: Model, table: pd.DataFrame) -> Array:
    return np.column_stack([numeric_column(table, name, "unit") for name in model.parameters])


def fitted_model(fits: Result, model: Model | None) -> tuple[Model, Array]:
    """Return the model of some fits, and their parameters, shape (units, parameters)."""
    _check_kind(fits)
    name = fits.provenance.parameters["model"]
    shape = MODELS.get(name) if model is None else model_named(model)
    if shape is None or shape.name != name:
        raise InputError(f"These are fits of the model {name!r}. Pass that TuningModel as model.")
    return shape, _parameters(shape, fits.table)


def stimulus_values(values: ArrayLike, model: Model, n_units: int) -> Array:
    """Refuse anything but a row of finite stimuli at which the model is defined."""
    try:
        x = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        x = np.array([np.nan])
    if x.ndim != 1 or not x.size or not np.isfinite(x).all():
        raise InputError("Give the stimulus values as a row of finite numbers.")
    check_size("Use fewer stimulus values.", 100_000_000, units=n_units, stimuli=len(x))
    model.check_domain(x)
    return x
