"""Which columns and series an analysis reads, so that only a change to those outdates it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SPIKES = "/spike_times"
"""Noted by an analysis that reads spike times itself, where others are given responses."""

_used: ContextVar[set[str] | None] = ContextVar("names_used", default=None)


def note_use(*names: str) -> None:
    """Say that the running analysis depends on these."""
    if (used := _used.get()) is not None:
        used.update(names)


def is_tracking() -> bool:
    """Return whether an analysis is running."""
    return _used.get() is not None


@contextmanager
def tracking() -> Iterator[set[str]]:
    """Yield the set that gathers the names which the work inside uses."""
    used: set[str] = set()
    token = _used.set(used)
    try:
        yield used
    finally:
        _used.reset(token)
