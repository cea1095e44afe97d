"""The bytes of a remote file: from memory, else from the disk, else in few and merged requests.

h5py holds its lock while it reads from here, and any thread may need that lock to collect garbage.
So `read_into` never waits for another thread. `fetching` does, and is called outside h5py.
"""

import re
from bisect import bisect_right, insort
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

from nwbfi.core import threads
from nwbfi.nwb.prefetching import Extent
from nwbfi.remote.cache import Shelf

PIECE = 16 * 2**20
"""Most bytes in one request, and so the most that a dropped connection costs."""

AT_ONCE = 8
"""Most requests under way."""

_LEAST_PIECE = 2**20  # a stretch is not shared among requests more finely than this
_GAP = 2**16  # unwanted bytes that are fetched to spare a request
_BEHIND, _AHEAD = 2**16, 2**18  # around bytes that HDF5 asks for unannounced
HEAD = 2 * _AHEAD  # what the first read of a file fetches
_FURTHEST_AHEAD = 2**21
_MEMORY = {True: 2**27, False: 2**30}  # with and without a cache on disk

Bytes = bytes | memoryview


def _merged(extents: Sequence[Extent], gap: int) -> list[Extent]:
    merged: list[Extent] = []
    for start, stop in sorted(one for one in extents if one[0] < one[1]):
        if merged and start <= merged[-1][1] + gap:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        else:
            merged.append((start, stop))
    return merged


def _requests(extents: Sequence[Extent]) -> list[Extent]:
    """Join extents that are close, and split long ones so that all connections have work."""
    merged = _merged(extents, _GAP)
    total = sum(stop - start for start, stop in merged)
    longest = min(PIECE, max(_LEAST_PIECE, -(-total // (AT_ONCE - 2))))  # two for odd ends
    requests: list[Extent] = []
    for start, stop in merged:
        n = -(-(stop - start) // longest)
        cuts = [start + (stop - start) * k // n for k in range(n + 1)]
        requests += pairwise(cuts)
    return requests


class Ranges:
    """Keeps what `fetch(start, stop)` returns, as pieces. No piece lies within another."""

    def __init__(self, fetch: Callable[[int, int], bytes], size: int, shelf: Shelf) -> None:
        self._fetch, self.size, self._shelf = fetch, size, shelf
        self._pieces: list[Extent] = []
        self._memory: OrderedDict[Extent, Bytes] = OrderedDict()
        self._n_held, self._ahead, self._following = 0, _AHEAD, 0
        for name in shelf.names():
            if found := re.fullmatch(r"(\d+)-(\d+)", name):
                self._add((int(found[1]), int(found[2])))

    def _piece_at(self, position: int) -> Extent | None:
        k = bisect_right(self._pieces, (position, self.size + 1)) - 1
        return self._pieces[k] if k >= 0 and position < self._pieces[k][1] else None

    def _add(self, piece: Extent) -> bool:
        if (other := self._piece_at(piece[0])) and other[1] >= piece[1]:
            return other == piece
        k = bisect_right(self._pieces, (piece[0], -1))
        while k < len(self._pieces) and self._pieces[k][1] <= piece[1]:
            del self._pieces[k]
        insort(self._pieces, piece)
        return True

    def _hold(self, piece: Extent, data: Bytes) -> None:
        if not self._add(piece) or piece in self._memory:
            return
        self._memory[piece] = data
        self._n_held += len(data)
        while self._n_held > _MEMORY[self._shelf.keeps] and len(self._memory) > 1:
            self._n_held -= len(self._memory.popitem(last=False)[1])

    def _missing(self, start: int, stop: int) -> Iterator[Extent]:
        start, stop = max(0, start), min(stop, self.size)
        while start < stop:
            if piece := self._piece_at(start):
                start = piece[1]
                continue
            k = bisect_right(self._pieces, (start, -1))
            end = min(stop, self._pieces[k][0] if k < len(self._pieces) else stop)
            yield start, end
            start = end

    def _download(self, piece: Extent) -> bytes:
        data = self._fetch(*piece)
        self._shelf.put("{}-{}".format(*piece), data)
        return data

    def _around(self, start: int, stop: int) -> Extent:
        """Choose what to fetch for an unannounced read. It grows while reads follow one another."""
        follows = 0 <= start - self._following < _BEHIND
        self._ahead = min(2 * self._ahead, _FURTHEST_AHEAD) if follows else _AHEAD
        end = min(max(stop, start + self._ahead), start + PIECE - _BEHIND)
        piece = next(gap for gap in self._missing(start - _BEHIND, end) if gap[1] > start)
        self._following = piece[1]
        return piece

    def _containing(self, start: int, stop: int) -> tuple[Extent, Bytes]:
        while piece := self._piece_at(start):
            if piece in self._memory:
                self._memory.move_to_end(piece)
                return piece, self._memory[piece]
            if (stored := self._shelf.get("{}-{}".format(*piece))) is not None:
                self._hold(piece, stored)
                return piece, stored
            self._pieces.remove(piece)
        piece = self._around(start, stop)
        self._hold(piece, data := self._download(piece))
        return piece, data

    def read_into(self, start: int, target: memoryview) -> int:
        """Fill a buffer from a position, as far as the file goes, and return how far that is."""
        position, stop = start, min(start + len(target), self.size)
        while position < stop:
            (first, last), data = self._containing(position, stop)
            end = min(stop, last)
            target[position - start : end - start] = memoryview(data)[
                position - first : end - first
            ]
            position = end
        return position - start

    @contextmanager
    def fetching(self, extents: Sequence[Extent]) -> Iterator[Callable[[Extent], None]]:
        """Fetch extents side by side, a few ahead of need. Yield a function that waits for one."""
        gaps = [gap for extent in _merged(extents, 0) for gap in self._missing(*extent)]
        planned = _requests(gaps)
        starts = [piece[0] for piece in planned]

        def overlapping(extent: Extent) -> list[Extent]:
            first = max(0, bisect_right(starts, extent[0]) - 1)
            nearby = planned[first : bisect_right(starts, extent[1] - 1)]
            return [piece for piece in nearby if piece[1] > extent[0]]

        queue = deque(dict.fromkeys(piece for one in extents for piece in overlapping(one)))
        due = set(queue)
        running: deque[tuple[Extent, Future[bytes]]] = deque()

        def top_up() -> None:
            while queue and len(running) < AT_ONCE:
                piece = queue.popleft()
                running.append((piece, threads.start(partial(self._download, piece))))

        def wait_for(extent: Extent) -> None:
            while due and not due.isdisjoint(overlapping(extent)):
                piece, future = running.popleft()
                self._hold(piece, threads.finish(future))
                due.remove(piece)
                top_up()

        top_up()
        try:
            yield wait_for
        except Exception:  # but after Ctrl-C nothing is waited for
            wait([future for _, future in running])
            raise
