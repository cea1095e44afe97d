"""One set of weights for the stimulus levels of all the recordings that are compared.

A recording weighs its levels by their trials. If weak stimuli hold more information per squared
step than strong ones, as they do when tuning saturates, then moving trials to the weak levels as
the animal learns raises the mean, though no neuron has changed.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.analysis.information.levels import MEASURES, percent_redundant
from nwbfi.core.errors import listing
from nwbfi.core.result import Result, own_tables


def _levels(result: Result, size: int) -> pd.DataFrame:
    table = result.tables.get("whole_window_levels", result.tables["levels"])
    rows = table[table["n_units"] == size]
    return rows.set_index("stimulus_b") if "weight" in rows else pd.DataFrame()


def _shares_differ(counts: pd.DataFrame) -> bool:
    """Return whether the recordings (rows) divide their trials differently, beyond chance."""
    found = counts.fillna(0).to_numpy()
    expected = np.outer(found.sum(axis=1), found.sum(axis=0)) / found.sum()
    dof = (found.shape[0] - 1) * (found.shape[1] - 1)
    return bool(special.chdtrc(dof, np.sum((found - expected) ** 2 / expected)) < 0.01)


def with_fixed_weights(
    name: str, results: Mapping[str, Result], size: int, *, always: bool
) -> tuple[dict[str, Result], list[str]]:
    """Give results of one analysis their mean weights, over the levels that all of them have."""
    levels = {file: _levels(result, size) for file, result in results.items()}
    if len(levels) < 2 or any(part.empty for part in levels.values()):
        return {}, []
    weights, counts = (
        pd.DataFrame({file: part[column] for file, part in levels.items()}).T
        for column in ("weight", "n_trials")
    )
    alike = weights.notna().all(axis=None) and np.ptp(weights.to_numpy(), axis=0).max() < 1e-9
    if alike or not (always or _shares_differ(counts)):
        return {}, []
    fixed = weights.dropna(axis=1).mean()
    if not fixed.sum() > 0:
        return {}, [
            f"No stimulus level of {name!r} is in every recording, so their weights cannot be "
            "held fixed, and a change of levels can look like learning."
        ]
    fixed /= fixed.sum()
    said = ", ".join(f"{weight:.2f} at {level:g}" for level, weight in fixed.items())
    lost = weights.columns.difference(fixed.index)
    note = (
        f"The recordings divide their trials differently among the levels of {name!r}, so all were "
        f"given the same weights: {said}."
        + bool(len(lost)) * f" Not in every recording, and so left out: {listing(lost)}."
        + " --level-weights own keeps each recording's."
    )
    changed = {file: _reweighted(result, fixed, size) for file, result in results.items()}
    return changed, [note] if _shares_differ(counts) else []


def _reweighted(result: Result, weights: pd.Series, size: int) -> Result:
    """Combine a result's levels again, keeping only what a study reads."""
    tables, combined = own_tables(result), {}
    for main, per_level in [("", "levels"), ("whole_window", "whole_window_levels")]:
        if main in tables:
            rows = tables[per_level][tables[per_level]["n_units"] == size]
            when = [name for name in ("bin", "bin_start", "bin_stop") if name in rows]
            weight = rows["stimulus_b"].map(weights).fillna(0)
            parts = {name: rows[name] * weight for name in MEASURES}
            parts |= {f"{name}_var": rows[f"{name}_var"] * weight**2 for name in MEASURES}
            keys = [rows[name] for name in [*when, "n_units"]]
            table = pd.DataFrame(parts).groupby(keys).sum(min_count=1).reset_index()
            variances = table[[f"{name}_var" for name in MEASURES]].to_numpy()
            table[["percent_redundant", "percent_redundant_var"]] = list(
                map(percent_redundant, table["i_real"], table["i_shuffle"], variances)
            )
            combined[main] = table
    further = {name: table for name, table in (tables | combined).items() if name}
    return Result(
        result.kind, combined[""], result.quantities, tables=further, provenance=result.provenance
    )
