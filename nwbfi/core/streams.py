"""Writing to stdout and stderr, whatever their encoding, and whether or not anyone still reads."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

# Windows reports a write to a closed pipe as an invalid argument.
_CLOSED = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)


@contextmanager
def _reader_may_leave(stream: TextIO) -> Iterator[None]:
    """Let the work go on when a reader such as head has had enough."""
    try:
        yield
    except OSError as error:
        if error.errno not in _CLOSED:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def write_line(stream: TextIO, text: str) -> None:
    """Write a line for a person to read, with '?' for what her console cannot show."""
    encoding = stream.encoding or "utf-8"
    with _reader_may_leave(stream):
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def write_data(stream: TextIO, text: str) -> None:
    """Write text for a program to read: in UTF-8, and with its line ends as they are."""
    with _reader_may_leave(stream):
        stream.flush()
        if hasattr(stream, "buffer"):
            stream.buffer.write(text.encode("utf-8"))
        else:  # as in a notebook
            stream.write(text)
        stream.flush()
