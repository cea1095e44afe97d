"""Whether a population's Fisher information follows a power of the stimulus's probability."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.analysis.tuning.groups import GROUP_QUANTITIES
from nwbfi.core.checks.priors import check_covered
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing
from nwbfi.core.limits import check_size
from nwbfi.core.result import Quantity, Result, derived_provenance
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import d_prime, ratio
from nwbfi.numerics.resampling import batches, percentile_interval

_EXPONENTS = np.linspace(0.1, 4, 300)


@declare(cites=["manning2024"], measures=["exponent"], time_course=False)
def efficient_coding(
    curves: Result,
    prior: ArrayLike | Mapping[Any, ArrayLike],
    *,
    exponents: ArrayLike | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Find the power of the prior that a population's Fisher information is proportional to.

    With the information I and the prior density p at the same stimuli::

        exponent = argmin_n  mean | I / sum(I) - p^n / sum(p^n) |

    A code that keeps the most information has n = 2, and one that discriminates best n = 0.5
    (Manning et al. 2024). Each bootstrap draw of `curves` gives an exponent too.

    Parameters
    ----------
    curves : Result
        From `fisher_curves`.
    prior : array_like, shape (stimuli,), or a mapping from group to one
        The density at each stimulus of `curves`, on any scale. See `stimulus_prior`.
    exponents : array_like, optional
        The positive exponents to try. Default: the paper's 300, from 0.1 to 4.
    confidence : float
    seed : int
        Recorded only: the draws are those of `curves`.

    Returns
    -------
    Result
        ``table`` has a row per group: ``exponent`` with ``_low`` and ``_high``, ``mismatch`` and
        ``on_bound``. ``tables["pairs"]`` has ``ratio`` and ``cohens_d`` for each pair of groups,
        and ``tables["curves"]`` the information, prior and prediction, each summing to 1.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> curves = pd.DataFrame({"mu": [-1, 1], "sigma": 1, "amplitude": 20, "baseline": 5})
    >>> fits = nwbfi.tuning_from_parameters(curves, "x", model="gaussian", stimulus_range=(-3, 3))
    >>> curves = nwbfi.fisher_curves(fits, [-2, -1, 0, 1, 2], n_bootstrap=0)
    >>> prior = curves.table["fisher_information"].to_numpy() ** 0.5
    >>> nwbfi.efficient_coding(curves, prior).table["exponent"].round(1).tolist()
    [2.0]
    """
    if not isinstance(curves, Result) or curves.kind != "fisher_curves":
        raise InputError("efficient_coding takes the result of fisher_curves.")
    tried = np.unique(_EXPONENTS if exponents is None else np.asarray(exponents, float))
    if len(tried) < 2 or not (np.isfinite(tried) & (tried > 0)).all():
        raise InputError("exponents must be two or more positive numbers.")
    table = curves.tables["groups"][["group", "n_units"]]
    groups, stimulus = table["group"].tolist(), curves.provenance.parameters["stimulus"]
    information = curves.table["fisher_information"].to_numpy().reshape(len(groups), -1)
    x = curves.table["stimulus"].to_numpy()[: information.shape[1]]
    check_size("Try fewer exponents.", 100_000_000, exponents=len(tried), stimuli=len(x))
    if (empty := ~information.any(axis=1)).any():
        raise InputError(f"The population {listing(table['group'][empty])} has no information.")
    priors = np.stack([_density(prior, group, len(x)) for group in groups])
    check_covered(priors.max(axis=0), np.asarray(x))

    best = np.array([_best(i[None], p, tried)[0] for i, p in zip(information, priors, strict=True)])
    shapes = {"information": shares(information), "prior": shares(priors)}
    shapes["prediction"] = shares(priors ** best[:, None])
    table = table.assign(exponent=best)
    arrays = {}
    if "draws" in curves.arrays:
        resampled = curves.arrays["draws"]
        arrays["exponent_draws"] = np.stack(
            [_best(d, p, tried) for d, p in zip(resampled, priors, strict=True)]
        )
        ends = percentile_interval(arrays["exponent_draws"].T, confidence)
        table["exponent_low"], table["exponent_high"] = ends
        ends = percentile_interval(shares(resampled).swapaxes(0, 1), confidence)
        shapes["information_low"], shapes["information_high"] = ends
    table["mismatch"] = np.abs(shapes["information"] - shapes["prediction"]).sum(axis=1) / 2
    table["on_bound"] = np.isin(best, tried[[0, -1]])
    tables = {"curves": tidy([table[["group"]], pd.Index(x, name="stimulus")], shapes)}
    if len(groups) > 1:
        tables["pairs"] = _pairs(groups, best, arrays.get("exponent_draws"), confidence)
    notes = []
    if table["on_bound"].any():
        notes.append(
            f"The exponent of {listing(table['group'][table['on_bound']])} is at an end of those "
            "tried, so the information may not follow the prior at all."
        )
    found = ", ".join(f"{group} {n:.2f}" for group, n in zip(groups, best, strict=True))
    return Result(
        "efficient_coding",
        table,
        _QUANTITIES | {"stimulus": curves.quantities["stimulus"]},
        tables=tables,
        arrays=arrays,
        summary=f"The power of the prior that fits the information best: {found}.",
        method=(
            f"{curves.method} The exponent is the power of the prior with the least mean absolute "
            "difference from the information, both normalised to sum to one."
        ),
        provenance=derived_provenance(curves, notes, stimulus=stimulus),
    )


def shares(curves: Array) -> Array:
    """Scale curves to sum to 1 along their last axis."""
    return ratio(curves, curves.sum(axis=-1, keepdims=True))


def _density(prior: Any, group: Any, n_stimuli: int) -> Array:
    if isinstance(prior, Mapping | pd.DataFrame):
        if group not in prior:
            raise InputError(f"prior has no entry for {group!r}, only for {listing(prior)}.")
        prior = prior[group]
    density = np.asarray(prior, float)
    if density.shape != (n_stimuli,):
        raise InputError(
            f"The prior needs a density at each of the curves' {n_stimuli} stimuli; got shape "
            f"{density.shape}. Give fisher_curves the prior's stimuli, or use stimulus_prior."
        )
    if not (np.isfinite(density) & (density >= 0)).all():
        raise InputError("A prior's densities must be finite and not negative.")
    if np.ptp(density[density > 0] if density.any() else 0) <= 1e-9 * density.max():
        raise InputError("The prior is flat, so all its powers are alike and none can be chosen.")
    return density / density.max()


def _best(information: Array, prior: Array, exponents: Array) -> Array:
    """Return the best exponent of each curve; NaN for one that is all zero."""
    powers, targets = shares(prior ** exponents[:, None]), shares(information)
    best = [
        exponents[np.abs(targets[part, None] - powers).sum(axis=2).argmin(axis=1)]
        for part in batches(len(targets), powers.size, budget=500_000)
    ]
    return np.where(information.any(axis=1), np.concatenate(best), np.nan)


def _pairs(groups: list[Any], best: Array, draws: Array | None, confidence: float) -> pd.DataFrame:
    a, b = np.array(list(combinations(range(len(groups)), 2))).T
    names = pd.Index(groups)
    table = pd.DataFrame({"group_a": names[a], "group_b": names[b], "ratio": best[a] / best[b]})
    if draws is not None and draws.shape[1] > 1:
        ends = percentile_interval((draws[a] / draws[b]).T, confidence)
        table["ratio_low"], table["ratio_high"] = ends
        mean, variance = np.nanmean(draws, axis=1), np.nanvar(draws, axis=1, ddof=1)
        table["cohens_d"] = d_prime(mean[b], variance[b], mean[a], variance[a])
    return table


_QUANTITIES = GROUP_QUANTITIES | {
    "exponent": Quantity("", "Power of the prior that fits the Fisher information best"),
    "exponent_low": Quantity("", "Lower end of its bootstrap interval over units"),
    "exponent_high": Quantity("", "Upper end of its bootstrap interval over units"),
    "exponent_draws": Quantity("", "Exponents of resampled units, groups x draws"),
    "mismatch": Quantity("", "Share of the information that the prediction misplaces, 0 to 1"),
    "on_bound": Quantity("", "Whether the exponent is the lowest or highest tried"),
    "information": Quantity("", "Fisher information, scaled to sum to 1"),
    "information_low": Quantity("", "Lower end of its bootstrap interval over units"),
    "information_high": Quantity("", "Upper end of its bootstrap interval over units"),
    "prior": Quantity("", "Prior density, scaled to sum to 1"),
    "prediction": Quantity("", "Prior to the power of the exponent, scaled to sum to 1"),
    "ratio": Quantity("", "Exponent of group_a over that of group_b"),
    "ratio_low": Quantity("", "Lower end of its bootstrap interval over units"),
    "ratio_high": Quantity("", "Upper end of its bootstrap interval over units"),
    "cohens_d": Quantity("", "Mean bootstrap exponent of a minus that of b, over their pooled SD"),
}
