"""A recipe: which responses to count and which analyses to run, checked before any file is read."""

import hashlib
import inspect
import json
import os
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, get_args, get_origin

import pydantic

from nwbfi.batch import catalogue
from nwbfi.batch.options import ResponseOptions
from nwbfi.core import selection, windows, yaml_text
from nwbfi.core.errors import FileError, InputError, listing, unknown
from nwbfi.core.limits import check_count
from nwbfi.core.version import __version__
from nwbfi.numerics.resampling import check_confidence

_LARGEST = 1_000_000  # bytes
_EXAMPLE = "analyses: [{tuning: {stimulus: direction}}]"
_RESPONSES = {p.name: p for p in inspect.signature(ResponseOptions).parameters.values()}
_COERCING = pydantic.ConfigDict(coerce_numbers_to_str=True)


@dataclass(frozen=True)
class Analysis:
    """One entry of a recipe: a step of the catalogue, and everything it is given."""

    name: str
    step: str
    options: dict[str, Any]
    responses: ResponseOptions
    seed: int


@dataclass(frozen=True)
class Recipe:
    """Analyses, and the patterns that choose files from a folder or a dandiset."""

    analyses: tuple[Analysis, ...]
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()

    def wants(self, path: str) -> bool:
        """Return whether a file is chosen, by its name or by its path in the collection."""

        def matches(patterns: Iterable[str]) -> bool:
            return any(fnmatchcase(x, p) for p in patterns for x in (path, path.rpartition("/")[2]))

        return (not self.include or matches(self.include)) and not matches(self.exclude)

    def digest(self) -> str:
        """Fingerprint all that the results depend on, including the files that options name."""
        analyses = sorted(map(asdict, self.analyses), key=lambda analysis: analysis["name"])
        text = json.dumps([__version__, analyses], sort_keys=True, default=_contents)
        return hashlib.sha256(text.encode()).hexdigest()


def _contents(value: object) -> object:
    if not isinstance(value, Path):
        return str(value)
    if value.is_dir():
        return {part.name: part for part in value.iterdir()}
    with value.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parse(path: Path) -> Any:
    if not path.is_file():
        raise FileError(f"There is no recipe {path}. The recipe comes first, then the sources.")
    with path.open("rb") as file:
        text = file.read(_LARGEST + 1)
    if len(text) > _LARGEST:
        raise InputError("It is not a short YAML text. The recipe comes before the sources.")
    try:
        return yaml_text.parse(text)
    except ValueError as error:
        raise InputError(f"It {error}") from None


def _keys(given: Any, what: str, allowed: Iterable[str]) -> dict[str, Any]:
    """Check the names in a mapping, and spell them as Python does. An empty one may be blank."""
    if not isinstance(given, Mapping) and given not in (None, ""):
        raise InputError(f"Expected {what}s as 'name: value'; got {reprlib.repr(given)}.")
    names, found = list(allowed), {}
    for key, value in (given or {}).items():
        name = str(key).lstrip("-").replace("-", "_")
        if name not in names:
            raise unknown(what, key, names)
        if name in found:
            raise InputError(f"{key!r} is given twice.")
        found[name] = value
    return found


def _items(kind: Any, container: type) -> tuple[Any, ...]:
    """Return the item types of the list or tuple that a type allows; none if it allows neither."""
    if get_origin(kind) is container:
        return get_args(kind)
    return next(filter(None, (_items(part, container) for part in get_args(kind))), ())


def _typed(name: str, kind: Any, value: Any) -> Any:
    """Convert a value to an option's declared type."""
    single = value is not None and not isinstance(value, list | tuple)
    try:
        adapter = pydantic.TypeAdapter(kind, config=_COERCING)
        return adapter.validate_python([value] if single and _items(kind, list) else value)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        wanted = first["msg"].replace("Input should be", "should be").partition(", unable")[0]
        if first["type"] in ("tuple_type", "missing", "too_long"):
            wanted = f"should be {len(_items(kind, tuple))} values, in brackets and with commas"
        raise InputError(f"{name} {wanted}; got {reprlib.repr(value)}.") from None


def _anchored(name: str, value: Any, folder: Path) -> Any:
    """Make the paths in a value absolute."""
    if isinstance(value, list):
        return [_anchored(name, item, folder) for item in value]
    if isinstance(value, Path) and not (value := folder / value.expanduser()).exists():
        raise InputError(f"{name}: there is no file {value}. Paths start at the recipe's folder.")
    return value


def _check_responses(options: ResponseOptions) -> None:
    """Raise what `Session.responses` would raise on any file."""
    if options.window is not None:
        windows.bin_offsets(options.window, options.bin)
    elif options.bin is not None and not options.bin > 0:
        raise InputError(f"bin must be above 0; got {options.bin:g}.")
    if options.baseline is not None:
        windows.bin_offsets(options.baseline, None)
    selection.Criteria(min_responsive=options.min_responsive)
    if (options.baseline is None) != (options.min_responsive is None):
        raise InputError("baseline and min_responsive go together.")
    if options.baseline is not None and options.window is None:
        raise InputError("A baseline needs a window for the response as well.")


def _response_options(given: Mapping[str, Any]) -> dict[str, Any]:
    from nwbfi.core.expressions import parse

    typed = {name: _typed(name, _RESPONSES[name].annotation, given[name]) for name in given}
    for query in (typed.get("where"), typed.get("units")):
        if query is not None:
            parse(query)
    if not re.fullmatch(r"[\w -]*\w", typed.get("align", "start_time")):  # else a column's name
        parse(typed["align"])
    return typed


def _own_options(step: catalogue.Step, given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    if missing := [p.name for p in step.options if p.default is p.empty and p.name not in given]:
        raise InputError(f"It needs {listing(missing)}.")
    own = {}
    for option in step.options:
        name = option.name
        own[name] = option.default
        if name in given:
            own[name] = _anchored(name, _typed(name, option.annotation, given[name]), folder)
        if own[name] == [] and option.default is option.empty:
            raise InputError(f"{name} is empty.")
        if name.startswith("n_") and isinstance(own[name], int):
            check_count(name, own[name])
    if own.get("confidence") is not None:
        check_confidence(own["confidence"])
    return own


def _seed(value: Any) -> int:
    return check_count("seed", _typed("seed", int, value), most=2**63 - 1)


def _analysis(entry: Any, shared: Mapping[str, Any], seed: int, folder: Path) -> Analysis:
    entry = {entry: None} if isinstance(entry, str) else entry
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise InputError(
            "Each entry is one analysis, with its options indented below its name or in braces: "
            "- fisher: {stimulus: signal}"
        )
    ((command, options),) = entry.items()
    command = str(command).replace("_", "-")
    if command not in catalogue.steps():
        for known, step in catalogue.steps().items():
            if step.kind({}) == command.replace("-", "_"):
                raise InputError(f"In a recipe, an analysis has its command's name: {known}.")
        raise unknown("analysis", command, catalogue.steps())
    step = catalogue.steps()[command]
    own_names = [option.name for option in step.options]
    given = _keys(options, "option", [*own_names, "name", "seed", *_RESPONSES])
    own = _own_options(step, given, folder)
    overrides = _response_options({key: given[key] for key in given if key in _RESPONSES})
    responses = ResponseOptions(**{**shared, **overrides})
    _check_responses(responses)
    name = _typed("name", str, given.get("name", step.kind(own)))
    if not re.fullmatch(r"\w([\w .+-]{0,98}\w)?", name) or name.casefold() == "failures":
        raise InputError(
            f"{name!r} cannot name a table of the run. Use up to 100 letters, digits, - and _, "
            "and not 'failures'."
        )
    return Analysis(name, command, own, responses, _seed(given.get("seed", seed)))


@contextmanager
def _noting(problems: list[str], where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems.append(f"{where}: {error}")


def _checked(document: Any, folder: Path) -> Recipe:
    top = _keys(document, "section", ["responses", "analyses", "seed", "include", "exclude"])
    entries = top.get("analyses")
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"It needs a list of analyses, such as {_EXAMPLE}")
    seed = _seed(top.get("seed", 0))
    include, exclude = (
        _typed(key, list[str], top.get(key) or []) for key in ("include", "exclude")
    )
    problems: list[str] = []
    shared, analyses = {}, []
    with _noting(problems, "responses"):
        shared = _response_options(_keys(top.get("responses"), "option", _RESPONSES))
    for number, entry in enumerate(entries, 1):
        with _noting(problems, f"analysis {number}"):
            analyses.append(_analysis(entry, shared, seed, folder))
    names = [analysis.name.casefold() for analysis in analyses]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        problems.append(f"Two analyses are called {listing(repeated)}. Give each its own 'name'.")
    if len({analysis.responses.units_table for analysis in analyses}) > 1:
        problems.append("All analyses must use one units_table. Write a recipe for each.")
    if problems:
        raise InputError("\n  ".join(problems))
    return Recipe(tuple(analyses), tuple(include), tuple(exclude))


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
