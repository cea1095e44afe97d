"""Work on several threads, for calls that release the GIL: inflating, searching and fetching.

The threads are daemons, so that Ctrl-C need not wait for one that is stuck on the network.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from itertools import chain, islice
from typing import TypeVar

from nwbfi.core.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_MOST = 16  # each holds a chunk in memory, and more than this many wait for the GIL


def n_threads() -> int:
    """Return the number in NWBFI_THREADS, or else that of the cores this process may use."""
    if stated := os.environ.get("NWBFI_THREADS", "").strip():
        if not stated.isdecimal() or not int(stated):
            raise InputError(f"NWBFI_THREADS must be a whole number from 1; it is {stated!r}.")
        return int(stated)
    usable = getattr(os, "sched_getaffinity", None)
    return min(_MOST, len(usable(0)) if usable else os.cpu_count() or 1)


def start(work: Callable[[], R]) -> Future[R]:
    """Begin some work on a thread of its own."""
    future: Future[R] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def finish(future: Future[R]) -> R:
    """Wait for a result, in steps, as Windows takes no Ctrl-C during a wait."""
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def in_parallel(
    function: Callable[[T], R], items: Iterable[T], width: int | None = None
) -> Iterator[R]:
    """Map a function over items in order, with at most `width` under way.

    The items are drawn on the calling thread, and only as they are needed. By default every core
    is kept busy.
    """
    if width is None:
        width = cores + 1 if (cores := n_threads()) > 1 else 1
    items = iter(items)
    first = list(islice(items, min(width, 2)))
    if len(first) < 2:
        yield from map(function, chain(first, items))
        return
    running = deque(start(partial(function, item)) for item in first)
    del first
    while running:
        more = islice(items, width - len(running))
        running.extend(start(partial(function, item)) for item in more)
        yield finish(running.popleft())
