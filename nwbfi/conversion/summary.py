"""What a conversion reports: the parts of the file, and the options that changed nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nwbfi.conversion.clock_record import ClockRecord
from nwbfi.conversion.writer import Contents
from nwbfi.core.errors import FileError, InputError, flag, listing, plural
from nwbfi.formats.parts import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHY_IDLE = {
    "format": "every input was told by its path",
    "time_unit": "no table has times whose unit is not stated otherwise",
    "map": "no input has electrodes",
    "segment": "no clock was reset",
    "segment_offset": "no clock was reset",
    "keep_noise": "nothing is marked as noise",
    "band": "it is for --threshold",
    "no_raw": "no input has continuous signals",
    "allow_truncated": "no file that it applies to is cut short",
    "plot": "no clocks were matched",
}


@dataclass(frozen=True, repr=False)
class Converted:
    """What was written: the file, a line on each part of it, and the decisions that were taken."""

    path: Path
    parts: tuple[str, ...]
    notes: tuple[str, ...]
    clock: ClockRecord | None = None
    found: tuple[str, ...] = ()
    written: bool = True

    def __fspath__(self) -> str:
        if not self.written:
            raise FileError("This was a dry run, so there is no file. Convert without dry_run.")
        return str(self.path)

    def __repr__(self) -> str:
        head = [f"Wrote {self.path}"]
        if not self.written:
            target = f" {self.path}" if self.path.name else ""
            head = ["Found", *(f"  {line}" for line in self.found), f"Would write{target}"]
        tail = [] if self.written else ["This was a dry run: nothing was written."]
        return "\n".join([*head, *(f"  {part}" for part in self.parts), *self.notes, *tail])

    def plot(self) -> "Figure":
        """Draw how the clocks were matched."""
        from nwbfi.figures.clock_match import draw

        if self.clock is None:
            raise InputError("No clocks were matched, so there is nothing to draw.")
        title = f"{self.clock.column!r} matched to {self.clock.events}"
        return draw(self.clock.pairs, self.clock.mapping, title)


def parts_of(contents: Contents) -> tuple[str, ...]:
    """Describe each part of a file in a line."""
    units, parts = contents.units, []
    if len(units.table):
        held = "counts per trial" if units.counts else plural(sum(map(len, units.trains)), "spike")
        parts.append(f"{plural(len(units.table), 'unit')}, {held}")
    if len(contents.electrodes):
        parts.append(
            f"{plural(len(contents.electrodes), 'electrode')}:"
            f" {listing(contents.electrodes['array'].unique())}"
        )
    parts += [
        f"{plural(len(t), 'trial')}: {listing(t.columns, 30)}" for t in contents.intervals.values()
    ]
    parts += [f"{plural(len(table), 'event')}: {name}" for name, table in contents.events.items()]
    for _, signal in contents.signals:
        length = np.diff(signal.spans).sum()
        parts.append(f"{plural(len(signal.channels), 'channel')} of {length:.6g} s: {signal.name}")
    parts += [f"{plural(len(s.times), 'sample')}: {name}" for name, s in contents.traces.items()]
    parts += [
        plural(table["shape"].nunique(), "shape outline")
        for path, table in contents.tables.items()
        if path.endswith("shape_outlines")
    ]
    return (*parts, *([plural(len(contents.images), "image")] if contents.images else []))


def warn_of_idle(given: Mapping[str, Any], job: Job) -> None:
    """Warn of each option that was given, and that nothing used."""
    for name, why in _WHY_IDLE.items():
        if given[name] and name not in job.used:
            job.warn(f"{flag(name)} has no effect: {why}.")
