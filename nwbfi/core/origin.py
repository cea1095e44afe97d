"""Where a value came from, kept beside it so that its results can be checked and repeated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from nwbfi.core.digests import digest
from nwbfi.core.outside import Outside
from nwbfi.core.store import Series

Tables = Mapping[str, pd.DataFrame]
"""The tables of "trials" and "units"."""

MARK = "nwbfi_origin"
"""The key in ``DataFrame.attrs`` of a table's `Stored`."""


class Link:
    """The way back to a session. A copy shares it, and a pickle leaves it behind."""

    def __init__(self, session: Any = None) -> None:
        self.session = session

    def __deepcopy__(self, memo: object) -> "Link":
        return self

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Link, ()


@dataclass(frozen=True)
class Origin:
    """How some responses were made, before a script could change them."""

    maker: str  # "responses", "trials" or "read_bold"
    options: Mapping[str, Any]
    digest: str  # of the values, with their trials' and units' ids
    n_bins: int
    n_dropped: int  # entries of the drop log
    made: Tables
    stored: Tables = field(default_factory=dict)  # as the file holds them
    in_session: Tables = field(default_factory=dict)  # with a script's edits
    metadata: Mapping[str, Any] = field(default_factory=dict)  # of the session
    link: Link = field(default_factory=Link)  # for analyses that look at single spikes
    outside: Outside | None = None  # a trial table that is not the file's


class Stored(NamedTuple):
    """The place of a series or a table in a file, and its digest when it was read."""

    source: Mapping[str, Any]
    path: str
    digest: str


class StoredSeries(Series):
    """A series that knows its place. One that is derived from it has none."""

    origin: Stored | None = None


class MadeBy(NamedTuple):
    """The public function that made an object, as the object's attribute ``made_by``."""

    function: str
    arguments: Mapping[str, Any]
    notes: tuple[str, ...] = ()  # the warnings that it gave


def series_digest(series: Series) -> str:
    """Fingerprint a time series."""
    return digest(series.data, series.times)
