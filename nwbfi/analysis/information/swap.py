"""Which tuning parameter accounts for the difference between two populations' information."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from nwbfi.analysis.information.curves import check_poisson, curve_stimuli, unit_information
from nwbfi.analysis.information.efficient_coding import shares
from nwbfi.analysis.tuning.fitted import fitted_model
from nwbfi.analysis.tuning.groups import GROUP_QUANTITIES, Grouping, groups_of, unit_table
from nwbfi.analysis.tuning.models import Model
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.progress import progress
from nwbfi.core.result import Quantity, Result, derived_provenance, interval_quantities
from nwbfi.core.tidy import tidy
from nwbfi.numerics.resampling import batches, generator


@declare(command="swap", cites=["manning2024"], measures=["divergence"], time_course=False)
def parameter_swap(
    fits: Result,
    values: ArrayLike | None = None,
    *,
    by: Grouping,
    between: Sequence[object],
    n_bootstrap: int = 100,
    floor_percentile: float = 5.0,
    floor_hybrids: bool = True,
    model: Model | None = None,
    seed: int = 0,
) -> Result:
    """Give population A one parameter of population B at a time, and see how like B it becomes.

    Each unit of A draws a new value from a kernel-smoothed density of B's. The hybrid's Poisson
    information P and B's Q, both scaled to sum to 1, are compared by Jensen-Shannon divergence::

        divergence = (KL(P, M) + KL(Q, M)) / 2,    M = (P + Q) / 2

    There are two controls (Manning et al. 2024). ``shuffled_divergence`` redraws the parameter
    from A itself. ``distance`` compares the information per unit, unscaled::

        distance = sum |P - Q| / sum Q

    Parameters
    ----------
    fits : Result
        From `tuning_fits` or `tuning_from_parameters`.
    values : array_like, shape (stimuli,), optional
        As in `fisher_curves`.
    by : str, Series or mapping
        The unit column that names each unit's population, or the population of each unit id.
    between : (A, B)
        The population that is changed, and the one that gives the parameters.
    n_bootstrap : int
        Hybrid populations for each parameter.
    floor_percentile : float
        As in `fisher_curves`.
    floor_hybrids : bool
        Give the hybrids A's floor. The paper gives them none, so that one curve that passes near
        zero can outweigh all the others. Either way, a curve tells nothing where it is negative.
    model : TuningModel, optional
        Needed for fits of a model of your own.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per ``parameter``, the most telling first: the median ``divergence``
        (nats), ``shuffled_divergence`` and ``distance``, each with its quartiles as ``_low`` and
        ``_high``. ``tables["curves"]`` has the hybrids' information, and ``tables["populations"]``
        that of A and B.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> curves = pd.DataFrame({"mu": [-1, 1] * 2, "sigma": [1, 1, 3, 3], "area": list("AABB")})
    >>> curves = curves.assign(amplitude=20, baseline=5)
    >>> fits = nwbfi.tuning_from_parameters(curves, "x", model="gaussian", stimulus_range=(-3, 3))
    >>> swap = nwbfi.parameter_swap(fits, by="area", between=("A", "B"), n_bootstrap=5)
    >>> swap.table["parameter"][0]
    'sigma'
    """
    shape, parameters = fitted_model(fits, model)
    check_poisson(fits)
    table = unit_table(fits)
    x, groups = curve_stimuli(values, shape, table), groups_of(table, by)
    check_count("n_bootstrap", n_bootstrap, least=1)
    check_size("Use fewer draws.", draws=n_bootstrap, units=len(table), stimuli=len(x))
    pair = groups.find_pair(between)
    a, b = (parameters[groups.codes == code] for code in pair)
    name_a, name_b = names = groups.values[list(pair)].tolist()
    real, floors = [], []
    for own in (a, b):
        rate, slope = (f(x, *own.T[:, :, None]) for f in (shape.value, shape.slope))
        information, floor = unit_information(slope, rate, floor_percentile)
        real.append(information.mean(axis=0))
        floors.append(floor if floor_hybrids else 0.0)
    if not all(curve.any() for curve in real):
        raise InputError(f"Both {name_a!r} and {name_b!r} need some information at these stimuli.")

    hybrids, shuffled = np.empty((2, len(shape.parameters), n_bootstrap, len(x)))
    with progress("Swapping", len(shape.parameters)) as advance:
        for index, name in enumerate(shape.parameters):
            rng, size = generator(seed, index), (n_bootstrap, len(a))
            donated = _smoothed_draws(rng, b[:, index], size, shape.periods.get(name))
            hybrids[index] = _hybrids(shape, x, a, index, donated, floors[0])
            shuffled[index] = _hybrids(shape, x, a, index, rng.choice(a[:, index], size), floors[0])
            advance(1)
    labels = pd.Index(list(shape.parameters), name="parameter")
    main = tidy(
        [labels],
        _quartiles("divergence", jensen_shannon(hybrids, real[1]))
        | _quartiles("shuffled_divergence", jensen_shannon(shuffled, real[1]))
        | _quartiles("distance", np.abs(hybrids - real[1]).sum(axis=2) / real[1].sum()),
    ).sort_values("divergence", kind="stable")
    axis, stimulus = pd.Index(x, name="stimulus"), fits.provenance.parameters["stimulus"]
    curves = _quartiles("information", shares(hybrids)) | _quartiles("per_unit", hybrids)
    actual = {"information": shares(np.stack(real)), "per_unit": np.stack(real)}
    unswapped = float(jensen_shannon(real[0], real[1]))
    return Result(
        "parameter_swap",
        main.assign(unswapped_divergence=unswapped),
        _quantities(stimulus),
        tables={
            "curves": tidy([labels, axis], curves),
            "populations": tidy([pd.Index(names, name="group"), axis], actual),
        },
        summary=(
            f"{name_a} is most like {name_b} when given its {main['parameter'].iloc[0]}: a "
            f"divergence of {main['divergence'].iloc[0]:.3g} nats, from {unswapped:.3g}."
        ),
        method=(
            f"{fits.method} Each parameter of {name_a} was redrawn {n_bootstrap:,} times from a "
            f"smoothed density of {name_b}'s, and the Poisson Fisher information compared with "
            f"{name_b}'s by Jensen-Shannon divergence (Manning et al. 2024)."
        ),
        provenance=derived_provenance(
            fits, stimulus=stimulus, by=by if isinstance(by, str) else None, between=names
        ),
    )


def jensen_shannon(p: Array, q: Array) -> Array:
    """Return the divergence in nats of curves on the last axis, each scaled to sum to 1."""
    p, q = shares(p), shares(q)
    middle = (p + q) / 2
    return (special.rel_entr(p, middle) + special.rel_entr(q, middle)).sum(axis=-1) / 2


def _smoothed_draws(
    rng: np.random.Generator, values: Array, size: tuple[int, int], period: float | None
) -> Array:
    """Draw from a Gaussian kernel density, reflected at the data's ends unless it is an angle."""
    if period is not None:  # cut the circle opposite to the mean
        mean = np.angle(np.exp(2j * np.pi * values / period).sum()) * period / (2 * np.pi)
        values = mean + (values - mean + period / 2) % period - period / 2
    spread = np.median(np.abs(values - np.median(values))) / special.ndtri(0.75)
    width = spread * (4 / (3 * len(values))) ** (1 / 5)  # Silverman's rule
    draws = rng.choice(values, size) + width * rng.standard_normal(size)
    low, span = values.min(), np.ptp(values)
    if period is not None or not span:
        return draws
    return low + span - np.abs((draws - low) % (2 * span) - span)


def _hybrids(
    model: Model, x: Array, parameters: Array, index: int, drawn: Array, floor: float
) -> Array:
    """Return the information per unit, shape (draws, stimuli), with one parameter replaced."""
    curves = []
    for part in batches(len(drawn), len(parameters) * len(x), budget=100_000):
        columns = [*parameters.T[:, :, None]]
        columns[index] = drawn[part, :, None]
        rate = model.value(x, *columns)
        variance = np.where(
            rate > 0, np.maximum(rate, floor), np.inf
        )  # a silent unit tells nothing
        curves.append((model.slope(x, *columns) ** 2 / variance).mean(axis=1))
    return np.concatenate(curves)


def _quartiles(name: str, draws: Array) -> dict[str, Array]:
    median, low, high = np.quantile(draws, [0.5, 0.25, 0.75], axis=1)
    return {name: median, f"{name}_low": low, f"{name}_high": high}


def _quantities(stimulus: str) -> dict[str, Quantity]:
    medians = {
        "divergence": Quantity("nats", "Jensen-Shannon divergence of the hybrid from B"),
        "shuffled_divergence": Quantity("nats", "The same, with the parameter redrawn from A"),
        "distance": Quantity("", "sum |hybrid - B| / sum B, of the information per unit"),
        "information": Quantity("", "Fisher information, scaled to sum to 1"),
        "per_unit": Quantity(f"1/{stimulus}^2", "Fisher information per unit"),
    }
    others = {
        "parameter": Quantity("", "The parameter that was swapped"),
        "stimulus": Quantity("", f"Value of {stimulus}"),
        "unswapped_divergence": Quantity("nats", "Jensen-Shannon divergence of A itself from B"),
    }
    return GROUP_QUANTITIES | interval_quantities(medians, "interquartile range") | others
