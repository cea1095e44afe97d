"""Progress of long work, on stderr: a bar in a terminal or notebook, and a few lines in a log."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from nwbfi.core.streams import write_line

T = TypeVar("T")

_LOG_INTERVAL = 10.0  # seconds between lines where there is no terminal
_SLOW = 0.5  # seconds
_hidden: ContextVar[bool] = ContextVar("progress_hidden", default=False)


@contextmanager
def hidden() -> Iterator[None]:
    """Show no progress for the work inside, as in a worker process."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def progress_if_slow(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Like `progress`, for work that is mostly over at once: it shows after half a second."""
    began, due = time.monotonic(), 0
    shown: list[Callable[[int], None]] = []
    with ExitStack() as stack:

        def advance(steps: int) -> None:
            nonlocal due
            due += steps
            if not shown and time.monotonic() - began > _SLOW:
                shown.append(stack.enter_context(progress(label, total)))
            if shown:
                shown[0](due)
                due = 0

        yield advance


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of further steps done. Only the outermost shows."""
    if _hidden.get():
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with hidden():
        if console.is_terminal or console.is_jupyter:
            with Progress(console=console, transient=True, redirect_stdout=False) as bar:
                task = bar.add_task(escape(label), total=total)
                yield lambda steps: bar.advance(task, steps)
            return
        done, shown = 0, time.monotonic()

        def advance(steps: int) -> None:
            nonlocal done, shown
            done += steps
            if time.monotonic() - shown >= _LOG_INTERVAL:
                shown = time.monotonic()
                write_line(sys.stderr, f"{label}: {done:,} of {total:,}")

        yield advance


def with_progress(label: str, items: Iterable[T], total: int) -> Iterator[T]:
    """Yield the items, with their progress shown if they turn out to be slow."""
    with progress_if_slow(label, total) as advance:
        for item in items:
            yield item
            advance(1)
