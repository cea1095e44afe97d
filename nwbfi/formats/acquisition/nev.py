"""Blackrock and Ripple NEV files: spikes, waveforms and events.

A NEV is a header and fixed-width packets. They are read here in file order, a part at a time,
because only that order tells a clock reset from jitter.
"""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, as_text
from nwbfi.core.errors import FileError, plural
from nwbfi.formats import clock
from nwbfi.formats.parts import Job, Recording, Units, Waveforms, split_by

_HEADER = np.dtype(
    [
        ("magic", "S8"),
        ("version", "u1", 2),
        ("flags", "<u2"),
        ("header_bytes", "<u4"),
        ("packet_bytes", "<u4"),
        ("ticks_per_second", "<u4"),
        ("waveform_rate", "<u4"),
        ("date", "<u2", 8),
        ("text", "S288"),
        ("n_extended", "<u4"),
    ]
)
_EXTENDED = np.dtype(
    {
        "names": ["kind", "channel", "label", "nanovolts", "sample_bytes"],
        "formats": ["S8", "<u2", "S16", "<u2", "u1"],
        "offsets": [0, 8, 10, 12, 21],
        "itemsize": 32,
    }
)
_LAST_CHANNEL = 5120  # Ripple's stimulation markers and Blackrock's system packets lie above
_COMMENT, _NOISE = 0xFFFF, 255
_OVERFLOWED, _ANALOG_NANOVOLTS = 21516, 152_592.547  # the latter does not fit the header's 16 bits
_PART = 200_000  # packets in memory at once

COARSEST_ELECTRODE = 50e-6
"""Volts per step. Amplifiers have 0.25e-6, and analog inputs 153e-6."""


class Nev:
    """A NEV file's headers, and its packets on demand."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            header = np.frombuffer(file.read(_HEADER.itemsize), _HEADER, 1)[0]
            if header["magic"] not in (b"NEURALEV", b"BREVENTS") or header["packet_bytes"] < 12:
                raise FileError(f"{path} is not a Blackrock or Ripple NEV file.")
            count = min(int(header["n_extended"]), 100_000)
            extended = np.frombuffer(file.read(32 * count), _EXTENDED, count)
        self.header, self.version = header, tuple(header["version"].tolist())
        self.ticks_per_second = int(header["ticks_per_second"])
        waves, labels = (extended[extended["kind"] == kind] for kind in (b"NEUEVWAV", b"NEUEVLBL"))
        nanovolts = waves["nanovolts"].astype(float)
        nanovolts[nanovolts == _OVERFLOWED] = _ANALOG_NANOVOLTS
        self.gains = dict(zip(waves["channel"].tolist(), nanovolts * 1e-9, strict=True))
        self.labels = {int(row["channel"]): _text(row["label"]) for row in labels}
        wide = header["flags"] & 1 or (waves["sample_bytes"] == 2).any()
        self.sample = np.dtype("<i2" if wide else "i1")
        tick, size = np.dtype("<u8" if self.version >= (3, 0) else "<u4"), header["packet_bytes"]
        body = ("body", "u1", int(size) - tick.itemsize - 4)
        self.packet = np.dtype(
            [("tick", tick), ("id", "<u2"), ("kind", "u1"), ("flag", "u1"), body]
        )
        data_bytes = path.stat().st_size - int(header["header_bytes"])
        self.n_packets, self.spare_bytes = divmod(data_bytes, int(size))

    def started(self) -> datetime | None:
        """Return the date in the header, if it is one."""
        year, month, _, day, hour, minute, second, _ = self.header["date"].tolist()
        try:
            return datetime(year, month, day, hour, minute, second)
        except ValueError:
            return None

    def parts(self) -> Iterator[tuple[slice, Array]]:
        """Yield the packets a part at a time, with their positions."""
        for first in range(0, self.n_packets, _PART):
            count = min(_PART, self.n_packets - first)
            offset = int(self.header["header_bytes"]) + first * self.packet.itemsize
            packets = np.fromfile(self.path, self.packet, count, offset=offset)
            yield slice(first, first + count), packets


def _text(raw: bytes) -> str:
    return as_text(bytes(raw).partition(b"\0")[0]).strip()


def _check_whole(nev: Nev, job: Job) -> None:
    if nev.n_packets <= 0:
        raise FileError(f"{nev.path} has no data after its header: it is empty or cut short.")
    if nev.spare_bytes:
        cut = f"{nev.path.name} is cut short: it ends inside packet {nev.n_packets + 1:,}."
        job.check_truncated(cut, "The packets before it were converted.")


def _segment_starts(times: Array) -> list[int]:
    """Find where the clock steps back and stays back. A late packet on its own is no reset."""
    back = np.flatnonzero(np.diff(times) < -clock.JITTER) + 1
    return [0, *(int(i) for i in back if np.median(times[i : i + 21]) < np.median(times[:i][-5:]))]


def _waveforms(nev: Nev, rows: Array, gains: Array) -> Waveforms:
    """Average each unit's waveforms. `rows` holds each packet's unit, or -1."""
    from scipy.sparse import csr_array

    width = nev.packet["body"].shape[0] // nev.sample.itemsize
    sums, squares = np.zeros((2, len(gains), width))
    for part, packets in nev.parts():
        own = np.flatnonzero(rows[part] >= 0)
        member = csr_array(
            (np.ones(len(own)), (rows[part][own], np.arange(len(own)))), (len(gains), len(own))
        )
        raw = packets["body"][own, : width * nev.sample.itemsize]
        waves = np.ascontiguousarray(raw).view(nev.sample).astype(float)
        sums += member @ waves
        squares += member @ waves**2
    n = np.bincount(rows[rows >= 0], minlength=len(gains))[:, None]
    variance = np.maximum(squares - sums**2 / n, 0) / np.where(n > 1, n - 1, np.nan)
    rate = float(nev.header["waveform_rate"]) or None
    return Waveforms(sums / n * gains[:, None], np.sqrt(variance) * gains[:, None], rate)


def _analog(nev: Nev, ids: Array) -> Array:
    """Mark the packets of analog inputs, whose threshold crossings are no neuron's spikes."""
    return np.isin(ids, [c for c, gain in nev.gains.items() if gain >= COARSEST_ELECTRODE])


def _crossings(nev: Nev, times: Array, ids: Array, job: Job) -> dict[str, pd.DataFrame]:
    own = _analog(nev, ids) & ~np.isnan(times)
    events = {}
    for channel in np.unique(ids[own]).tolist():
        name = f"crossings_{nev.labels.get(channel) or channel}"
        events[name] = pd.DataFrame({"timestamp": np.sort(times[own & (ids == channel)])})
        job.note(
            f"{nev.path.name}: channel {channel} is an analog input, so its threshold crossings "
            f"are the events {name!r}, and no unit."
        )
    return events


def _units(nev: Nev, times: Array, ids: Array, classes: Array, job: Job) -> Units | None:
    spike = (ids > 0) & (ids <= _LAST_CHANNEL) & ~np.isnan(times)
    spike &= ~_analog(nev, ids)
    noise = spike & (classes == _NOISE)
    if noise.any() and not job.keeps_noise():
        spike &= ~noise
        job.note(
            f"{nev.path.name}: {plural(noise.sum(), 'spike')} of class 255 (noise) left out; "
            "--keep-noise keeps them."
        )
    if not spike.any():
        return None
    rows = np.full(len(ids), -1, np.int32)
    rows[spike], keys = pd.factorize(ids[spike].astype(np.int32) * 256 + classes[spike], sort=True)
    channel, sort_class = np.divmod(keys.astype(np.int64), 256)
    sorting = np.select([sort_class == 0, sort_class == _NOISE], ["unsorted", "noise"], "sorted")
    table = pd.DataFrame({"channel": channel, "sort_class": sort_class, "sorting": sorting})
    gains = np.array([nev.gains.get(number, np.nan) for number in channel.tolist()])
    return Units(
        table,
        split_by(rows[spike], times[spike], len(table)),
        waveforms=_waveforms(nev, rows, gains),
        resolution=1 / nev.ticks_per_second,
    )


def _events(nev: Nev, packets: Array, times: Array) -> dict[str, pd.DataFrame]:
    body, reason = packets["body"], np.where(packets["id"] == 0, packets["kind"], 0)
    words = np.ascontiguousarray(body[:, : body.shape[1] // 2 * 2]).view("<u2").astype(np.int64)
    # A serial byte sets the digital port's flag as well as its own.
    streams = {"digital": (reason & 129 == 1, 0), "serial": (reason & 128 > 0, 0)}
    if nev.version < (2, 3):
        streams |= {f"input_{k}": (reason >> k & 1 > 0, k) for k in range(1, 6)}
    events = {
        name: pd.DataFrame({"timestamp": times[own], "code": words[own, word]})
        for name, (own, word) in streams.items()
        if own.any()
    }
    own = (packets["id"] == _COMMENT) & (packets["kind"] <= 1)
    if own.any():
        text = [
            raw.tobytes().decode("utf-16-le" if wide else "latin-1", "replace").partition("\0")[0]
            for raw, wide in zip(body[own, 4:], packets["kind"][own], strict=True)
        ]
        comments = pd.DataFrame({"timestamp": times[own], "annotation": text})
        # A comment comes twice: with its colour (flag 0), and with when its typing began (flag 1).
        flags, words = packets["flag"][own], comments["annotation"].to_numpy()
        again = (flags[1:] != flags[:-1]) & (words[1:] == words[:-1])
        again &= np.abs(np.diff(times[own])) < clock.JITTER
        for position in np.flatnonzero(again[:-1] & again[1:]):
            again[position + 1] = not again[position]
        events["comments"] = comments[~np.r_[False, again]]
    return {name: table.sort_values("timestamp", kind="stable") for name, table in events.items()}


def read_nev(nev: Nev, job: Job, spans: Array | None = None) -> Recording:
    """Read spikes and events. `spans` says when the system was recording, if an NSx file tells."""
    _check_whole(nev, job)
    times = np.empty(nev.n_packets)
    ids, classes = np.empty(nev.n_packets, np.uint16), np.empty(nev.n_packets, np.uint8)
    others = []
    origin = job.origin * nev.ticks_per_second // 10**9
    for part, packets in nev.parts():
        times[part] = (packets["tick"].astype(np.int64) - origin) / nev.ticks_per_second
        ids[part], classes[part] = packets["id"], packets["kind"]
        others.append(packets[np.isin(packets["id"], (0, _COMMENT))])
    timed = np.flatnonzero(ids <= _LAST_CHANNEL)
    if not len(timed):
        raise FileError(f"{nev.path} holds no spikes and no events.")
    starts = _segment_starts(times[timed])
    segments = [np.sort(times[timed[a:b]]) for a, b in pairwise([*starts, len(timed)])]
    shifts = clock.shifts(np.array([own[[0, -1]] for own in segments]), nev.path.name, job)
    times += np.repeat(shifts, np.diff([0, *timed[starts[1:]], len(times)]))
    kept = [(own, s) for own, s in zip(segments, shifts, strict=True) if not np.isnan(s)]
    if spans is None:
        spans = np.concatenate([clock.active_spans(own) + s for own, s in kept])
        if len(spans) > len(kept):
            job.warn(
                f"{nev.path.name}: {plural(len(spans) - len(kept), 'silence')} on all channels "
                "taken as a pause, in which units count as not observed. Add an NSx file of the "
                "recording for the exact times."
            )
    else:
        spans = clock.widened(spans, np.concatenate([own + s for own, s in kept]))
    units = _units(nev, times, ids, classes, job)
    if units is not None and len(spans) > 1:
        units.observed = [spans] * len(units.table)
    at = times[np.isin(ids, (0, _COMMENT))]
    events = _events(nev, np.concatenate(others)[~np.isnan(at)], at[~np.isnan(at)])
    events |= _crossings(nev, times, ids, job)
    if skipped := int(((ids > _LAST_CHANNEL) & (ids != _COMMENT)).sum()):
        job.note(f"{nev.path.name}: {plural(skipped, 'system or stimulation packet')} left out.")
    channels = [] if units is None else units.table["channel"].unique().tolist()
    electrodes = pd.DataFrame({"label": [nev.labels.get(c) for c in channels]}, channels)
    return Recording(nev.path.stem, units, electrodes, events, blackrock=True)
