"""Further courses across recordings: whole populations, thresholds, each level, and kernels."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from nwbfi.analysis.study import statistics
from nwbfi.analysis.study.measures import INFORMATION
from nwbfi.analysis.study.roster import Recording
from nwbfi.core.labels import columns_of, values_for
from nwbfi.core.result import Quantity, Result

Row = dict[str, Any]

QUANTITIES = {
    "level": Quantity("", "Strength c of the stimuli -c and +c"),
    "versus": Quantity("", "What the measure is correlated with"),
    "curve": Quantity("", "The orientation kernel, the temporal kernel or the psychometric data"),
    "at": Quantity("", "Orientation, frame or stimulus"),
    "relative": Quantity("", "Mean of the measure over the recording's I_real in its first bin"),
    "relative_se": Quantity("", "Standard error of relative, over recordings"),
    "slope_difference": Quantity("", "Slope of a - b on the covariate: a's slope less b's"),
    "slope_p_value": Quantity("", "Two-sided t test of slope_difference"),
}
_THRESHOLDS = {
    "psychometric_function": ["threshold"],
    "population_neurometric": ["threshold", "threshold_ratio"],
}
_CURVES = {
    "psychophysical_kernel": [
        ("orientation", "orientation", "weight"),
        ("time", "frame", "weight"),
    ],
    "psychometric_function": [("levels", "level", "proportion")],
}
KINDS = {*_THRESHOLDS, *_CURVES}
"""Kinds of result that only these tables use."""


def _whole_population(result: Result) -> pd.DataFrame:
    """Return the whole-window rows of all the units; none if only subsets were measured."""
    rows = result.tables.get("whole_window", result.table)
    return rows[rows["n_units"] == len(result.provenance.unit_ids)]


def _numbers(name: str, result: Result) -> Iterator[tuple[str, str, float]]:
    """Yield a result's further numbers, as (analysis, measure, value)."""
    table = result.table
    if result.kind == "fisher_information" and len(rows := _whole_population(result)) == 1:
        for measure in [*INFORMATION, "n_units"]:
            yield f"{name}, all units", measure, rows[measure].iloc[0]
    if result.kind in _THRESHOLDS and (len(table) == 1 or "window_stop" in table):
        last = table.to_dict("records")[-1]  # the longest window
        for measure in _THRESHOLDS[result.kind] if last["threshold_in_range"] else []:
            yield name, measure, last.get(measure, np.nan)
    made = result.provenance
    if result.kind == "fisher_information" and made.labels and "snr" in columns_of(made.labels):
        snr = pd.Series(values_for(made.labels, ["snr"], made.unit_ids)["snr"])
        yield name, "snr", pd.to_numeric(snr, "coerce").mean()


def _at_levels(results: Mapping[str, Result], main: str, size: int | None) -> pd.DataFrame:
    """Return a recording's accuracy at each strength, and the redundancy of `size` units."""
    columns = {}
    for name, result in results.items():
        if result.kind == "behavioral_information" and "weight" in result.tables["levels"]:
            rows = result.tables["levels"].set_index("stimulus_b")
            columns["accuracy"] = rows.get("accuracy", ndtr(rows["d_prime"].abs() / 2))
        elif name == main and "weight" in result.tables["levels"]:
            rows = result.tables.get("whole_window_levels", result.tables["levels"])
            columns["i_redundancy"] = rows[rows["n_units"] == size].set_index("stimulus_b")[
                "i_redundancy"
            ]
    return pd.DataFrame(columns, columns=["accuracy", "i_redundancy"]).rename_axis("level")


def _rho(rows: pd.DataFrame, x: str, y: str, confidence: float) -> Row:
    values = rows[[x, y]].dropna().to_numpy(float).T
    return statistics.rank_correlation(values[0], values[1], None, confidence)._asdict()


def further_tables(
    as_run: Mapping[str, Recording],
    at_size: Mapping[str, Recording],
    sizes: Mapping[tuple[str, str], int],
    roster: pd.DataFrame,
    main: str,
    confidence: float,
) -> dict[str, pd.DataFrame]:
    """Return the tables that the recordings' results allow.

    `at_size` has the results again, at the population `sizes` of each (file, analysis).
    """
    known = roster[["group", "order", "stage", "against"]]
    numbers, curves, by_level = [], [], []
    for file in roster.index:
        results = as_run[file].results
        for name, result in results.items():
            numbers += [(file, *number) for number in _numbers(name, result)]
            for table, x, y in _CURVES.get(result.kind, []):
                rows = result.tables[table]
                if rows[x].is_unique:
                    curves += [(file, name, table, *point) for point in rows[[x, y]].to_numpy()]
        own = _at_levels(at_size[file].results, main, sizes.get((file, main)))
        by_level.append(own.reset_index().assign(file=file))
    values = pd.DataFrame(numbers, columns=["file", "analysis", "measure", "value"]).dropna()
    values = values.join(known, on="file")
    points = pd.DataFrame(curves, columns=["file", "analysis", "curve", "at", "value"])
    keys = ["group", "analysis", "curve", "stage", "at"]
    means = points.join(known, on="file").groupby(keys)["value"]
    tables = {
        "further_values": values,
        "further_trends": pd.DataFrame(
            dict(zip(["group", "analysis", "measure"], key, strict=True))
            | _rho(rows, "against", "value", confidence)
            for key, rows in values.groupby(["group", "analysis", "measure"], sort=False)
        ),
        "curves": means.agg(n_recordings="size", mean="mean", se="sem").reset_index(),
    }
    if measured := [part for part in by_level if part["accuracy"].notna().any()]:
        tables["by_level"] = pd.DataFrame(
            {"group": group, "level": level, "measure": measure, "versus": versus}
            | _rho(rows, versus, measure, confidence)
            for (group, level), rows in pd.concat(measured)
            .join(known, on="file")
            .groupby(["group", "level"])
            for measure, versus in [("accuracy", "against"), ("i_redundancy", "accuracy")]
        )
    return {name: table for name, table in tables.items() if len(table)}
