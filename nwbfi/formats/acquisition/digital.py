"""Digital lines as events: a table of pulses for each line, and one of the words that they make."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.progress import progress
from nwbfi.formats.parts import WORDS, Block, Job, Signal

_PIECE_BYTES = 8_000_000
_MOST_CHANGES = 3_000_000  # beyond which a line is a clock or noise, and no events
_SETTLE = 1.5  # samples within which the bits of one word may change


def pulses(times: Array, high: Array) -> pd.DataFrame:
    """Turn a line's changes of state into pulses. One that does not end has no duration."""
    rises, falls = times[high], times[~high]
    ends = np.r_[falls, np.nan][np.searchsorted(falls, rises)]
    ended = ends <= np.r_[rises, np.inf][1:]
    return pd.DataFrame({"timestamp": rises, "duration": np.where(ended, ends - rises, np.nan)})


def word_events(times: Array, words: Array, sample: float) -> dict[str, pd.DataFrame]:
    """List the words of several lines, each once it has settled."""
    if not len(times) or int(np.bitwise_or.reduce(words ^ words[0])).bit_count() < 2:
        return {}
    last = np.r_[np.diff(times) > _SETTLE * sample, True]
    first = np.r_[True, last[:-1]]
    return {WORDS: pd.DataFrame({"timestamp": times[first], "code": words[last]})}


def _pieces(blocks: Sequence[Block], width: int, label: str) -> Iterator[tuple[Block, int, Array]]:
    size = max(_PIECE_BYTES // (2 * max(width, 8)), 1)
    with progress(label, sum(block.length for block in blocks)) as advance:
        for block in blocks:
            for start in range(0, block.length, size):
                yield block, start, block.read(start, min(start + size, block.length))
                advance(min(size, block.length - start))


def _changes(
    blocks: Sequence[Block], width: int, state: Callable[[Array], Array], label: str
) -> tuple[Array, Array, Array] | None:
    """Return when the state changed, what it became and what it was; or None if too often."""
    parts, last, count = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], None, 0
    for block, start, samples in _pieces(blocks, width, label):
        now = state(samples).astype(np.int64)
        before = np.r_[now[0] if start == 0 or last is None else last, now[:-1]]
        changed = np.flatnonzero(now != before)
        parts.append((block.start + (start + changed) / block.rate, now[changed], before[changed]))
        last, count = now[-1], count + len(changed)
        if count > _MOST_CHANGES:
            return None
    times, words, earlier = (np.concatenate(part) for part in zip(*parts, strict=True))
    return times, words, earlier


def lines(
    blocks: Sequence[Block],
    names: Mapping[int, str],
    state: Callable[[Array], Array],
    width: int,
    job: Job,
) -> dict[str, pd.DataFrame]:
    """Find the pulses of each named bit.

    `state` turns samples into words, and `width` is the number of channels that a read touches.
    """
    if job.headers_only or not names:
        return {}
    mask = sum(1 << bit for bit in names)
    found = _changes(
        blocks, width, lambda s: state(s).astype(np.int64) & mask, "Reading digital lines"
    )
    if found is None:
        job.warn(
            f"The digital lines from {min(names.values())} on change more than {_MOST_CHANGES:,} "
            "times, as a clock or a loose wire does, and were left out."
        )
        return {}
    times, words, earlier = found
    events = {}
    for bit, name in names.items():
        own = (words ^ earlier) >> bit & 1 > 0
        if len(table := pulses(times[own], words[own] >> bit & 1 > 0)):
            events[name] = table
    return events | (word_events(times, words, 1 / blocks[0].rate) if len(events) > 1 else {})


def analog_line(signal: Signal, column: int) -> pd.DataFrame:
    """Find the pulses of an analog input: where it is above the middle of its range."""
    width, sign = len(signal.channels), np.sign(signal.channels["gain"].iloc[column])
    ranges = [
        (samples[:, column].min(), samples[:, column].max())
        for _, _, samples in _pieces(signal.blocks, width, "Finding the input's range")
    ]
    middle = (float(np.min(ranges)) + float(np.max(ranges))) / 2
    found = _changes(
        signal.blocks, width, lambda s: sign * (s[:, column] - middle) > 0, "Finding pulses"
    )
    return (
        pulses(np.zeros(0), np.zeros(0, bool)) if found is None else pulses(found[0], found[1] > 0)
    )
