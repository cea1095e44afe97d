"""A session's Store over an NWB file. It reads named datasets only, and never writes."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, as_text
from nwbfi.core.errors import FileError, NwbfiError, listing, warn
from nwbfi.core.limits import check_size
from nwbfi.core.store import Counts, Series
from nwbfi.nwb import electrodes, tables
from nwbfi.nwb.nodes import Node, find, is_group, neurodata_type, text, text_at, walk

Opener = Callable[[], AbstractContextManager[Node]]
"""Opens a file for reading, and yields its root group."""

COUNTS = "processing/ecephys/trial_counts"
COUNTED_UNITS = "processing/ecephys/counted_units"  # where the link in COUNTS leads
_BLOCK = 250_000  # spikes in one read, unless a single unit has more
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


def digest(group: Node) -> str:
    """Fingerprint the rows of a units or interval table."""
    summed = hashlib.sha256()
    for name in ("id", "spike_times_index", "start_time"):
        if name in group and (values := np.asarray(group[name][()])).dtype.kind in "iuf":
            summed.update(values.astype("<f8").tobytes())
    return summed.hexdigest()[:16]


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
            self._units_path = self._find_units(root, units_table)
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

    def _find_units(self, root: Node, wanted: str | None) -> str | None:
        if wanted is None and is_group(root.get("units")):
            return "units"
        found = [
            path
            for path, group in walk(root, "units", "processing", "acquisition", "analysis")
            if neurodata_type(group) == "Units" or ("spike_times" in group and "id" in group)
        ]
        counted = f"{COUNTS}/units"
        if find(root, counted) is not None and (wanted == counted or not (wanted or found)):
            return counted
        if wanted is not None:
            chosen = [path for path in found if f"/{path}".endswith(f"/{wanted.strip('/')}")]
            if len(chosen) != 1:
                raise FileError(
                    f"{wanted!r} does not name one units table. The file has: {listing(found)}."
                )
            return chosen[0]
        if len(found) > 1:
            raise FileError(
                f"There are several units tables. Choose one with --units-table: {listing(found)}."
            )
        return found[0] if found else None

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
            table = tables.read_table(
                find(root, self._units_path), self._units_path, "unit_id", self.notes
            )
            placed = electrodes.placement(root, self._units_path, table)
        return table.assign(
            **{name: values for name, values in placed.items() if name not in table}
        )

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
        path = str(self._units_path)
        with self.opened() as root:
            group = find(root, path)
            if group.get("spike_times") is None:
                raise FileError(f"/{path} has no spike_times, so there is nothing to count.")
            data, edges = group["spike_times"], tables.bounds(group, "spike_times", path).tolist()
            if len(data.shape) == 2 and data.shape[0] == 1:
                data = data[0]
            done = 0
            while done < len(rows):
                # Neighbouring units come in one read, which spares a compressed or remote file.
                stop, start = done + 1, edges[rows[done]]
                while (
                    stop < len(rows)
                    and rows[stop] == rows[stop - 1] + 1
                    and edges[rows[stop] + 1] - start <= _BLOCK
                ):
                    stop += 1
                block = np.asarray(data[start : edges[rows[stop - 1] + 1]], dtype=float).ravel()
                for row in rows[done:stop]:
                    yield block[edges[row] - start : edges[row + 1] - start]
                done = stop

    def observed(self) -> Sequence[Array] | None:
        path = str(self._units_path)
        with self.opened() as root:
            group = find(root, path)
            if group.get("obs_intervals") is None:
                return None
            edges = tables.bounds(group, "obs_intervals", path)
            intervals = np.asarray(group["obs_intervals"][()], dtype=float)
        if intervals.size != 2 * edges[-1]:
            raise FileError(f"/{path}/obs_intervals must hold a start and a stop in each row.")
        return np.split(intervals.reshape(-1, 2), edges[1:-1]) if intervals.size else None

    def counts(self) -> Counts | None:
        with self.opened() as root:
            group = find(root, COUNTS)
            if group is None or find(root, f"{self._units_path}/spike_times") is not None:
                return None
            check_size(
                "The stored counts are too large to read.", values=np.prod(group["data"].shape)
            )
            values, durations, edges = (
                np.asarray(group[name][()], float) if name in group else None
                for name in ("data", "durations", "bin_edges")
            )
            linked = digest(group["trials"])
            table = next(
                n for n, path in self._interval_paths.items() if digest(find(root, path)) == linked
            )
            return Counts(
                np.asarray(values), table, durations, edges, text(group.attrs.get("unit"))
            )

    def waveform_snr(self) -> Array | None:
        with self.opened() as root:
            return electrodes.waveform_snr(find(root, str(self._units_path)), len(self._units))

    def series_names(self) -> list[str]:
        return [path for path, kind in self._groups.items() if kind == "series"]

    def series(self, name: str) -> Series:
        with self.opened() as root:
            group = find(root, name)
            stored = group["data"]
            check_size(f"Read part of {name!r} with pynwb instead.", values=np.prod(stored.shape))
            data = np.asarray(stored[()])
            scale, offset = (
                float(text(stored.attrs.get(k), d))
                for k, d in [("conversion", "1"), ("offset", "0")]
            )
            if "channel_conversion" in group:
                data = data * np.asarray(group["channel_conversion"][()])
            if (scale, offset) != (1, 0):
                data = data * scale + offset
            if group.get("timestamps") is not None:
                times = np.asarray(group["timestamps"][()], float).ravel()
            else:
                start = group["starting_time"]
                times = float(text(start[()])) + np.arange(len(data)) / float(
                    text(start.attrs["rate"])
                )
            unit = text(stored.attrs.get("unit"))
        if len(data) != len(times) and data.shape[-1] == len(times):
            self.notes.append(
                warn(f"/{name} has time on its last axis; it was moved to the first.")
            )
            data = np.moveaxis(data, -1, 0)
        if len(data) != len(times):
            raise FileError(f"/{name} has {len(data):,} samples but {len(times):,} timestamps.")
        return Series(data, times, unit)

    def table_names(self) -> list[str]:
        own = {self._units_path, COUNTED_UNITS, *self._interval_paths.values()}
        return [path for path, kind in self._groups.items() if kind != "series" and path not in own]

    def table(self, name: str) -> pd.DataFrame:
        with self.opened() as root:
            return tables.read_table(find(root, name), name, "id")
