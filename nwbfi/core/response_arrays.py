"""Checking the arrays that responses are built from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.frames import own_copy


def bin_lengths(durations: ArrayLike, n_trials: int, n_bins: int) -> Array:
    """Expand durations to trials x bins, without rounding error that would break ties in rates."""
    lengths = np.asarray(durations, dtype=float)
    try:
        lengths = lengths[:, None] if lengths.ndim == 1 else lengths
        np.broadcast_to(lengths, (n_trials, n_bins))
    except ValueError:
        raise InputError(
            f"durations must be one number, or have shape ({n_trials},) or ({n_trials}, {n_bins}); "
            f"got {np.shape(durations)}."
        ) from None
    if not np.all(np.isfinite(lengths) & (lengths > 0)):
        raise InputError("Every duration must be a positive number of seconds.")
    equal = np.ptp(lengths) < 1e-6
    return np.broadcast_to(np.round(lengths.mean() if equal else lengths, 9), (n_trials, n_bins))


def check_same_order(values: pd.DataFrame, trials: object) -> None:
    """Refuse values and trials that have the same index in different orders."""
    if not isinstance(trials, pd.DataFrame | pd.Series) or values.index.equals(trials.index):
        return
    if len(values) == len(trials) and values.index.isin(trials.index).all():
        raise InputError(
            "values and trials have the same index in different orders. Line them up with "
            "values.loc[trials.index], or pass values.to_numpy() to pair rows by position."
        )


def checked_values(values: ArrayLike) -> Array:
    """Return a read-only float64 copy, shape (trials, units, bins)."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be a rectangular array of numbers: {error}.") from None
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"values must be trials x units or trials x units x bins, and not empty; got shape "
            f"{array.shape}. For one unit, pass values[:, None]."
        )
    if np.isinf(array).any():
        raise InputError("values holds infinities. Use NaN where a unit was not observed.")
    array = array if array.ndim == 3 else array[:, :, None]
    array.flags.writeable = False
    return array


def checked_edges(bin_edges: ArrayLike, n_bins: int) -> Array:
    """Return increasing bin edges, shape (bins + 1,)."""
    edges = np.array(bin_edges, dtype=float)
    if edges.shape != (n_bins + 1,) or not np.all(np.diff(edges) > 0):
        raise InputError(f"bin_edges must be {n_bins + 1} increasing times, for {n_bins} bins.")
    return edges


def indexed(table: Any, what: str, length: int) -> pd.DataFrame:
    """Make a trial or unit table of the right length, indexed by unique ids."""
    key = f"{what}_id"
    if table is None:
        table = pd.DataFrame(index=range(length))
    elif isinstance(table, pd.Series) and what == "trial":
        table = table.to_frame()
    elif isinstance(table, Mapping):
        sizes = {name: np.size(values) for name, values in table.items()}
        if any(size != length for size in sizes.values()):
            raise InputError(f"Each {what} column needs {length} values; they have {sizes}.")
        table = pd.DataFrame({name: np.ravel(values) for name, values in table.items()})
    elif not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(index=list(table))
    if len(table) != length:
        raise InputError(
            f"The data have {plural(length, what)} but the {what} table has {len(table)} rows. "
            "Arrays must be trials x units (x bins)."
        )
    table = table.set_index(key) if key in table.columns else own_copy(table)
    if isinstance(table.index, pd.MultiIndex):
        table = table.reset_index()
    if not table.index.is_unique:
        repeated = listing(table.index[table.index.duplicated()].unique(), 5)
        raise InputError(
            f"The {what} ids repeat ({repeated}). Give unique ones, or use reset_index(drop=True)."
        )
    return table.rename_axis(key)
