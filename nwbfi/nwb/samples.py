"""Sampled series as responses: finding them, their clocks, and reading parts of them."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from nwbfi.core.clocks import AroundEvents, Clock, Regular, Stamped
from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, plural, warn
from nwbfi.core.limits import check_size
from nwbfi.core.samples import Reader, Samples, Span
from nwbfi.nwb import chunks
from nwbfi.nwb.nodes import Node, is_group, neurodata_type, text

_REGIONS = ("rois", "electrodes", "units_region")
_COUNTED = re.compile(r"spike|crossing|^(bin(ned)?[ _])?counts?\b", re.IGNORECASE)
_PER_BIN = re.compile(r"\s*(/|per )\s*(time ?)?bin", re.IGNORECASE)
_NOT_COUNTED = re.compile(r"/|\bper\b|hz|rate|prob|power|z.?scor", re.IGNORECASE)
_NEURAL = re.compile(r"spike|crossing|binned|(trial|unit|mua).?count|^counts?$", re.IGNORECASE)
_NO_UNIT = re.compile(r"|n[./]?a\.?|a\.?u\.?|none|unknown|int(eger)?|arbitrary.*", re.IGNORECASE)


def is_binned_spikes(group: Node) -> bool:
    """Tell the types of ndx-binned-spikes."""
    return "bin_width_in_ms" in group.attrs and "data" in group


def is_series(group: Node) -> bool:
    """Tell a time series."""
    return "data" in group and ("timestamps" in group or "starting_time" in group)


def region_of(group: Node) -> Node | None:
    """Return the region that says which unit each channel is."""
    found = (group.get(name) for name in _REGIONS)
    return next((node for node in found if node is not None and not is_group(node)), None)


def _unit(group: Node) -> str:
    return text(group["data"].attrs.get("unit")).strip()


def holds_counts(group: Node, path: str) -> bool:
    """Tell spike counts in bins: by their type, their unit, or as whole numbers so named."""
    if is_binned_spikes(group):
        return True
    unit = _PER_BIN.sub("", _unit(group))
    if "electrodes" in group or "rois" in group:  # a digitiser and a photomultiplier count too
        return unit.lower() in ("spikes", "spike count", "spike counts", "threshold crossings")
    if _NO_UNIT.fullmatch(unit):
        whole = np.dtype(getattr(group["data"], "dtype", float)).kind in "iub"
        return whole and bool(_NEURAL.search(path.rpartition("/")[2]))
    return bool(_COUNTED.search(unit)) and not _NOT_COUNTED.search(unit)


def holds_responses(group: Node, path: str) -> bool:
    """Tell a series of neural activity from one of behaviour, images or waveforms."""
    if is_binned_spikes(group):
        return True
    if not is_series(group) or group.get("data") is None or len(group["data"].shape) > 2:
        return False
    if neurodata_type(group) == "SpikeEventSeries" or path.startswith("stimulus/"):
        return False
    if region_of(group) is not None or _unit(group).lower() == "spikes/s":
        return True
    # A wheel or a lick sensor counts as well, in one channel.
    named = _NEURAL.search(path.rpartition("/")[2]) or _NEURAL.search(
        _unit(group).rstrip("s") + " "
    )
    several = len(group["data"].shape) == 2 and "behavior" not in path
    return holds_counts(group, path) and bool(named or several)


def time_is_last(group: Node) -> bool:
    """Return whether the channels are on the first axis, by design or by a writer's mistake."""
    shape = tuple(group["data"].shape)
    if is_binned_spikes(group) or len(shape) != 2:
        return is_binned_spikes(group)
    if group.get("timestamps") is not None:
        return shape[0] != np.prod(group["timestamps"].shape) == shape[1]
    region = region_of(group)
    return region is not None and shape[1] != np.prod(region.shape) == shape[0]


def size_of(group: Node, path: str) -> tuple[int, int]:
    """Return the numbers of samples and of channels."""
    if group.get("data") is None:
        raise FileError(f"/{path}/data is a link to something that is not there.")
    shape = tuple(group["data"].shape)
    kind = np.dtype(getattr(group["data"], "dtype", float)).kind
    n_axes = (3,) if "event_timestamps" in group else (1, 2)
    if len(shape) not in n_axes or not all(shape) or kind not in "biuf":
        raise FileError(
            f"/{path} has the shape {shape}. Responses need numbers by time and channel, so choose "
            "another --series."
        )
    if time_is_last(group):
        return int(np.prod(shape[1:])), shape[0]
    return shape[0], int(np.prod(shape[1:]))


def _number(node: Node, name: str, default: float) -> float:
    """Read an attribute as it was typed: a float32 0.1 is 0.1."""
    value = node.attrs.get(name)
    return default if value is None else float(str(np.ravel(value)[0].astype(str)))


def _time_first(data: Node, spans: Sequence[Span], channels: slice) -> Iterator[Array]:
    for block in chunks.read_spans(data, spans, channels):
        yield block.reshape(len(block), -1)


def _time_last(data: Node, spans: Sequence[Span], channels: slice) -> Iterator[Array]:
    per_event = int(np.prod(data.shape[2:]))
    for start, stop in spans:
        first, last = start // per_event, -(-stop // per_event)
        block = np.asarray(data[channels, first:last])
        yield block.reshape(len(block), -1).T[start - first * per_event : stop - first * per_event]


def _of_rows(read: Reader, rows: Array, spans: Sequence[Span], channels: slice) -> Iterator[Array]:
    """Read as if only `rows` were stored."""
    stored = [(int(rows[start]), int(rows[stop - 1]) + 1) for start, stop in spans]
    for block, (start, stop) in zip(read(stored, channels), spans, strict=True):
        yield block[rows[start:stop] - rows[start]]


def _regular(start: float, rate: float, n: int, path: str) -> Regular:
    if not (np.isfinite([start, rate]).all() and rate > 0):
        raise FileError(f"/{path} starts at {start:g} s with a rate of {rate:g}, so has no times.")
    return Regular(start, rate, n)


def _binned_clock(group: Node, path: str, n: int) -> Clock | AroundEvents:
    width = _number(group, "bin_width_in_ms", np.nan) / 1000
    start = _number(group, "start_time_in_ms", 0) / 1000
    clock = _regular(start, 1 / width if width else np.nan, n, path)
    if "event_timestamps" not in group:
        return clock
    events = np.ravel(group["event_timestamps"][()]).astype(float)
    if len(events) != group["data"].shape[1] or not np.isfinite(events).all():
        raise FileError(f"/{path} needs a time for each of its {group['data'].shape[1]} events.")
    offset = _number(group, "event_to_bin_offset_in_ms", 0) / 1000
    return AroundEvents(events, offset, width, group["data"].shape[2])


def _stamped(group: Node, path: str, n: int, notes: list[str]) -> tuple[Stamped, Array | None]:
    """Return the clock, and the samples that have a time unless all do."""
    check_size(f"/{path} has too many timestamps.", samples=n)
    stored = np.ravel(chunks.read_whole(group["timestamps"]))
    if len(stored) != n:
        raise FileError(f"/{path} has {n:,} samples but {len(stored):,} timestamps.")
    rows = None if np.isfinite(stored).all() else np.flatnonzero(np.isfinite(stored))
    times = np.asarray(stored if rows is None else stored[rows], float)
    if len(times) < 2 or times[0] == times[-1]:
        raise FileError(f"/{path} needs at least two different timestamps.")
    if (back := times[1:] < times[:-1]).any():
        at = int(back.argmax())
        raise FileError(
            f"The timestamps of /{path} run backwards, first from {times[at]:g} to "
            f"{times[at + 1]:g} s, so its samples cannot be placed. Put them on one clock."
        )
    note = f"/{path} has {plural(n - len(times), 'sample')} with no time, which were skipped."
    if rows is not None and note not in notes:
        notes.append(warn(note))
    coarse = stored.dtype == np.float32
    return Stamped(times, float(np.spacing(np.float32(abs(times).max()))) if coarse else 0), rows


def _chunk(data: Node, transposed: bool) -> tuple[int, int]:
    shape = getattr(data, "chunks", None)
    if not shape or not all(isinstance(size, int) for size in shape):
        return (1, 0) if not transposed else (int(np.prod(data.shape[2:])), 64)
    if transposed:
        return int(shape[1] * np.prod(data.shape[2:])), shape[0]
    return shape[0], int(np.prod(shape[1:]))


def read_samples(group: Node, path: str, notes: list[str]) -> Samples:
    """Describe a series. Its values are read later, while the file is still open."""
    (n, n_channels), data, transposed = size_of(group, path), group["data"], time_is_last(group)
    read: Reader = partial(_time_last if transposed else _time_first, data)
    note = f"/{path} has time on its last axis; it was moved to the first."
    if transposed and not is_binned_spikes(group) and note not in notes:
        notes.append(warn(note))
    if is_binned_spikes(group):
        clock = _binned_clock(group, path, n)
    elif group.get("timestamps") is not None:
        clock, rows = _stamped(group, path, n, notes)
        read = read if rows is None else partial(_of_rows, read, rows)
    elif (start := group.get("starting_time")) is not None:
        clock = _regular(float(text(start[()])), _number(start, "rate", np.nan), n, path)
    else:
        raise FileError(f"/{path}/timestamps is a link to something that is not there.")
    scale = np.full(n_channels, _number(data, "conversion", 1))
    if group.get("channel_conversion") is not None:
        each = np.ravel(group["channel_conversion"][()])
        if len(each) != n_channels:
            raise FileError(f"/{path}/channel_conversion needs a value for each channel.")
        scale = scale * each
    if not np.isfinite([*scale, offset := _number(data, "offset", 0)]).all() or not scale.any():
        raise FileError(f"/{path} has a conversion or an offset that gives no values.")
    counts = holds_counts(group, path)
    unit = _unit(group) or "a.u."
    return Samples(path, read, clock, unit, counts, scale, offset, _chunk(data, transposed))
