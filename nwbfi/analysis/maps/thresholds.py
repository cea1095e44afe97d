"""The smallest change of stimulus that a bank of tuned detectors could signal."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from nwbfi.analysis.tuning.fitted import (
    fitted_model,
    stimulus_values,
    tuning_from_parameters,
)
from nwbfi.analysis.tuning.models import Model
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, plural
from nwbfi.core.result import Quantity, Result, derived_provenance
from nwbfi.numerics.moments import ratio

_FLOOR = 0.1  # of a curve's range: the least response of a curve that is not of spikes
_STEPS = np.r_[np.geomspace(1e-4, 0.01, 8, endpoint=False), np.linspace(0.01, 1, 100)]
_HALVINGS = 30


@declare(command="thresholds", cites=["lehky1990"], measures=["threshold"], time_course=False)
def detector_thresholds(
    fits: Result,
    *,
    values: ArrayLike | None = None,
    gain: float = 1.0,
    fano_factor: float = 1.5,
    criterion: float = 0.5,
    model: Model | None = None,
    seed: int = 0,
) -> Result:
    """Predict discrimination thresholds from independent detectors (Lehky and Sejnowski 1990).

    With R_i the response of detector i to each of two stimuli::

        d'_i = |R_i1 - R_i2| / sqrt(fano_factor (R_i1 + R_i2))
        p    = 1 - prod_i (1 - p_i),    p_i = 2 Phi(d'_i) - 1

    The threshold is the smallest step, up or down within the fitted range, for which p exceeds
    `criterion`. Responses must be positive. Spike rates are cut at zero. Any other curve is raised,
    if need be, until its minimum is a tenth of its range; its scale is arbitrary, so only the shape
    of the thresholds means anything.

    Parameters
    ----------
    fits : Result
        From `tuning_fits` or `tuning_from_parameters`, each unit being a detector; or from
        `tuning_widths`, whose bank of 17 is used.
    values : array_like, optional
        The stimuli to start from. Default: 81 across the fitted range.
    gain : float
        Multiplies the curves. For spike rates, it is the counting time in seconds.
    fano_factor : float
        Variance over mean.
    criterion : float
        The probability of detection at threshold.
    model : TuningModel, optional
        Needed for a model of your own.
    seed : int
        Recorded only: nothing here is random.

    Returns
    -------
    Result
        ``table`` has ``stimulus`` and ``threshold``, which is infinite where no step is enough.
        ``arrays["detectors"]`` has the responses used, detectors x ``arrays["detector_stimulus"]``.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> curves = pd.DataFrame({"mu": [-1, 1], "sigma": 1, "amplitude": 20, "baseline": 5})
    >>> fits = nwbfi.tuning_from_parameters(curves, "x", model="gaussian", stimulus_range=(-3, 3))
    >>> nwbfi.detector_thresholds(fits, values=[0]).table["threshold"].round(2).tolist()
    [0.23]
    """
    if not (0 < gain < np.inf and 0 < fano_factor < np.inf and 0 < criterion < 1):
        raise InputError(
            "gain and fano_factor must be above zero, and criterion a fraction; got "
            f"{gain}, {fano_factor} and {criterion}."
        )
    bank = _bank_of(fits) if getattr(fits, "kind", None) == "tuning_widths" else fits
    shape, parameters = fitted_model(bank, model)
    low, high = bank.table["stimulus_min"].min(), bank.table["stimulus_max"].max()
    x = stimulus_values(
        np.linspace(low, high, 81) if values is None else values, shape, len(parameters)
    )
    if x.min() < low or x.max() > high:
        raise InputError(f"values must lie in the fitted range, {low:g} to {high:g}.")
    fine, unit = np.linspace(low, high, 401), bank.quantities["curve"].unit
    curves = shape.value(fine, *parameters.T[:, :, None])
    lift = np.maximum(_FLOOR * np.ptp(curves, axis=1) - curves.min(axis=1), 0)[:, None]
    lift *= not unit.startswith("spikes")

    def response(at: Array) -> Array:
        return gain * np.maximum(shape.value(at, *parameters.T[:, :, None]) + lift, 0)

    start = response(x)

    def detected(step: Array) -> Array:
        other = response(np.clip(x + step, low, high))
        d_prime = np.nan_to_num(
            ratio(np.abs(other - start), np.sqrt(fano_factor * (other + start)))
        )
        missed = (np.log(2) + special.log_ndtr(-d_prime)).sum(axis=0)  # log prod (1 - p_i)
        return missed < np.log1p(-criterion)

    threshold = _smallest(lambda step: detected(step) | detected(-step), high - low, len(x))
    notes, name = [], bank.provenance.parameters["stimulus"]
    if never := int(np.isinf(threshold).sum()):
        notes.append(
            f"At {plural(never, 'value')} no step within the range is detected, so the threshold "
            "is infinite. Use more detectors or a larger gain."
        )
    raised = "; curves were raised to a minimum of a tenth of their range" if lift.any() else ""
    return Result(
        "detector_thresholds",
        pd.DataFrame({"stimulus": x, "threshold": threshold}),
        {
            "stimulus": Quantity("", f"Value of {name}"),
            "threshold": Quantity(name, "Smallest step that is detected; infinite if none is"),
            "detector_stimulus": Quantity("", f"Value of {name} at each point of detectors"),
            "detectors": Quantity(unit, "Responses, raised and times the gain; detectors x points"),
        },
        arrays={"detector_stimulus": fine[::4], "detectors": response(fine[::4])},
        summary=(
            f"With {plural(len(parameters), 'detector')} the threshold runs from"
            f" {threshold.min():.3g} at {name} = {x[threshold.argmin()]:.3g} to"
            f" {threshold.max():.3g} at {x[threshold.argmax()]:.3g}."
        ),
        method=(
            f"Thresholds are the smallest change of {name} that {len(parameters)} independent"
            f" detectors, each with a variance of {fano_factor:g} times its response, signal with a"
            f" probability above {criterion:g} (Lehky and Sejnowski 1990){raised}."
        ),
        provenance=derived_provenance(fits, notes, stimulus=name),
    )


def _bank_of(widths: Result) -> Result:
    made = widths.provenance.parameters
    return tuning_from_parameters(
        widths.tables["bank"],
        made["stimulus"],
        model=made["model"],
        stimulus_range=tuple(widths.arrays["curve_stimulus"][[0, -1]]),
        rate_unit="a.u.",
    )


def _smallest(enough: Callable[[Array], Array], span: float, size: int) -> Array:
    """Find the first step that is enough: by a scan, as larger ones may fail, then by halving."""
    below, above = np.zeros(size), np.full(size, np.inf)
    for step in span * _STEPS:
        above[np.isinf(above) & enough(np.full(size, step))] = step
        below[np.isinf(above)] = step
        if np.isfinite(above).all():
            break
    found = np.isfinite(above)
    above[~found] = span
    for _ in range(_HALVINGS):
        middle = (below + above) / 2
        met = enough(middle)
        below, above = np.where(met, below, middle), np.where(met, middle, above)
    return np.where(found, above, np.inf)
