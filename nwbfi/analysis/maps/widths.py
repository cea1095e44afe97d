"""Whether voxels that prefer larger disparities are more broadly tuned."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special, stats

from nwbfi.analysis.maps import joining
from nwbfi.analysis.maps.runs import comparable, complete, in_runs, usable, varying
from nwbfi.analysis.tuning.fits import fit_quantities, tuning_fits
from nwbfi.analysis.tuning.fitted import evaluate_tuning
from nwbfi.analysis.tuning.models import MODELS
from nwbfi.analysis.tuning.significance import lack_of_fit
from nwbfi.core.columns import Array
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, check_choice, listing, plural, silenced, unknown
from nwbfi.core.progress import hidden
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.core.tidy import tidy

_LEAST_VOXELS = 4
_DETECTORS = 17
_MODELS = ("gabor", "gaussian")


@declare(command="widths", cites=["goncalves2015"], measures=["sigma"], time_course=False)
def tuning_widths(
    responses: Responses | Sequence[Responses],
    stimulus: str,
    *,
    run: str | None = None,
    model: Literal["gabor", "gaussian"] = "gabor",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    cross_validate: bool = True,
    seed: int = 0,
) -> Result:
    """Fit the voxels that share a preference, and relate their width to its magnitude.

    Each voxel's mean is subtracted. All the voxels of a group are fitted together with a Gabor and
    with a Gaussian (see `tuning_fits`), and its envelope's ``sigma`` is regressed on
    abs(preferred).
    The fits are compared by AIC, by the error on a held-out half, and by::

        chi_square = dof * (variance about the fit) / (variance about each stimulus's mean)

    That is the paper's test, and it can hardly reject. ``lack_of_fit_p`` can: for q free parameters
    and k stimuli it compares (SS_fit - SS_means) / (k - q) with the noise, by F.

    Parameters
    ----------
    responses : Responses, or a sequence of them
        Several days may have different stimuli. Each is fitted alone, and the trend is over all.
    stimulus : str
        Trial column with six or more numbers.
    run : str, optional
        As in `preference_map`.
    model : {"gabor", "gaussian"}
        The model whose widths are regressed, and which makes the bank of detectors.
    bounds : mapping of str to (float, float), optional
        Replaces these parameters' bounds. By default ``mu`` stays among the stimuli and nearest
        the group's preference, ``sigma`` runs from half a step to the range of the stimuli,
        ``frequency`` from 0 to 1 / range, and a Gabor's ``amplitude`` to 1.2 times the data's.
    cross_validate : bool
        Take preferences from the odd runs and profiles from the even ones, and the reverse.
        Otherwise, as in the paper, the noise that put a voxel in a group sharpens its peak.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per ``preferred`` value and ``model``: the parameters, ``chi_square``,
        ``chi_square_p``, ``cv_error`` and ``aic``. ``tables["trend"]`` has each model's ``slope``
        of sigma on abs(preferred), ``tables["profiles"]`` the data, and ``tables["bank"]`` 17
        detectors that follow the trends, for `detector_thresholds`. ``fwhm`` is the envelope's full
        width at half height, and ``overfitting`` how far the curve's slope between two stimuli
        passes that of the straight line through their data.

    Examples
    --------
    >>> import nwbfi
    >>> voxels = nwbfi.simulate_columns((12, 12, 1))
    >>> widths = nwbfi.tuning_widths(voxels, "disparity", model="gaussian")
    >>> round(widths.table["sigma"].median())
    8
    """
    check_choice("model", model, _MODELS)
    for name in (bounds or {}).keys() - MODELS["gabor"].parameters.keys():
        raise unknown("parameter", name, MODELS["gabor"].parameters)
    results = joining.each(
        responses, lambda one, _: _widths(one, stimulus, run, model, bounds, cross_validate, seed)
    )
    return results[0] if len(results) == 1 else _joined(results, model, stimulus)


def _joined(results: list[Result], model: str, stimulus: str) -> Result:
    """Take the trend, and the bank, over the groups of several recordings."""
    table, profiles = joining.stacked(results), joining.stacked(results, "profiles")
    x, trend = np.unique(profiles["stimulus"]), _trends(table)
    curves = [
        np.interp(_fine(x), one.arrays["curve_stimulus"], curve, np.nan, np.nan)
        for one in results
        for curve in one.arrays["curve"]
    ]
    bank = _bank(table[table["model"] == model], model, x)
    return Result(
        "tuning_widths",
        table,
        {**results[0].quantities, **joining.RECORDING},
        tables={"trend": trend, "profiles": profiles, "bank": bank},
        arrays={"curve_stimulus": _fine(x), "curve": curves},
        summary=_summary(table, trend, stimulus),
        method=f"{results[0].method} The groups of {len(results)} recordings were joined.",
        provenance=joining.provenance(results),
    )


def _trends(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"model": name} | _trend(rows["preferred"], rows["sigma"])
        for name, rows in table.groupby("model")
    )


def _widths(
    responses: Responses,
    stimulus: str,
    run: str | None,
    model: str,
    bounds: Mapping[str, tuple[float, float]] | None,
    cross_validate: bool,
    seed: int,
) -> Result:
    used, run = usable(responses, stimulus, run)
    found = in_runs(varying(common_set(used)), stimulus, run)
    found = complete(found, 2 if cross_validate else 1, "Fitting widths")
    used, x = found.responses, found.conditions.values
    if not found.conditions.numeric or len(x) < 6:
        raise InputError(
            f"A Gabor needs six or more numbers, but {stimulus!r} holds {listing(x)}. Use a "
            "stimulus such as disparity."
        )
    groups = _groups(found.weights(), x, cross_validate, seed)
    if len(groups) < 3 or len(np.unique(np.abs(list(groups)))) < 2:
        raise InputError(
            f"A trend needs three preferences, of two magnitudes, with {_LEAST_VOXELS} units each; "
            f"there are: {listing(groups)}. Use more units."
        )
    with hidden(), silenced():  # the table has the flags
        fits = [
            _fit(profiles, x, preferred, name, bounds or {}, seed)
            for name in _MODELS
            for preferred, profiles in groups.items()
        ]
    table = pd.DataFrame([row for row, _ in fits])
    trend = _trends(table)
    profiles = tidy(
        [pd.Index(groups, name="preferred"), pd.Index(x, name="stimulus")],
        {
            "response": [group.mean(axis=0) for group in groups.values()],
            "response_sd": [group.std(axis=0, ddof=1) for group in groups.values()],
        },
    )
    chosen, notes = table[table["model"] == model], []
    if few := [value for value in x if value not in groups]:
        notes.append(f"Too few units prefer {listing(few)} for a fit.")
    if stuck := chosen["preferred"][chosen["bounded"].str.contains("sigma")].tolist():
        notes.append(
            f"sigma is on a bound for the groups {listing(stuck)}, which biases the slope."
        )
    return Result(
        "tuning_widths",
        table,
        _quantities(stimulus, used.rate_unit),
        tables={"trend": trend, "profiles": profiles, "bank": _bank(chosen, model, x)},
        arrays={"curve_stimulus": _fine(x), "curve": [curve for _, curve in fits]},
        summary=_summary(table, trend, stimulus),
        method=(
            f"Mean-subtracted responses were grouped by preferred {stimulus}"
            f"{', taken from other runs,' if cross_validate else ''} and fitted with a Gabor and a"
            f" Gaussian. The {model} envelope's SD was regressed on the preferred magnitude"
            " (Goncalves et al. 2015)."
        ),
        provenance=provenance_of(used, notes, run=run),
    )


def _summary(table: pd.DataFrame, trend: pd.DataFrame, stimulus: str) -> str:
    lines = [
        f"{line.model} sigma = {line.intercept:.3g} {line.slope:+.3g} x |{stimulus}|"
        f" (r = {line.r:.2f}, p = {line.p_value:.2g})."
        for line in trend.itertuples()
    ]
    aic, simpler = (table["aic"][table["model"] == name].to_numpy() for name in _MODELS)
    better = (aic < simpler).sum()
    return "\n".join(
        [*lines, f"The Gabor has the lower AIC in {better} of {plural(len(aic), 'group')}."]
    )


def _fine(x: Array) -> Array:
    return np.linspace(x[0], x[-1], 101)


def _groups(weights: Array, x: Array, cross_validate: bool, seed: int) -> dict[float, Array]:
    """Return the profiles, each a row over the stimuli, of each preference."""
    halves = [slice(0, None, 2), slice(1, None, 2)] if cross_validate else [slice(None)]
    ranked, centred = comparable(weights, seed), weights - weights.mean(axis=1, keepdims=True)
    best = np.array([ranked[half].sum(axis=0).argmax(axis=0) for half in halves])
    profiles = np.array([centred[half].mean(axis=0).T for half in reversed(halves)])
    groups = {}
    for code, value in enumerate(x.tolist()):
        if (best == code).any(axis=0).sum() >= _LEAST_VOXELS:
            groups[value] = profiles[best == code]
    return groups


def _fit(
    profiles: Array,
    x: Array,
    preferred: float,
    model: str,
    bounds: Mapping[str, tuple[float, float]],
    seed: int,
) -> tuple[dict[str, Any], Array]:
    """Fit one group; return its row and its curve."""
    # A centre beyond the last stimulus would trade off against the width.
    steps, at = np.pad(np.diff(x), 1), int(np.searchsorted(x, preferred))
    limits = {"mu": (preferred - steps[at] / 2, preferred + steps[at + 1] / 2)}
    if model == "gabor":
        limits["frequency"] = (0, 1 / np.ptp(x))
        limits["amplitude"] = (0, 1.2 * np.ptp(profiles.mean(axis=0)))
    names = list(MODELS[model].parameters)
    limits |= {name: ends for name, ends in bounds.items() if name in names}
    group = Responses(profiles.reshape(-1, 1), {"x": np.tile(x, len(profiles))}, value_unit="a.u.")
    fits = tuning_fits(group, "x", model=model, bounds=limits, n_folds=2, seed=seed)
    about_fit = ((profiles - evaluate_tuning(fits, x)) ** 2).sum()
    about_means = ((profiles - profiles.mean(axis=0)) ** 2).sum()
    dof = profiles.size - 1
    chi_square = dof * about_fit / about_means if about_means else np.inf
    kept = [*names, "r2", "cv_error", "aic", "bounded", "identifiable"]
    row = {"preferred": preferred, "model": model, "n_profiles": len(profiles)}
    row |= fits.table[kept].to_dict("records")[0]
    row |= {"chi_square": chi_square, "chi_square_p": special.chdtrc(dof, chi_square)}
    # Each profile has had its mean taken off, which costs it, and the means, a degree of freedom.
    n_free = len(names) - sum(low == high for low, high in limits.values())
    n_free -= len(list(filter(None, str(row["bounded"]).split(", "))))
    noise_dof = (len(profiles) - 1) * (len(x) - 1)
    f, p_value = lack_of_fit(about_fit - about_means, len(x) - n_free, about_means, noise_dof)
    row |= {"lack_of_fit_f": float(f), "lack_of_fit_p": float(p_value)}
    row["fwhm"] = np.sqrt(8 * np.log(2)) * row["sigma"]
    row["overfitting"] = _overfitting(fits, x, profiles.mean(axis=0))
    return row, evaluate_tuning(fits, _fine(x))[0]


def _overfitting(fits: Result, x: Array, means: Array) -> float:
    """Return the mean, over the gaps between stimuli, of steepest slope less the data's slope."""
    between = np.linspace(x[:-1], x[1:], 21, axis=1)  # gaps x points
    curve = evaluate_tuning(fits, between.ravel())[0].reshape(between.shape)
    steepest = np.abs(np.diff(curve) / np.diff(between)).max(axis=1)
    return float(np.mean(np.abs(steepest - np.abs(np.diff(means) / np.diff(x)))))


def _trend(preferred: pd.Series, values: pd.Series) -> dict[str, float]:
    if np.ptp(values) == 0:
        return {"slope": 0, "slope_se": 0, "intercept": values.iloc[0], "r": 0, "p_value": 1}
    line = stats.linregress(preferred.abs(), values)
    found = {"slope": line.slope, "slope_se": line.stderr, "intercept": line.intercept}
    return found | {"r": line.rvalue, "p_value": line.pvalue}


def _bank(fits: pd.DataFrame, model: str, x: Array) -> pd.DataFrame:
    """Space detectors evenly. A parameter follows its trend if p < 0.05, and else is its mean."""
    centres, bank = np.linspace(x[0], x[-1], _DETECTORS), {}
    relative = fits.assign(mu=fits["mu"] - fits["preferred"])
    for name in MODELS[model].parameters:
        mirrored = name in ("mu", "phase")  # near and far detectors are mirror images
        values = relative[name] * (np.sign(fits["preferred"]) if mirrored else 1)
        line = _trend(fits["preferred"], values)
        along = line["intercept"] + line["slope"] * np.abs(centres)
        chosen = along if line["p_value"] < 0.05 else np.full(_DETECTORS, values.mean())
        if name in ("sigma", "amplitude", "frequency"):
            chosen = np.maximum(chosen, values.min() / 2)  # a line may cross zero
        bank[name] = chosen * (np.sign(centres) if mirrored else 1)
    return pd.DataFrame(bank | {"mu": centres + bank["mu"]})


def _quantities(stimulus: str, unit: str) -> dict[str, Quantity]:
    return fit_quantities(MODELS["gabor"], stimulus, unit) | {
        "preferred": Quantity("", f"{stimulus} that the group prefers"),
        "model": Quantity("", "The model; a Gaussian has NaN for frequency and phase"),
        "n_profiles": Quantity("", "Profiles in the group; cross-validated, a voxel gives two"),
        "chi_square": Quantity("", "dof x variance about the fit / variance about the means"),
        "chi_square_p": Quantity("", "p-value of chi_square; small for a poor fit"),
        "lack_of_fit_f": Quantity("", "Variance of the means about the fit, over that of noise"),
        "lack_of_fit_p": Quantity("", "p-value of lack_of_fit_f; small for a poor fit"),
        "fwhm": Quantity(stimulus, "Full width of the envelope at half its height"),
        "overfitting": Quantity(
            f"{unit} per {stimulus}", "How far the curve swings between stimuli"
        ),
        "slope": Quantity("", "Slope of sigma on |preferred|"),
        "slope_se": Quantity("", "Standard error of the slope, from the scatter of the groups"),
        "intercept": Quantity(stimulus, "sigma at a preference of zero"),
        "r": Quantity("", "Pearson correlation of sigma with |preferred|"),
        "p_value": Quantity("", "Two-sided p-value of r"),
        "response": Quantity(unit, "Mean of the group's mean-subtracted responses"),
        "response_sd": Quantity(unit, "Their standard deviation"),
        "curve": Quantity(unit, "Fitted curves, rows of the table x points"),
    }
