"""Finding the labels of a result in the data that its analysis was given."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core import cells
from nwbfi.core.columns import levels, names_of
from nwbfi.core.digests import digest
from nwbfi.core.encoding import Record, encode_column
from nwbfi.core.errors import InputError
from nwbfi.core.labels import MEANINGS, Labels, columns_of, values_for
from nwbfi.core.responses import Responses, history_of
from nwbfi.core.result import Result, own_tables, plain, storable_table, with_provenance
from nwbfi.core.session import Session, store_of

_OF_RECORDING = ("session_id", "session_start_time")
_OF_SUBJECT = ("species", "sex", "age", "genotype", "strain")
_MOST_LEVELS = 50  # of a stimulus that are kept; of more, only the ends


def facts_of(metadata: Mapping[str, Any]) -> dict[str, str]:
    """Return the columns that a file's metadata give to its recording and its subject."""
    subject = metadata.get("subject") or {}
    found = {"subject": subject.get("subject_id")}
    found |= {name: subject.get(name) for name in _OF_SUBJECT}
    found |= {name: metadata.get(name) for name in _OF_RECORDING}
    return {
        name: value.isoformat() if hasattr(value, "isoformat") else str(value)
        for name, value in found.items()
        if value
    }


def _with_facts(units: pd.DataFrame, metadata: Mapping[str, Any]) -> pd.DataFrame:
    """Add the file's facts. A table of cells from several animals knows better than its file."""
    facts = {name: value for name, value in facts_of(metadata).items() if name not in units}
    if "subject_id" in units and "subject" not in units:
        facts["subject"] = units["subject_id"]
    plain_columns = [
        name
        for name, values in units.items()
        if values.dtype != object or all(map(pd.api.types.is_scalar, values))
    ]
    rows = units[plain_columns] if len(units) else pd.DataFrame(index=[0])
    return rows.assign(**facts)


def _owner(name: str) -> str:
    if name in ("subject", *_OF_SUBJECT):
        return "subject"
    return "recording" if name in ("recording", *_OF_RECORDING) else "unit"


def _column(name: str, values: pd.Series, stored: pd.DataFrame | None) -> Record:
    constant = values.nunique(dropna=False) == 1
    record = {"name": name, "of": _owner(name)} | encode_column(values[:1] if constant else values)
    if stored is not None and name in stored:
        record["digest"] = digest(stored[name])
    return record


def labels_from(
    units: pd.DataFrame, metadata: Mapping[str, Any], stored: pd.DataFrame | None = None
) -> Labels:
    """Make the labels of some units. `stored` is their table as the file holds it."""
    table = _with_facts(units.loc[:, ~units.columns.duplicated()], metadata)
    columns = [_column(str(name), values, stored) for name, values in storable_table(table).items()]
    return {"unit_ids": plain(units.index), "columns": columns}


def _design(responses: Responses, options: Mapping[str, Any]) -> dict[str, Any]:
    """Say what must agree between results that are pooled, and that no option shows."""
    design: dict[str, Any] = {"levels": {}}
    if len(responses.units):
        design["response_unit"] = responses.rate_unit
    if responses.durations is not None and len(responses.units):
        design["seconds"] = float(np.median(responses.durations.sum(axis=1)))
    if responses.bin_edges is not None:
        design["window"] = plain(responses.bin_edges[[0, -1]].round(9))
    stimulus = options.get("stimulus")
    for name in names_of(stimulus if isinstance(stimulus, str | list | tuple) else None):
        with suppress(InputError):  # a lab's `stimulus` need not be a column
            found = levels(responses.trials, name).values
            design["levels"][name] = plain(found if len(found) <= _MOST_LEVELS else found[[0, -1]])
    return design


def _of_data(data: Any, options: Mapping[str, Any]) -> Labels | None:
    if isinstance(data, Result):
        return data.provenance.labels
    if isinstance(data, Session):
        return labels_from(data.units, data.metadata, store_of(data).units())
    if isinstance(data, Responses):
        origin = history_of(data)[0]
        metadata, stored = (origin.metadata, origin.stored.get("units")) if origin else ({}, None)
        return {**labels_from(data.units, metadata, stored), "design": _design(data, options)}
    tables = []
    for part in cells.parts_of(data):
        origin = history_of(part.responses)[0]
        own = _with_facts(part.responses.units, origin.metadata if origin else {})
        if "recording" not in own:
            own["recording"] = part.name
        tables.append(own.set_axis(part.unit_ids))
    return labels_from(pd.concat(tables), {}) if tables else None


def without_labels(result: Result) -> Result:
    """Drop the labels that an analysis of a result copied along with that result's rows."""
    result = with_provenance(result, labels=None)
    carried = [name for name, q in result.quantities.items() if q.description in MEANINGS.values()]
    if not carried:
        return result
    tables = {
        label: table.drop(columns=carried, errors="ignore") if "unit_id" in table else table
        for label, table in own_tables(result).items()
    }
    return Result(
        result.kind,
        tables.pop(""),
        result.quantities,
        tables=tables,
        arrays=result.arrays,
        summary=result.summary,
        method=result.method,
        provenance=result.provenance,
    )


def _has_already(table: pd.DataFrame, labels: Labels, name: str) -> bool:
    """Return whether the analysis put this very column into its main table, as voxels' places."""
    if name not in table or "unit_id" not in table:
        return False
    return table[name].equals(pd.Series(values_for(labels, [name], table["unit_id"])[name]))


def with_labels(result: Result, arguments: Mapping[str, Any]) -> Result:
    """Give a result the labels of its data. One that has no row for a unit keeps the constants."""
    labels = _of_data(next(iter(arguments.values())), arguments)
    if labels is None:
        return result
    tables = own_tables(result)
    per_unit = any("unit_id" in table or "unit_id_a" in table for table in tables.values())
    kept = [
        one
        for name, one in columns_of(labels).items()
        if (per_unit or len(one["values"]) == 1) and not _has_already(tables[""], labels, name)
    ]
    varies = any(len(one["values"]) > 1 for one in kept)
    ids = labels["unit_ids"] if varies else []
    return with_provenance(result, labels={**labels, "unit_ids": ids, "columns": kept})
