"""An analysis's parameters as the options of a command or a recipe entry."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np

from nwbfi.core import catalogue, docstrings
from nwbfi.core.arguments import alternatives, annotations_of
from nwbfi.core.declaration import Declaration
from nwbfi.core.errors import InputError, flag, listing
from nwbfi.steps.options import Help

REQUIRED = inspect.Parameter.empty

_SCALARS = (str, int, float, bool, Path)
_METAVARS: dict[Any, str] = {int: "N", float: "X", Path: "FILE", str: "TEXT"}
# For parameters that a docstring lists without a word.
_USUAL = {
    "confidence": "Coverage of the intervals.",
    "n_permutations": "Permutations for p-values.",
    "n_bootstrap": "Bootstrap draws for intervals; 0 for none.",
}


@dataclass(frozen=True)
class Option:
    """One option. `convert` turns what the user typed into the value of `parameter`."""

    name: str
    kind: Any
    default: Any
    help: Help
    parameter: str = ""
    convert: Callable[[Any], Any] = lambda value: value

    def as_parameter(self) -> inspect.Parameter:
        """Return it as a parameter, annotated with its type and its help."""
        kind = self.kind | None if self.default is None else self.kind
        return inspect.Parameter(
            self.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=self.default,
            annotation=Annotated[kind, self.help],
        )


def options_of(function: Callable[..., Any]) -> list[Option]:
    """Return the keyword-only parameters of a function, each of which is annotated with `Help`."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY:
            kind, described = get_args(parameter.annotation)
            found.append(
                Option(parameter.name, alternatives(kind)[0], parameter.default, described)
            )
    return found


def _named_numbers(option: str) -> Callable[[list[str]], dict[str, float]]:
    def convert(words: list[str]) -> dict[str, float]:
        try:
            return _once_each(option, [(n, float(v)) for n, v in (w.rsplit("=", 1) for w in words)])
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{flag(option)} takes NAME=NUMBER; got {listing(words)}.") from None

    return convert


def _named_ranges(option: str) -> Callable[[list[str]], dict[str, tuple[float, float]]]:
    def one(text: str) -> tuple[str, tuple[float, float]]:
        name, _, ends = text.partition("=")
        low, colon, high = ends.partition(":")
        try:
            return name.strip(), (float(low), float(high if colon else low))
        except ValueError:
            raise InputError(f"{flag(option)} takes NAME=A:B or NAME=A; got {text!r}.") from None

    return lambda words: _once_each(option, [one(word) for word in words])


def _once_each(option: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag(option)} is given twice for one name. Give each name once.")
    return dict(pairs)


def _help_text(declared: Declaration, name: str) -> str:
    """Return a parameter's description, following any "As in `other`" to that analysis."""
    text = docstrings.parameter_texts(declared.function).get(name, "")
    if (other := re.match(r"As in `(\w+)`\.", text)) and (found := catalogue.find(other[1])):
        return f"{_help_text(found, name)}{text[other.end() :]}"

    def spelled(match: re.Match[str]) -> str:
        is_option = match[1] in list(declared.parameters)[1:] and "``" not in match[0]
        return flag(declared.flags.get(match[1], match[1])) if is_option else match[1]

    return re.sub(r"`+([^`]+)`+", spelled, text) or _USUAL.get(name, "")


def _typed_as(kinds: list[Any]) -> tuple[Any, str | None] | None:
    """Return the type and the placeholder of an option; None if nothing can be typed for it."""
    for kind in kinds:
        container, inner = get_origin(kind), get_args(kind)
        if container in (Sequence, list) and inner[0] is object:
            return tuple[str, str], "A B"  # two values of a column
        if container in (Sequence, list) and inner[0] in _SCALARS:
            return list[inner[0]], _METAVARS[inner[0]]  # type: ignore[valid-type]
        if kind is np.ndarray:
            return list[float], "X"
    for kind in kinds:
        if get_origin(kind) is Literal or kind in _SCALARS:
            return kind, _METAVARS.get(kind)
        if get_origin(kind) is tuple and kind is kinds[0]:
            return kind, " ".join("ABCD"[: len(get_args(kind))])
    return (str, "VALUE") if kinds == [object] else None


def spelled_options(declared: Declaration, name: str) -> Iterator[Option]:
    """Yield the options that stand for a parameter: usually one, and none for a Python object."""
    default, option = declared.parameters[name].default, declared.flags.get(name, name)
    guessed = str if default in (None, REQUIRED) else type(default)
    annotation = annotations_of(declared.function).get(name, guessed)
    kinds = [kind for kind in alternatives(annotation) if kind is not NoneType]
    text = _help_text(declared, name)
    if isinstance(default, tuple):
        usual = f" Default: {listing(default)}." if default and "Default" not in text else ""
        text, default = text + usual, None
    mapped = [get_args(kind)[1] for kind in kinds if get_origin(kind) in (Mapping, dict)]
    if (typed := _typed_as(kinds)) is not None:
        kind, metavar = typed
        metavar = "COL" if metavar == "TEXT" and "column" in text.lower() else metavar
        repeatable = " Repeatable." if get_origin(kind) is list else ""
        yield Option(option, kind, default, Help(f"{text}{repeatable}".strip(), metavar), name)
        if float in mapped:  # one number for all, or one for each class
            each = Help(f"In place of {flag(option)}, one for each class. Repeatable.", "CLASS=X")
            by_class = f"class_{option}"
            yield Option(by_class, list[str], None, each, name, _named_numbers(by_class))
    elif mapped:
        ranges = get_origin(mapped[0]) is tuple
        described = Help(f"{text} Repeatable.", "NAME=A:B" if ranges else "NAME=X")
        convert = _named_ranges(option) if ranges else _named_numbers(option)
        yield Option(option, list[str], default, described, name, convert)
