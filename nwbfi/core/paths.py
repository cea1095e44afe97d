"""Paths with accents, under a locale that has none."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

P = TypeVar("P")
F = TypeVar("F", bound=Callable[..., Any])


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


def taking_paths(function: F) -> F:
    """Pass a function's arguments through `on_disk`, where their annotations allow a path."""
    signature = inspect.signature(function)
    names = [
        name for name, one in signature.parameters.items() if "PathLike" in str(one.annotation)
    ]
    if not names:
        return function

    @functools.wraps(function)
    def with_paths(*args: Any, **kwargs: Any) -> Any:
        given = [
            on_disk(value) if name in names else value
            for name, value in zip(signature.parameters, args, strict=False)
        ]
        named = {name: on_disk(value) if name in names else value for name, value in kwargs.items()}
        return function(*given, *args[len(given) :], **named)

    return cast(F, with_paths)
