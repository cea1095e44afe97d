"""A Result as an NWB group, and back. This is the one place that knows the stored layout."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import h5py
import numpy as np
import pandas as pd

from ndx_nwbfi import schema
from nwbfi.core.catalogue import nwb_type
from nwbfi.core.columns import Array, as_text
from nwbfi.core.errors import FileError, listing, unknown, warn
from nwbfi.core.frames import TEXT
from nwbfi.core.result import Provenance, Quantity, Result, own_tables, to_json
from nwbfi.nwb.nodes import Node, find, is_group, text, text_at
from nwbfi.nwb.typed import Writer, safe_name, version_key

MODULE = "processing/nwbfi"

# A column of ids gains a column of references to the rows that have those ids.
_REFERENCES = {"unit_id": "unit", "unit_id_a": "unit_a", "unit_id_b": "unit_b"}

ONE_OF_SEVERAL = "units_of_table_"
"""With a number, this names a target that is one of several units tables, and its references."""


@dataclass(frozen=True)
class Target:
    """A table that results refer to, and the id of each of its rows."""

    group: h5py.Group
    ids: pd.Index

    def rows(self, ids: Any, which: str) -> Array:
        """Return the row that has each id."""
        rows = self.ids.get_indexer(ids).astype(np.int64)
        if (rows < 0).any():
            raise FileError(
                f"The result refers to {which} that are not in this file: "
                f"{listing(pd.Index(ids)[rows < 0].unique())}. Store it in the file it came from."
            )
        return rows


@cache
def _column_types(kind: str) -> dict[str, str | None]:
    specs = {spec["neurodata_type_def"]: spec for spec in schema.document("extensions")["groups"]}
    return {column["name"]: column.get("dtype") for column in specs[kind].get("datasets", [])}


class _ResultWriter:
    def __init__(
        self, writer: Writer, quantities: Mapping[str, Quantity], targets: Mapping[str, Target]
    ) -> None:
        self._writer, self._quantities, self._targets = writer, quantities, targets

    def table(
        self,
        parent: h5py.Group,
        name: str,
        table: pd.DataFrame,
        kind: str = "DynamicTable",
        /,
        **attrs: Any,
    ) -> dict[str, Any]:
        """Write a table, and return its layout: where it is, and each column's stored name."""
        if kind == "DynamicTable" and not len(table):
            # DANDI's checks fail on a column with no rows, so only the layout keeps the columns.
            self._writer.table(parent, name, {}, np.arange(0), **attrs)
            return {"name": name, "empty": {label: str(t) for label, t in table.dtypes.items()}}
        units = self._targets.get("units")
        references = {
            column: (units.rows(table[ids], "units"), units.group)
            for ids, column in _REFERENCES.items()
            if ids in table and units is not None
        }
        declared = {} if kind == "DynamicTable" else _column_types(kind)
        # A user's column may share its name with one of the schema's, but not its type.
        taken = set(_REFERENCES.values())
        taken |= {
            name
            for name, values in table.items()
            if declared.get(name) not in (None, str(values.dtype))
        }
        columns: dict[str, tuple[pd.Series, str]] = {}
        stored = {}
        for label, values in table.items():
            # Beside a column x, pynwb would take x_index for the index of a ragged column.
            ragged = (
                {label}
                if label.endswith("_index") and label[:-6] in [*table, *references]
                else set()
            )
            stored[label] = safe_name(label, taken | ragged | set(columns))
            unit, meaning = self._quantities.get(label, ("", label))
            columns[stored[label]] = (values, f"{meaning} ({unit})" if unit else meaning)
        self._writer.table(parent, name, columns, np.arange(len(table)), references, kind, **attrs)
        return {"name": name, "columns": stored}


def write_result(
    writer: Writer, module: h5py.Group, name: str, result: Result, targets: Mapping[str, Target]
) -> None:
    """Create the group of one result. `targets` holds the "units" and "trials" it refers to."""
    tables, made = _ResultWriter(writer, result.quantities, targets), result.provenance
    attrs = {"description": result.method, "kind": result.kind, "summary": result.summary}
    kind = nwb_type(result.kind)
    layout: dict[str, Any] = {"tables": {}, "arrays": {}, "provenance": {}}
    own = own_tables(result, main=None)  # a further table may have any name
    main = own.pop(None)  # type: ignore[call-overload]
    layout["main"] = tables.table(
        module, name, main, kind, schema_version=schema.version(), **attrs
    )

    details = writer.group(module[name], "details", "ResultDetails")
    for label, table in own.items():
        layout["tables"][label] = tables.table(
            details, safe_name(label, details), table, description=label
        )
    for label, values in result.arrays.items():
        layout["arrays"][label] = stored = safe_name(label, details)
        unit, meaning = result.quantities[label]
        array = writer.group(details, stored, "ResultArray", unit=unit, description=meaning)
        writer.values(array, "data", values.ravel())
        writer.values(array, "dimensions", np.array(values.shape, np.int64))

    # A column can refer to only one table, so each of several gets a table of its own.
    for label, target in targets.items():
        if label.startswith(ONE_OF_SEVERAL):
            used = pd.DataFrame({"unit_id": target.ids[target.ids.isin(made.unit_ids)]})
            _ResultWriter(writer, result.quantities, {"units": target}).table(
                details, safe_name(label, details), used, description=f"Used of {target.group.name}"
            )

    seed = {} if made.seed is None else {"seed": np.int64(made.seed)}
    record = writer.group(
        module[name], "provenance", "ResultProvenance", software_version=made.version, **seed
    )
    quantities = [(label, *quantity) for label, quantity in result.quantities.items()]
    for label, table in {
        "units_used": pd.DataFrame({"unit_id": np.array(made.unit_ids or np.empty(0, np.int64))}),
        "trials_used": pd.DataFrame(
            {"trial_id": np.array(made.trial_ids or np.empty(0, np.int64))}
        ),
        "drop_log": made.drop_log.rename(columns={"id": "dropped_id"}),
        "quantities": pd.DataFrame(quantities, columns=["quantity", "measured_in", "meaning"]),
    }.items():
        layout["provenance"][label] = tables.table(
            record, label, table, description=label.replace("_", " ")
        )
    if made.trial_ids and (trials := targets.get("trials")):
        # Not a column: DANDI's checks fail on a column that refers to a table of numbers only.
        writer.region(record, "trials", trials.rows(made.trial_ids, "trials"), trials.group)
    for label, value in {
        "parameters": made.parameters,
        "source": made.source,
        "notes": made.notes,
        "layout": layout,
    }.items():
        record[label] = to_json(value)
    if made.digest:
        record["digest"] = made.digest
    if made.call is not None:
        record["call"] = to_json(made.call)
    if made.labels is not None:
        record["labels"] = to_json(made.labels)


def _column(group: Node, name: str) -> Array:
    """Read a column. h5py's objects cost more than the few numbers of most, so go below them."""
    if isinstance(group, h5py.Group):
        dataset = h5py.h5d.open(group.id, name.encode())
        if dataset.dtype.kind in "if" and dataset.shape and dataset.shape[0]:
            values = np.empty(dataset.shape, dataset.dtype)
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
            return values
    return np.asarray(group[name][()])


def _read_table(group: Node, layout: Mapping[str, Any]) -> pd.DataFrame:
    if "empty" in layout:
        return pd.DataFrame({label: pd.Series(dtype=t) for label, t in layout["empty"].items()})
    columns = {}
    for label, stored in layout["columns"].items():
        values = _column(group, stored)
        is_text = values.dtype.kind in "OSU"
        columns[label] = (
            pd.array([as_text(item) for item in values], dtype=TEXT) if is_text else values
        )
    return pd.DataFrame(columns, index=pd.RangeIndex(group["id"].shape[0]))


def read_result(group: Node) -> Result:
    """Rebuild a Result from its group."""
    record, details = group["provenance"], group["details"]
    layout, parameters, source, notes = (
        json.loads(text_at(record, name)) for name in ("layout", "parameters", "source", "notes")
    )
    kept = {
        label: _read_table(record[part["name"]], part)
        for label, part in layout["provenance"].items()
    }
    provenance = Provenance(
        parameters,
        record.attrs.get("seed"),
        source,
        tuple(kept["units_used"]["unit_id"]),
        tuple(kept["trials_used"]["trial_id"]),
        kept["drop_log"].rename(columns={"dropped_id": "id"}),
        notes,
        text(record.attrs["software_version"]),
        text_at(record, "digest"),
        json.loads(text_at(record, "call") or "null"),
        json.loads(text_at(record, "labels") or "null"),
    )
    described = kept["quantities"][["quantity", "measured_in", "meaning"]].to_numpy().tolist()
    return Result(
        text(group.attrs["kind"]),
        _read_table(group, layout["main"]),
        {label: Quantity(unit, meaning) for label, unit, meaning in described},
        tables={
            label: _read_table(details[part["name"]], part)
            for label, part in layout["tables"].items()
        },
        arrays={
            label: np.reshape(details[stored]["data"][()], details[stored]["dimensions"][()])
            for label, stored in layout["arrays"].items()
        },
        summary=text(group.attrs["summary"]),
        method=text(group.attrs["description"]),
        provenance=provenance,
    )


def is_result(node: Node) -> bool:
    """Tell our own results from anything else that was put in the module."""
    return (
        is_group(node) and text(node.attrs.get("namespace")) == schema.NAME and "kind" in node.attrs
    )


def stored(root: Node) -> dict[str, Node]:
    """Return the groups of a file's results, by name."""
    module = find(root, MODULE) or {}
    return {name: module[name] for name in module if is_result(module.get(name))}


def load(root: Node, names: list[str] | None = None) -> dict[str, Result]:
    """Read a file's results. One that cannot be read is reported, and does not hide the others."""
    groups, results = stored(root), {}
    for name in groups if names is None else names:
        if name not in groups:
            raise unknown("stored result", name, groups)
        version = text(groups[name].attrs.get("schema_version"))
        if version_key(version) > version_key(schema.version()):
            warn(
                f"{name!r} was written with schema {version}, and this nwbfi knows"
                f" {schema.version()}. Upgrade nwbfi to read all of it."
            )
        try:
            results[name] = read_result(groups[name])
        except (KeyError, ValueError, TypeError) as error:
            problem = (
                f"The stored result {name!r} is incomplete or was edited, and cannot be read"
                f" ({error})."
            )
            if names is not None:
                raise FileError(problem) from error
            warn(problem)
    return results


def catalogue(root: Node) -> pd.DataFrame:
    """List a file's results without reading their tables."""
    rows = [
        (name, *(text(group.attrs.get(key)) for key in ("kind", "neurodata_type", "summary")))
        for name, group in stored(root).items()
    ]
    return pd.DataFrame(rows, columns=["name", "kind", "type", "summary"])


def notes_in(root: Node) -> list[str]:
    """Return the notes of all a file's results, without reading their tables."""
    each = (json.loads(text_at(group["provenance"], "notes")) for group in stored(root).values())
    return [note for notes in each for note in notes]
