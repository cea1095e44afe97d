"""Each weighting's best in each window, beside the error that the simulation itself has."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.result import Quantity
from nwbfi.numerics import jackknife

_MEANINGS = {
    "least_threshold": "Lowest threshold of any pool",
    "mean_threshold": "Mean threshold over the pools",
    "threshold_from_uniform": "mean_threshold less that of uniform weights",
    "best_fit": "Highest goodness of fit of any pool",
    "mean_fit": "Mean goodness of fit over the pools",
    "fit_from_uniform": "mean_fit less that of uniform weights",
}


def quantities(stimulus: str) -> dict[str, Quantity]:
    """Describe the columns of `by_window`."""
    found = {"best_n_units": Quantity("", "Size of the pool with the highest goodness of fit")}
    for name, meaning in _MEANINGS.items():
        unit = stimulus if "threshold" in name else "%"
        found[name] = Quantity(unit, meaning)
        found[f"{name}_se"] = Quantity(unit, f"Monte Carlo error of {name}")
    return found


def by_window(
    grid: pd.DataFrame,
    repeats: Mapping[str, Array],
    measured: Mapping[str, float],
    windows: list[str],
) -> pd.DataFrame:
    """Summarise the pools of each weighting and window.

    `repeats` has the threshold and each CP as weightings x repeats x windows x pools. Weightings
    share their random numbers, so a jackknife over repeats gives differences their paired error.
    """
    _, n_repeats, n_windows, n_pools = repeats["threshold"].shape
    names = grid["weighting"].to_numpy()[:: n_windows * n_pools].tolist()

    def summaries(kept: Array) -> dict[str, Array]:
        values = {"threshold": np.median(repeats["threshold"][:, kept], axis=1)}
        for name in measured.keys() - {"threshold"}:
            values[name] = np.ma.masked_invalid(repeats[name][:, kept]).mean(axis=1).filled(np.nan)
        each = {"threshold": values["threshold"]}
        found = {"least_threshold": values["threshold"].min(axis=2)}
        if measured:
            errors = [np.abs(values[name] - value) / value for name, value in measured.items()]
            each["fit"] = 100 * (1 - np.mean(errors, axis=0))
            found["best_fit"] = np.fmax.reduce(each["fit"], axis=2)
        for name, pools in each.items():
            mean = found[f"mean_{name}"] = pools.mean(axis=2)
            if "uniform" in names:
                found[f"{name}_from_uniform"] = mean - mean[names.index("uniform")]
        return found

    sets = np.arange(n_repeats) % jackknife.N_SETS
    left_out = [summaries(sets != one) for one in np.unique(sets)]
    table = grid[["weighting", *windows]].iloc[::n_pools].reset_index(drop=True)
    for name, values in summaries(sets >= 0).items():
        table[name] = values.ravel()
        table[f"{name}_se"] = jackknife.standard_error(
            np.array([o[name] for o in left_out])
        ).ravel()
    if measured:
        fits = grid["goodness_of_fit"].fillna(-np.inf).to_numpy().reshape(-1, n_pools)
        table["best_n_units"] = grid["n_units"].to_numpy()[fits.argmax(axis=1)]
    return table
