"""Tying a sorter's output to its recording: which signal, when it began, and which channels."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural, unknown
from nwbfi.formats.clock import sample_times
from nwbfi.formats.metadata import SortingSpec
from nwbfi.formats.parts import Job, Recording, Signal, Units

_OVERHANG = 0.01  # seconds by which a sorter may put a spike past the end of its file
_LATE = 5.0  # seconds: a system whose first packet comes later may not have started at zero

Source = tuple[int, Signal]
"""A signal, with the position of its recording."""


def _is_named(name: str, own: str, path: Path | None) -> bool:
    wanted = PureWindowsPath(name).parts  # which splits at either slash
    return name == own or (path is not None and path.resolve().parts[-len(wanted) :] == wanted)


def _folder(sorting: Recording) -> Path | None:
    made = sorting.units and sorting.units.sorted_from
    return made.folder if made else None


def _specs(sortings: Sequence[Recording], stated: Sequence[SortingSpec]) -> list[SortingSpec]:
    """Give each sorting its entry of the metadata. An entry with no folder is for all."""
    specs = [next((s for s in stated if s.folder is None), SortingSpec())] * len(sortings)
    for spec in stated:
        if spec.folder is None:
            continue
        own = [k for k, s in enumerate(sortings) if _is_named(spec.folder, s.name, _folder(s))]
        if len(own) != 1:
            raise unknown("single sorting", spec.folder, [s.name for s in sortings])
        specs[own[0]] = spec
    return specs


def _by_names(sorting: Recording, sources: list[Source], names: Sequence[str]) -> list[Source]:
    """Narrow the signals down by the sorter's own record, its folder's name and its place."""
    made = sorting.units and sorting.units.sorted_from
    if not made:
        return sources
    file, folder = made.file or "", made.folder.resolve()
    probe = re.findall(r"imec\d+|Probe[A-Z]", f"{folder}/{file}")[-1:]

    def kinship(source: Source) -> tuple[bool, ...]:
        name, path = names[source[0]], (source[1].path or Path(source[1].name)).resolve()
        words = rf"(?<![^\W_]){re.escape(name)}(?![^\W_])"
        return (
            _is_named(file, source[1].name, path) if file else False,
            PureWindowsPath(file).stem == path.stem,
            bool(probe and re.search(rf"{probe[0]}(?!\d)", source[1].name)),
            bool(re.search(words, folder.name)),
            path.parent in (folder, folder.parent),
        )

    closest = max(map(kinship, sources))
    return [source for source in sources if kinship(source) == closest]


def _signal_of(
    sorting: Recording, rate: float, spec: SortingSpec, recordings: Sequence[Recording]
) -> Source | None:
    signals = [(k, signal) for k, own in enumerate(recordings) for signal in own.signals]
    wired = [(k, signal) for k, signal in signals if signal.channels["electrode"].any()]
    sources = [
        (k, s)
        for k, s in wired or signals
        if len(s.channels) and np.isclose(s.blocks[0].rate, rate, rtol=1e-3)
    ]
    if spec.recording is not None:
        named = [
            (k, s)
            for k, s in sources
            if spec.recording == recordings[k].name or _is_named(spec.recording, s.name, s.path)
        ]
        if not named:
            raise unknown(
                f"signal at {rate:g} Hz named", spec.recording, [s.name for _, s in sources]
            )
        sources = named
    if len(sources) > 1:
        sources = _by_names(sorting, sources, [recording.name for recording in recordings])
    if len(sources) > 1:
        raise InputError(
            f"{sorting.name} may have been sorted from {listing(s.name for _, s in sources)}. Say "
            f"which in the metadata, as in 'sortings: [{{folder: {sorting.name}, recording: "
            f"{sources[0][1].name}}}]'."
        )
    return sources[0] if sources else None


def _check_unplaced(sorting: Recording, recordings: Sequence[Recording], job: Job) -> None:
    """Without the sorted signal, its first sample is time zero. Refuse where that is in doubt."""
    for other in (r for r in recordings if r.system):
        firsts = [table["timestamp"].min() for table in other.events.values()]
        firsts += [signal.spans.min() for signal in other.signals]
        firsts += [t[0] for t in (other.units.trains if other.units else ()) if len(t)]
        paused = other.units is not None and other.units.observed is not None
        paused |= any(len(signal.blocks) > 1 for signal in other.signals)
        exact = [signal.spans.min() for signal in other.signals if not other.blackrock]
        if paused or job.origin or min(firsts, default=0) > _LATE or max(exact, default=0) > 0:
            file = "NSx file" if other.blackrock else "file"
            raise InputError(
                f"{other.name} has pauses or may not start at zero, so the samples of "
                f"{sorting.name} may not follow its clock. Add the {file} that was sorted (with "
                "--no-raw if its voltage is not to be stored), or state the second of its first "
                "sample in the metadata, as in 'sortings: [{shift: 0}]'."
            )


def _timed(units: Units, name: str, signal: Signal, job: Job) -> list[Array]:
    samples = [np.rint(train * (units.sample_rate or 0)) for train in units.trains]
    length = sum(block.length for block in signal.blocks)
    beyond = np.concatenate([own[own >= length] - length for own in samples])
    if len(beyond) and beyond.max() > _OVERHANG * signal.blocks[0].rate:
        raise InputError(
            f"{name} has spikes beyond the end of {signal.name}, so it was not sorted from that "
            "signal as converted here."
        )
    if len(beyond):
        job.note(
            f"{name}: {plural(len(beyond), 'spike')} up to {beyond.max():.0f} samples past the end "
            f"of {signal.name}, kept."
        )
    job.note(f"The spikes of {name} were timed by the samples of {signal.name}.")
    return [sample_times(own, signal) for own in samples]


def _synchronised(
    own: Sequence[Array], adjusted: Sequence[Array], recordings: Sequence[Recording], job: Job
) -> Sequence[Array]:
    """Place TPrime's times, which count from the first sample of the stream it was told to use."""
    signals = [signal for recording in recordings for signal in recording.signals]
    if not signals:
        return adjusted

    def placed(times: Array, signal: Signal) -> Array:
        return sample_times(times * (signal.stated_rate or signal.blocks[0].rate), signal)

    firsts = np.array([(a[0], b[0]) for a, b in zip(own, adjusted, strict=True) if len(a)])
    target = min(signals, key=lambda s: np.median(np.abs(placed(firsts[:, 1], s) - firsts[:, 0])))
    job.note(f"Synchronised spike times were counted from the first sample of {target.name}.")
    return [placed(times, target) for times in adjusted]


def _row_channels(sorting: Recording, spec: SortingSpec, signal: Signal, most: int) -> Array:
    """Return the recording's channel for each row of the file that was sorted."""
    every = signal.channels["channel"].to_numpy()
    wired = every[signal.channels["electrode"].to_numpy()]
    made = sorting.units and sorting.units.sorted_from
    n_rows = made.n_rows if made else None
    if spec.channels is not None:
        if stray := sorted(set(spec.channels) - set(every)):
            raise InputError(
                f"{signal.name} has no channel {listing(stray, 6)} (sortings.channels)."
            )
        rows = np.array(spec.channels)
    elif n_rows in (None, len(every)):
        rows = every
    else:  # one more row is a sync channel
        rows = wired if n_rows in (len(wired), len(wired) + 1) else wired[:0]
    if most > len(rows):
        raise InputError(
            f"{sorting.name} was sorted from {n_rows or f'at least {most}'} channels, and "
            f"{signal.name} has {len(every)}, so its units' electrodes are not known. List the "
            "channel of each row in the metadata, as in 'sortings: [{channels: 1-32, 35-96}]'."
        )
    return rows


def _move_channels(sorting: Recording, spec: SortingSpec, host: Recording, signal: Signal) -> None:
    """Renumber a sorter's rows as the host's channels, and give those their places on the probe."""
    assert sorting.units is not None
    table, sites = sorting.units.table, sorting.electrodes
    rows = table.get("channel", pd.Series([], dtype=float))
    most = int(max([0, *rows.dropna(), *sites.index]))
    channels = pd.Series(_row_channels(sorting, spec, signal, most))
    channels.index += 1
    if "channel" in table:
        table["channel"] = rows.map(channels)
    if len(sites.columns):
        sites = sites.set_axis(channels[sites.index].to_numpy())
        known = host.electrodes
        host.electrodes = known.combine_first(sites) if len(known) else sites
    sorting.electrodes = pd.DataFrame()


def place_sorted(recordings: Sequence[Recording], stated: Sequence[SortingSpec], job: Job) -> None:
    """Time each sorter's spikes by the signal it sorted, whose start and pauses it never saw."""
    sortings = [r for r in recordings if r.units and r.units.sample_rate is not None]
    if stated and not sortings:
        job.warn("The metadata's 'sortings' has no effect: no input is a sorter's output.")
    for sorting, spec in zip(sortings, _specs(sortings, stated if sortings else []), strict=True):
        units = sorting.units
        assert units is not None and units.sample_rate is not None
        source = _signal_of(sorting, units.sample_rate, spec, recordings)
        adjusted = units.sorted_from and units.sorted_from.synchronised
        if source is not None:
            position, signal = source
            units.trains = _timed(units, sorting.name, signal, job)
            units.observed = [signal.spans] * len(units.trains)
            if units.sorted_from is not None:
                _move_channels(sorting, spec, recordings[position], signal)
                sorting.host = position
        elif spec.shift is None and not adjusted:
            _check_unplaced(sorting, recordings, job)
        if source is None and spec.channels is not None:
            listed = pd.DataFrame({"channel": spec.channels, "electrode": True})
            _move_channels(sorting, spec, host := Recording(""), Signal("The list", listed, []))
            sorting.electrodes = host.electrodes
        if adjusted:
            job.note(f"{sorting.name}: the spike times are those of spike_times_sec_adj.npy.")
            units.trains = _synchronised(units.trains, adjusted, recordings, job)
        if spec.shift:
            units.trains = [train + spec.shift for train in units.trains]
            job.note(f"The spikes of {sorting.name} were shifted by {spec.shift:g} s.")
