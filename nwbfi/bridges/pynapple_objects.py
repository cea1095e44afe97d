"""A session from pynapple's objects, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, require, warn
from nwbfi.core.session import Session, store_of
from nwbfi.core.windows import in_order

_BOUNDS = {"start": "start_time", "end": "stop_time"}
_RESERVED = {"rate", "start", "end", "index"}  # pynapple's own columns


def _observed(support: Array, trains: list[Array]) -> list[Array] | None:
    """Turn a group's time support into observation intervals, unless pynapple made it up."""
    ends = [train[[0, -1]] for train in trains if len(train)]
    # With no support given, it runs from first spikes to last ones, which says nothing.
    if not ends or np.isin(support, ends).all():
        return None
    return [support] * len(trains)


def from_pynapple(units: Any, trials: Any) -> Session:
    """Make a session from pynapple's spike trains and intervals.

    The metadata of both become columns. The group's ``time_support`` says when the units were
    observed, so a trial outside it is left out, and not counted as silence. pynapple's default
    support, from the first spike to the last, is ignored.

    Parameters
    ----------
    units : pynapple.TsGroup
        Its keys become the unit ids.
    trials : pynapple.IntervalSet or DataFrame, or a mapping of name to either
        Interval tables. ``start`` and ``end`` become ``start_time`` and ``stop_time``, in seconds.

    Returns
    -------
    Session

    Examples
    --------
    >>> import nwbfi
    >>> import pynapple as nap
    >>> units = nap.TsGroup({7: nap.Ts([0.1, 0.4, 2.2])}, time_support=nap.IntervalSet(0, 3))
    >>> trials = nap.IntervalSet([0, 2], [1, 3], metadata={"side": ["left", "right"]})
    >>> nwbfi.from_pynapple(units, trials).responses().values.ravel()
    array([2., 1.])
    """
    nap = require("pynapple", "bridges")
    if not isinstance(units, nap.TsGroup):
        raise InputError(f"units must be a pynapple TsGroup; got a {type(units).__name__}.")
    tables = {}
    for name, table in (trials if isinstance(trials, Mapping) else {"trials": trials}).items():
        if isinstance(table, nap.IntervalSet):
            table = table.as_dataframe().rename(columns=_BOUNDS)
        if not isinstance(table, pd.DataFrame):
            raise InputError(
                f"{name} must be a pynapple IntervalSet or a DataFrame; got a "
                f"{type(table).__name__}."
            )
        tables[name] = table
    trains = [np.asarray(units[key].index) for key in units.index]
    described = pd.DataFrame(units.metadata, units.index).drop(columns="rate")
    observed = _observed(units.time_support.values, trains)
    return Session.from_spikes(trains, tables, described, obs_intervals=observed)


def _metadata(table: pd.DataFrame) -> pd.DataFrame:
    """Keep every column, with an underscore after a name that pynapple has a use for."""
    renamed = table.rename(columns={name: f"{name}_" for name in _RESERVED})
    return pd.DataFrame({name: values.to_numpy() for name, values in renamed.items()})


def _interval_set(nap: Any, name: str, table: pd.DataFrame) -> Any:
    """Convert a table, or return None for one whose rows pynapple would merge or drop."""
    if set(_BOUNDS.values()) <= set(table):
        table = table.sort_values("start_time", kind="stable")
        start, stop = (table[column].to_numpy(float) for column in _BOUNDS.values())
        if (start < stop).all() and (stop[:-1] <= start[1:]).all():
            others = table.drop(columns=list(_BOUNDS.values())).reset_index()
            # pynapple trims a microsecond from an interval that touches the next, and warns.
            stop = np.where(stop == np.append(start[1:], np.nan), stop - 1e-6, stop)
            return nap.IntervalSet(start, stop, metadata=_metadata(others))
    warn(
        f"The table {name!r} is left out: a pynapple IntervalSet cannot hold rows that overlap or "
        f"lack a start or stop time. Make one from session.intervals[{name!r}] with bounds of "
        "your own."
    )
    return None


def _support(observed: list[Array], trains: list[Array], tables: list[Any]) -> Array:
    """Return the one time support, shape (n, 2), that a group's units must share."""
    if observed and all(np.array_equal(spans, observed[0]) for spans in observed):
        if len(observed[0]) and np.isfinite(observed[0]).all():
            return observed[0]
    elif observed:
        warn(
            "The units were observed at different times, which a TsGroup cannot say. In pynapple, "
            "a unit will seem silent while it was not observed."
        )
    times = np.concatenate([[0.0], *trains, *(table.values.ravel() for table in tables)])
    return np.array([[times.min(), times.max()]])


def to_pynapple(session: Session) -> dict[str, Any]:
    """Return a session's spike trains and interval tables as pynapple's objects.

    Columns become metadata; one named ``rate``, ``start``, ``end`` or ``index`` gains an
    underscore. Intervals are sorted by time, and keep their ``trial_id``. What pynapple cannot
    hold gets a warning: overlapping intervals, and units that were observed at different times.

    Parameters
    ----------
    session : Session
        With spike times.

    Returns
    -------
    dict
        A ``TsGroup`` under ``"units"``, and an ``IntervalSet`` under each table's name, in seconds.

    Examples
    --------
    >>> import nwbfi
    >>> objects = nwbfi.to_pynapple(nwbfi.simulate_recording(4, 70).session)
    >>> len(objects["units"]), len(objects["trials"])
    (4, 70)
    """
    nap = require("pynapple", "bridges")
    if not isinstance(session, Session):
        raise InputError(f"session must be a Session; got a {type(session).__name__}.")
    store, units = store_of(session), session.units
    with store.opened():
        if units.index.empty or store.counts() is not None:
            raise InputError("This session has no spike times. For its responses, use to_xarray.")
        rows = store.units().index.get_indexer(units.index).tolist()
        trains = [np.array(in_order(train)[0]) for train in store.spike_trains(rows)]
        observed = store.observed()
    if not pd.api.types.is_integer_dtype(units.index):
        raise InputError(f"pynapple needs whole numbers as unit ids; got {listing(units.index)}.")
    tables = {name: _interval_set(nap, name, table) for name, table in session.intervals.items()}
    tables = {name: table for name, table in tables.items() if table is not None}
    spans = [] if observed is None else [observed[row] for row in rows]
    support = nap.IntervalSet(_support(spans, trains, list(tables.values())))
    pairs = zip(units.index, trains, strict=True)
    group = nap.TsGroup(
        {unit: nap.Ts(train, time_support=support) for unit, train in pairs}, time_support=support
    )
    if len(units.columns):
        group.set_info(_metadata(units).set_axis(units.index).loc[group.index])
    return tables | {"units": group}
