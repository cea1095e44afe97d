"""Putting the stretches of a recording on one clock, across its pauses and resets."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, plural
from nwbfi.formats.parts import Job, Signal

JITTER = 0.05
"""Seconds by which a clock may step back without having been reset."""

# A silence on all channels is a pause if it is this long (s) and this many spikes were due in it.
_SHORTEST_PAUSE, _SPIKES_DUE = 1.0, 500

BRIEF_GAP = 0.005
"""Seconds of lost samples through which units still count as observed."""

EPOCH = 1e6
"""Seconds: more than any recording, so a clock that reads more did not start with this one."""


def shifts(spans: Array, name: str, job: Job) -> Array:
    """Return the seconds to add to each stretch, or NaN to leave it out.

    `spans` holds each stretch's start and stop, in file order. A stretch that starts before the
    last one stopped begins a new segment, which only the user can place.
    """
    segment = np.r_[0, np.cumsum(spans[1:, 0] < spans[:-1, 1] - JITTER)].astype(int)
    count = segment[-1] + 1
    if count == 1 and not job.segment_offsets:
        if job.segment not in (None, 1):  # a brief first segment may show in only one of the files
            job.used.add("segment")
            job.warn(
                f"{name} has a single segment, so --segment {job.segment} has no effect on it."
            )
        return np.zeros(len(spans))
    job.used |= {"segment", "segment_offset"}
    starts, stops = np.array(
        [(spans[segment == k].min(), spans[segment == k].max()) for k in range(count)]
    ).T
    found = f"{name} has {plural(count, 'segment')}: " + ", ".join(
        f"{start:.6g} to {stop:.6g} s" for start, stop in zip(starts[:8], stops, strict=False)
    )
    if job.segment is not None:
        if not 1 <= job.segment <= count:
            raise InputError(f"There is no segment {job.segment}; they count from 1. {found}.")
        job.note(f"{found}. Only segment {job.segment} was converted.")
        return np.where(segment == job.segment - 1, 0.0, np.nan)
    if count == 1:
        raise InputError(f"The clock of {name} was never reset. Leave out --segment-offset.")
    example = " ".join(f"--segment-offset {s:g}" for s in np.cumsum(np.ceil(stops[:-1][:7]) + 1))
    if len(job.segment_offsets) != count - 1:
        raise InputError(
            f"The clock was reset during the recording, so its times overlap. {found}. Convert "
            "one with --segment N, or keep all by giving the second at which each later "
            f"segment's clock starts, such as {example}."
        )
    offsets = np.r_[0.0, job.segment_offsets]
    if not np.all(starts[1:] + offsets[1:] >= stops[:-1] + offsets[:-1]):
        raise InputError(f"With those offsets the segments overlap. {found}. Try {example}.")
    job.note(f"{found}. They were shifted by {', '.join(f'{s:g}' for s in offsets)} s.")
    return offsets[segment]


def on_one_clock(signal: Signal, job: Job) -> Signal:
    """Shift or leave out a signal's blocks, as `shifts` decides."""
    moved = zip(signal.blocks, shifts(signal.spans, signal.name, job), strict=True)
    blocks = [block._replace(start=block.start + s) for block, s in moved if not np.isnan(s)]
    return replace(signal, blocks=blocks)


def bridged(spans: Array) -> Array:
    """Join the sorted spans that only a brief gap parts."""
    if len(spans) < 2:
        return spans
    apart = spans[1:, 0] - spans[:-1, 1] > BRIEF_GAP
    return np.column_stack([spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]])


def note_gaps(signal: Signal, job: Job) -> None:
    """Report where a signal lost samples or was paused."""
    spans = signal.spans
    gaps = spans[1:, 0] - spans[:-1, 1]
    if (brief := (gaps <= BRIEF_GAP) & (gaps > 0.5 / signal.blocks[0].rate)).any():
        job.note(
            f"{signal.name} has {plural(brief.sum(), 'gap')} of at most "
            f"{1000 * gaps[brief].max():.2g} ms, first at {spans[brief.argmax(), 1]:.6g} s. Later "
            "samples keep their times, and units count as observed through them."
        )
    if (long := gaps > BRIEF_GAP).any():
        job.note(
            f"{signal.name} has {plural(long.sum(), 'pause')} of {gaps[long].sum():.4g} s in all, "
            f"first at {spans[long.argmax(), 1]:.6g} s. Analyses drop the trials in them."
        )


def active_spans(times: Array) -> Array:
    """Split sorted times at silences too long for chance, and return the spans between them."""
    gaps = np.diff(times)
    short = gaps < _SHORTEST_PAUSE
    rate = short.sum() / max(gaps[short].sum(), _SHORTEST_PAUSE)
    last = np.flatnonzero(~short & (gaps * rate >= _SPIKES_DUE))
    spans = np.column_stack([times[np.r_[0, last + 1]], times[np.r_[last, -1]]])
    if 0 < spans[0, 0] < _SHORTEST_PAUSE:
        spans[0, 0] = 0
    return spans


def widened(spans: Array, times: Array) -> Array:
    """Stretch each span over the sorted times that lie nearer to it than to another."""
    cuts = np.searchsorted(times, (spans[:-1, 1] + spans[1:, 0]) / 2)
    return np.array(
        [
            (times[a:b].min(initial=start), times[a:b].max(initial=stop))
            for (start, stop), (a, b) in zip(spans, pairwise([0, *cuts, len(times)]), strict=True)
        ]
    )


def sample_times(samples: Array, signal: Signal) -> Array:
    """Return when samples were taken, numbered through the signal's blocks laid end to end."""
    start, rate, length = np.array([block[:3] for block in signal.blocks]).T
    first = np.r_[0, np.cumsum(length)[:-1]]
    block = np.maximum(np.searchsorted(first, samples, side="right") - 1, 0)
    return start[block] + (samples - first[block]) / rate[block]
