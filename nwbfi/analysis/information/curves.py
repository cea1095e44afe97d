"""Fisher information as a function of the stimulus, from fitted tuning curves."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.analysis.information import limited_range
from nwbfi.analysis.tuning.fitted import fitted_model, stimulus_values
from nwbfi.analysis.tuning.groups import GROUP_QUANTITIES, Grouping, groups_of, unit_table
from nwbfi.analysis.tuning.models import Model, VonMises
from nwbfi.core.columns import Array, Levels, numeric_column
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, check_choice, listing, plural
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.result import Quantity, Result, derived_provenance
from nwbfi.core.tidy import tidy
from nwbfi.numerics.resampling import batches, generator, percentile_interval

_POINTS = 101
_ENOUGH_UNITS = 150  # for the bootstrap of a sum that a few units dominate at each stimulus
_ABOUT = ["group", "n_units", "mean_information", "alpha", "loss", "floor", "floored_share"]


@declare(
    stored_as="FisherInformation",
    cites=["manning2024"],
    measures=["fisher_information"],
    needs={"confidence": "n_bootstrap", "bootstrap_size": "n_bootstrap"},
    time_course=False,
)
def fisher_curves(
    fits: Result,
    values: ArrayLike | None = None,
    *,
    by: Grouping | None = None,
    noise: Literal["poisson", "fitted"] = "poisson",
    loss: float | None = None,
    alpha: float | None = None,
    tuning_correlation: float = 0.0,
    duration: float = 1.0,
    floor_percentile: float = 5.0,
    n_bootstrap: int = 1000,
    bootstrap_size: int | None = None,
    confidence: float = 0.95,
    model: Model | None = None,
    seed: int = 0,
) -> Result:
    """Compute the Fisher information of each unit and of the population, at each stimulus.

    For a unit with the curve h(x) in spikes/s, counted for T seconds, and for units whose
    covariances are alpha h_i' h_j' while their variances stay as they are::

        I_i = T h'^2 / v,    v = h (Poisson)  or  var_slope h + var_intercept (fitted)
        I   = q / (1 + alpha q),    q = sum_i I_i / (1 - alpha I_i)

    With alpha = 0 that is the sum over units, which need not have been recorded together.

    Parameters
    ----------
    fits : Result
        From `tuning_fits` or `tuning_from_parameters`.
    values : array_like, shape (stimuli,), optional
        Increasing stimuli. Default: 101 over the units' median range, or round the circle.
    by : str, Series or mapping, optional
        The unit column that names each unit's population, or the population of each unit id.
    noise : {"poisson", "fitted"}
        Poisson, or each unit's own mean-variance line.
    loss : float, optional
        Solve, in each population, for the alpha that removes this fraction of the information
        summed over `values`.
    alpha : float, optional
        The strength of information-limiting correlations, in squared stimulus units.
    tuning_correlation : float
        Limited-range correlations in their place: each pair's noise correlation is this, below 1,
        times the correlation of their curves over `values`.
    duration : float
        T, the seconds for which spikes are counted.
    floor_percentile : float
        v is raised to this percentile of the population's v over all `values`, so that a curve
        near zero cannot give unbounded information (Manning et al. 2024). 0 for no floor.
    n_bootstrap : int
        Resamplings of the units, with the floor and alpha held; 0 for none.
    bootstrap_size : int, optional
        Units in each resampling, scaled to the population's size. Default: as many as there are,
        which is what makes the intervals right. The paper takes 200.
    confidence : float
    model : TuningModel, optional
        Needed for fits of a model of your own.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per ``group`` and ``stimulus``: ``fisher_information`` (per squared
        stimulus unit) with ``_low`` and ``_high``. ``tables["groups"]`` has ``alpha``, ``loss``
        and ``floor``. ``arrays["unit_information"]`` is units x stimuli, in the order of
        ``tables["units"]``, and ``arrays["draws"]`` is groups x draws x stimuli.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> curves = pd.DataFrame({"mu": [-1, 1], "sigma": 1, "amplitude": 20, "baseline": 5})
    >>> fits = nwbfi.tuning_from_parameters(curves, "x", model="gaussian", stimulus_range=(-3, 3))
    >>> curves = nwbfi.fisher_curves(fits, [-1, 0, 1], n_bootstrap=0)
    >>> curves.table["fisher_information"].round(1).tolist()
    [3.8, 17.2, 3.8]
    """
    shape, parameters = fitted_model(fits, model)
    table, stimulus = unit_table(fits), fits.provenance.parameters["stimulus"]
    x = curve_stimuli(values, shape, table)
    _check(fits, noise, loss, alpha, duration)
    if not 0 <= tuning_correlation < 1 or (tuning_correlation and (loss or alpha)):
        raise InputError("tuning_correlation is from 0 to below 1, and excludes loss and alpha.")
    if bootstrap_size is not None:
        check_count("bootstrap_size", bootstrap_size, least=1)
    everyone = Levels("group", np.array(["all"], object), np.zeros(len(table), int))
    groups = everyone if by is None else groups_of(table, by)
    check_size("Use fewer draws.", groups=len(groups.values), draws=n_bootstrap, stimuli=len(x))

    rate, slope = (f(x, *parameters.T[:, :, None]) for f in (shape.value, shape.slope))
    variance = rate if noise == "poisson" else _fitted_variance(table, rate, slope)
    own, curves, draws, described = np.empty(rate.shape), [], [], []
    largest = []
    for code, group in enumerate(groups.values):
        rows = groups.codes == code
        information, floor = unit_information(slope[rows], variance[rows], floor_percentile)
        own[rows] = information = duration * information
        strength = _strength(information, loss, alpha, group)
        total = partial(
            _population, information, slope[rows], rate[rows], strength, tuning_correlation
        )
        curves.append(total(np.ones((1, len(information))))[0])
        counts = _resampled(generator(seed, code), len(information), n_bootstrap, bootstrap_size)
        draws.append(np.concatenate([np.empty((0, len(x))), *map(total, counts)]))
        lost = (
            1 - curves[-1].sum() / information.sum()
            if strength or (tuning_correlation and information.any())
            else 0.0
        )
        floored = information[variance[rows] < floor].sum() / (information.sum() or 1)
        described.append((group, rows.sum(), curves[-1].mean(), strength, lost, floor, floored))
        # The largest |r_ij| = alpha sqrt(I_i I_j) is that of the two best units at some stimulus.
        best_two = np.sort(information, axis=0)[-2:].prod(axis=0) * (len(information) > 1)
        largest.append(strength * np.sqrt(best_two.max()))
    about = pd.DataFrame(described, columns=_ABOUT)
    if loss or alpha:
        about["max_correlation"] = largest
    columns, arrays = {"fisher_information": np.stack(curves)}, {"unit_information": own}
    if n_bootstrap:
        arrays["draws"] = np.stack(draws)
        ends = percentile_interval(arrays["draws"].swapaxes(0, 1), confidence)
        columns["fisher_information_low"], columns["fisher_information_high"] = ends
    per_unit = {"unit_id": table["unit_id"], "group": groups.values[groups.codes]}
    per_unit |= {"mean_information": own.mean(axis=1), "best_stimulus": x[own.argmax(axis=1)]}
    rate_unit = fits.quantities["curve"].unit
    counted = f"in {duration:g} s" if rate_unit == "spikes/s" else "in one trial"
    how = _method(noise, bool(loss or alpha), tuning_correlation, floor_percentile)
    return Result(
        "fisher_curves",
        tidy([about[["group", "n_units"]], pd.Index(x, name="stimulus")], columns),
        _quantities(stimulus, rate_unit),
        tables={"groups": about, "units": pd.DataFrame(per_unit)},
        arrays=arrays,
        summary="\n".join(
            f"{group}: information peaks at {stimulus} = {x[curve.argmax()]:.4g}, with "
            f"{curve.max():.4g} per squared unit {counted}."
            for group, curve in zip(groups.values, curves, strict=True)
        ),
        method=f"{fits.method} {how}",
        provenance=derived_provenance(
            fits,
            _notes(shape, table, x, about, has_intervals=n_bootstrap > 0),
            stimulus=stimulus,
            by=by if isinstance(by, str) else None,
        ),
    )


def curve_stimuli(values: ArrayLike | None, model: Model, table: pd.DataFrame) -> Array:
    """Check the stimuli at which information is wanted, or choose them."""
    if values is None and isinstance(model, VonMises):
        values = np.linspace(0, model.period, _POINTS)[:-1]
    elif values is None:
        low, high = table["stimulus_min"].median(), table["stimulus_max"].median()
        values = np.linspace(low, high, _POINTS)[int(model.logarithmic and low == 0) :]
    x = stimulus_values(values, model, len(table))
    if (np.diff(x) <= 0).any():
        raise InputError("The stimulus values must increase.")
    return x


def unit_information(slope: Array, variance: Array, floor_percentile: float) -> tuple[Array, float]:
    """Return h'^2 / v, shape (units, stimuli), and the floor that was put under v."""
    if not 0 <= floor_percentile < 100:
        raise InputError(f"floor_percentile is from 0 to below 100; got {floor_percentile}.")
    tuned, floor = slope.any(axis=1), 0.0
    if floor_percentile and tuned.any():
        floor = float(np.percentile(variance[tuned], floor_percentile, method="hazen"))
    squares, variance = slope**2, np.maximum(variance, floor)
    if ((variance <= 0) & (squares > 0)).any():
        raise InputError(
            "Some curves have a slope where their variance is zero or less, so their information "
            "has no bound. Raise floor_percentile, or keep to the stimuli that were shown."
        )
    return squares / np.where(squares > 0, variance, 1), floor


def check_poisson(fits: Result) -> None:
    """Refuse Poisson noise for responses that are not spikes."""
    if not (unit := fits.quantities["curve"].unit).startswith("spikes"):
        raise InputError(
            f"Poisson noise is for spikes, but these responses are in {unit}. Use fitted noise, "
            "or make the Responses with value_unit='spikes' if they are spike rates."
        )


def _check(
    fits: Result, noise: str, loss: float | None, alpha: float | None, duration: float
) -> None:
    check_choice("noise", noise, ["poisson", "fitted"])
    if noise == "poisson":
        check_poisson(fits)
    if loss is not None and alpha is not None:
        raise InputError("Give loss or alpha, not both: each determines the other.")
    if not (0 <= (loss or 0) < 1 and 0 <= (alpha or 0) < np.inf and 0 < duration < np.inf):
        raise InputError("loss must be from 0 to below 1, alpha 0 or more, and duration positive.")
    if duration != 1 and (unit := fits.quantities["curve"].unit) != "spikes/s":
        raise InputError(f"duration applies to rates in spikes/s; these are in {unit}, per trial.")


def _fitted_variance(table: pd.DataFrame, rate: Array, slope: Array) -> Array:
    a, b = (numeric_column(table, name, "unit")[:, None] for name in ("var_slope", "var_intercept"))
    if (lacking := (np.isnan(a + b) & (slope != 0)).any(axis=1)).any():
        raise InputError(
            "A mean-variance line needs two stimuli with three trials each, which unit "
            f"{listing(table['unit_id'][lacking])} lacks. Use Poisson noise, or leave them out."
        )
    return np.nan_to_num(a * rate + b)


def _population(
    information: Array, slope: Array, rate: Array, alpha: float, similar: float, counts: Array
) -> Array:
    """Return the information of populations with `counts` of each unit, populations x stimuli."""
    if similar:
        signed = np.sign(slope) * np.sqrt(information)
        return limited_range.information(signed, rate, similar, counts)
    return _limited(counts @ (information / (1 - alpha * information)), alpha)


def _limited(q: Array, alpha: float) -> Array:
    return q / (1 + alpha * q)


def _strength(information: Array, loss: float | None, alpha: float | None, group: Any) -> float:
    """Return alpha. It is below 1 / max I_i, where a unit's noise would all be shared."""
    from scipy import optimize

    if not (loss or alpha) or not information.any():
        return 0.0
    most = (1 - 1e-9) / information.max()
    if alpha is not None:
        if alpha > most:
            raise InputError(
                f"alpha must be below {most:.4g} in the population {group!r}: beyond that, the "
                "shared noise would exceed a unit's whole variance."
            )
        return alpha

    def excess(share: float) -> float:
        q = (information / (1 - share * most * information)).sum(axis=0)
        return 1 - _limited(q, share * most).sum() / information.sum() - (loss or 0)

    shares = np.linspace(0, 1, 33)
    reached = np.array([excess(share) for share in shares])
    if reached.max() < 0:
        raise InputError(
            f"Correlations can remove at most {max(reached.max() + loss, 0):.3f} of the information"
            f" of the population {group!r} ({plural(len(information), 'unit')}). Ask for less."
        )
    return most * optimize.brentq(excess, 0, shares[(reached >= 0).argmax()], xtol=1e-14)


def _resampled(
    rng: np.random.Generator, n_units: int, n_draws: int, size: int | None
) -> Iterator[Array]:
    """Yield how often each unit is drawn, draws x units, scaled to the population's size."""
    size = size or n_units
    for part in batches(n_draws, n_units):
        picks = rng.multinomial(size, np.full(n_units, 1 / n_units), part.stop - part.start)
        yield picks * (n_units / size)


def _notes(
    model: Model, table: pd.DataFrame, x: Array, about: pd.DataFrame, *, has_intervals: bool
) -> list[str]:
    slack = 0.05 * (table["stimulus_max"] - table["stimulus_min"])
    beyond = (x[0] < table["stimulus_min"] - slack) | (x[-1] > table["stimulus_max"] + slack)
    notes = []
    if beyond.any() and not isinstance(model, VonMises):
        notes.append(f"The curves of {plural(beyond.sum(), 'unit')} are used beyond their stimuli.")
    if "anova_p" in table and (untuned := int((table["anova_p"] >= 0.05).sum())):
        notes.append(
            f"The sum includes {plural(untuned, 'unit')} without clear tuning (ANOVA p >= 0.05), "
            "whose fitted noise looks like information. See select_fits or --max-anova-p."
        )
    if (fragile := about["floored_share"] > 0.5).any():
        notes.append(
            f"Most of the information of {listing(about['group'][fragile])} comes from curves "
            "near zero, so it depends on floor_percentile. Leave out units that hardly fire."
        )
    if has_intervals and (about["n_units"] < _ENOUGH_UNITS).any():
        notes.append(
            f"With only {plural(int(about['n_units'].min()), 'unit')}, the intervals of "
            "information are too narrow: in simulation, 95% intervals cover 87% with 30 units, "
            "and 91% with 100."
        )
    return notes


def _method(noise: str, correlated: bool, similar: float, floor_percentile: float) -> str:
    source = "Poisson" if noise == "poisson" else "from each unit's mean-variance line"
    floor = f" and floored at its percentile {floor_percentile:g}" if floor_percentile else ""
    pooling = "as if independent"
    if correlated:
        pooling = "with information-limiting correlations (Moreno-Bote et al. 2014)"
    elif similar:
        pooling = f"with noise correlations of {similar:g} times those of their curves"
    return (
        f"Fisher information is the squared slope over the variance, which was {source}{floor}, "
        f"pooled over units {pooling} (Manning et al. 2024)."
    )


def _quantities(stimulus: str, rate_unit: str) -> dict[str, Quantity]:
    unit = f"1/{stimulus}^2"
    return GROUP_QUANTITIES | {
        "stimulus": Quantity("", f"Value of {stimulus}"),
        "fisher_information": Quantity(unit, "Fisher information of the population"),
        "fisher_information_low": Quantity(unit, "Lower end of its bootstrap interval over units"),
        "fisher_information_high": Quantity(unit, "Upper end of its bootstrap interval over units"),
        "mean_information": Quantity(unit, "Fisher information, averaged over the stimuli"),
        "best_stimulus": Quantity("", f"Value of {stimulus} at which the unit tells most"),
        "alpha": Quantity(f"{stimulus}^2", "Strength of the information-limiting correlations"),
        "max_correlation": Quantity("", "Largest noise correlation that alpha implies"),
        "loss": Quantity("", "Fraction of the summed information that they remove"),
        "floor": Quantity(rate_unit, "Least variance allowed, per second"),
        "floored_share": Quantity("", "Share of the units' information that rests on the floor"),
        "unit_information": Quantity(unit, "Each unit's own information, units x stimuli"),
        "draws": Quantity(unit, "Information of resampled units, groups x draws x stimuli"),
    }
