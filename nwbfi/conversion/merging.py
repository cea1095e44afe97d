"""Several inputs as one session: whose units to keep, on which clock, and on which electrodes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing
from nwbfi.formats.clock import sample_times
from nwbfi.formats.parts import Job, Recording, Units, Waveforms


def all_events(recordings: Sequence[Recording]) -> dict[str, pd.DataFrame]:
    """Gather the events. Where two systems use one name, the later gets its system's as well."""
    events: dict[str, pd.DataFrame] = {}
    for recording in recordings:
        for name, table in recording.events.items():
            events[f"{recording.name}_{name}" if name in events else name] = table
    return events


def place_sorted(recordings: Sequence[Recording], job: Job) -> None:
    """Time a sorter's spikes by the signal it sorted, whose start and pauses it never saw."""
    for recording in recordings:
        units = recording.units
        if units is None or units.sample_rate is None:
            continue
        signals = [
            signal
            for other in recordings
            for signal in other.signals
            if np.isclose(signal.blocks[0].rate, units.sample_rate, rtol=1e-3)
        ]
        if signals:
            signal, samples = signals[0], [np.rint(t * units.sample_rate) for t in units.trains]
            if max(own.max(initial=0) for own in samples) > sum(b.length for b in signal.blocks):
                raise InputError(
                    f"{recording.name} has spikes beyond the end of {signal.name}, so it was not "
                    "sorted from that signal as converted here."
                )
            units.trains = [sample_times(own, signal) for own in samples]
            units.observed = [signal.spans] * len(samples)
            job.note(f"The spikes of {recording.name} were timed by the samples of {signal.name}.")
            continue
        for other in (r for r in recordings if r.blackrock and r.units):
            assert other.units is not None
            late = min(train[0] for train in other.units.trains) > 5
            if other.units.observed is not None or late or job.origin:
                raise InputError(
                    f"{other.name} has pauses or does not start at zero, so the samples of "
                    f"{recording.name} do not follow its clock. Add the NSx file that was sorted "
                    "(with --no-raw if its voltage is not to be stored)."
                )


def drop_online_units(recordings: Sequence[Recording], job: Job) -> None:
    """Spikes sorted afterwards replace a NEV's own, which are the same spikes over again."""
    later = [r.name for r in recordings if r.units and not r.blackrock]
    for recording in recordings:
        if later and recording.blackrock and recording.units:
            recording.units = None
            job.note(f"The units are those of {listing(later)}; the NEV's own were left out.")


def merged_units(recordings: Sequence[Recording], electrodes: pd.DataFrame) -> tuple[Units, Array]:
    """Return all units as one table, and each one's row of `electrodes`, or -1."""
    sources = [(system, r.name, r.units) for system, r in enumerate(recordings) if r.units]
    if not sources:
        return Units(pd.DataFrame()), np.zeros(0, int)
    sites = pd.MultiIndex.from_frame(electrodes[["system", "channel"]])
    links = []
    for system, _, own in sources:
        channels = own.table.get("channel", pd.Series(np.nan, own.table.index))
        links.append(
            sites.get_indexer([(system, c) for c in channels])
            if len(sites)
            else np.full(len(channels), -1)
        )
        if own.waveforms is not None:
            own.table["snr"] = own.waveforms.snr()
    if len(sources) == 1:
        return sources[0][2], links[0]
    parts = [own for _, _, own in sources]
    if any(own.counts is not None for own in parts):
        raise InputError("Counts and spike times cannot share a file. Convert them one by one.")
    table = pd.concat(
        [own.table.assign(source=name, source_id=own.table.index) for _, name, own in sources],
        ignore_index=True,
    )
    merged = Units(table, [train for own in parts for train in own.trains])
    merged.resolution = min((own.resolution for own in parts if own.resolution), default=None)
    shapes = [own.waveforms for own in parts if own.waveforms is not None]
    if len(shapes) == len(parts) and len({(s.mean.shape[1], s.rate) for s in shapes}) == 1:
        mean, sd = np.vstack([s.mean for s in shapes]), np.vstack([s.sd for s in shapes])
        merged.waveforms = Waveforms(mean, sd, shapes[0].rate)
    if any(own.observed is not None for own in parts):
        spikes = np.concatenate(merged.trains)
        always = np.array([[spikes.min(initial=0), spikes.max(initial=0)]])
        merged.observed = [s for own in parts for s in own.observed or [always] * len(own.table)]
    return merged, np.concatenate(links)
