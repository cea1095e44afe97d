"""One call of each declared analysis on a simulated file. Each module has ``EXAMPLES``."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

TASK = {"align": "stim_on", "window": (0, 1)}


class Example(NamedTuple):
    """`session` makes the recording, and `call` takes it once it has been read from a file.

    `options` ask the analysis's command or recipe entry for the same; None if it has no command.
    `before` holds earlier entries of the recipe, as (command, options).
    """

    session: Callable[[], Any]
    call: Callable[[Any], Any]
    options: dict[str, Any] | None = None
    before: tuple[tuple[str, dict[str, Any]], ...] = ()
    repeatable: bool = True


def every_example():
    found = {}
    for module in pkgutil.iter_modules(__path__):
        found |= importlib.import_module(f"{__name__}.{module.name}").EXAMPLES
    return found
