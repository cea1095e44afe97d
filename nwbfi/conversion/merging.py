"""Several inputs as one session: whose units to keep, on which clock, and on which electrodes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing
from nwbfi.formats.parts import Job, Recording, Units, Waveforms


def all_events(recordings: Sequence[Recording]) -> dict[str, pd.DataFrame]:
    """Gather the events. Where two systems use one name, the later gets its system's as well."""
    events: dict[str, pd.DataFrame] = {}
    for recording in recordings:
        for name, table in recording.events.items():
            events[f"{recording.name}_{name}" if name in events else name] = table
    return events


def drop_online_units(recordings: Sequence[Recording], job: Job) -> None:
    """Spikes sorted afterwards replace a system's own, which are the same spikes over again."""
    for position, recording in enumerate(recordings):
        later = [
            r.name for r in recordings if r.units and not r.system and r.host in (None, position)
        ]
        if later and recording.system and recording.units:
            recording.units = None
            own = "the NEV's own" if recording.blackrock else f"those of {recording.name}"
            job.note(f"The units are those of {listing(later)}; {own} were left out.")


def recorded_span(recordings: Sequence[Recording]) -> tuple[float, float]:
    """Return the first and the last time at which anything was recorded."""
    times = [signal.spans for recording in recordings for signal in recording.signals]
    for recording in recordings:
        times += [table["timestamp"].to_numpy() for table in recording.events.values()]
        if recording.units is not None:
            times += [train[[0, -1]] for train in recording.units.trains if len(train)]
    joined = np.concatenate([np.zeros(0), *map(np.ravel, times)])
    return float(joined.min(initial=np.inf)), float(joined.max(initial=-np.inf))


def merged_units(recordings: Sequence[Recording], electrodes: pd.DataFrame) -> tuple[Units, Array]:
    """Return all units as one table, and each one's row of `electrodes`, or -1."""
    sources = [
        (system if r.host is None else r.host, r.name, r.units)
        for system, r in enumerate(recordings)
        if r.units
    ]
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
