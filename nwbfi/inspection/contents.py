"""The series that responses can be taken from, and the movies that fields can be mapped with."""

import math
from collections.abc import Iterator

import numpy as np

from nwbfi.core.clocks import AroundEvents
from nwbfi.core.errors import NwbfiError, listing, plural
from nwbfi.core.on_demand import shortest_name
from nwbfi.core.samples import Samples
from nwbfi.core.session import Session, store_of
from nwbfi.nwb import indexed_images, samples
from nwbfi.nwb.nodes import find
from nwbfi.nwb.units import units_tables

_MOST_TIMESTAMPS = 5_000_000  # that are read only to describe a series


def series_name(session: Session, path: str) -> str:
    """Return the shortest name that ``--series`` or ``--movie`` takes for a series."""
    return shortest_name(path, {*session.series, *store_of(session).response_series()})


def _timing(found: Samples) -> str:
    clock, stretches = found.clock, found.clock.stretches
    if isinstance(clock, AroundEvents):
        start, stop = clock.span
        around = plural(len(clock.events), "event")
        return f"bins of {clock.period:.6g} s from {start:g} to {stop:g} s around {around}"
    gaps = f", {plural(len(stretches) - 1, 'gap')}" if len(stretches) > 1 else ""
    span = f"from {stretches[0, 0]:.6g} to {stretches[-1, 1]:.6g} s{gaps}"
    return f"{plural(clock.n, 'sample')} at {1 / clock.period:.5g} Hz {span}"


def is_quick(session: Session, path: str) -> bool:
    """Return whether a series' clock is small enough to read at a glance."""
    with store_of(session).opened() as root:
        times = find(root, f"{path}/timestamps")
        return times is None or math.prod(times.shape) <= _MOST_TIMESTAMPS


def _described(session: Session, path: str) -> str:
    store = store_of(session)
    with store.opened() as root:
        group = find(root, path)
        n, n_channels = samples.size_of(group, path)
        size = plural(n_channels, "ROI" if "rois" in group else "channel")
        if not is_quick(session, path):
            return f"{size}, {plural(n, 'sample')}"
        found = samples.read_samples(group, path, store.notes)
    held = "spike counts, summed" if found.counts else f"in {found.unit}, averaged"
    return f"{size}, {_timing(found)}; {held}"


def response_series(session: Session, suspect: list[str]) -> list[str]:
    """List the series of neural activity."""
    lines = []
    for path in store_of(session).response_series():
        try:
            lines += [f"  {path}", f"      {_described(session, path)}"]
        except NwbfiError as error:
            lines += [f"  {path}"]
            suspect.append(str(error))
    return ["", "Series of responses, for --series", *lines] if lines else []


def other_units_tables(session: Session) -> list[str]:
    """List the units tables, if there are several."""
    with store_of(session).opened() as root:
        paths = units_tables(root)
    return ["", f"Units tables, for --units-table: {listing(paths)}"] if len(paths) > 1 else []


def movies(session: Session) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the path and the shape of each stimulus that is a series of stored images."""
    store = store_of(session)
    with store.opened() as root:
        for path in session.series:
            group = find(root, path)
            if group.get("data") is None:
                continue
            shape = tuple(group["data"].shape)
            if path in store.index_series():
                shape += indexed_images.frame_shape(root, path)
            elif not path.startswith("stimulus/presentation"):
                continue
            if len(shape) in (3, 4) and np.prod(shape):
                yield path, shape
