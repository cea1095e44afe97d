"""The subject's threshold on each unit's own trials, where units were recorded at other times."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, silenced
from nwbfi.core.responses import Responses
from nwbfi.numerics.roc import gap_patterns


class Subject(NamedTuple):
    """The subject's threshold and then its draws, its tables, and any warnings."""

    thresholds: Array
    tables: dict[str, pd.DataFrame]
    notes: list[str]


def beside_each_unit(
    responses: Responses, unit_ids: pd.Index, fit: Callable[[Responses], Subject]
) -> Subject:
    """Fit the behaviour once for each set of trials that some units share.

    The thresholds have shape (1 + draws, units). ``behavior`` is the fit to the trials of any unit;
    where units differ, ``unit_behavior`` has each one's.
    """
    rates = responses.whole_window().values[:, responses.units.index.get_indexer(unit_ids), 0]
    patterns = gap_patterns(rates)

    def on(trials: Array) -> Subject:
        return fit(responses.drop_trials(~trials, "not this unit's trial"))

    overall = on(np.asarray(~np.isnan(rates).all(axis=1)))
    thresholds = np.repeat(overall.thresholds[:, None], len(unit_ids), axis=1)
    if len(patterns) == 1:
        return overall._replace(thresholds=thresholds)
    rows: dict[str, list[pd.DataFrame]] = {name: [] for name in overall.tables}
    outside: list[object] = []
    failed: list[object] = []
    for trials, columns in patterns:
        try:
            with silenced():
                own = on(trials)
        except InputError:
            thresholds[:, columns] = np.nan
            failed += unit_ids[columns].tolist()
            continue
        thresholds[:, columns] = own.thresholds[:, None]
        outside += unit_ids[columns].tolist() if own.notes else []
        for name, table in own.tables.items():
            rows[name].append(unit_ids[columns].to_frame(index=False).merge(table, how="cross"))
    notes = [
        text.format(listing(units))
        for text, units in {
            "Behaviour cannot be fitted on the trials of unit {}, so there is no ratio.": failed,
            "On the trials of unit {}, the subject's threshold is outside the tested strengths, "
            "so ratios are extrapolations.": outside,
        }.items()
        if units
    ]
    per_unit = {f"unit_{name}": pd.concat(parts) for name, parts in rows.items() if parts}
    return Subject(thresholds, overall.tables | per_unit, notes)
