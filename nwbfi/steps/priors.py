"""A prior over the stimulus, from a user's table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.information.priors import stimulus_prior
from nwbfi.core.checks.priors import period_of
from nwbfi.core.columns import Array, levels, numeric_column
from nwbfi.core.errors import InputError, listing
from nwbfi.formats.tables.user_tables import find_column, read_user_table


def _interpolated(table: pd.DataFrame, values: Array, path: Path) -> Array:
    x, density = (numeric_column(table, name, "prior") for name in ("stimulus", "density"))
    if not np.isfinite([x, density]).all() or len(np.unique(x)) < len(x):
        raise InputError(
            f"{path} must give each stimulus one density, with no gaps. For several populations, "
            "add a column named group."
        )
    if period := period_of(values, x.min(), x.max()):
        return np.interp(values, x, density, period=period)
    slack = 1e-6 * np.ptp(values)
    if x.min() > values.min() + slack or x.max() < values.max() - slack:
        raise InputError(
            f"The prior in {path} runs from {x.min():g} to {x.max():g}, and the curves from "
            f"{values.min():g} to {values.max():g}. Check its unit, or give --values."
        )
    order = np.argsort(x)
    return np.interp(values, x[order], density[order])


def read_prior(path: Path, values: Array) -> Array | dict[Any, Array]:
    """Return the density at `values`, shape (stimuli,), or one for each group."""
    table = read_user_table(path)
    if len(table.columns) == 1:
        return stimulus_prior(numeric_column(table, table.columns[0], "prior"), values)
    names = ("stimulus", "density", "group")
    table = table.rename(columns={find_column(table, name): name for name in names})
    if "stimulus" not in table or "density" not in table:
        raise InputError(
            f"{path} needs one column of samples, or the columns stimulus and density; it has "
            f"{listing(table.columns)}."
        )
    if "group" not in table:
        return _interpolated(table, values, path)
    groups = levels(table, "group", "prior")
    return {
        group: _interpolated(table[groups.codes == code], values, path)
        for code, group in enumerate(groups.values.tolist())
    }
