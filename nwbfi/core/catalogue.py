"""Every declared analysis: nwbfi's own, and those of a lab's installed packages or script.

``index.json`` lists nwbfi's own, so that they can be named without loading a numerical library.
Only modules that it or an installed package names are ever imported, never one that a file names.
"""

import importlib
import json
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nwbfi.core.errors import InputError, warn

if TYPE_CHECKING:
    from nwbfi.core.declaration import Declaration

INDEX = Path(__file__).with_name("index.json")
ENTRY_POINTS = "nwbfi.analyses"

_declared: dict[str, "Declaration"] = {}


@cache
def _index() -> dict[str, dict[str, Any]]:
    return json.loads(INDEX.read_text(encoding="utf-8"))


def entry_of(declared: "Declaration") -> dict[str, Any]:
    """Return what the index holds of an analysis."""
    fields = ("module", "kind", "command", "when", "stored_as", "summary")
    return {name: getattr(declared, name) for name in fields}


def register(declared: "Declaration") -> None:
    """Add an analysis. A lab's may replace its own earlier one, as in a notebook, but no other."""
    if not declared.built_in:
        others = [_declared[declared.name]] if declared.name in _declared else []
        taken = declared.name in _index() or any(
            declared.kind == entry["kind"] or (declared.command or "") == entry["command"]
            for entry in _index().values()
        )
        if taken or any(other.module != declared.module for other in others):
            raise InputError(
                f"The name or the command of {declared.name!r} belongs to another analysis. "
                "Choose another."
            )
    _declared[declared.name] = declared


@cache
def entry_points() -> metadata.EntryPoints:
    """Return the analyses that installed packages offer, by command, without loading them."""
    return metadata.entry_points(group=ENTRY_POINTS)


@cache
def _load_packages() -> None:
    for entry in entry_points():
        try:
            entry.load()
        except Exception as error:  # one broken package must not stop the rest
            warn(f"The analysis {entry.name!r} of {entry.value} cannot be loaded: {error}")


def _entries(with_packages: bool) -> dict[str, dict[str, Any]]:
    if with_packages:
        _load_packages()
    own = {name: entry_of(one) for name, one in _declared.items() if not one.built_in}
    return _index() | own


def find(name: str) -> "Declaration | None":
    """Return the analysis whose function has this name."""
    if name in _index():
        importlib.import_module(_index()[name]["module"])
    elif name not in _declared:
        _load_packages()
    return _declared.get(name)


def _having(field: str, value: str) -> list[str]:
    for with_packages in (False, True):
        entries = _entries(with_packages).items()
        if names := [name for name, entry in entries if entry[field] == value]:
            return names
    return []


def _loaded(names: list[str]) -> list["Declaration"]:
    return [found for name in names if (found := find(name))]


def everything() -> list["Declaration"]:
    """Load and return all analyses."""
    return _loaded(list(_entries(True)))


def of_kind(kind: str) -> list["Declaration"]:
    """Return the analyses that give results of a kind, the one of that name first."""
    return _loaded(sorted(_having("kind", kind), key=lambda name: name != kind))


def of_command(command: str) -> list["Declaration"]:
    """Return the analyses that a command serves, its default first."""
    return sorted(_loaded(_having("command", command)), key=lambda one: one.when is not None)


def commands() -> dict[str, str]:
    """Return each command's summary, loading nothing."""
    offered = {entry.name: f"From {entry.module}." for entry in entry_points()}
    entries = [entry for entry in _entries(False).values() if entry["command"]]
    offered |= {entry["command"]: entry["summary"] for entry in entries if entry["when"] is None}
    return dict(sorted(offered.items()))


def nwb_type(kind: str) -> str:
    """Return the NWB type that a kind of result is stored as."""
    types = {entry["stored_as"] for entry in _entries(False).values() if entry["kind"] == kind}
    return next(iter(types - {"AnalysisResult"}), "AnalysisResult")
