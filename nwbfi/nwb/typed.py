"""Writing typed NWB objects with h5py, in the dialect of the schema that a file has cached.

pynwb cannot do this safely: writing with it restamps the file's version and retypes old objects.
"""

import copy
import io
import json
import re
import uuid
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import h5py
import numpy as np
import pandas as pd

from ndx_nwbfi import schema
from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.nwb.nodes import text

_TEXT = h5py.h5t.py_create(h5py.string_dtype(), logical=True)
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)
_COMMON = {"DynamicTable", "DynamicTableRegion", "ElementIdentifiers", "VectorData"}
# Names that pynwb's tables use for something other than a column.
_RESERVED = {
    *("id", "name", "description", "colnames", "columns", "fields", "parent", "children"),
    *("object_id", "namespace", "neurodata_type", "modified", "help", "data_type"),
    *("kind", "summary", "schema_version", "provenance", "details", "meanings_tables"),
    *("get", "copy", "which", "add_row", "add_column", "to_dataframe", "target_tables"),
}


def version_key(version: str) -> tuple[int, ...]:
    """Order version strings by their numbers."""
    return tuple(int(part) for part in re.findall(r"\d+", version)[:3])


def safe_name(name: str, taken: Any) -> str:
    """Return a name that HDF5 and pynwb accept for a column, and that is not yet taken."""
    safe = re.sub(r"[/:\\\x00-\x1f]", "_", name) or "_"
    safe = f"column{safe}" if safe.startswith((".", "_")) else safe
    while safe in taken or safe in _RESERVED:
        safe += "_"
    return safe


def with_text(units: pd.DataFrame) -> pd.DataFrame:
    """Give a table that results refer to a column of text: DANDI's checks fail without one."""
    if not all(pd.api.types.is_numeric_dtype(kind) for kind in units.dtypes):
        return units
    return units.assign(**{safe_name("label", units): [f"unit {unit}" for unit in units.index]})


def _specs(spec: Any) -> Iterator[dict[str, Any]]:
    for part in [*spec.get("groups", []), *spec.get("datasets", [])]:
        yield part
        yield from _specs(part)


def _cache_core(cache: h5py.Group) -> None:
    """Cache the schemas that pynwb falls back on for a file that caches none."""
    import pynwb

    with h5py.File(io.BytesIO(), "w") as blank, pynwb.NWBHDF5IO(file=blank, mode="w") as writer:
        writer.write(pynwb.NWBFile("blank", "blank", datetime.now(UTC)))
        for name in {"core", "hdmf-common", "hdmf-experimental"} - set(cache):
            cache.copy(blank["specifications"][name], name)


def _new_attribute(node: Any, name: str, value: Any) -> None:
    """Give a new node an attribute. Text, which most are, goes below h5py's slower objects."""
    if type(value) is str:
        attribute = h5py.h5a.create(node.id, name.encode(), _TEXT, _SCALAR)
        attribute.write(np.array(value, h5py.string_dtype()))
    else:
        node.attrs[name] = value


class Writer:
    """Creates typed groups, datasets and tables in one open file."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        location = file.attrs.get(".specloc")
        self._cache = file[location] if location else None
        # Before NWB 2.2, core defined the table types itself and required a 'help' attribute.
        self.early = version_key(text(file.attrs.get("nwb_version"))) < (2, 2)
        self._common = (
            "core" if self.early and "hdmf-common" not in (self._cache or ()) else "hdmf-common"
        )

    def cached_versions(self, namespace: str = schema.NAME) -> list[str]:
        """Return the versions of a namespace that the file caches, oldest first."""
        return sorted((self._cache or {}).get(namespace, ()), key=version_key)

    @cached_property
    def _help(self) -> dict[str, str]:
        """Return the fixed 'help' text of each type in an early schema."""
        found = {}
        for namespace in ("core", "hdmf-common"):
            for version in self.cached_versions(namespace):
                for source in self._cache[namespace][version].values():  # type: ignore[index]
                    for spec in _specs(json.loads(text(source[()]))):
                        name = spec.get("neurodata_type_def", spec.get("data_type_def"))
                        for attribute in spec.get("attributes", []):
                            if attribute["name"] == "help" and "value" in attribute:
                                found[str(name)] = attribute["value"]
        return found

    def check_schema(self) -> None:
        """Refuse to write beside results of a schema that is newer than ours."""
        newest = self.cached_versions()[-1:]
        if newest and version_key(newest[0]) > version_key(schema.version()):
            raise FileError(
                f"This file holds results of schema {schema.NAME} {newest[0]}, and this nwbfi"
                f" writes {schema.version()}. Upgrade nwbfi, or store the result in a new file"
                " with -o."
            )

    def cache_schema(self) -> None:
        """Add our schema to those that the file caches, so that plain pynwb can read our types."""
        if schema.version() in self.cached_versions():
            return
        if self._cache is None:
            self._cache = self.file.require_group("specifications")
            self.file.attrs[".specloc"] = self._cache.ref
        if "core" not in self._cache:  # ours builds on it, and the validator loads only the cache
            _cache_core(self._cache)
        group = self._cache.create_group(f"{schema.NAME}/{schema.version()}")
        source = f"{schema.NAME}.extensions"
        document = copy.deepcopy(schema.document("namespace"))
        # The validator checks the root against each namespace that no other one includes.
        of_root = text(self.file.attrs.get("namespace"), "core")
        if of_root != "core" and of_root in self._cache:
            document["namespaces"][0]["schema"].insert(1, {"namespace": of_root})
        namespace = json.dumps(document).replace(f"{source}.yaml", source)
        group["namespace"], group[source] = namespace, json.dumps(schema.document("extensions"))

    def _typed(self, node: Any, kind: str, attrs: Mapping[str, Any]) -> Any:
        ours = any(
            spec["neurodata_type_def"] == kind for spec in schema.document("extensions")["groups"]
        )
        namespace = schema.NAME if ours else self._common if kind in _COMMON else "core"
        identity = {"neurodata_type": kind, "namespace": namespace, "object_id": str(uuid.uuid4())}
        for name, value in {**identity, **attrs}.items():
            _new_attribute(node, name, value)
        if self.early and self._help:
            inherited = "DynamicTable" if "colnames" in attrs else None
            node.attrs["help"] = self._help.get(kind) or self._help.get(str(inherited), kind)
        return node

    def group(self, parent: h5py.Group, name: str, kind: str, /, **attrs: Any) -> h5py.Group:
        """Create a typed group."""
        return self._typed(parent.create_group(name), kind, attrs)

    def values(self, parent: h5py.Group, name: str, values: Any) -> h5py.Dataset:
        """Create a plain dataset of numbers or text."""
        array = np.asarray(values)
        if array.dtype.kind in "OUT":
            return parent.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
        packed = (
            {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            if array.size > 10_000
            else {}
        )
        return parent.create_dataset(name, data=array, **packed)

    def table(
        self,
        parent: h5py.Group,
        name: str,
        columns: Mapping[str, tuple[pd.Series, str]],
        ids: Array,
        references: Mapping[str, tuple[Array, h5py.Group]] | None = None,
        kind: str = "DynamicTable",
        /,
        **attrs: Any,
    ) -> h5py.Group:
        """Create a table from (values, description) per column and (rows, table) per reference."""
        names = [*columns, *(references or {})]
        # Early schemas ask for ASCII, which the validator sees in fixed-length strings only.
        as_bytes = self.early and all(name.isascii() for name in names)
        colnames = np.array(names, dtype="S" if as_bytes else h5py.string_dtype())
        group = self.group(parent, name, kind, colnames=colnames, **attrs)
        self._typed(self.values(group, "id", ids), "ElementIdentifiers", {})
        for column, (values, description) in columns.items():
            self._typed(
                self.values(group, column, values), "VectorData", {"description": description}
            )
        for column, (rows, target) in (references or {}).items():
            self.region(group, column, rows, target)
        return group

    def region(self, parent: h5py.Group, name: str, rows: Array, target: h5py.Group) -> None:
        """Create a reference to rows of a table."""
        attrs = {"description": f"Rows of {target.name}", "table": target.ref}
        self._typed(self.values(parent, name, rows), "DynamicTableRegion", attrs)
