"""Checking what a MATLAB file would unpack to, before any library loads it."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any

from nwbfi.core.errors import FileError
from nwbfi.formats.inflation import ARRAY_FLOOR, check_inflation

_FIX = "If it is real, save only the variables that are needed, with '-v6' or '-nocompression'."
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 14, 16, 17, 18}
_CONTAINERS, _SPARSE, _OPAQUE = (1, 2, 3), 5, 17
_ITEM = {4: 4, 6: 8, 7: 4, 8: 1, 9: 1, 10: 2, 11: 2, 12: 4, 13: 4, 14: 8, 15: 8}  # bytes, by class
_ARRAY = 400  # bytes that an array costs beside its values
_DEEPEST = 50
_STEP = 1 << 14  # packed bytes, which unpack to 17 MB at most


class _Budget:
    def __init__(self, path: Path) -> None:
        self.path, self.size, self.spent = path, path.stat().st_size, 0

    def spend(self, cost: int) -> None:
        self.spent += cost
        check_inflation(self.path, self.spent, self.size, ARRAY_FLOOR, _FIX)


def _inflated(packed: memoryview, budget: _Budget, before: int) -> bytes:
    inflater, size = zlib.decompressobj(), 0
    for start in range(0, len(packed), _STEP):  # first without keeping it
        size += len(inflater.decompress(packed[start : start + _STEP]))
        seen = before + min(start + _STEP, len(packed))
        check_inflation(budget.path, budget.spent + size, seen, ARRAY_FLOOR, _FIX)
    return zlib.decompressobj().decompress(packed)


def _check_matrix(
    data: Any, start: int, stop: int, order: str, budget: _Budget, depth: int
) -> None:
    """Walk an array's elements, whose types and sizes the readers take on trust."""
    if depth > _DEEPEST:
        raise ValueError(f"it is nested more than {_DEEPEST} deep")
    budget.spend(_ARRAY)
    at, number, kind = start, 0, 0
    while at + 8 <= stop:
        code, size = struct.unpack_from(f"{order}II", data, at)
        small = code >> 16
        code, size, body = (code & 0xFFFF, small, at + 4) if small else (code, size, at + 8)
        if code not in _TYPES or body + size > stop:
            raise ValueError("an element is of no known type, or runs past its array")
        if code == _MATRIX:
            if number < 2 or kind in _ITEM or kind == _SPARSE:
                raise ValueError("an array stands where numbers should")
            _check_matrix(data, body, body + size, order, budget, depth + 1)
        elif number == 0:
            kind = struct.unpack_from(f"{order}I", data, body)[0] & 0xFF
        elif number == 1 and kind not in (_SPARSE, _OPAQUE):
            count = math.prod(struct.unpack_from(f"{order}{min(size // 4, 32)}I", data, body))
            budget.spend(count * (64 if kind in _CONTAINERS else _ITEM.get(kind, 8)))
        elif number > 3:
            budget.spend(_ARRAY)
        at, number = at + 8 if small else body + size + -size % 8, number + 1
    if kind in _ITEM and number < 4:
        raise ValueError("an array has no values")


def _check_version_5(path: Path, order: str) -> None:
    data, budget, at = memoryview(path.read_bytes()), _Budget(path), 128
    while at + 8 <= len(data):
        code, size = struct.unpack_from(f"{order}II", data, at)
        if at + 8 + size > len(data):
            raise EOFError("it ends inside a variable")
        element: Any = data[at : at + 8 + size]
        if code == _COMPRESSED:
            element = _inflated(element[8:], budget, at)
        _check_matrix(element, 8, len(element), order, budget, 0)
        at += 8 + size


def _check_version_73(path: Path) -> None:
    import h5py

    budget, costs = _Budget(path), {}  # type: ignore[var-annotated]

    def visit(node: Any, file: Any, depth: int) -> None:
        if depth > _DEEPEST:
            raise ValueError(f"it is nested more than {_DEEPEST} deep, or in a circle")
        if (address := h5py.h5o.get_info(node.id).addr) in costs:  # it is loaded once for each use
            budget.spend(costs[address])
            return
        before = budget.spent
        budget.spend(10 * _ARRAY if depth else 0)
        if isinstance(node, h5py.Group):
            for name in node:
                if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                    raise FileError(f"{path} links to data elsewhere, which is not followed.")
                if name != "#refs#":
                    visit(node[name], file, depth + 1)
        elif node.external or node.is_virtual:
            raise FileError(f"{path} links to data elsewhere, which is not followed.")
        else:
            cost = math.prod(node.chunks or ()) * node.dtype.itemsize
            cost = max(cost, math.prod(node.shape or ()) * node.dtype.itemsize)
            check_inflation(path, cost, node.id.get_storage_size(), ARRAY_FLOOR, _FIX)
            budget.spend(cost)
            if node.dtype == object:
                budget.spend(node.size * _ARRAY)
                for reference in node[()].flat:
                    visit(file[reference], file, depth + 1)
            elif node.size <= 32 and node.attrs.get("MATLAB_empty"):
                budget.spend(8 * math.prod(node[()].ravel().tolist()))
        costs[address] = (
            (budget.spent - before) if depth < 3 or budget.spent - before > 20 * _ARRAY else _ARRAY
        )

    with h5py.File(path, "r") as file:
        visit(file, file, 0)


def is_hdf5(head: bytes) -> bool:
    """Tell a file of version 7.3 by its first 128 bytes. Not every writer says so in the text."""
    return head.startswith(b"MATLAB 7.3") or head[124:128] in (b"\0\2IM", b"\2\0MI")


def check_matlab(path: Path) -> None:
    """Refuse a MATLAB file that is out of proportion to its size, or whose frame is broken."""
    with path.open("rb") as file:
        head = file.read(128)
    if is_hdf5(head):
        _check_version_73(path)
    else:
        _check_version_5(path, "<" if head[126:] == b"IM" else ">")
