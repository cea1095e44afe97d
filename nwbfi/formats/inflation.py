"""Refusing a file whose content is out of proportion to its size, before the memory is taken."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from nwbfi.core.errors import FileError

RATIO = 100
"""How many times its own size a file may unpack to, beyond a floor."""

TEXT_FLOOR, ARRAY_FLOOR = 4_000_000, 64_000_000
"""Bytes that any file may unpack to: of text, which is dear to parse, and of numbers."""

_STEP = 1 << 20


def check_inflation(path: Path | str, unpacked: float, packed: int, floor: int, fix: str) -> None:
    """Refuse content of more than `floor` bytes and `RATIO` times the bytes that hold it."""
    if unpacked > floor + RATIO * packed:
        raise FileError(
            f"{path} is too large for its size: {packed / 1e6:.3g} MB of it would unpack to "
            f"{unpacked / 1e6:,.0f} MB or more, and the limit is {floor / 1e6:g} MB plus {RATIO} "
            f"times that size. {fix}"
        )


def check_zip(file: Path | IO[bytes], path: Path, floor: int, fix: str) -> None:
    """Check an archive by the sizes that it states, beyond which it is never unpacked."""
    with zipfile.ZipFile(file) as archive:
        sizes = [(member.file_size, member.compress_size) for member in archive.infolist()]
    for unpacked, packed in [*sizes, (sum(s for s, _ in sizes), path.stat().st_size)]:
        check_inflation(path, unpacked, min(packed, path.stat().st_size), floor, fix)


def check_stream(
    read: Callable[[int], bytes], consumed: Callable[[], int], path: Path, floor: int, fix: str
) -> int:
    """Unpack a stream without keeping it, stop as soon as it is too much, and return its size."""
    size = 0
    while piece := read(_STEP):
        size += len(piece)
        check_inflation(path, size, consumed(), floor, fix)
    return size


def image_bytes(image: Any, path: Path) -> int:
    """Check an opened image by its header, and return the bytes of its pixels."""
    pixels = image.width * image.height
    check_inflation(path, 4 * pixels, path.stat().st_size, ARRAY_FLOOR, "Scale the image down.")
    return int(pixels * (1 if image.mode in ("1", "L") else 4))
