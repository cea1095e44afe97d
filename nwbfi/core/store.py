"""Where a session's data lives: the interface a Session reads through, and its in-memory form."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from nwbfi.core.clocks import Stamped
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.on_demand import path_named
from nwbfi.core.samples import Samples, reader_of


class Series(NamedTuple):
    """A time series: `data` has time on its first axis, and `times` are in seconds."""

    data: Array
    times: Array
    unit: str


FRAMES = "/frames"
"""After the path of an IndexSeries, this names the series of the images that it shows."""


class Counts(NamedTuple):
    """Responses that were stored per trial, with no spike times behind them."""

    values: Array  # trials x units x bins, NaN where not observed
    table: str  # the interval table that the rows belong to
    durations: Array | None = None  # trials x bins, in seconds
    bin_edges: Array | None = None
    value_unit: str = "spikes"


class Store(Protocol):
    """What a Session needs from a file. Units are addressed by row."""

    source: dict[str, Any]
    """Identifies the data in a result's provenance. It holds plain values and no secret."""

    notes: list[str]
    """Warnings given while reading."""

    def opened(self) -> AbstractContextManager[Any]:
        """Keep the file open across several reads."""

    def metadata(self) -> dict[str, Any]:
        """Return the session's description and start time, and ``subject`` as a dict."""

    def units(self) -> pd.DataFrame:
        """Return the per-unit values, indexed by ``unit_id``; empty if there are no units."""

    def interval_names(self) -> list[str]:
        """Return the names of the interval tables."""

    def event_names(self) -> list[str]:
        """Return those of the interval tables that the file keeps as events."""

    def interval(self, name: str) -> pd.DataFrame:
        """Return an interval table, indexed by ``trial_id``."""

    def interval_source(self, name: str) -> dict[str, Any]:
        """Return what identifies an interval table in a result's provenance."""

    def spike_trains(self, rows: Sequence[int]) -> Iterator[Array]:
        """Yield each unit's spike times as they are stored, sorted or not."""

    def observed(self) -> Sequence[Array] | None:
        """Return each unit's observation intervals, shape (n, 2); None if none are stored."""

    def counts(self) -> Counts | None:
        """Return the stored counts of a session that has no spike times."""

    def samples(self) -> Samples | None:
        """Return the series whose channels the units are, if any. It reads while `opened`."""

    def response_series(self) -> list[str]:
        """Return the paths of the series that hold neural activity."""

    def with_series(self, name: str) -> "Store":
        """Return a store on the same data, whose units are the channels of a series."""

    def centres(self) -> pd.DataFrame:
        """Return the units with their positions, however long those take to work out."""

    def waveform_snr(self) -> Array | None:
        """Return each unit's SNR from its waveform's mean and SD; None without them."""

    def series_names(self) -> list[str]:
        """Return the paths of the time series."""

    def index_series(self) -> list[str]:
        """Return those of them that are indexes into images. See `FRAMES`."""

    def series(self, name: str) -> Series:
        """Return the time series at one of those paths."""

    def table_names(self) -> list[str]:
        """Return the paths of the tables that are neither units, intervals nor results."""

    def table(self, name: str) -> pd.DataFrame:
        """Return the table at one of those paths."""


@dataclass
class MemoryStore:
    """A Store over data that is already in memory."""

    unit_table: pd.DataFrame
    intervals: Mapping[str, pd.DataFrame]
    trains: Sequence[Array] = ()
    observation: Sequence[Array] | None = None
    stored_counts: Counts | None = None
    time_series: Mapping[str, Series] = field(default_factory=dict)
    other_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    description: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    sampled: str | None = None  # the time series whose channels the units are

    def opened(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def metadata(self) -> dict[str, Any]:
        return self.description

    def units(self) -> pd.DataFrame:
        return self.unit_table

    def interval_names(self) -> list[str]:
        return list(self.intervals)

    def event_names(self) -> list[str]:
        return []

    def interval(self, name: str) -> pd.DataFrame:
        return self.intervals[name]

    def interval_source(self, name: str) -> dict[str, Any]:
        return {}

    def spike_trains(self, rows: Sequence[int]) -> Iterator[Array]:
        return (self.trains[row] for row in rows)

    def observed(self) -> Sequence[Array] | None:
        return self.observation

    def counts(self) -> Counts | None:
        return self.stored_counts

    def samples(self) -> Samples | None:
        if self.sampled is None:
            return None
        data, times, unit = self.time_series[self.sampled]
        data = data.reshape(len(data), -1)
        scale = np.ones(data.shape[1])
        return Samples(self.sampled, reader_of(data), Stamped(times), unit, unit == "spikes", scale)

    def response_series(self) -> list[str]:
        return [self.sampled] if self.sampled else []

    def with_series(self, name: str) -> "MemoryStore":
        path = path_named("time series", name, self.series_names())
        if path == self.sampled:
            return self
        data = self.time_series[path].data
        if data.ndim > 2:
            raise InputError(f"{path} has the shape {data.shape}, and not time by channel.")
        channels = pd.DataFrame(index=pd.RangeIndex(data[0].size, name="unit_id"))
        return replace(self, unit_table=channels, stored_counts=None, sampled=path)

    def centres(self) -> pd.DataFrame:
        return self.unit_table

    def waveform_snr(self) -> Array | None:
        return None

    def series_names(self) -> list[str]:
        return list(self.time_series)

    def index_series(self) -> list[str]:
        return []

    def series(self, name: str) -> Series:
        return self.time_series[name]

    def table_names(self) -> list[str]:
        return list(self.other_tables)

    def table(self, name: str) -> pd.DataFrame:
        return self.other_tables[name]
