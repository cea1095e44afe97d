"""What the shared noise is: its strength, its dimensions and its direction."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.confounds import DRIFT_QUANTITIES, held_fixed
from nwbfi.analysis.population import noise, nuisance
from nwbfi.core.columns import Array, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, warn
from nwbfi.core.limits import MAX_ROWS, check_count, check_size
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of
from nwbfi.numerics import factors, jackknife
from nwbfi.numerics.factors import Factors
from nwbfi.numerics.folds import held_out
from nwbfi.numerics.jackknife import N_SETS
from nwbfi.numerics.resampling import generator, percentile_interval, permutation_p

_N_FOLDS = 5


@declare(
    cites=["umakantha2021"],
    measures=["percent_shared", "d_shared", "loading_similarity", "alignment"],
    needs={"between": "stimulus", "at": "stimulus"},
    time_course=False,
)
def shared_variance(
    responses: Responses,
    stimulus: str | Sequence[str] | None = None,
    n_factors: int | None = None,
    *,
    between: Sequence[object] | None = None,
    at: object = None,
    within: str | Sequence[str] | None = None,
    detrend: bool = False,
    n_permutations: int = 500,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Describe the noise that units share, by factor analysis of their residuals.

    The covariance about each stimulus's mean is fitted as W W' + diag(psi). With u the first
    eigenvector of W W', and f the difference between two stimuli's means::

        percent_shared     = 100 mean_i (W W')_ii / ((W W')_ii + psi_i)
        d_shared           = the fewest eigenvalues of W W' that hold 95% of their sum
        loading_similarity = (sum u)^2 / N
        alignment          = (u . f)^2 / (f . f)

    For more stimuli, alignment is the share of the variance between their means that lies along u.
    The sampling noise of f lies along u too, so read alignment beside its value for shuffled
    stimuli. u is in the units of the rates, so units that fire more count for more.

    Parameters
    ----------
    responses : Responses
        Trials x units, at least 3 units; time bins are merged.
    stimulus : str or sequence of str, optional
        Trial columns to hold fixed. Without it all trials are one stimulus, and any tuning passes
        for shared noise.
    n_factors : int, optional
        Default: the number, 0 included, with the best held-out likelihood in 5 folds.
    between : (A, B), optional
        Use only these two values of the stimulus.
    at : optional
        Measure the noise at this value of the stimulus alone, such as 0. The signal is taken from
        the other values.
    within : str or sequence of str, optional
        Further trial columns to hold fixed.
    detrend : bool
        Remove slow drift over trials, by fitting cosines beside the stimulus.
    n_permutations : int
        Shuffles of the stimulus for the alignment's null; 0 for none.
    confidence : float
        Coverage of the intervals, which come from a jackknife with the number of factors held.
    seed : int

    Returns
    -------
    Result
        ``table`` has one row: ``n_factors``, ``d_shared``, and ``percent_shared`` and
        ``loading_similarity`` with ``_low`` and ``_high``. A stimulus adds ``alignment``,
        ``alignment_null`` with its range, and ``alignment_p_value``. ``tables["units"]`` has each
        unit's ``percent_shared`` and ``loading`` (u), ``tables["modes"]`` the eigenvalues, and
        ``tables["cross_validation"]`` the likelihoods. ``arrays["loadings"]`` is W.

    Examples
    --------
    >>> import nwbfi, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> values = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 12))  # half is shared
    >>> row = nwbfi.shared_variance(nwbfi.Responses(values)).table.iloc[0]
    >>> int(row.d_shared), round(float(row.percent_shared), -1)
    (1, 50.0)
    """
    names = names_of(stimulus)
    if n_factors is not None:
        check_count("n_factors", n_factors)
    fixed = held_fixed(within, *names)
    data = noise.split(responses.whole_window(), names, between, at, fixed, detrend)
    rows, ids = data.residuals, data.used.units.index
    check_size("Keep fewer units with --units.", MAX_ROWS, units=len(ids), partners=len(ids))
    most = min(factors.most_factors(len(ids)), len(rows) // 2)
    tables = {}
    if n_factors is None:
        scores = factors.cross_validated(rows, held_out(generator(seed), len(rows), _N_FOLDS), most)
        count = max(scores, key=scores.__getitem__)
        gains = [score - scores[0] for score in scores.values()]
        tables["cross_validation"] = pd.DataFrame(
            {"n_factors": list(scores), "held_out_gain": gains}
        )
    elif (count := n_factors) > most:
        raise InputError(
            f"{plural(len(ids), 'unit')} on {plural(data.n_trials, 'trial')} determine at most "
            f"{plural(most, 'factor')}; n_factors is {n_factors}. Ask for fewer, or leave it out."
        )
    covariance = rows.T @ rows / len(rows)
    # With no factor, the interval still says how much a single one could share.
    model = factors.fit(covariance, max(count, 1), factors.independent(covariance))
    row: dict[str, float] = {"n_units": len(ids), "n_trials": data.n_trials, "n_factors": count}
    row |= _with_intervals(model, rows, count, confidence, generator(seed, 1))
    model = model._replace(loadings=model.loadings[:, :count])
    variances, axes = _modes(model)
    held = np.cumsum(variances) / (variances.sum() or 1)
    row["d_shared"] = int(np.sum(held < 0.95) + 1) if variances.any() else 0
    first = axes[:, 0] if variances.any() else np.full(len(ids), np.nan)
    per_unit = {"unit_id": ids, "percent_shared": _percent_shared(model), "loading": first}
    if data.signal is not None:
        row |= _alignment(data.signal, first, n_permutations, confidence, generator(seed, 2))
    tables["units"] = pd.DataFrame(per_unit)
    tables["modes"] = pd.DataFrame({"mode": np.arange(1, count + 1), "variance": variances})
    _warn_of(tables["units"], count, n_factors is None and 1 < count == most)
    return Result(
        "shared_variance",
        pd.DataFrame([row]).assign(percent_drift=data.held.percent_drift),
        _quantities(data.used.rate_unit),
        tables=tables,
        arrays={"loadings": axes * np.sqrt(variances)} if count else {},
        summary=_summary(row, names, confidence),
        method=_method(names, n_factors) + nuisance.method(fixed, data.held),
        provenance=provenance_of(data.used, stimulus=names),
    )


def _modes(model: Factors) -> tuple[Array, Array]:
    """Return the eigenvalues of W W', and its eigenvectors with their sums made positive."""
    axes, spread, _ = np.linalg.svd(model.loadings, full_matrices=False)
    return spread**2, axes * np.where(axes.sum(axis=0) < 0, -1, 1)


def _percent_shared(model: Factors) -> Array:
    shared = np.sum(model.loadings**2, axis=1)
    return 100 * shared / (shared + model.private)


def _with_intervals(
    model: Factors, rows: Array, count: int, confidence: float, rng: np.random.Generator
) -> dict[str, float]:
    """Return percent_shared and loading_similarity. Their intervals allow for their bias."""

    def measures(fitted: Factors) -> Array:
        return np.array([_percent_shared(fitted).mean(), _modes(fitted)[1][:, 0].sum() ** 2])

    variance, n_factors = np.mean(rows**2, axis=0), model.loadings.shape[1]
    refits = [
        factors.fit(factors.covariance_of(rows[~out], variance), n_factors, model, 1e-5)
        for out in held_out(rng, len(rows), N_SETS)
    ]
    scale = np.array([1, 1 / rows.shape[1]])
    estimate, left_out = scale * measures(model), scale * np.array([measures(m) for m in refits])
    centre = jackknife.without_bias(estimate, left_out)
    margin = jackknife.critical_value(N_SETS, confidence) * jackknife.standard_error(left_out)
    low = np.clip(centre - margin, 0, estimate)
    high = np.clip(centre + margin, estimate, [100, 1])
    if not count:
        estimate, low, high = np.array([[0, 0, high[0]], [np.nan] * 3]).T
    return {
        f"{name}{end}": values[index]
        for index, name in enumerate(["percent_shared", "loading_similarity"])
        for end, values in [("", estimate), ("_low", low), ("_high", high)]
    }


def _alignment(
    signal: noise.Signal, axis: Array, n_draws: int, confidence: float, rng: np.random.Generator
) -> dict[str, float]:
    found = {"alignment": signal.share_along(axis)}
    if n_draws:
        null = np.array([signal.share_along(axis, rng) for _ in range(n_draws)])
        low, high = percentile_interval(null, confidence)
        found |= {
            "alignment_null": float(null.mean()),
            "alignment_null_low": float(low),
            "alignment_null_high": float(high),
            "alignment_p_value": float(permutation_p(found["alignment"], null)),
        }
    return found


def _warn_of(units: pd.DataFrame, count: int, at_limit: bool) -> None:
    if at_limit:
        warn(
            f"The best model is the largest that the data determine ({plural(count, 'factor')}), "
            "so the shared noise may have more dimensions than d_shared."
        )
    floored = units["unit_id"][units["percent_shared"] > 100 * (1 - 1.05 * factors.LEAST_PRIVATE)]
    if len(floored):
        warn(
            f"The factors take 99% of the variance of unit {listing(floored)}, so one of them may "
            "describe a single unit, or copies of it. Check for duplicates, or lower --n-factors."
        )


def _summary(row: dict[str, Any], names: list[str], confidence: float) -> str:
    if not row["n_factors"]:
        lines = [f"No shared factor; one would hold at most {row['percent_shared_high']:.1f}%."]
    else:
        lines = [
            f"{row['percent_shared']:.1f}% of the variance is shared ({100 * confidence:g}% "
            f"interval {row['percent_shared_low']:.1f} to {row['percent_shared_high']:.1f}), in "
            f"{plural(row['d_shared'], 'dimension')} of {plural(row['n_factors'], 'factor')}. "
            f"Loading similarity {row['loading_similarity']:.2f}."
        ]
    if row["n_factors"] and row["percent_shared_high"] <= row["percent_shared"]:
        lines.append("The factors fit some noise too, so the truth is likely below the estimate.")
    if row["n_factors"] and "alignment_null" in row:
        lines.append(
            f"Alignment with the signal {row['alignment']:.2f}, against {row['alignment_null']:.2f}"
            f" for shuffled stimuli (p = {row['alignment_p_value']:.2g})."
        )
    if not names:
        lines.append("No stimulus is held fixed: if it varies, tuning passes for shared noise.")
    return "\n".join(lines)


def _method(names: list[str], n_factors: int | None) -> str:
    about = f"the mean at each value of {', '.join(names)}" if names else "their mean"
    number = (
        f"{plural(n_factors, 'factor')}"
        if n_factors is not None
        else f"the number of factors that had the best held-out likelihood in {_N_FOLDS} folds"
    )
    return (
        f"The covariance of the responses about {about} was fitted by factor analysis, with "
        f"{number}, and summarised as by Umakantha et al. (2021). Intervals come from a "
        f"bias-corrected jackknife over {N_SETS} sets of trials."
    )


def _quantities(rate_unit: str) -> dict[str, Quantity]:
    estimates = {
        "percent_shared": Quantity("%", "Share of a unit's variance that the factors explain"),
        "loading_similarity": Quantity(
            "", "1 if all units load alike on the first mode; down to 0"
        ),
    }
    null = {"alignment_null": Quantity("", "Mean alignment with the stimuli shuffled")}
    return {
        **interval_quantities(estimates, "jackknife interval"),
        **DRIFT_QUANTITIES,
        **interval_quantities(null, "central range"),
        "n_factors": Quantity("", "Number of factors in the model"),
        "d_shared": Quantity("", "Fewest dimensions that hold 95% of the shared variance"),
        "alignment": Quantity("", "Share of the signal that lies along the first shared mode"),
        "alignment_p_value": Quantity("", "Share of shuffles with an alignment as high"),
        "loading": Quantity("", "The unit's weight in the first shared mode, of length 1"),
        "loadings": Quantity(rate_unit, "W, units x modes, with orthogonal columns"),
        "mode": Quantity("", "Rank of the shared mode, from 1"),
        "variance": Quantity(f"({rate_unit})^2", "Variance along the shared mode"),
        "held_out_gain": Quantity(
            "nats", "Held-out log likelihood per trial, less that of no factor"
        ),
    }
