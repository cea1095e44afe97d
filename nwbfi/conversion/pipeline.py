"""From what a lab has on disk to one NWB file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.conversion import geometry, merging
from nwbfi.conversion import inputs as readers
from nwbfi.conversion.thresholds import threshold_crossings
from nwbfi.conversion.trial_codes import trials_from_codes
from nwbfi.conversion.writer import Contents, write_contents
from nwbfi.core.errors import FileError, InputError, listing, plural
from nwbfi.core.version import __version__
from nwbfi.formats import stimuli
from nwbfi.formats.metadata import Metadata, read_metadata
from nwbfi.formats.parts import Job, Recording, Units
from nwbfi.formats.shapes import read_shapes
from nwbfi.formats.tables import trial_table
from nwbfi.formats.tables.time_units import per_second
from nwbfi.nwb import transaction

File = str | os.PathLike[str]

_OUTLINES = "processing/stimuli/shape_outlines"


@dataclass(frozen=True, repr=False)
class Converted:
    """What was written: the file, a line on each part of it, and the decisions that were taken."""

    path: Path
    parts: tuple[str, ...]
    notes: tuple[str, ...]

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return "\n".join([f"Wrote {self.path}", *(f"  {part}" for part in self.parts), *self.notes])


def _sources(given: Any) -> list[Any]:
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    return [Path(i).expanduser() if isinstance(i, str | os.PathLike) else i for i in items]


def _check_files(sources: Sequence[Any], others: Sequence[Any], output: Path) -> None:
    files = [source.resolve() for source in sources if isinstance(source, Path)]
    if not sources or len(set(files)) < len(files):
        raise InputError("Give at least one input, and each only once.")
    for path in (path for path in [*sources, *others] if isinstance(path, Path)):
        if path.exists() and output.exists() and path.samefile(output):
            raise FileError(f"{output} is one of the inputs. Write to another file.")
    if output.suffix.lower() != ".nwb":
        raise InputError(f"The output's name must end in .nwb; got {output.name!r}.")


def _add_crossings(
    recordings: Sequence[Recording], multiple: float, band: Sequence[float], job: Job
) -> None:
    raw = {
        system: max(signals, key=lambda signal: signal.blocks[0].rate)
        for system, recording in enumerate(recordings)
        if (signals := [s for s in recording.signals if s.channels["electrode"].any()])
    }
    if not raw:
        raise InputError(
            "--threshold needs the electrodes' raw voltage, such as an .ns5 or .ns6 file."
        )
    for system, recording in enumerate(recordings):
        if recording.units is not None:
            job.note(f"Threshold crossings replace the units of {recording.name}.")
        recording.units = (
            threshold_crossings(raw[system], multiple, band, job) if system in raw else None
        )


def _given_trials(
    table: pd.DataFrame | None, events: Mapping[str, pd.DataFrame], metadata: Metadata, job: Job
) -> pd.DataFrame | None:
    """Make the trials of the trial table, of the event codes, or of both side by side."""
    if table is not None:
        table = trial_table.timed(table, metadata.trials, job)
    if metadata.trial_codes is None:
        return table
    coded = trials_from_codes(events, metadata.trial_codes, job)
    return coded if table is None else trial_table.joined(coded, table, "the event codes")


def _final_trials(
    trials: pd.DataFrame,
    units: Units,
    recordings: Sequence[Recording],
    metadata: Metadata,
    job: Job,
) -> pd.DataFrame:
    if units.counts is not None:
        if "start_time" not in trials:
            trials = trial_table.timed(trials, metadata.trials, job)
        ends = ["start_time", "stop_time"]
        if "start_time" in trials and len(trials) > 1 and trials["start_time"].nunique() == 1:
            trials = trials.rename(columns={end: f"source_{end}" for end in ends})  # not a clock
        return trials.assign(**{end: np.nan for end in ends if end not in trials})
    if "start_time" not in trials:
        raise InputError(
            f"The trial table has no start_time among {listing(trials.columns, 40)}. Name the "
            "columns in the metadata, as in 'trials: {start: trial_on, stop: trial_off}'."
        )
    spans = [train[[0, -1]] for train in units.trains if len(train)]
    spans += [signal.spans for recording in recordings for signal in recording.signals]
    spans += list(units.observed or ())
    if spans and metadata.trial_codes is None:
        times = np.concatenate([np.ravel(part) for part in spans])
        trial_table.check_against(trials, times.min(), times.max(), job)
    return trials


def _parts(contents: Contents) -> tuple[str, ...]:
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
        f"{plural(len(t), 'trial')}: {listing(t.columns)}" for t in contents.intervals.values()
    ]
    parts += [f"{plural(len(table), 'event')}: {name}" for name, table in contents.events.items()]
    for _, signal in contents.signals:
        length = np.diff(signal.spans).sum()
        parts.append(f"{plural(len(signal.channels), 'channel')} of {length:.6g} s: {signal.name}")
    parts += [
        plural(table["shape"].nunique(), "shape outline") for table in contents.tables.values()
    ]
    return (*parts, *([plural(len(contents.images), "image")] if contents.images else []))


def convert(
    inputs: Any,
    output: File,
    metadata: File | Mapping[str, Any] | None = None,
    *,
    trials: File | pd.DataFrame | None = None,
    map: File | Sequence[File] | None = None,
    time_unit: str | float | None = None,
    images: File | Sequence[File] | None = None,
    outlines: File | None = None,
    segment: int | None = None,
    segment_offset: float | Sequence[float] | None = None,
    keep_noise: bool = False,
    threshold: float | None = None,
    band: Sequence[float] = (250.0, 5000.0),
    raw: bool = True,
    allow_truncated: bool = False,
    overwrite: bool = False,
) -> Converted:
    """Convert one session's recordings and tables to an NWB file that DANDI accepts.

    The inputs are only read, and the output appears only when it is complete.

    Parameters
    ----------
    inputs : path, DataFrame, SpikeInterface object, or a list of them
        Blackrock or Ripple .nev and .ns1 to .ns6, Plexon .plx and .nex, Phy or Kilosort folders, a
        table of spike times or counts, or SpikeInterface recordings, sortings and analyzers.
    output : str or Path
        The .nwb file to write.
    metadata : str, Path or mapping
        A YAML file, or its keys. Needed are ``session_description``, ``session_start_time`` and
        ``subject`` (``subject_id``, ``species``, ``sex``, ``age``).
    trials : str, Path or DataFrame, optional
        A row per trial, from CSV, TSV, xlsx or .mat.
    map : path or list of paths, optional
        A Blackrock .cmp map for each array.
    time_unit : {"s", "ms", "us", "ns"} or float, optional
        Unit of the times in tables, or their clock's rate in Hz. A unit in a column's name or in
        the metadata comes first. Default: seconds, if the times are plausible as such.
    images : path or list of paths, optional
        Stimulus images, or folders of them.
    outlines : str or Path, optional
        Shape outlines: a table with ``shape``, ``x`` and ``y``, or what else `read_shapes` reads.
    segment : int, optional
        Where the clock was reset, convert only this segment, counted from 1.
    segment_offset : float or list of float, optional
        Or keep all: the seconds to add to the times of each segment after the first.
    keep_noise : bool
        Keep sort class 255, and clusters labelled noise.
    threshold : float, optional
        Make a unit of each electrode's negative peaks beyond this many noise SD.
    band : (float, float)
        The band-pass before `threshold`, in Hz.
    raw : bool
        Store continuous voltage. Without it, signals serve only for timing and `threshold`.
    allow_truncated : bool
        Convert the whole packets of a NEV file that is cut short.
    overwrite : bool
        Replace an output that is already there.

    Returns
    -------
    Converted
        Prints as a summary, and serves as the file's path. It has ``path``, and ``notes`` on what
        was assumed or left out, which are stored in the file too.
    """
    sources, path, stated = _sources(inputs), Path(output).expanduser(), read_metadata(metadata)
    arrays = geometry.with_maps(stated.arrays, _sources(map))
    _check_files(sources, _sources([trials, metadata, outlines, *(a.map for a in arrays)]), path)
    offsets = tuple(np.ravel(() if segment_offset is None else segment_offset).tolist())
    if (segment is not None and offsets) or not np.isfinite(offsets).all():
        raise InputError("Give either --segment, or --segment-offset in seconds.")
    if threshold is not None and not 0 < abs(threshold) < 100:
        raise InputError(
            f"The threshold is a multiple of the noise SD, such as 4.5; got {threshold:g}."
        )
    for unit in filter(None, [time_unit, stated.table.time_unit, stated.trials.time_unit]):
        per_second(unit)
    job = Job(segment, offsets, keep_noise, allow_truncated, time_unit)

    with transaction.creating(path, overwrite, "--overwrite") as scratch, job.open_files:
        table = None if trials is None else readers.as_table(trials, job)
        pictures = stimuli.read_images(_sources(images))
        shapes = {} if outlines is None else {_OUTLINES: read_shapes(outlines).to_table()}
        recordings = readers.read_recordings(sources, job)
        events = merging.all_events(recordings)
        table = _given_trials(table, events, stated, job)
        for source in (source for source in sources if readers.kind_of(source) == "table"):
            recordings.append(readers.read_table(source, table, stated.table, job))
            table = recordings[-1].trials
        merging.place_sorted(recordings, job)
        merging.drop_online_units(recordings, job)
        electrodes = geometry.electrode_table(recordings, arrays, job)
        units, links = merging.merged_units(recordings, electrodes)
        intervals = (
            {}
            if table is None
            else {"trials": _final_trials(table, units, recordings, stated, job)}
        )
        if threshold is not None:  # last, as it is long work
            _add_crossings(recordings, abs(threshold), band, job)
            units, links = merging.merged_units(recordings, electrodes)
        if len(arrays) == 1 and arrays[0].area and (links < 0).all():
            units.table["area"] = arrays[0].area
        if (assumed := np.flatnonzero(electrodes["position_source"] == "assumed")).size:
            units.table["position_assumed"] = np.isin(links, assumed)
        signals = [
            (k, s) for k, recording in enumerate(recordings) for s in recording.signals if raw
        ]
        if units.table.index.empty and not signals and not events:
            raise InputError("The inputs hold no spikes, counts, events or voltage to store.")
        if table is None:
            job.note(
                "There are no trials. Analyses need them: give --trials, or trial_codes in the"
                " metadata."
            )
        contents = Contents(
            units, electrodes, links, intervals, events, signals, pictures, tables=shapes
        )
        names = listing(s.name if isinstance(s, Path) else type(s).__name__ for s in sources)
        record = [
            stated.notes,
            f"Converted by nwbfi {__version__} from {names}.",
            *job.notes,
            *job.warnings,
        ]
        described = stated.model_dump() | {"notes": "\n".join(filter(None, record))}
        write_contents(scratch, contents, described)
    return Converted(path, _parts(contents), tuple(job.notes))
