"""What can pass for noise, or for a signal, in any population: drift and unnamed factors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.core.columns import Array, names_of
from nwbfi.core.errors import InputError
from nwbfi.core.result import Quantity
from nwbfi.core.usage import note_use
from nwbfi.numerics import drift
from nwbfi.numerics.moments import group_sums

DRIFT_QUANTITIES = {
    "percent_drift": Quantity(
        "%", "Share of the units' noise variance that is slow change over trials, before detrending"
    )
}
REMEDY = "Remove it with --detrend (detrend=True)."

_MOST_LEVELS = 24  # of a column that could be a second factor
_MUCH = 0.1  # of the residual variance


@dataclass(frozen=True)
class Order:
    """The rows in time order. It is not `known` if they are sorted by condition, with no times."""

    rows: Array
    known: bool

    @classmethod
    def of(cls, trials: pd.DataFrame, conditions: Array) -> "Order":
        """Sort by ``start_time`` where there is one; else take the rows as they come."""
        times = trials.get("start_time")
        if times is not None and pd.api.types.is_numeric_dtype(times) and times.notna().all():
            note_use("start_time")
            if times.nunique() > len(times) / 2:
                return cls(np.argsort(times.to_numpy(float), kind="stable"), True)
        return cls(np.arange(len(trials)), not is_sorted(conditions))


def is_sorted(codes: Array) -> bool:
    """Return whether there are several conditions, and each fills one run of rows."""
    return 1 < len(np.unique(codes)) == 1 + np.count_nonzero(np.diff(codes))


def unknown_order(names: Sequence[str]) -> str:
    """Say what can be checked when the rows are sorted by condition."""
    return (
        f"Rows are sorted by {', '.join(names)} and have no start_time, so their time order is "
        "unknown: drift can be seen along the rows of a condition, but not between conditions."
    )


def drift_warning(found: drift.Drift, effect: str) -> str:
    """Word the warning of a drift that has some effect on the answer."""
    size = f"{100 * found.share:.0f}%" if found.share >= 0.01 else "under 1%"
    return f"Responses drift over the session ({size} of the noise variance), {effect}. {REMEDY}"


def blocked_drift(
    trials: pd.DataFrame,
    rates: Array,
    codes: Array,
    names: Sequence[str],
    remedy: str = "Compare neighbouring blocks with --where, or use fisher --detrend.",
    shortest_block: int = 2,
) -> list[str]:
    """Warn if conditions come in runs and responses drift, so that drift passes for tuning."""
    order = Order.of(trials, codes)
    codes, rates = codes[order.rows], rates[order.rows][:, ~np.isnan(rates).any(axis=0)]
    changes_by_chance = 1 - np.sum((np.bincount(codes) / len(codes)) ** 2)
    if not order.known or changes_by_chance == 0:
        return []
    if np.mean(np.diff(codes) != 0) > changes_by_chance / shortest_block:
        return []
    found = drift.measure(drift.CellModel(codes).residuals(rates))
    if not (found.found and found.share > 0.01):
        return []
    return [
        f"The values of {', '.join(names)} come in blocks and responses drift over the session "
        f"({100 * found.share:.0f}% of the noise variance), so drift can pass for tuning and the "
        f"p-values are too small. {remedy}"
    ]


def held_fixed(within: str | Sequence[str] | None, *others: str) -> list[str]:
    """Return the columns of `within`, refusing one that has another part in the analysis."""
    names = names_of(within)
    for name in set(names) & set(others):
        raise InputError(f"{name!r} is already in the analysis. Name another column in --within.")
    return names


def unnamed_factor(
    trials: pd.DataFrame, residuals: Array, cells: Array, named: Collection[str]
) -> list[str]:
    """Warn of the column with few values that explains most of the residuals, if that is much.

    The share is the mean over units of the variance between its levels, less what chance gives.
    The columns are only looked at: the result does not come to depend on them.
    """
    z, shares = drift.standardised(residuals), {}
    n_trials, n_cells = len(z), len(np.unique(cells))
    for name in trials.columns if z.size else []:
        codes = None if name in named else _few_levels(trials[name])
        if codes is None:
            continue
        # Its levels within each cell, so that an effect which differs by stimulus counts too.
        split = np.unique(cells * (codes.max() + 1) + codes, return_inverse=True)[1]
        used, left = split.max() + 1 - n_cells, n_trials - split.max() - 1
        if used < 1 or left < used:
            continue
        sums = group_sums(z, split, split.max() + 1)
        explained = min(np.sum(sums**2 / np.bincount(split)[:, None]) / z.size, 1 - 1e-9)
        share = 1 - (1 - explained) * (used + left) / left
        if share < _MUCH:
            continue
        columns = drift.independent_columns(drift.CellModel(split).residuals(z) + 1e-12)
        f_ratio = explained / (1 - explained) * left / used
        if special.fdtrc(used * columns, left * columns, f_ratio) < 1e-4:
            shares[name] = share
    if not shares:
        return []
    best = max(shares, key=shares.__getitem__)
    return [
        f"The trial column {best!r} explains {100 * shares[best]:.0f}% of what is taken for noise. "
        f"Hold it fixed with --within {best} (within={best!r})."
    ]


def _few_levels(values: pd.Series) -> Array | None:
    """Return each trial's level of a column that has a few; a missing value is one more."""
    try:
        codes, found = pd.factorize(values)
    except TypeError:  # lists
        return None
    return codes + 1 if 2 <= len(found) <= _MOST_LEVELS else None
