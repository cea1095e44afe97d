"""The container of MonkeyLogic's .bhv2 files: MATLAB variables, one after another.

Each has a name, a type, a size and its content. No maintained library reads it.
"""

import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from nwbfi.formats.matlab.variables import objects

_TYPES = {"double": "<f8", "single": "<f4", "logical": "u1", "char": "u1"}
_TYPES |= {f"{sign}int{8 * n}": f"<{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)}
_LONGEST_NAME, _MOST_AXES, _DEEPEST = 255, 16, 40
_SMALLEST = 24  # bytes of a variable with nothing in it


class Parser:
    """Reads variables into the plain forms of `matlab.variables`. Every size is checked first."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def _take(self, size: int) -> int:
        if size > len(self.data) - self.at:
            raise EOFError(f"{size:,} bytes are announced at byte {self.at:,}")
        self.at += size
        return self.at - size

    def _count(self, most: float = math.inf) -> int:
        (count,) = struct.unpack_from("<Q", self.data, self._take(8))
        if count > most:
            raise ValueError(f"a size of {count:,} at byte {self.at - 8:,} cannot be")
        return int(count)

    def _name(self) -> str:
        start = self._take(self._count(_LONGEST_NAME))
        return self.data[start : self.at].decode("latin-1")

    def _check_room(self, variables: int) -> None:
        if variables * _SMALLEST > len(self.data) - self.at:
            raise EOFError(f"{variables:,} variables are announced at byte {self.at:,}")

    def _variable(self, depth: int) -> tuple[str, Any]:
        if depth > _DEEPEST:
            raise ValueError(f"variables are nested more than {_DEEPEST} deep")
        name, kind = self._name(), self._name()
        shape = [self._count(2**40) for _ in range(self._count(_MOST_AXES))]
        size = math.prod(shape)
        if kind == "struct":
            n_fields = self._count()
            self._check_room(size * n_fields)
            if not n_fields or not size:
                return name, {}
            records = [
                dict(self._variable(depth + 1) for _ in range(n_fields)) for _ in range(size)
            ]
            return name, records[0] if size == 1 else objects(records)
        if kind == "cell":
            self._check_room(size)
            items = objects([self._variable(depth + 1)[1] for _ in range(size)])
            return name, np.atleast_1d(items.reshape(shape, order="F").squeeze()) if size else items
        if kind in ("function_handle", "containers.Map"):  # stored as text, and as keys and values
            for _ in range(1 if kind == "function_handle" else 2):
                self._variable(depth + 1)
            return name, None
        if kind not in _TYPES:
            raise ValueError(f"the variable {name!r} has the unknown type {kind!r}")
        dtype = np.dtype(_TYPES[kind])
        values = np.frombuffer(self.data, dtype, size, self._take(size * dtype.itemsize))
        if kind == "char":
            return name, _text(values.reshape(shape, order="F").tobytes() if size else b"")
        values = values != 0 if kind == "logical" else values
        if size <= 1:
            return name, values.item() if size else np.zeros(0)
        return name, values.reshape(shape, order="F").squeeze()

    def variables(self) -> Iterator[tuple[str, Any]]:
        """Yield each name and value. Raises EOFError where the data ends inside one."""
        while self.at < len(self.data):
            yield self._variable(0)


def _text(raw: bytes) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
