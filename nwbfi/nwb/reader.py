"""A session's Store over an NWB file. It reads named datasets only, and never writes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, as_text
from nwbfi.core.errors import FileError, NwbfiError
from nwbfi.core.store import Counts, Series
from nwbfi.nwb import tables
from nwbfi.nwb.nodes import Node, find, neurodata_type, text, text_at, walk
from nwbfi.nwb.row_digests import digest
from nwbfi.nwb.series import read_series
from nwbfi.nwb.stored_counts import COUNTED_UNITS, COUNTS, read_counts
from nwbfi.nwb.units import UnitsTable, find_units

Opener = Callable[[], AbstractContextManager[Node]]
"""Opens a file for reading, and yields its root group."""

_METADATA = [
    *("session_description", "session_start_time", "timestamps_reference_time"),
    *(f"general/{name}" for name in ("session_id", "institution", "lab", "experiment_description")),
]


def check_is_nwb(root: Node, location: str) -> None:
    """Refuse anything but NWB 2."""
    if (old := text_at(root, "nwb_version") or text_at(root, "neurodata_version")).startswith(
        "NWB-1"
    ):
        raise FileError(
            f"{location} is {old}, and nwbfi reads NWB 2. Use a release of the data in NWB 2."
        )
    if "nwb_version" not in root.attrs and neurodata_type(root) != "NWBFile":
        raise FileError(f"{location} is not an NWB file: it has no nwb_version. Try nwbfi convert.")


def identity(root: Node) -> dict[str, str]:
    """Return what tells this file from any other, and stays the same when it is copied."""
    return {
        "identifier": text_at(root, "identifier"),
        "object_id": text(root.attrs.get("object_id")),
    }


class NwbStore:
    """Reads through an opener, holding the file only while a read is under way."""

    def __init__(
        self, opener: Opener, source: Mapping[str, Any], units_table: str | None = None
    ) -> None:
        self.opener, self._root = opener, None
        self._intervals: dict[str, pd.DataFrame] = {}
        self.notes: list[str] = []
        self.source = dict(source)
        with self.opened() as root:
            check_is_nwb(root, self.source["location"])
            self.source |= identity(root)
            self._units_path = find_units(root, units_table)
            if self._units_path is not None:
                self.source["units_path"] = self._units_path
                self.source["units_digest"] = digest(find(root, self._units_path))

    @contextmanager
    def opened(self) -> Iterator[Node]:
        if self._root is not None:
            yield self._root
            return
        with self.opener() as root:
            self._root = root
            try:
                self._check_same_file(root)
                yield root
            except OSError as error:
                if isinstance(error, NwbfiError):
                    raise
                raise FileError(
                    f"Part of {self.source['location']} cannot be read ({error}). The file may be "
                    "damaged, or compressed with an HDF5 filter that needs the hdf5plugin package."
                ) from error
            finally:
                self._root = None

    def _check_same_file(self, root: Node) -> None:
        now = identity(root)
        if "units_path" in self.source:
            units = find(root, self.source["units_path"])
            now["units_digest"] = "" if units is None else digest(units)
        if any(self.source.get(key, value) != value for key, value in now.items()):
            raise FileError(
                f"{self.source['location']} has changed since it was read. Read it again."
            )

    @cached_property
    def _groups(self) -> dict[str, str]:
        """Classify the file's other groups as 'intervals', 'table' or 'series'."""
        kinds = {}
        with self.opened() as root:
            for path, group in walk(
                root, "acquisition", "processing", "stimulus", "analysis", "events"
            ):
                if "colnames" in group.attrs and "spike_times" not in group:
                    kinds[path] = (
                        "intervals" if "start_time" in group and "stop_time" in group else "table"
                    )
                elif "data" in group and ("timestamps" in group or "starting_time" in group):
                    kinds[path] = "series"
        return kinds

    @cached_property
    def _interval_paths(self) -> dict[str, str]:
        with self.opened() as root:
            named = {
                path.rpartition("/")[2]: path
                for path, group in walk(root, "intervals", depth=1)
                if "id" in group and path != "intervals"
            }
        if set(named) - {"invalid_times"}:
            return named
        return named | {path: path for path, kind in self._groups.items() if kind == "intervals"}

    def metadata(self) -> dict[str, Any]:
        with self.opened() as root:
            found: dict[str, Any] = {
                path.rpartition("/")[2]: text_at(root, path) for path in _METADATA
            }
            found["nwb_version"] = text(root.attrs.get("nwb_version"))
            for name in ("experimenter", "keywords"):
                if (node := find(root, f"general/{name}")) is not None and node.shape is not None:
                    found[name] = [as_text(item) for item in np.ravel(node[()])]
            subject = find(root, "general/subject") or {}
            found["subject"] = {
                name: value for name in subject if (value := text_at(subject, name))
            }
        return {name: value for name, value in found.items() if value}

    @cached_property
    def _units(self) -> pd.DataFrame:
        if self._units_path is None:
            return pd.DataFrame(index=pd.Index([], dtype=np.int64, name="unit_id"))
        with self.opened() as root:
            return UnitsTable(self._units_path).table(root, self.notes)

    def units(self) -> pd.DataFrame:
        return self._units

    def interval_names(self) -> list[str]:
        return list(self._interval_paths)

    def interval(self, name: str) -> pd.DataFrame:
        if name not in self._intervals:
            path = self._interval_paths[name]
            with self.opened() as root:
                self._intervals[name] = tables.read_table(
                    find(root, path), path, "trial_id", self.notes
                )
        return self._intervals[name]

    def interval_source(self, name: str) -> dict[str, Any]:
        path = self._interval_paths[name]
        with self.opened() as root:
            return {"trials_path": path, "trials_digest": digest(find(root, path))}

    def spike_trains(self, rows: Sequence[int]) -> Iterator[Array]:
        with self.opened() as root:
            yield from UnitsTable(str(self._units_path)).trains(root, rows)

    def observed(self) -> Sequence[Array] | None:
        with self.opened() as root:
            return UnitsTable(str(self._units_path)).observed(root)

    def counts(self) -> Counts | None:
        with self.opened() as root:
            has_spikes = find(root, f"{self._units_path}/spike_times") is not None
            if has_spikes or find(root, COUNTS) is None:
                return None
            return read_counts(root, self._interval_paths)

    def waveform_snr(self) -> Array | None:
        with self.opened() as root:
            return UnitsTable(str(self._units_path)).waveform_snr(root)

    def series_names(self) -> list[str]:
        return [path for path, kind in self._groups.items() if kind == "series"]

    def series(self, name: str) -> Series:
        with self.opened() as root:
            return read_series(root, name, self.notes)

    def table_names(self) -> list[str]:
        own = {self._units_path, COUNTED_UNITS, *self._interval_paths.values()}
        return [path for path, kind in self._groups.items() if kind != "series" and path not in own]

    def table(self, name: str) -> pd.DataFrame:
        with self.opened() as root:
            return tables.read_table(find(root, name), name, "id")
