"""A recipe: which responses to count and which analyses to run, checked before any file is read."""

import hashlib
import inspect
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from nwbfi.core import catalogue, selection, windows, yaml_text
from nwbfi.core.arguments import BY_NAME
from nwbfi.core.checks.registry import check_names
from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.core.expressions import all_of, parse
from nwbfi.core.limits import check_count, check_seed
from nwbfi.core.version import __version__
from nwbfi.core.window_ends import as_numbers, names_columns
from nwbfi.recipes import endings
from nwbfi.recipes.endings import Ending
from nwbfi.recipes.values import anchored, keys, table_name, typed
from nwbfi.steps.options import NAMES, QUERIES, WINDOWS, ResponseOptions
from nwbfi.steps.spelling import REQUIRED
from nwbfi.steps.step import Step

_FIRST_RELEASE = Path(__file__).with_name("first_release.json")  # its options and their defaults
_EXAMPLE = "analyses: [{tuning: {stimulus: direction}}]"
_RESPONSES = {p.name: p for p in inspect.signature(ResponseOptions).parameters.values()}


@dataclass(frozen=True)
class Analysis:
    """One entry of a recipe: a step, and everything it is given."""

    name: str
    step: str
    options: dict[str, Any]  # those that were given
    responses: ResponseOptions
    seed: int
    asked: frozenset[str]  # the shared options, and the seed, that must have an effect on it
    modules: tuple[str, ...]  # that declare the step's analyses


@dataclass(frozen=True)
class Recipe:
    """Analyses, and the patterns that choose files from a folder or a dandiset."""

    analyses: tuple[Analysis, ...]
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    endings: tuple[Ending, ...] = ()  # no recording's results depend on them

    def wants(self, path: str) -> bool:
        """Return whether a file is chosen, by its name or by its path in the collection."""

        def matches(patterns: Iterable[str]) -> bool:
            return any(fnmatchcase(x, p) for p in patterns for x in (path, path.rpartition("/")[2]))

        return (not self.include or matches(self.include)) and not matches(self.exclude)

    def digest(self) -> str:
        """Fingerprint all that the results depend on, including the files that options name."""
        defaults = {
            one.step: {name: option.default for name, option in Step(one.step).options.items()}
            for one in self.analyses
        }
        return self._digest(__version__, defaults, _RESPONSES)

    def earlier_digests(self) -> list[str]:
        """Return what nwbfi 0.1.0 called this recipe, if it asks for that version's methods."""
        known = json.loads(_FIRST_RELEASE.read_text(encoding="utf-8"))
        analyses = []
        for one in self.analyses:
            formerly = Step(one.step).variant(one.options).declared.formerly
            if any(one.options.get(name) != value for name, value in formerly.items()):
                return []
            options = {name: value for name, value in one.options.items() if name not in formerly}
            if one.step not in known or options.keys() - known[one.step].keys():
                return []
            analyses.append(replace(one, options=options))
            newer = [name for name in _RESPONSES if name not in known["responses"]]
            if any(getattr(one.responses, name) != _RESPONSES[name].default for name in newer):
                return []
        return [replace(self, analyses=tuple(analyses))._digest("0.1.0", known, known["responses"])]

    def _digest(
        self, version: str, defaults: Mapping[str, dict[str, Any]], shared: Iterable[str]
    ) -> str:
        analyses = [
            {
                "name": one.name,
                "step": one.step,
                "options": defaults[one.step] | one.options,
                "responses": {name: getattr(one.responses, name) for name in shared},
                "seed": one.seed,
            }
            for one in sorted(self.analyses, key=lambda analysis: analysis.name)
        ]
        text = json.dumps([version, analyses], sort_keys=True, default=_contents)
        return hashlib.sha256(text.encode()).hexdigest()


def without_variable(path: Path) -> Path:
    """Return the file of a path such as ``trials.mat:data``."""
    return path if path.exists() else path.with_name(path.name.rpartition(":")[0] or path.name)


def _contents(value: object) -> object:
    if not isinstance(value, Path):
        return str(value)
    if (file := without_variable(value)) != value:
        return [value.name, file]
    if value.is_dir():
        return {part.name: part for part in value.iterdir()}
    with value.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _parse(path: Path) -> Any:
    if not path.is_file():
        raise FileError(f"There is no recipe {path}. The recipe comes first, then the sources.")
    with path.open("rb") as file:
        text = file.read(yaml_text.MOST_BYTES + 1)
    if len(text) > yaml_text.MOST_BYTES:
        raise InputError("It is not a short YAML text. The recipe comes before the sources.")
    try:
        return yaml_text.parse(text)
    except ValueError as error:
        raise InputError(f"It {error}") from None


def _check_responses(options: ResponseOptions) -> None:
    """Raise what `Session.responses` would raise on any file."""
    if options.window is not None and not names_columns(options.window):
        windows.bin_offsets(options.window, options.bin)
    elif options.bin is not None and not options.bin > 0:
        raise InputError(f"bin must be above 0; got {options.bin:g}.")
    if options.baseline is not None and not names_columns(options.baseline):
        windows.bin_offsets(options.baseline, None)
    check_names(options.skip_check)
    selection.Criteria(min_responsive=options.min_responsive)
    if options.baseline is None and options.min_responsive is not None:
        raise InputError("baseline and min_responsive go together.")
    if options.baseline is None and options.subtract_baseline:
        raise InputError("subtract_baseline needs a baseline.")
    if options.trials is None and options.trials_key is not None:
        raise InputError("trials_key joins a table. Give it as trials.")
    if options.baseline is not None and options.window is None:
        raise InputError("A baseline needs a window for the response as well.")


def _trials_file(path: Path, folder: Path) -> Path | str:
    """Anchor the path of a trial table. One that differs from recording to recording stays text."""
    if str(path).startswith("{folder}"):
        return str(path)
    if "{stem}" in str(path):
        return str(folder / path.expanduser())
    anchored("trials", without_variable(folder / path.expanduser()), folder)
    return folder / path.expanduser()


def _response_options(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in given.items():
        if name in QUERIES and value is not None:
            queries = typed(name, list[str], value)
            found[name] = all_of(queries) if queries else None
        elif name in NAMES and value is not None:
            found[name] = ",".join(typed(name, list[str], value)) or None
        elif name == "trials" and value is not None:
            found[name] = _trials_file(typed(name, Path, value), folder)
        else:
            found[name] = typed(name, _RESPONSES[name].annotation, value)
    found |= {name: as_numbers(found[name]) for name in WINDOWS if name in found}
    if not re.fullmatch(r"[\w -]*\w", found.get("align", "start_time")):  # else a column's name
        parse(found["align"])
    return found


def _own_options(step: Step, given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    required = [name for name, option in step.options.items() if option.default is REQUIRED]
    if missing := [name for name in required if name not in given]:
        raise InputError(f"It needs {listing(missing)}.")
    own = {}
    for name, option in step.options.items():
        if name not in given:
            continue
        value = anchored(name, typed(name, option.as_parameter().annotation, given[name]), folder)
        if value == [] and name in required:
            raise InputError(f"{name} is empty.")
        if name.startswith("n_") and isinstance(value, int):
            check_count(name, value)
        if value is not None:
            if name in BY_NAME:
                BY_NAME[name](value)
            own[name] = value
    # An empty list asks for none where the default is some, and otherwise says nothing.
    return {name: value for name, value in own.items() if value != [] or name == "fractions"}


def _seed(value: Any) -> int:
    return check_seed(typed("seed", int, value))


def _analysis(entry: Any, shared: Mapping[str, Any], seed: int, folder: Path) -> Analysis:
    entry = {entry: None} if isinstance(entry, str) else entry
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise InputError(
            "Each entry is one analysis, with its options indented below its name or in braces: "
            "- fisher: {stimulus: signal}"
        )
    ((command, options),) = entry.items()
    command = str(command).replace("_", "-")
    if command not in catalogue.commands():
        declared = catalogue.find(command.replace("-", "_"))
        if declared is not None and declared.command not in (None, command):
            raise InputError(
                f"In a recipe, an analysis has its command's name: {declared.command}."
            )
    step = Step(command)
    given = keys(options, "option", [*step.options, "name", "seed", *_RESPONSES])
    own = _own_options(step, given, folder)
    general = [key for key in _RESPONSES if key in given and key not in step.options]
    overrides = _response_options({key: given[key] for key in general}, folder)
    responses = ResponseOptions(**{**shared, **overrides})
    _check_responses(responses)
    name = table_name(given.get("name", step.variant(own).declared.kind))
    asked = frozenset(key for key in [*general, "seed"] if given.get(key) is not None)
    modules = tuple(variant.declared.module for variant in step.variants)
    return Analysis(name, command, own, responses, _seed(given.get("seed", seed)), asked, modules)


def _asking_for(shared: Mapping[str, Any], analyses: list[Analysis]) -> list[Analysis]:
    """A shared option need not suit every analysis. One that suits none is warned of by each."""
    unused = {name for name, value in shared.items() if value is not None}
    for one in analyses:
        unused -= Step(one.step).variant(one.options).uses(one.responses)
    return [replace(one, asked=one.asked | unused) for one in analyses]


@contextmanager
def _noting(problems: list[str], where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems.append(f"{where}: {error}")


def _checked(document: Any, folder: Path) -> Recipe:
    top = keys(document, "section", ["responses", "analyses", "seed", "include", "exclude"])
    entries = top.get("analyses")
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"It needs a list of analyses, such as {_EXAMPLE}")
    seed = _seed(top.get("seed", 0))
    include, exclude = (typed(key, list[str], top.get(key) or []) for key in ("include", "exclude"))
    problems: list[str] = []
    shared: dict[str, Any] = {}
    analyses: list[Analysis] = []
    last: list[Ending] = []
    with _noting(problems, "responses"):
        shared = _response_options(keys(top.get("responses"), "option", _RESPONSES), folder)
    for number, entry in enumerate(entries, 1):
        with _noting(problems, f"analysis {number}"):
            if declared := endings.declaration_of(entry):
                if number == 1:
                    raise InputError("It takes the results of other analyses. Put those first.")
                earlier = [analysis.name for analysis in analyses]
                last.append(endings.checked(entry, declared, earlier, seed, folder))
            elif last:
                raise InputError(f"It must come before {last[0].name!r}, which ends the recipe.")
            else:
                analyses.append(_analysis(entry, shared, seed, folder))
    names = [one.name.casefold() for one in [*analyses, *last]]  # type: ignore[attr-defined]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        problems.append(f"Two analyses are called {listing(repeated)}. Give each its own 'name'.")
    if len({analysis.responses.units_table for analysis in analyses}) > 1:
        problems.append("All analyses must use one units_table. Write a recipe for each.")
    if problems:
        raise InputError("\n  ".join(problems))
    return Recipe(tuple(_asking_for(shared, analyses)), tuple(include), tuple(exclude), tuple(last))


def load(recipe: str | os.PathLike[str] | Mapping[str, Any]) -> Recipe:
    """Read and check a YAML file, or the same structure as a dict."""
    try:
        if isinstance(recipe, Mapping):
            return _checked(recipe, Path.cwd())
        path = Path(recipe).expanduser().absolute()
        return _checked(_parse(path), path.parent)
    except InputError as error:
        label = "The recipe" if isinstance(recipe, Mapping) else f"The recipe {recipe}"
        raise InputError(f"{label} cannot be run.\n  {error}") from None
