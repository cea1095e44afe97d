"""Whether information saturates as units are added (Kafashan et al. 2021)."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwbfi.analysis.confounds import held_fixed
from nwbfi.analysis.information import comparisons
from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.population import contrasts, growth, nuisance
from nwbfi.analysis.population.contrasts import Contrast
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, show, warn
from nwbfi.core.limits import MAX_ROWS, check_count, check_size
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of
from nwbfi.numerics import jackknife
from nwbfi.numerics.folds import held_out
from nwbfi.numerics.jackknife import N_SETS
from nwbfi.numerics.resampling import generator

_LEAST_UNITS = 3
_CAVEAT = (
    "i_inf and n_95 extrapolate: they assume that unrecorded units are like these, and that one "
    "kind of correlation bends the curve."
)


@declare(
    command="scaling",
    cites=["kafashan2021", "kanitscheider2015"],
    measures=["i_inf", "n_95", "inverse_limit"],
    needs={"pairing": "not between"},
    time_course=False,
)
def information_scaling(
    responses: Responses,
    stimulus: str,
    *,
    between: Sequence[object] | None = None,
    pairing: Literal["auto", "signed", "neighbors"] = "auto",
    n_orderings: int | None = None,
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
    period: float | None = None,
    max_level: float | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Follow information against the number of units, and extrapolate to its limit.

    The bias-corrected information I_n of the first n units is averaged over random orderings, and
    its increments are fitted, each weighted by 1 / its variance over orderings, with::

        1 / I_n = 1 / (c n) + e        I_inf = 1 / e        N_95 = 19 I_inf / c

    The limit is reported only if the interval of e lies above zero. It is an extrapolation:
    correlations that limit nothing can also bend the curve of a small population. With more units
    than the trials allow, the curve stops at the largest size that they do.

    Parameters
    ----------
    responses : Responses
        Trials x units, at least 3 units and 10 trials of each stimulus; time bins are merged.
    stimulus : str
        Trial column. The step is abs(B - A) for numbers and 1 for labels.
    between : (A, B), optional
        The two values to compare.
    pairing : {"auto", "signed", "neighbors"}
        For more than two numbers: compare -c with +c, or each value with the next.
    n_orderings : int, optional
        Random orderings of the units. Default: from 4,000 for a few units down to 100 for many.
    within, detrend, period, max_level
        As in `fisher_information`.
    confidence : float
        Coverage of the intervals, which come from a jackknife over 10 sets of trials.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per pair of stimuli. ``i_inf`` (in 1 / stimulus unit^2) and ``n_95`` are
        NaN unless ``limited``; ``inverse_limit`` is e, which may be negative, and ``i_per_unit`` is
        c. Each has ``_low`` and ``_high``. ``tables["curve"]`` has ``i_real``, its interval and
        ``i_fit`` at each ``n_units``.

    Examples
    --------
    Thirty units share noise along their signal, which limits their information to 2.

    >>> import nwbfi, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> side = np.arange(4000) % 2
    >>> seen = side + rng.normal(0, 0.5**0.5, 4000)
    >>> values = 0.5 * seen[:, None] + rng.normal(size=(4000, 30))
    >>> responses = nwbfi.Responses(values, {"side": side})
    >>> row = nwbfi.information_scaling(responses, "side", n_orderings=100).table.iloc[0]
    >>> bool(row.i_inf_low < 2 < row.i_inf_high)
    True
    """
    if n_orderings is not None:
        check_count("n_orderings", n_orderings, least=2 * N_SETS)
    plan, used = comparisons.plan(
        responses.whole_window(),
        stimulus,
        between,
        pairing,
        period=period,
        within=held_fixed(within, stimulus),
        max_level=max_level,
    )
    notes = comparisons.angle_warnings(responses, plan, between, pairing)
    plan, used = contrasts.with_trials_each(used, plan, N_SETS)
    used = comparisons.without_constant_units(used, plan, "across trials")
    n_units = used.values.shape[1]
    if n_units < _LEAST_UNITS:
        raise InputError(
            f"A curve of information against size needs at least {_LEAST_UNITS} units that vary; "
            f"there are {n_units}. Select more with --units, or use `nwbfi fisher`."
        )
    check_size("Keep fewer units with --units.", 4 * MAX_ROWS, units=n_units, partners=n_units)
    rows, curves = [], []
    compared, held = contrasts.contrasts_of(used, plan, detrend, "which can pass for a limit")
    for index, contrast in enumerate(compared):
        values = used.rates[contrast.rows, :, 0]
        size = _largest_size(contrast, values, used.units.index)
        count = n_orderings or int(np.clip(1e7 / (len(compared) * size**2), 100, 4000))
        check_size("Ask for fewer orderings.", MAX_ROWS, orderings=count, units=n_units)
        gains, weights = _gains(contrast, values, size, count, generator(seed, index))
        excess = growth.jackknife_excess(np.cumsum(gains[0]), contrast.fit(values))
        row, curve = _estimates(gains, weights, excess, confidence)
        sizes = {"n_units": n_units, "n_largest": size, "n_orderings": count}
        rows.append(contrast.columns() | sizes | row)
        curves.append(pd.DataFrame(contrast.columns() | curve))
    table = pd.DataFrame(rows).assign(percent_drift=held.percent_drift)
    _warn_of(table)
    return Result(
        "information_scaling",
        table,
        _quantities(plan),
        tables={"curve": pd.concat(curves)},
        summary=_summary(plan, table, confidence),
        method=_METHOD + plan.describe() + nuisance.method([], held),
        provenance=provenance_of(used, notes),
    )


def _largest_size(contrast: Contrast, values: Array, ids: pd.Index) -> int:
    """Return how many units nine tenths of the trials can measure, and refuse copies among them."""
    fit = contrast.fit(values)
    dof = fit.dof - int(np.ceil(len(values) / N_SETS))
    size = min(len(ids), int(0.85 * dof) - 3)
    if size < _LEAST_UNITS:
        raise InputError(
            f"{len(values)} trials are too few for a curve, with all that is held fixed. Widen "
            "--where."
        )
    copies = np.argwhere(np.triu(np.abs(np.corrcoef(fit.residuals.T)) > 1 - 1e-10, 1))
    if len(copies):
        raise InputError(
            f"The units {listing(ids[copies[0]])} duplicate each other, which would pass for a "
            f'limit. Leave one out with --units "unit_id != {show(ids[copies[0, 1]])}", or, if '
            "they fire only a few spikes, use --min-rate."
        )
    return size


def _gains(
    contrast: Contrast, values: Array, size: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the mean gains, shape (1 + sets, size), and the weight of each size.

    The first row has all trials. Each other lacks a set of trials, and a set of orderings too, so
    that the intervals include the error of using only some.
    """
    n_units = values.shape[1]
    in_set = -(-count // N_SETS)
    orders = np.stack([growth.orderings(rng, n_units, in_set)[:, :size] for _ in range(N_SETS)])
    each = growth.gains(contrast.fit(values), orders.reshape(-1, size))
    means = [each.mean(axis=0)]
    for index, out in enumerate(held_out(rng, len(values), N_SETS, contrast.is_b)):
        kept = np.delete(orders, index, axis=0).reshape(-1, size)
        means.append(growth.gains(contrast.fit(values[~out], ~out), kept).mean(axis=0))
    return np.array(means), growth.precisions(each)


def _estimates(
    gains: Array, weights: Array, excess: Array, confidence: float
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a row of the main table, and the columns of the curve."""
    reach, middle = jackknife.critical_value(N_SETS, confidence), len(excess) // 2

    def jackknifed(name: str, values: Array, size: Any = middle) -> dict[str, Any]:
        margin = reach * jackknife.standard_error(values[1:]) / excess[size - 1]
        return {
            name: values[0],
            f"{name}_low": values[0] - margin,
            f"{name}_high": values[0] + margin,
        }

    sizes = np.arange(1, gains.shape[1] + 1)
    information, model = np.cumsum(gains, axis=1), growth.saturation(gains, weights)
    fitted = model.at(sizes)
    curve = {"n_units": sizes, **jackknifed("i_real", information, sizes), "i_fit": fitted[0]}
    row = jackknifed("i_real", information[:, -1], sizes[-1]) | jackknifed("i_per_unit", model.c)
    # Without information there is no curve to bend, and e is a ratio of noise to noise.
    informative = row["i_real_low"] > 0 and model.c.min() > 0
    row |= jackknifed("inverse_limit", model.k / model.c if informative else model.k * np.nan)
    limited = bool(row["inverse_limit_low"] > 0 and model.k.min() > 0)
    for end, other in [("", ""), ("_low", "_high"), ("_high", "_low")]:
        row[f"i_inf{end}"] = 1 / row[f"inverse_limit{other}"] if limited else np.nan
    logs = jackknifed("n_95", np.log(19 / model.k) if limited else model.k * np.nan)
    row |= {name: np.exp(value) for name, value in logs.items()}
    misfit = information - fitted
    late = jackknifed("gain", misfit[:, -1] - misfit[:, middle - 1], sizes[-1])
    return row | {"limited": limited, "still_rising": limited and late["gain_low"] > 0}, curve


def _warn_of(table: pd.DataFrame) -> None:
    if (short := table["n_largest"] < table["n_units"]).any():
        warn(
            f"The trials allow a curve up to {table['n_largest'][short].min()} of the "
            f"{table['n_units'].max()} units, drawn from all of them. `nwbfi subspace` gives a "
            "lower bound for all together."
        )
    if table["still_rising"].any():
        warn(
            "In the larger half of the sizes, information rises faster than the fitted curve "
            "(see still_rising). The true limit is then above i_inf, and there may be none."
        )


def _summary(plan: Plan, table: pd.DataFrame, confidence: float) -> str:
    lines = []
    for row in table.head(6).to_dict("records"):
        start = (
            f"{plan.stimulus} = {show(row['stimulus_a'])} against {show(row['stimulus_b'])}: "
            f"{row['i_real']:.4g} in {plural(row['n_largest'], 'unit')}"
        )
        if row["limited"]:
            lines.append(
                f"{start}; limit {row['i_inf']:.3g} ({100 * confidence:g}% interval "
                f"{row['i_inf_low']:.3g} to {row['i_inf_high']:.3g}), 95% of it at "
                f"{row['n_95']:.0f} units ({row['n_95_low']:.0f} to {row['n_95_high']:.0f})."
            )
        elif row["i_real_low"] > 0:
            lines.append(f"{start}; the data show no limit, which does not prove there is none.")
        else:
            lines.append(f"{start}, which is within its error of zero.")
    if len(table) > 6:
        lines = [f"{plan.describe()} {table['limited'].sum()} of them show a limit."]
    return "\n".join([*lines, _CAVEAT])


_METHOD = (
    "Bias-corrected linear Fisher information (Kanitscheider et al. 2015) was averaged over random "
    "orderings of the units, and its increments were fitted by weighted least squares with "
    "1 / I_n = 1 / (c n) + 1 / I_inf (Kafashan et al. 2021). I_inf extrapolates beyond the "
    "recorded units, and is given only where the interval of its inverse, from a jackknife over 10 "
    "sets of trials, lies above zero. "
)


def _quantities(plan: Plan) -> dict[str, Quantity]:
    unit = plan.information_unit()
    estimates = {
        "i_real": Quantity(unit, "Mean information in a random set of units of this size"),
        "i_inf": Quantity(unit, "Extrapolated limit of information; NaN unless the data show one"),
        "n_95": Quantity("", "Extrapolated number of units that hold 95% of i_inf"),
        "i_per_unit": Quantity(unit, "Information that a unit would add if nothing limited it"),
        "inverse_limit": Quantity(unit.removeprefix("1/"), "1 / i_inf; 0 if there is no limit"),
    }
    return {
        **contrasts.pair_quantities(plan),
        **interval_quantities(estimates, "jackknife interval"),
        "i_fit": Quantity(unit, "The fitted curve"),
        "n_largest": Quantity("", "Largest number of units on the curve"),
        "n_orderings": Quantity("", "Random orderings of the units that were averaged"),
        "limited": Quantity("", "Whether the interval of inverse_limit lies above zero"),
        "still_rising": Quantity("", "Whether the largest sizes gain more than the limit allows"),
    }
