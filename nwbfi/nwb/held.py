"""Spike trains that were read while a file is open, so that later work need not read them again."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import IO

import numpy as np

from nwbfi.core.columns import Array

_IN_MEMORY = 2**27  # bytes


class HeldTrains:
    """Keeps trains by row: in memory up to a limit, and then in a temporary file if `spills`."""

    def __init__(self) -> None:
        self.wanted = False  # even where reading them again would be cheap
        self.spills = False
        self._memory: dict[int, Array] = {}
        self._buffers: dict[int, int] = {}  # the size of each array that a train is a view of
        self._n_bytes = 0
        self._file: IO[bytes] | None = None
        self._spilled: dict[int, tuple[int, int]] = {}  # each train's position and length

    def _keep(self, row: int, train: Array, costly: bool) -> None:
        buffer = train.base if isinstance(train.base, np.ndarray) else train
        more = 0 if id(buffer) in self._buffers else buffer.nbytes
        if self._n_bytes + more <= _IN_MEMORY:
            self._memory[row], self._buffers[id(buffer)] = train, buffer.nbytes
            self._n_bytes += more
        elif self.spills and costly:
            self.spills = False
            with suppress(OSError):  # a full disk only means reading again
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                position = self._file.seek(0, 2)
                if self._file.write(np.ascontiguousarray(train).data) == train.nbytes:
                    self._spilled[row], self.spills = (position, len(train)), True

    def _kept(self, row: int) -> Array:
        if row in self._memory or self._file is None:
            return self._memory[row]
        position, length = self._spilled[row]
        self._file.seek(position)
        return np.frombuffer(self._file.read(8 * length), float)

    def trains(
        self, rows: Sequence[int], read: Callable[[Sequence[int]], Iterator[Array]], costly: bool
    ) -> Iterator[Array]:
        """Yield the trains of some rows, reading only the new ones. `costly`: it is compressed."""
        is_new = [row not in self._memory and row not in self._spilled for row in rows]
        fresh = read([row for row, new in zip(rows, is_new, strict=True) if new])
        for row, new in zip(rows, is_new, strict=True):
            train = next(fresh) if new else self._kept(row)
            if new and (costly or self.wanted):
                self._keep(row, train, costly)
            yield train
        if any(is_new):
            yield from fresh  # nothing, but it lets the reader finish

    def close(self) -> None:
        """Delete the temporary file."""
        if self._file is not None:
            self._file.close()
