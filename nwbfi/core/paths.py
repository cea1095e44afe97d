"""Paths with accents, under a locale that has none."""

import os
from typing import TypeVar

P = TypeVar("P")


def on_disk(path: P) -> P:
    """Return a path that the system can take: as it is, or else as the bytes of its UTF-8.

    Under an ASCII locale, Python cannot pass a name such as "é.nwb" to the system at all. Lists of
    paths are converted item by item, and any other value is returned as it is.
    """
    if isinstance(path, list | tuple):
        items = [on_disk(item) for item in path]
        return path if all(a is b for a, b in zip(items, path, strict=True)) else items  # type: ignore[return-value]
    if not isinstance(path, str | os.PathLike):
        return path
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        return type(path)(os.fsdecode(str(path).encode("utf-8", "surrogateescape")))  # type: ignore[call-arg]
    return path
