"""What every format's reader takes and returns. Times are in seconds, voltages in volts."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, NwbfiError, warn
from nwbfi.core.store import Counts


@dataclass
class Job:
    """The options that readers share, and the record of what they decided."""

    segment: int | None = None
    segment_offsets: Sequence[float] = ()
    keep_noise: bool = False
    allow_truncated: bool = False
    time_unit: str | float | None = None
    origin: int = 0  # nanoseconds taken off a PTP clock
    open_files: ExitStack = field(default_factory=ExitStack)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record a decision, for the summary and the file."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record something that the user should check, and say it at once."""
        self.warnings.append(warn(text))


class Waveforms(NamedTuple):
    """Each unit's mean waveform and its SD, shape (units, samples)."""

    mean: Array
    sd: Array
    rate: float | None

    def snr(self) -> Array:
        """Return the mean's peak-to-peak amplitude over twice the RMS of the SD around it."""
        noise = np.sqrt(np.mean(self.sd**2, axis=1))
        return np.ptp(self.mean, axis=1) / (2 * np.where(noise > 0, noise, np.nan))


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
    ``electrode``, which is false for an auxiliary input.
    """

    name: str
    channels: pd.DataFrame
    blocks: list[Block]

    @property
    def spans(self) -> Array:
        """When the signal was recorded, shape (blocks, 2)."""
        return np.array([(block.start, block.stop) for block in self.blocks])


@dataclass
class Recording:
    """The data of one acquisition system, sorter or table, within which channel numbers hold.

    `electrodes` is indexed by channel, and may have ``label``, ``array``, ``x`` and ``y`` (um).
    Each table of `events` has ``timestamp``, and may have ``code``, ``duration``, ``annotation``.
    """

    name: str
    units: Units | None = None
    electrodes: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: dict[str, pd.DataFrame] = field(default_factory=dict)
    signals: list[Signal] = field(default_factory=list)
    trials: pd.DataFrame | None = None
    blackrock: bool = False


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
            warnings.filterwarnings("ignore", module="neo")
            yield
    except (NwbfiError, MemoryError, Warning):
        raise
    except Exception as error:
        raise FileError(
            f"{path} cannot be read as {kind}: it is cut short, damaged or of another format "
            f"({type(error).__name__}: {error}). Copy it from the rig again."
        ) from error
