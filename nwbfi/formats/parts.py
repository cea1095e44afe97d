"""What every format's reader takes and returns. Times are in seconds, voltages in volts."""

import re
import warnings
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, MissingExtraError, NwbfiError, warn
from nwbfi.core.store import Counts, Series

WORDS = "digital_words"
"""The events that give the state of several digital lines as one number, at each change."""


@dataclass
class Job:
    """The options that readers share, and the record of what they decided."""

    segment: int | None = None
    segment_offsets: Sequence[float] = ()
    keep_noise: bool = False
    allow_truncated: bool = False
    time_unit: str | float | None = None
    origin: int = 0  # nanoseconds taken off a PTP clock
    format: str | None = None
    format_options: dict[str, Any] = field(default_factory=dict)
    headers_only: bool = False  # skip what takes a pass through the signals
    used: set[str] = field(default_factory=set)  # the options that had an effect
    meanings: dict[str, str] = field(default_factory=dict)  # of columns, by name
    open_files: ExitStack = field(default_factory=ExitStack)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record a decision, for the summary and the file."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record something that the user should check, and say it at once."""
        if text not in self.warnings:
            self.warnings.append(warn(text))

    def keeps_noise(self) -> bool:
        """Tell whether to keep noise. Ask only where there is some."""
        self.used.add("keep_noise")
        return self.keep_noise

    def check_truncated(self, what: str, kept: str) -> None:
        """Refuse a file that is cut short, unless that is allowed."""
        if not self.allow_truncated:
            raise FileError(
                f"{what} Copy it from the rig again or, if the recording itself crashed, convert "
                "what is there with --allow-truncated."
            )
        self.used.add("allow_truncated")
        self.warn(f"{what} {kept}")


class Waveforms(NamedTuple):
    """Each unit's mean waveform and its SD, shape (units, samples)."""

    mean: Array
    sd: Array
    rate: float | None

    def snr(self) -> Array:
        """Return the mean's peak-to-peak amplitude over twice the RMS of the SD around it."""
        noise = np.sqrt(np.mean(self.sd**2, axis=1))
        return np.ptp(self.mean, axis=1) / (2 * np.where(noise > 0, noise, np.nan))


class SortedFrom(NamedTuple):
    """What a sorter's folder says of the binary file that was sorted."""

    folder: Path
    file: str | None = None
    n_rows: int | None = None
    synchronised: Sequence[Array] | None = None  # each unit's times as TPrime adjusted them


@dataclass
class Units:
    """Spike trains or counts. A ``channel`` column of `table` links units to electrodes."""

    table: pd.DataFrame
    trains: Sequence[Array] = ()
    counts: Counts | None = None
    waveforms: Waveforms | None = None
    resolution: float | None = None
    observed: Sequence[Array] | None = None
    sample_rate: float | None = None  # set if times count a signal's samples, blind to its pauses
    sorted_from: SortedFrom | None = None


class Block(NamedTuple):
    """A stretch of a signal with no gap. `read(a, b)` gives samples, shape (b - a, channels)."""

    start: float
    rate: float
    length: int
    read: Callable[[int, int], Array]

    @property
    def stop(self) -> float:
        """When the stretch ends."""
        return self.start + self.length / self.rate


@dataclass
class Signal:
    """Continuous voltage, read on demand: volts = sample * gain + offset.

    `channels` has a row per column of samples: ``channel``, ``label``, ``gain``, ``offset``, and
    ``electrode``, which is false for an auxiliary input. That may have another ``unit``.
    """

    name: str
    channels: pd.DataFrame
    blocks: list[Block]
    path: Path | None = None
    stated_rate: float | None = None  # the header's, where the blocks have a measured one

    @property
    def spans(self) -> Array:
        """When the signal was recorded, shape (blocks, 2)."""
        return np.array([(block.start, block.stop) for block in self.blocks])


@dataclass
class Recording:
    """The data of one acquisition system, sorter or table, within which channel numbers hold.

    `electrodes` is indexed by channel, and may have ``label``, ``array``, ``x`` and ``y`` (um).
    Each table of `events` has ``timestamp``, and may have ``code``, ``duration``, ``annotation``.
    `facts` has the keys of the metadata that the files state.
    """

    name: str
    units: Units | None = None
    electrodes: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: dict[str, pd.DataFrame] = field(default_factory=dict)
    signals: list[Signal] = field(default_factory=list)
    trials: pd.DataFrame | None = None
    blackrock: bool = False
    system: str | None = None  # the acquisition system, whose own spikes a sorter's replace
    host: int | None = None  # for a sorter's output, the position of the recording it was made of
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass
class TrialFile:
    """A table of trials, and what else a rig's file holds on the same clock.

    A rig names its columns of `times`, which are in seconds. `marks` gives the column with the
    time of each event code that it sent.
    """

    name: str
    table: pd.DataFrame
    rig: str | None = None
    times: list[str] = field(default_factory=list)
    marks: dict[int, str] = field(default_factory=dict)
    events: dict[str, pd.DataFrame] = field(default_factory=dict)
    traces: dict[str, Series] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


def is_ragged(column: pd.Series) -> bool:
    """Tell whether a column holds a vector of numbers in each row."""
    return column.dtype == object and len(column) > 0 and isinstance(column.iloc[0], np.ndarray)


def ragged(vectors: Sequence[Any]) -> Array:
    """Make a column with a vector in each row."""
    column = np.empty(len(vectors), object)
    for row, vector in enumerate(vectors):
        column[row] = np.ravel(vector).astype(float)
    return column


def unique_name(name: str, taken: Container[str]) -> str:
    """Return the name or, if that is taken, the name with the first free number."""
    numbered = (f"{name}_{number}" for number in count(2))
    return next(free for free in chain([name], numbered) if free not in taken)


def counting_order(path: Path) -> str:
    """Return a key by which names sort as they count: 2 comes before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def split_by(rows: Array, values: Array, n_rows: int) -> list[Array]:
    """Gather the values of each row from 0 to `n_rows`, sorted."""
    gathered = values[np.argsort(rows, kind="stable")]
    parts = np.split(gathered, np.cumsum(np.bincount(rows, minlength=n_rows)))[:-1]
    return [np.sort(part) for part in parts]


@contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises for a damaged file into one message, and hush its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="neo|matio|probeinterface|spikeinterface")
            yield
    except (NwbfiError, MemoryError, Warning):
        raise
    except ImportError as error:
        raise MissingExtraError(f"Reading {path} as {kind} needs a package: {error}") from error
    except Exception as error:
        raise FileError(
            f"{path} cannot be read as {kind}: it is cut short, damaged or of another format "
            f"({type(error).__name__}: {error}). Copy it from the rig again."
        ) from error
