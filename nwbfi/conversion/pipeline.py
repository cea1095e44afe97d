"""From what a lab has on disk to one NWB file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.conversion import geometry, merging, summary
from nwbfi.conversion import inputs as readers
from nwbfi.conversion.sortings import place_sorted
from nwbfi.conversion.summary import Converted
from nwbfi.conversion.thresholds import threshold_crossings
from nwbfi.conversion.trials import Trials, final_trials, given_trials
from nwbfi.conversion.writer import Contents, write_contents
from nwbfi.core.errors import InputError, collecting, listing
from nwbfi.core.version import __version__
from nwbfi.formats import clock, stimuli
from nwbfi.formats.metadata import ArraySpec, Metadata, read_metadata
from nwbfi.formats.parts import Job, Recording, unique_name
from nwbfi.formats.shapes import read_shapes
from nwbfi.formats.tables.time_units import per_second
from nwbfi.nwb import transaction

File = str | os.PathLike[str]

_OUTLINES = "processing/stimuli/shape_outlines"
_BAND = (250.0, 5000.0)
_FIGURES = (".png", ".pdf", ".svg")


def _sources(given: Any) -> list[Any]:
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    return [Path(i).expanduser() if isinstance(i, str | os.PathLike) else i for i in items]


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


def _assemble(
    found: readers.Inputs,
    stated: Metadata,
    arrays: Sequence[ArraySpec],
    crossings: tuple[float, Sequence[float]] | None,
    job: Job,
) -> tuple[Contents, Trials]:
    """Join what was read on one clock."""
    recordings = found.recordings
    place_sorted(recordings, stated.sortings, job)
    events = merging.all_events(recordings)
    events |= readers.analog_pulses(recordings, events, stated.clock.events, job)
    trials = given_trials(found.trials, recordings, events, stated, job)
    table = trials.table
    for source in found.tables:
        recordings.append(readers.read_responses(source, table, stated, job))
        table = recordings[-1].trials
    merging.drop_online_units(recordings, job)
    electrodes = geometry.electrode_table(recordings, arrays, job)
    units, links = merging.merged_units(recordings, electrodes)
    if found.tables and found.trials and found.trials.rig and trials.clock is None:
        on_session_clock = units.counts is None and units.observed is None
        if on_session_clock and stated.clock.method != "none":
            job.warn(
                f"A table of spikes has no events to match {found.trials.name} by, so it was "
                "taken to be on the rig's clock. To add a known offset, state 'clock: {method: "
                "none, offset: S}'."
            )
    intervals = {}
    if table is not None:
        checked = stated.trial_codes is not None
        intervals["trials"] = final_trials(table, units, recordings, stated, checked, job)
    if crossings is not None:  # last, as it is long work
        _add_crossings(recordings, *crossings, job)
        units, links = merging.merged_units(recordings, electrodes)
    if len(arrays) == 1 and arrays[0].area and (links < 0).all():
        units.table["area"] = arrays[0].area
    if (assumed := np.flatnonzero(electrodes["position_source"] == "assumed")).size:
        units.table["position_assumed"] = np.isin(links, assumed)
    signals = [(k, s) for k, recording in enumerate(recordings) for s in recording.signals]
    for _, signal in signals:
        clock.note_gaps(signal, job)
    if signals and units.observed is not None and not found.tables:
        units.observed = [clock.bridged(spans) for spans in units.observed]
    for name, own in trials.events.items():
        events[unique_name(name, events)] = own
    tables = {} if trials.clock is None else trials.clock.tables()
    for name, own in (found.trials.tables if found.trials else {}).items():
        tables[f"processing/behavior/{name}"] = own
    contents = Contents(units, electrodes, links, intervals, events, signals, tables=tables)
    return replace(contents, traces=trials.traces, meanings=job.meanings), trials


def _check_contents(contents: Contents, dropped: bool, job: Job) -> None:
    held = [contents.signals, contents.events, contents.intervals, contents.traces]
    if contents.units.table.index.empty and not any(held) and contents.electrodes.empty:
        hint = " Leave out --no-raw." if dropped else ""
        raise InputError(f"The inputs hold no spikes, counts, events or voltage to store.{hint}")
    if not contents.intervals:
        job.note(
            "There are no trials. Analyses need them: give --trials, or trial_codes in the"
            " metadata."
        )


def convert(
    inputs: Any,
    output: File | None,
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
    band: Sequence[float] = _BAND,
    raw: bool = True,
    allow_truncated: bool = False,
    overwrite: bool = False,
    format: str | None = None,
    dry_run: bool = False,
    plot: File | None = None,
) -> Converted:
    """Convert one session's recordings and tables to an NWB file that DANDI accepts.

    The inputs are only read, and the output appears only when it is complete. Where the trial
    table and the recording both have trial starts or sync pulses, they are matched by their pattern
    of intervals, and the table's times become ``offset + slope * time``, in seconds.

    Parameters
    ----------
    inputs : path, DataFrame, SpikeInterface object, or a list of them
        Files or folders of Blackrock, Ripple, Plexon, SpikeGLX, Open Ephys, Intan, Neuralynx or
        Spike2; Phy, Kilosort or CellExplorer output; a rig's file; spike times or counts in a table
        or a MATLAB file; or SpikeInterface recordings, sortings and analyzers.
    output : str or Path
        The .nwb file to write. It may be None in a dry run.
    metadata : str, Path or mapping
        A YAML file, or its keys. Needed are ``session_description``, ``session_start_time`` and
        ``subject`` (``subject_id``, ``species``, ``sex``, ``age``).
    trials : str, Path or DataFrame, optional
        A row per trial, from CSV, TSV, xlsx or .mat (``FILE.mat:VARIABLE`` names one), or a
        file of MonkeyLogic, Bpod or MWorks.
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
        Convert what is whole of a NEV or MonkeyLogic file that is cut short.
    overwrite : bool
        Replace an output that is already there.
    format : str, optional
        The format of inputs that their path does not tell: any that neo or SpikeInterface reads,
        such as ``"tdt"`` or ``"waveclus"``.
    dry_run : bool
        Read and match everything, and report what would be written. The metadata may be incomplete.
    plot : str or Path, optional
        Save the figure of the matched clocks here, as .png, .pdf or .svg.

    Returns
    -------
    Converted
        Prints as a summary, and serves as the file's path. It has ``path``, and ``notes`` on what
        was assumed or left out, which are stored in the file too. If clocks were matched,
        ``clock`` has the tables ``mapping``, ``pairs`` and ``unmatched_rows``, and ``plot()``
        draws them.

    Examples
    --------
    >>> import nwbfi, pandas as pd
    >>> counts = pd.DataFrame({"contrast": [0, 10, 0, 10], "ch1": [3, 9, 4, 8]})
    >>> nwbfi.convert(counts, None, dry_run=True).parts[0]
    '1 unit, counts per trial'
    """
    needed: list[str] = []
    sources, stated = _sources(inputs), read_metadata(metadata, needed if dry_run else None)
    arrays = geometry.with_maps(stated.arrays, _sources(map))
    if not sources and trials is None:
        raise InputError("Give at least one input, and each only once.")
    if output is None and not dry_run:
        raise InputError("Name the NWB file to write, with -o. Only --dry-run needs none.")
    path, figure = Path(output or "").expanduser(), next(iter(_sources(plot)), None)
    others = _sources([trials, metadata, outlines, *(a.map for a in arrays), *_sources(images)])
    readers.check_files(sources, others, [*_sources(output), *_sources(plot)])
    if output is not None and path.suffix.lower() != ".nwb":
        raise InputError(f"The output's name must end in .nwb; got {path.name!r}.")
    if figure is not None and figure.suffix.lower() not in _FIGURES:
        raise InputError(f"The name given to --plot must end in one of {listing(_FIGURES)}.")
    offsets = tuple(np.ravel(() if segment_offset is None else segment_offset).tolist())
    if (segment is not None and offsets) or not np.isfinite(offsets).all():
        raise InputError("Give either --segment, or --segment-offset in seconds.")
    if threshold is not None and not 0 < abs(threshold) < 100:
        raise InputError(
            f"The threshold is a multiple of the noise SD, such as 4.5; got {threshold:g}."
        )
    for unit in filter(None, [time_unit, stated.table.time_unit, stated.trials.time_unit]):
        per_second(unit)
    job = Job(segment, offsets, keep_noise, allow_truncated, time_unit, format=format)
    job.format_options = stated.format_options
    given = {
        "format": format,
        "time_unit": time_unit,
        "map": map,
        "segment": segment is not None,
        "segment_offset": offsets,
        "keep_noise": keep_noise,
        "band": tuple(band) != _BAND and threshold is None,
        "no_raw": not raw,
        "allow_truncated": allow_truncated,
        "plot": plot,
    }

    with ExitStack() as stack:
        if not dry_run:
            scratch = stack.enter_context(transaction.creating(path, overwrite, "--overwrite"))
        stack.enter_context(job.open_files)
        warned = stack.enter_context(collecting())
        pictures = stimuli.read_images(_sources(images))
        shapes = {} if outlines is None else {_OUTLINES: read_shapes(outlines).to_table()}
        found = readers.read_inputs(sources, next(iter(_sources(trials)), None), stated, job)
        crossings = None if threshold is None or dry_run else (abs(threshold), band)
        contents, joined = _assemble(found, stated, arrays, crossings, job)
        effects = {
            "no_raw": any(len(signal.channels) for _, signal in contents.signals),
            "map": len(contents.electrodes),
            "plot": joined.clock,
        }
        job.used |= {name for name, effect in effects.items() if effect}
        contents = replace(contents, images=pictures, tables={**contents.tables, **shapes})
        stored = [(k, signal) for k, signal in contents.signals if raw and len(signal.channels)]
        contents = replace(contents, signals=stored)
        _check_contents(contents, not raw and "no_raw" in job.used, job)
        summary.warn_of_idle(given, job)
        if dry_run:
            _note_dry_run(path, overwrite, threshold, needed, job)
        parts = summary.parts_of(contents)
        done = Converted(path, parts, tuple(job.notes), joined.clock, found.lines, not dry_run)
        if figure is not None and done.clock is not None:
            drawn = stack.enter_context(transaction.creating(figure, overwrite, "--overwrite"))
            done.plot().savefig(drawn, dpi=150)
        if not dry_run:
            names = listing(s.name if isinstance(s, Path) else type(s).__name__ for s in sources)
            record = [stated.notes, f"Converted by nwbfi {__version__} from {names}."]
            notes = "\n".join(filter(None, dict.fromkeys([*record, *job.notes, *warned])))
            write_contents(scratch, contents, stated.model_dump() | {"notes": notes})
    return done


def _note_dry_run(
    path: Path, overwrite: bool, threshold: float | None, needed: Sequence[str], job: Job
) -> None:
    if threshold is not None:
        job.note(
            f"The units would be threshold crossings at {abs(threshold):g} SD, not sought now."
        )
    if path.name and path.exists() and not overwrite:
        job.note(f"{path} exists, so writing it would need --overwrite.")
    if needed:
        job.note(f"The metadata would need {listing(needed)}. Start with: nwbfi metadata INPUT")
