"""The entries at the end of a recipe, which analyse the results of all recordings together."""

import functools
import operator
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_origin

import numpy as np
import pandas as pd

from nwbfi.core import catalogue
from nwbfi.core.arguments import alternatives, annotations_of, check_arguments
from nwbfi.core.declaration import Declaration
from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.core.result import Result
from nwbfi.recipes.values import anchored, keys, table_name, typed
from nwbfi.steps.pairs import two_names
from nwbfi.steps.spelling import REQUIRED

# These have commands that are written by hand.
_COMMANDS = {"combine": "combine_results", "summarize": "study_summary"}
_UNTYPABLE = (pd.DataFrame, pd.Series, Result, np.ndarray)


@dataclass(frozen=True)
class Ending:
    """An analysis of many results, and its options."""

    name: str
    function: str
    options: dict[str, Any]
    result: str | None  # the analysis that it is given of each recording, where it takes one


def _data_types(declared: Declaration) -> list[Any]:
    first = next(iter(declared.parameters))
    return alternatives(annotations_of(declared.function).get(first, Any))


def _of_each_recording(declared: Declaration) -> list[Any]:
    """Return what an analysis takes for each recording, in a mapping by their names."""
    mappings = [kind for kind in _data_types(declared) if get_origin(kind) in (Mapping, dict)]
    return [one for kind in mappings for one in alternatives(get_args(kind)[1])]


def _takes_all_results(declared: Declaration) -> bool:
    return any(get_origin(kind) in (Mapping, dict) for kind in _of_each_recording(declared))


def declaration_of(entry: Any) -> Declaration | None:
    """Return the analysis of many results that an entry names; None for any other entry."""
    if isinstance(entry, Mapping) and len(entry) == 1:
        (entry,) = entry
    if not isinstance(entry, str):
        return None
    command = entry.replace("_", "-")
    named = catalogue.find(_COMMANDS.get(command, command.replace("-", "_")))
    for declared in [named] if named else catalogue.of_command(command):
        of_one_file = declared.built_in and declared.command is not None  # as compare_groups
        if Result in _of_each_recording(declared) and not of_one_file:
            return declared
    return None


def _value(name: str, annotation: Any, value: Any, folder: Path) -> Any:
    kinds = [kind for kind in alternatives(annotation) if kind not in _UNTYPABLE]
    if any(get_origin(kind) is os.PathLike or kind is Path for kind in kinds):
        return anchored(name, typed(name, Path, value), folder)
    if Sequence[tuple[str, str]] in kinds:
        listed = value if isinstance(value, list | tuple) else [value]
        one_pair = len(listed) == 2 and all(isinstance(x, str) and "," not in x for x in listed)
        value = (
            [listed] if one_pair else [two_names(x) if isinstance(x, str) else x for x in listed]
        )
    if not kinds:
        raise InputError(f"{name} cannot be given in a recipe.")
    return typed(name, functools.reduce(operator.or_, kinds), value)


def checked(
    entry: Any, declared: Declaration, earlier: list[str], seed: int, folder: Path
) -> Ending:
    """Check an entry. `earlier` names the analyses of single recordings."""
    _, *parameters = declared.parameters.values()
    names, annotations = [one.name for one in parameters], annotations_of(declared.function)
    extra = ["name"] if _takes_all_results(declared) else ["name", "result"]
    options = None if isinstance(entry, str) else next(iter(entry.values()))
    given = keys(options, "option", [*names, *extra])
    if missing := [p.name for p in parameters if p.default is REQUIRED and p.name not in given]:
        raise InputError(f"It needs {listing(missing)}.")
    own = {
        name: _value(name, annotations.get(name, Any), given[name], folder)
        for name in names
        if given.get(name) is not None
    }
    own = {"seed": seed, **own} if "seed" in names else own
    check_arguments(declared.function, own)
    result = given.get("result", earlier[0] if len(earlier) == 1 else None)
    if "result" in extra and result is None:
        raise InputError(f"Say which analysis it takes, as 'result': one of {listing(earlier)}.")
    used = [result] if "result" in extra else []
    if declared.name == _COMMANDS["combine"]:
        used += [*np.ravel(own.get("analysis", [])), *np.ravel(own.get("compare", []))]
    for name in used:
        if name not in earlier:
            raise unknown("analysis in this recipe called", str(name), earlier)
    name = table_name(given.get("name", declared.kind))
    return Ending(name, declared.name, own, result if "result" in extra else None)


def run(ending: Ending, folder: Path, files: Mapping[str, Path], failures: Path) -> Result:
    """Analyse the results `files` of a run, by their recordings' names."""
    from nwbfi.sources import load_results

    declared = catalogue.find(ending.function)
    assert declared is not None
    kinds = _data_types(declared)
    if Sequence[str | os.PathLike[str]] in kinds:
        return declared([*files.values(), failures], **ending.options)
    if os.PathLike[str] in kinds:
        return declared(folder, **ending.options)
    data: dict[str, Any] = {name: load_results(path) for name, path in files.items()}
    if ending.result is not None:
        data = {name: own[ending.result] for name, own in data.items() if ending.result in own}
    return declared(data, **ending.options)
