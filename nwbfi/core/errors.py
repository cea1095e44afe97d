"""Errors and warnings, and the wording that they share."""

import difflib
import importlib
import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType, ModuleType

_PACKAGE = str(Path(__file__).parents[1])
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("warning_collectors", default=())
_silent: ContextVar[bool] = ContextVar("warnings_silenced", default=False)


class NwbfiError(Exception):
    """Base of every error that nwbfi raises on purpose. The message names the cause and the fix."""


class InputError(NwbfiError, ValueError):
    """An option or a data set that the requested analysis cannot work with."""


class FileError(NwbfiError, OSError):
    """A file that cannot be read, or cannot be written safely."""


class MissingExtraError(NwbfiError, ImportError):
    """An optional dependency that is not installed."""


class NwbfiWarning(UserWarning):
    """Something suspect in the data, or something left out of an analysis."""


def warn(message: str) -> str:
    """Give a warning. Inside a declared analysis it also goes into the result's notes.

    Parameters
    ----------
    message : str
        The cause, and the remedy.

    Returns
    -------
    str
        The message.

    Examples
    --------
    >>> import warnings, nwbfi
    >>> with warnings.catch_warnings(record=True, action="always") as given:
    ...     note = nwbfi.warn("Unit 3 is silent. Leave it out with --min-rate.")
    >>> given[0].category.__name__
    'NwbfiWarning'
    """
    for notes in _collectors.get():
        notes.append(message)
    if _silent.get():
        return message
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NwbfiWarning, stacklevel=level)
    return message


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Yield a list that gathers the warnings of the work inside. They are still given."""
    notes: list[str] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


@contextmanager
def silenced(wanted: bool = True) -> Iterator[None]:
    """Keep the warnings of the work inside from the user, and from the work around it."""
    if not wanted:
        yield
        return
    outer, silent = _collectors.set(()), _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(silent)
        _collectors.reset(outer)


def flag(option: str) -> str:
    """Spell an option as on the command line."""
    return f"--{option.replace('_', '-')}"


def shell_word(text: str) -> str:
    """Quote a word of a command that is to be pasted. Windows knows only double quotes."""
    quoted = shlex.quote(text)
    if sys.platform != "win32" or quoted == text:
        return quoted
    return '"' + text.replace('"', '\\"') + '"'


def show(value: object) -> str:
    """Write a value as a user would type it: text quoted, numbers plain."""
    if isinstance(value, str):
        return repr(str(value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def listing(values: Iterable[object], most: int = 12) -> str:
    """Join values with commas, cutting a long list short."""
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(show(item) for item in items[:most]) + more if items else "none"


def plural(count: int, noun: str) -> str:
    """Write '1 unit' or '3 units'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, name: object, available: Iterable[object]) -> InputError:
    """Build the error for a name that does not exist, with the closest and the ones that do."""
    names = list(available)
    folded = {str(other).casefold(): other for other in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {show(folded[close[0]])}?" if close else ""
    return InputError(f"There is no {what} {show(name)}.{hint} Available: {listing(names, 40)}.")


def check_choice(option: str, value: object, allowed: Iterable[object]) -> None:
    """Refuse a value that is not one of the allowed ones."""
    choices = list(allowed)
    if value not in choices:
        raise InputError(f"{option} must be one of {listing(choices)}; got {show(value)}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'In the nwbfi folder, run: pip install ".[{extra}]"'
        ) from error
