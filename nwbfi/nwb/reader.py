"""A session's Store over an NWB file. It reads named datasets only, and never writes."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, as_text
from nwbfi.core.errors import FileError, InputError, NwbfiError
from nwbfi.core.on_demand import path_named
from nwbfi.core.samples import Samples
from nwbfi.core.store import Counts, Series, Store
from nwbfi.nwb import events, indexed_images, regions, tables
from nwbfi.nwb import samples as sampled
from nwbfi.nwb.filters import load_filters
from nwbfi.nwb.held import HeldTrains
from nwbfi.nwb.joined_units import JoinedUnits
from nwbfi.nwb.nodes import Node, find, neurodata_type, text, text_at, walk
from nwbfi.nwb.regions import Opener
from nwbfi.nwb.row_digests import digest, digest_at
from nwbfi.nwb.series import read_series
from nwbfi.nwb.series_units import SeriesUnits
from nwbfi.nwb.stored_counts import COUNTED_UNITS, COUNTS, read_counts
from nwbfi.nwb.units import UnitsTable, find_units

_METADATA = [
    *("session_description", "session_start_time", "timestamps_reference_time"),
    *(f"general/{name}" for name in ("session_id", "institution", "lab", "experiment_description")),
]


def _is_table(group: Node) -> bool:
    return "colnames" in group.attrs and "spike_times" not in group


_HOLDS: dict[str, Callable[[Node, str], bool]] = {
    "tables": lambda group, _: _is_table(group),
    "intervals": lambda group, _: _is_table(group) and {"start_time", "stop_time"} <= set(group),
    "events": lambda group, _: "spike_times" not in group and events.holds_events(group),
    "series": lambda group, _: "colnames" not in group.attrs and sampled.is_series(group),
    "responses": lambda group, path: sampled.holds_responses(group, path),
    "indexes": lambda group, _: sampled.is_series(group) and indexed_images.is_index(group),
}


def _has_rows(root: Node, path: str) -> bool:
    ids = find(root, f"{path}/id")
    return ids is None or all(ids.shape)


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


def choices_of(source: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with which to read a recording as a result's source was read."""
    return {"units_table": source.get("units_path"), "series": source.get("series_path")}


class NwbStore:
    """Reads through an opener, holding the file only while a read is under way."""

    def __init__(
        self,
        opener: Opener,
        source: Mapping[str, Any],
        units_table: str | None = None,
        series: str | None = None,
    ) -> None:
        load_filters()
        self.opener, self._root, self.held = opener, None, HeldTrains()
        self._intervals: dict[str, pd.DataFrame] = {}
        self._siblings: dict[str, NwbStore] = {}
        self.notes: list[str] = []
        self.source = dict(source)
        with self.opened() as root:
            check_is_nwb(root, self.source["location"])
            self.source |= identity(root)
            self._choose_units(root, units_table, series)

    def _choose_units(self, root: Node, units_table: str | None, series: str | None) -> None:
        """Settle what the units are: rows of one or more tables, or the channels of a series."""
        self._named_table = units_table
        self._population: UnitsTable | JoinedUnits | SeriesUnits | None = None
        paths = find_units(root, units_table) if series is None else []
        if series is None and units_table is None:
            series = self._only_series(root, paths)
        if series is not None:
            known = list(dict.fromkeys([*self.response_series(), *self.series_names()]))
            self.source["series_path"] = path = path_named("time series", series, known)
            self._population = SeriesUnits.of(root, path, units_table, self.notes)
        elif paths:
            self._population = UnitsTable(paths[0]) if len(paths) == 1 else JoinedUnits(paths)
        self._units_path = None if self._population is None else self._population.path
        if self._units_path is not None:
            self.source["units_path"] = self._units_path
            self.source["units_digest"] = digest_at(root, self._units_path)

    def _only_series(self, root: Node, paths: Sequence[str]) -> str | None:
        """Return the series that stands in for spikes where there are none, if only one could."""
        listed = [path for path in paths if _has_rows(root, path)]
        if any(find(root, f"{path}/spike_times") is not None for path in listed):
            return None
        found = self.response_series() if find(root, COUNTS) is None else []
        if listed:  # a signal is not what these units did, but counts may be
            found = [path for path in found if sampled.holds_counts(find(root, path), path)]
        return found[0] if len(found) == 1 else None

    def with_series(self, name: str) -> "NwbStore":
        if name not in self._siblings:
            other = copy.copy(self)
            vars(other).pop("_units", None)
            other.opener, other._root, other._siblings = self.opened, None, {}
            other.held = HeldTrains()
            chosen = ("units_path", "units_digest", "series_path")
            other.source = {key: self.source[key] for key in self.source if key not in chosen}
            with self.opened() as root:
                other._choose_units(root, self._named_table, name)
            self._siblings[name] = self if other.source == self.source else other
        return self._siblings[name]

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
                self.held.close()
                self._root, self.held = None, HeldTrains()

    def _check_same_file(self, root: Node) -> None:
        now = identity(root)
        if "units_path" in self.source:
            now["units_digest"] = digest_at(root, self.source["units_path"])
        if any(self.source.get(key, value) != value for key, value in now.items()):
            raise FileError(
                f"{self.source['location']} has changed since it was read. Read it again."
            )

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        """List the paths of the file's other groups by what they hold. One may be in several."""
        found: dict[str, list[str]] = {kind: [] for kind in _HOLDS}
        with self.opened() as root:
            for path, group in walk(
                root, "acquisition", "processing", "stimulus", "analysis", "events"
            ):
                for kind, holds in _HOLDS.items():
                    found[kind] += [path] if holds(group, path) else []
        return found

    @cached_property
    def _interval_paths(self) -> dict[str, str]:
        with self.opened() as root:
            named = {
                path.rpartition("/")[2]: path
                for path, group in walk(root, "intervals", depth=1)
                if "id" in group and path != "intervals"
            }
        return named | {path: path for path in self._groups["intervals"]}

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
        if self._population is None:
            return pd.DataFrame(index=pd.Index([], dtype=np.int64, name="unit_id"))
        return self._population.table(self.opened, self.notes)

    @property
    def _sorted_units(self) -> UnitsTable | JoinedUnits:
        if not isinstance(self._population, UnitsTable | JoinedUnits):
            where = self.source.get("series_path")
            raise InputError(f"{where or 'This file'} holds no spike times.")
        return self._population

    def centres(self) -> pd.DataFrame:
        if isinstance(self._population, SeriesUnits):
            return self._population.table(self.opened, [], centres=True)
        return self._units

    def units(self) -> pd.DataFrame:
        return self._units

    def interval_names(self) -> list[str]:
        return [*self._interval_paths, *self.event_names()]

    def event_names(self) -> list[str]:
        return [path for path in self._groups["events"] if path not in self._interval_paths]

    def interval(self, name: str) -> pd.DataFrame:
        if name not in self._intervals:
            path = self._interval_paths.get(name, name)
            with self.opened() as root:
                group = find(root, path)
                if name in self._interval_paths:
                    table = tables.read_table(group, path, "trial_id", self.notes)
                else:
                    table = events.read_events(group, path, self.notes)
                if name in self._interval_paths or events.has_row_each(group):
                    table = regions.with_regions(self.opened, path, table)
            self._intervals[name] = table
        return self._intervals[name]

    def interval_source(self, name: str) -> dict[str, Any]:
        path = self._interval_paths.get(name, name)
        with self.opened() as root:
            if name in self._interval_paths or events.has_row_each(find(root, path)):
                return {"trials_path": path, "trials_digest": digest(find(root, path))}
        return {"events_path": path}  # they are no rows that a result could refer to

    def spike_trains(self, rows: Sequence[int]) -> Iterator[Array]:
        with self.opened() as root:
            times = find(root, f"{self._sorted_units.path.partition(',')[0]}/spike_times")
            read = partial(self._sorted_units.trains, root)
            yield from self.held.trains(rows, read, costly=bool(getattr(times, "chunks", None)))

    def observed(self) -> Sequence[Array] | None:
        with self.opened() as root:
            return None if "series_path" in self.source else self._sorted_units.observed(root)

    def counts(self) -> Counts | None:
        with self.opened() as root:
            has_spikes = find(root, f"{self._units_path}/spike_times") is not None
            if (
                has_spikes
                or find(root, COUNTS) is None
                or not isinstance(self._population, UnitsTable)
            ):
                return None
            return read_counts(root, self._interval_paths)

    def samples(self) -> Samples | None:
        if (path := self.source.get("series_path")) is None:
            return None
        with self.opened() as root:
            return sampled.read_samples(find(root, path), path, self.notes)

    def response_series(self) -> list[str]:
        return self._groups["responses"]

    def waveform_snr(self) -> Array | None:
        with self.opened() as root:
            return None if "series_path" in self.source else self._sorted_units.waveform_snr(root)

    def series_names(self) -> list[str]:
        return self._groups["series"]

    def index_series(self) -> list[str]:
        return self._groups["indexes"]

    def series(self, name: str) -> Series:
        with self.opened() as root:
            return read_series(root, name, self.notes)

    def table_names(self) -> list[str]:
        own = {COUNTED_UNITS}
        own |= set() if "series_path" in self.source else {str(self._units_path)}
        return [path for path in self._groups["tables"] if path not in own]

    def table(self, name: str) -> pd.DataFrame:
        with self.opened() as root:
            return tables.read_table(find(root, name), name, "id")


@contextmanager
def reading_once(store: Store, many_windows: bool = True) -> Iterator[None]:
    """Keep a store open, and read no spike twice. For `many_windows` that may take a file."""
    with store.opened():
        if isinstance(store, NwbStore):
            store.held.wanted, store.held.spills = True, many_windows
        yield
