"""The analyses that the command line and recipes offer: one for each module in ``steps``.

Such a module has ``step(request, *, options...)``, which returns one Result, and ``KIND``, that
result's kind or a function from the options to it. Each option is ``Annotated`` with a `Help`.
"""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

from nwbfi.batch import steps as package

if TYPE_CHECKING:
    from nwbfi.core.result import Result


@dataclass(frozen=True)
class Step:
    """One analysis, from a Request and its own options to a Result."""

    run: Callable[..., "Result"]
    _kind: str | Callable[[Mapping[str, Any]], str]

    @property
    def options(self) -> list[inspect.Parameter]:
        """The step's own options."""
        return list(inspect.signature(self.run).parameters.values())[1:]

    def kind(self, given: Mapping[str, Any]) -> str:
        """Return the kind of result that these options lead to, which is its default name."""
        if isinstance(self._kind, str):
            return self._kind
        return self._kind({option.name: option.default for option in self.options} | dict(given))


def modules_in(folder: ModuleType) -> dict[str, ModuleType]:
    """Import the modules of a package, keyed by the name that the user types."""
    return {
        found.name.replace("_", "-"): importlib.import_module(f"{folder.__name__}.{found.name}")
        for found in pkgutil.iter_modules(folder.__path__)
    }


@cache
def steps() -> dict[str, Step]:
    """Return every step, by the name of its command."""
    return {name: Step(module.step, module.KIND) for name, module in modules_in(package).items()}
