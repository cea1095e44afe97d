"""Drift and second factors, as regressors that any part of the trials can be fitted with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis import confounds
from nwbfi.core.columns import Array, conditions
from nwbfi.core.errors import warn
from nwbfi.numerics import drift


class Nuisance(NamedTuple):
    """What is held fixed on some trials."""

    strata: Array  # each trial's combination of the `within` columns
    time: Array  # its place in time order
    n_slow: int  # cosines to remove; 0 unless asked for
    percent_drift: float

    def cosines(self, rows: Array) -> Array:
        """Return the slow regressors of some trials, which spend at most a sixth of them."""
        place = np.argsort(np.argsort(self.time[rows]))
        cycles = np.arange(1, min(self.n_slow, len(place) // 6) + 1)
        return np.cos(np.pi * np.outer(place + 0.5, cycles) / len(place))

    def regressors(self, rows: Array) -> Array:
        """Return a mean for each stratum of some trials, and their cosines."""
        return np.column_stack([indicators(self.strata[rows]), self.cosines(rows)])


def indicators(codes: Array) -> Array:
    """Return trials x distinct codes, with a 1 for each trial's own."""
    return (codes[:, None] == np.unique(codes)).astype(float)


def examined(
    trials: pd.DataFrame,
    values: Array,
    stimuli: Array,
    named: Sequence[str],
    within: Sequence[str],
    detrend: bool,
    effect: str,
) -> Nuisance:
    """Measure the drift of trials x units. Warn of it, with its `effect`, and of other factors."""
    strata = conditions(trials, within)[1]
    cells = np.unique(stimuli * (strata.max() + 1) + strata, return_inverse=True)[1]
    order = confounds.Order.of(trials, cells)
    residuals = drift.CellModel(cells).residuals(values)
    found = drift.measure(residuals[order.rows])
    if found.found and found.share > 0.01 and not detrend:
        warn(confounds.drift_warning(found, effect))
    if detrend and not order.known:
        warn(f"{confounds.unknown_order([*named[:1], *within])} Nothing was detrended.")
    n_slow = found.n_slow if detrend and order.known else 0
    if n_slow:
        model = drift.CellModel(cells[order.rows], n_slow)
        residuals[order.rows] = model.residuals(values[order.rows])
    for note in confounds.unnamed_factor(trials, residuals, cells, [*named, *within]):
        warn(note)
    return Nuisance(strata, np.argsort(order.rows), n_slow, 100 * found.share)


def method(within: Sequence[str], held: Nuisance) -> str:
    """Say what was taken out, for a methods section."""
    fixed = f" {', '.join(within)} was held fixed." if within else ""
    removed = " Slow drift over trials was fitted with cosines and removed." if held.n_slow else ""
    return fixed + removed
