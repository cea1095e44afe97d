"""The journal of an append: enough to undo it, and to tell whether it belongs to a file."""

import hashlib
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import numpy as np

from nwbfi.nwb.overlay import PAGE, Overlay, read_at

_FORMAT = 1
_SAMPLED = 64  # pages at the start, and as many across the file, that help to identify it


def journal_path(path: Path) -> Path:
    """Return where the journal of a file lies: beside the file itself, not beside a link to it."""
    real = path.resolve()
    return real.with_name(f"{real.name}.nwbfi-journal")


def _sha(data: bytes | bytearray) -> bytes:
    return hashlib.sha256(data).digest()


def _pages_digest(file: io.FileIO, offsets: list[int], size: int) -> bytes:
    return _sha(b"".join(_sha(read_at(file, at, min(PAGE, size - at))) for at in offsets))


@dataclass(frozen=True)
class Journal:
    """The pages that an append overwrites, before and after, and digests of their surroundings."""

    old_size: int
    new_size: int
    offsets: list[int]
    before: list[bytes]
    after: list[bytes]
    witnesses: list[int]  # unchanged pages: those that the append read, and a sample
    witness_digest: bytes
    tail_digest: bytes

    @classmethod
    def of(cls, overlay: Overlay, file: io.FileIO) -> Self:
        """Describe the change that an overlay holds."""
        offsets = sorted(at for at, page in overlay.pages.items() if page != overlay.original(at))
        every = range(0, overlay.old_size, PAGE)
        sampled = {*every[:_SAMPLED], *every[:: len(every) // _SAMPLED + 1], *every[-1:]}
        witnesses = sorted((overlay.consulted | sampled) - set(offsets))
        return cls(
            overlay.old_size,
            overlay.old_size + len(overlay.tail),
            offsets,
            [overlay.original(at) for at in offsets],
            [bytes(overlay.pages[at]) for at in offsets],
            witnesses,
            _pages_digest(file, witnesses, overlay.old_size),
            _sha(overlay.tail),
        )

    def to_bytes(self) -> bytes:
        """Pack the journal as an uncompressed npz archive, whose checksums reveal any damage."""
        buffer = io.BytesIO()
        np.savez(
            buffer,
            header=np.array([_FORMAT, self.old_size, self.new_size], np.int64),
            offsets=np.array(self.offsets, np.int64),
            witnesses=np.array(self.witnesses, np.int64),
            before=np.frombuffer(b"".join(self.before), np.uint8),
            after=np.frombuffer(b"".join(self.after), np.uint8),
            digests=np.frombuffer(self.witness_digest + self.tail_digest, np.uint8),
        )
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self | None:
        """Unpack a journal; None if it is damaged or is not one."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as parts:
                version, old_size, new_size = parts["header"].tolist()
                offsets, witnesses = parts["offsets"].tolist(), parts["witnesses"].tolist()
                before, after, digests = (
                    parts[k].tobytes() for k in ("before", "after", "digests")
                )
        except (ValueError, KeyError, OSError, EOFError, TypeError, zipfile.BadZipFile):
            return None
        if version != _FORMAT:
            return None
        old, new = (
            [pages[k * PAGE : (k + 1) * PAGE] for k in range(len(offsets))]
            for pages in (before, after)
        )
        return cls(old_size, new_size, offsets, old, new, witnesses, digests[:32], digests[32:])

    def state_of(self, file: io.FileIO) -> Literal["finished", "unfinished", "foreign"]:
        """Tell how far the append got, or that this is not the file it left behind."""
        size = file.seek(0, io.SEEK_END)
        if not self.old_size <= size <= self.new_size:
            return "foreign"
        if _pages_digest(file, self.witnesses, self.old_size) != self.witness_digest:
            return "foreign"
        pages = [
            read_at(file, at, len(old)) for at, old in zip(self.offsets, self.before, strict=True)
        ]
        if pages == self.before:
            return "unfinished"
        # Old pages are only touched once the whole tail is on disk.
        if _sha(read_at(file, self.old_size, size - self.old_size)) != self.tail_digest:
            return "foreign"
        if pages == self.after:
            return "finished"
        now, old, new = (
            np.frombuffer(b"".join(p), np.uint8) for p in (pages, self.before, self.after)
        )
        return "unfinished" if np.all((now == old) | (now == new)) else "foreign"
