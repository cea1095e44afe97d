"""Tuning curves and receptive fields in a file of the ndx-rate-maps extension."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, require
from nwbfi.core.result import Result
from nwbfi.core.session import Session
from nwbfi.nwb import transaction
from nwbfi.nwb.appending import by_name
from nwbfi.nwb.freshness import same_recording
from nwbfi.nwb.results_file import derived_nwbfile, write_nwbfile


class _Maps(NamedTuple):
    unit_ids: list[Any]
    axes: dict[str, Array]  # the stimulus values along each of one or two axes, ascending
    rates: Array  # units x axes, NaN where nothing was shown
    rate_unit: str


def _of_tuning(result: Result) -> _Maps:
    table = result.tables.get("whole_window", result.table)
    names = list(result.provenance.parameters["stimulus"])
    if len(names) > 2 or not all(pd.api.types.is_numeric_dtype(table[name]) for name in names):
        raise InputError(
            f"A rate map has one or two numeric axes, which {listing(names)} cannot give. Export "
            "these curves with to_csv."
        )
    unit_ids = list(table["unit_id"].unique())
    axes = {name: np.unique(table[name]) for name in names}
    rates = np.full([len(unit_ids), *map(len, axes.values())], np.nan)
    places = [np.searchsorted(values, table[name]) for name, values in axes.items()]
    rates[pd.Index(unit_ids).get_indexer(table["unit_id"]), *places] = table["mean_rate"]
    return _Maps(unit_ids, axes, rates, result.quantities["mean_rate"].unit)


def _of_fields(result: Result) -> _Maps:
    axes = {name: result.arrays[name] for name in ("x", "y")}
    rates = result.arrays["map"].transpose(0, 2, 1)  # from units x y x x
    return _Maps(list(result.table["unit_id"]), axes, rates, result.quantities["map"].unit)


def _maps_of(result: Result) -> _Maps:
    readers = {"tuning_curves": _of_tuning, "receptive_fields": _of_fields}
    if result.kind not in readers:
        raise InputError(f"Rate maps are made of {listing(readers)}; got {result.kind!r}.")
    maps = readers[result.kind](result)
    if maps.rate_unit != "spikes/s":
        raise InputError(
            f"ndx-rate-maps holds firing rates only, and this {result.kind} result is in "
            f"{maps.rate_unit or 'no unit'}. Store it with nwbfi.save."
        )
    if not all(isinstance(unit, int | np.integer) for unit in maps.unit_ids):
        raise InputError(f"NWB needs whole numbers as unit ids; got {listing(maps.unit_ids)}.")
    if min(map(len, maps.axes.values())) < 2:
        raise InputError("A rate map needs two or more stimulus values along each axis.")
    return maps


def _edges(values: Array) -> Array:
    """Put bin edges halfway between stimulus values, and as far beyond the outer ones."""
    beyond = np.pad(np.asarray(values, float), 1, mode="reflect", reflect_type="odd")
    return (beyond[:-1] + beyond[1:]) / 2


def _table(name: str, maps: _Maps, units: Any, stimulus_unit: str) -> Any:
    from hdmf.common import DynamicTableRegion, VectorData

    dimensions: dict[str, Any] = {}
    for k, (label, values) in enumerate(maps.axes.items()):
        dimensions[f"bin_edges_dim{k}"] = _edges(values)
        dimensions[f"dim{k}_label"] = label
        dimensions[f"dim{k}_unit"] = stimulus_unit
    shown = "; ".join(f"{label} = {values.tolist()}" for label, values in maps.axes.items())
    rows = pd.Index(units.id.data).get_indexer(maps.unit_ids).tolist()
    return require("ndx_rate_maps", "bridges").RateMapTable(
        name=name,
        description=f"Mean rates from nwbfi, NaN where nothing was shown. The stimuli: {shown}",
        units=DynamicTableRegion(name="units", data=rows, description="Whose map", table=units),
        rate_map=VectorData(name="rate_map", description="Mean rate in Hz", data=maps.rates),
        **dimensions,
    )


def write_rate_maps(
    path: str | os.PathLike[str],
    results: Result | Sequence[Result] | Mapping[str, Result],
    *,
    session: Session | None = None,
    stimulus_unit: str = "n.a.",
) -> None:
    """Export tuning curves and receptive fields to a new NWB file, as ndx-rate-maps' tables.

    Each result becomes a ``RateMapTable`` in the processing module ``rate_maps``: mean rates in Hz,
    of shape (units, values) or (units, x, y). Bin edges lie halfway between the stimulus values,
    which the table's description lists. Errors, fits and provenance are not exported; `save` keeps
    those.

    Parameters
    ----------
    path : str or Path
        No file may be there.
    results : Result, or a sequence of them, or a mapping of name to Result
        From `tuning_curves`, with one or two numeric columns, or `receptive_fields`, of spikes.
    session : Session, optional
        The recording, whose subject and start time the file then takes.
    stimulus_unit : str
        The unit of the stimulus axes, such as ``"degrees"``.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> session = nwbfi.simulate_recording(4, 70).session
    >>> curves = nwbfi.tuning_curves(session.responses(table="gratings"), "direction")
    >>> path = tempfile.mkdtemp() + "/maps.nwb"
    >>> nwbfi.write_rate_maps(path, curves, session=session, stimulus_unit="degrees")
    """
    from pynwb.misc import Units

    require("ndx_rate_maps", "bridges")
    named = by_name(results, None)
    maps = {name: _maps_of(result) for name, result in named.items()}
    sources = [result.provenance.source for result in named.values()]
    sources = [one for one in [*sources, session and session.source] if one and "identifier" in one]
    if not all(same_recording(sources[0], other) for other in sources):
        raise InputError("These results are of different recordings. Write a file for each.")
    unit_ids = sorted({int(unit) for one in maps.values() for unit in one.unit_ids})
    nwbfile = derived_nwbfile(session, "nwbfi rate maps")
    nwbfile.units = Units(name="units", description="The source's units, by their ids", id=unit_ids)
    module = nwbfile.create_processing_module("rate_maps", "Tuning curves and receptive fields")
    for name, one in maps.items():
        module.add(_table(name, one, nwbfile.units, stimulus_unit))
    with transaction.creating(Path(path)) as scratch:
        write_nwbfile(scratch, nwbfile)
