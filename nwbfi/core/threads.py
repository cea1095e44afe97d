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
from queue import SimpleQueue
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


def _settle(future: Future[R], work: Callable[[], R]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


def start(work: Callable[[], R]) -> Future[R]:
    """Begin some work on a thread of its own."""
    future: Future[R] = Future()
    threading.Thread(target=_settle, args=(future, work), daemon=True).start()
    return future


def finish(future: Future[R]) -> R:
    """Wait for a result, in steps, as Windows takes no Ctrl-C during a wait."""
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def _serve(tasks: SimpleQueue[Callable[[], None] | None]) -> None:
    for task in iter(tasks.get, None):
        task()
        del task  # and what it holds, while this thread waits


def in_parallel(
    function: Callable[[T], R], items: Iterable[T], width: int | None = None
) -> Iterator[R]:
    """Map a function over items in order, on up to `width` threads. Default: one for each core.

    The items are drawn on the calling thread, a few ahead of the results.
    """
    width, items = width or n_threads(), iter(items)
    first = list(islice(items, min(width, 2)))
    alone, items = len(first) < 2, chain(iter(first), items)
    del first
    if alone:
        yield from map(function, items)
        return
    tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
    due: deque[Future[R]] = deque()
    n_started = 0
    try:
        for item in items:
            due.append(Future())
            tasks.put(partial(_settle, due[-1], partial(function, item)))
            if n_started < width:
                n_started += 1
                threading.Thread(target=_serve, args=(tasks,), daemon=True).start()
            if len(due) > width + 1:
                yield finish(due.popleft())
        while due:
            yield finish(due.popleft())
    finally:
        for future in due:
            future.cancel()
        for _ in range(n_started):
            tasks.put(None)
