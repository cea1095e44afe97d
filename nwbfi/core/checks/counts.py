"""Checks of counts alone, which also serve responses that have no spike times behind them."""

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.silences import follows_a_condition
from nwbfi.core.checks.wording import leave_out, named
from nwbfi.core.columns import Array

_RELIABLE = 6.0  # spikes in a typical trial, above which a unit is hardly ever silent
_SPIKES_DUE = 60.0


def check_silent_trials(counts: Array, trials: pd.DataFrame, timed: bool) -> None:
    """Report trials on which many units that always fire are silent. `counts`: trials x units.

    If they are `timed`, a silence of all was judged from the spike times, and is left alone.
    """
    silent = counts == 0
    if not is_on("dropout") or len(counts) < 20 or silent.sum(axis=1).max() < 3:
        return
    fired = np.count_nonzero(counts > 0, axis=0)
    usual = np.nansum(counts, axis=0) / np.maximum(fired, 1)
    # With a low shared gain, a unit has one or two spikes more often than it has none.
    few = np.count_nonzero((counts > 0) & (counts <= 2), axis=0)
    reliable = (usual >= _RELIABLE) & (few <= 0.02 * fired) & (silent.sum(axis=0) < 0.4 * fired)
    silent = silent[:, reliable]
    due, total = silent @ usual[reliable], np.nansum(counts, axis=1)
    gain = np.where(
        total > 0, total / np.maximum(total.mean() - due, np.maximum(total, 1)), 1
    )  # of the others
    hit = (gain * due >= _SPIKES_DUE) & (silent.sum(axis=1) >= 3)
    hit &= silent.mean(axis=1) >= 0.2 if reliable.any() else False
    if timed:
        hit &= np.nanmean(counts == 0, axis=1) < 0.75
    if not hit.any() or follows_a_condition(trials, hit):
        return
    ids = trials.index[hit]
    report(
        "dropout",
        f"Up to {silent[hit].sum(axis=1).max()} units that fire on other trials have no spike at "
        f"all on {named('trial', ids)}, as in a dropout, which fakes correlation. Leave them out "
        f"with {leave_out('trial', ids, trials.index)}.",
    )


def check_repeated_rows(counts: Array, ids: pd.Index) -> None:
    """Report trials whose counts are those of another, where chance would never repeat them."""
    if not is_on("repeated_trials") or len(counts) < 20:
        return
    known = np.nan_to_num(counts) if np.isnan(counts.sum()) else counts
    weights = np.random.default_rng(0).random(counts.shape[1])
    keys = (known @ weights).round(7)
    copies = pd.Index(keys).duplicated() & (keys != 0)
    if copies.any():  # equal keys only suggest it
        copies &= pd.DataFrame(known).duplicated().to_numpy()
    if not copies.any():
        return
    # Neighbouring rows show how many units agree by chance, whatever the design.
    distinct = known[~copies]
    order = np.argsort(distinct @ weights)
    differing = (distinct[order][1:] != distinct[order][:-1]).sum(axis=1)
    if len(distinct) >= 20 and differing.min() >= 5:
        report(
            "repeated_trials",
            f"The counts of {named('trial', ids[copies])} are exactly those of earlier trials, as "
            f"if listed twice. Leave them out with {leave_out('trial', ids[copies], ids)}.",
        )
