"""A view of a file that keeps every write in memory, so that h5py can edit without touching it."""

import io
from typing import Any

PAGE = 4096


def read_at(file: io.FileIO, offset: int, length: int) -> bytes:
    """Read up to `length` bytes at an offset."""
    file.seek(offset)
    data = b""
    while len(data) < length and (part := file.read(length - len(data))):
        data += part
    return data


class Overlay(io.RawIOBase):
    """Changed pages of the original, and a tail of bytes past its end.

    The view never shrinks below the original: HDF5 ignores bytes past what it has allocated.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position = file, 0
        self.old_size = file.seek(0, io.SEEK_END)
        self.pages: dict[int, bytearray] = {}  # by offset
        self.tail = bytearray()
        self.consulted: set[int] = set()  # offsets of the original's pages that were read

    def original(self, offset: int) -> bytes:
        """Return a page as it is on disk."""
        return read_at(self._file, offset, min(PAGE, self.old_size - offset))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.old_size + len(self.tail))[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        done = 0
        while done < len(view) and self._position < self.old_size:
            skip = self._position % PAGE
            offset = self._position - skip
            self.consulted.add(offset)
            part = (self.pages.get(offset) or self.original(offset))[skip : skip + len(view) - done]
            if not part:
                raise OSError("the file shrank while it was being read")
            view[done : done + len(part)] = part
            done, self._position = done + len(part), self._position + len(part)
        if done < len(view):
            start, wanted = self._position - self.old_size, len(view) - done
            view[done:] = self.tail[start : start + wanted].ljust(wanted, b"\0")
            self._position += wanted
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        done = 0
        while done < len(view) and self._position < self.old_size:
            skip = self._position % PAGE
            offset = self._position - skip
            if offset not in self.pages:
                self.pages[offset] = bytearray(self.original(offset))
            count = min(len(self.pages[offset]) - skip, len(view) - done)
            self.pages[offset][skip : skip + count] = view[done : done + count]
            done, self._position = done + count, self._position + count
        if done < len(view):
            start, count = self._position - self.old_size, len(view) - done
            self.tail += bytes(max(0, start - len(self.tail)))
            self.tail[start : start + count] = view[done:]
            self._position += count
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        length = max(0, (self._position if size is None else size) - self.old_size)
        del self.tail[length:]
        self.tail += bytes(length - len(self.tail))
        return self.old_size + length
