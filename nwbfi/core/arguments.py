"""Checks of arguments against their annotations, shared by Python, commands and recipes."""

import functools
import inspect
import os
import reprlib
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.core.errors import InputError, check_choice, listing
from nwbfi.core.limits import check_confidence, check_count, check_seed
from nwbfi.core.paths import taking_paths

F = TypeVar("F", bound=Callable[..., Any])

BY_NAME: dict[str, Callable[[Any], object]] = {
    "seed": check_seed,
    "confidence": check_confidence,
    "n_bootstrap": functools.partial(check_count, "n_bootstrap"),
    "n_permutations": functools.partial(check_count, "n_permutations"),
}
"""Arguments of these names mean the same in every analysis, and get the same check."""

_MOST_ITEMS = 1000  # of a list, whose types are looked at
_WORDS: dict[Any, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    NoneType: "None",
    os.PathLike: "a path",
    np.ndarray: "an array of numbers",
}
_HINTS = {
    "Responses": " Analyses take Responses: call session.responses(...), or "
    "nwbfi.Responses(values, trials) for plain arrays.",
}


def alternatives(kind: Any) -> list[Any]:
    """Split an annotation into the types that it allows. ``ArrayLike`` becomes ``np.ndarray``."""
    if get_origin(kind) is Annotated:
        return alternatives(get_args(kind)[0])
    if kind is ArrayLike:
        return [np.ndarray]
    if get_origin(kind) not in (Union, UnionType):
        return [kind]
    parts, array_parts = get_args(kind), get_args(ArrayLike)
    if array_parts and all(part in parts for part in array_parts):
        parts = (np.ndarray, *(part for part in parts if part not in array_parts))
    return [one for part in parts for one in alternatives(part)]


def _is_numbers(value: Any) -> bool:
    if value is None or isinstance(value, str | bytes | Mapping):
        return False
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return True
    try:
        np.asarray(value, float)
    except (TypeError, ValueError):
        return False
    return True


def _items_fit(items: Iterable[Any], kind: Any) -> bool:
    return all(fits(item, kind) for item, _ in zip(items, range(_MOST_ITEMS), strict=False))


def _fits_one(value: Any, kind: Any) -> bool:
    container, inner = get_origin(kind) or kind, get_args(kind)
    if kind in (Any, object):
        return True
    if container is Literal:
        return isinstance(value, str | int) and value in inner
    if kind in (int, float, bool):
        number = value[()] if isinstance(value, np.ndarray) and not value.ndim else value
        if kind is bool:
            return isinstance(number, Integral | np.bool_) and number in (0, 1)
        return isinstance(number, Integral if kind is int else Real)
    if container is np.ndarray:
        return _is_numbers(value)
    if container in (Mapping, dict):
        if isinstance(value, pd.Series):
            return True
        # A mapping that is not a dict may read each item from a file.
        lazy = not inner or not isinstance(value, dict)
        return isinstance(value, Mapping) and (lazy or _items_fit(value.values(), inner[1]))
    if container in (Sequence, Iterable, list, tuple):
        if isinstance(value, str | bytes | Mapping | pd.DataFrame) or not np.iterable(value):
            return False
        if not isinstance(value, Collection):
            return True  # looking at a generator's items would use them up
        if container is tuple and inner and ... not in inner:
            return len(value) == len(inner) and all(map(fits, value, inner))
        return not inner or _items_fit(value, inner[0])
    if not isinstance(container, type):
        return True
    if issubclass(container, tuple):  # a named tuple, for which a plain one may stand
        return isinstance(value, tuple | list)
    return isinstance(value, container)


def fits(value: Any, kind: Any) -> bool:
    """Return whether a value can stand for a type. An array serves as a list, an int as a float."""
    return any(_fits_one(value, one) for one in alternatives(kind))


def _in_words(kind: Any) -> str:
    container, inner = get_origin(kind) or kind, get_args(kind)
    if container is Literal:
        return f"one of {listing(inner)}"
    if container is tuple and inner and ... not in inner:
        return f"{len(inner)} values, each {expected(inner[0])}"
    if container in (Sequence, Iterable, list, tuple):
        vague = not inner or inner[0] in (Any, object)
        return "a list" if vague else f"a list with each item {expected(inner[0])}"
    if container in (Mapping, dict):
        vague = not inner or inner[1] in (Any, object)
        return "a dict" if vague else f"a dict with each value {expected(inner[1])}"
    return _WORDS.get(container) or f"a {getattr(container, '__name__', container)}"


def expected(kind: Any) -> str:
    """Say in words what an annotation allows: its own words, if it is annotated with some."""
    if get_origin(kind) is Annotated and isinstance(get_args(kind)[1], str):
        return get_args(kind)[1]
    return ", or ".join(_in_words(one) for one in alternatives(kind) if one is not NoneType)


def _shown(value: Any) -> str:
    if value is None or isinstance(value, str | Real | list | tuple | dict):
        return " ".join(reprlib.repr(value).split())
    return f"a {type(value).__name__}"


def check_argument(name: str, kind: Any, value: Any) -> None:
    """Refuse a value of the wrong type, saying what is expected."""
    if not fits(value, kind):
        if get_origin(kind) is Literal and isinstance(value, str):
            check_choice(name, value, get_args(kind))
        hint = _HINTS.get(getattr(alternatives(kind)[0], "__name__", ""), "")
        raise InputError(f"{name} must be {expected(kind)}; got {_shown(value)}.{hint}")
    if name in BY_NAME and isinstance(value, Real):
        BY_NAME[name](value)


@functools.cache
def annotations_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the types of a function's parameters. One that cannot be resolved allows anything."""
    try:
        return typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        written = function.__annotations__.items()
        return {name: kind for name, kind in written if not isinstance(kind, str)}


def check_arguments(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Check the arguments of a call. None may also stand for a default that is empty."""
    kinds, declared = annotations_of(function), signature_of(function).parameters
    for name, value in given.items():
        default = declared[name].default
        if value is None and (default is None or (isinstance(default, tuple) and not default)):
            continue
        check_argument(name, kinds.get(name, Any), value)


signature_of = functools.cache(inspect.signature)


def bound_arguments(function: Callable[..., Any], args: Any, kwargs: Any) -> inspect.BoundArguments:
    """Pair a call's values with their parameters, and check them."""
    try:
        bound = signature_of(function).bind(*args, **kwargs)
    except TypeError as error:
        raise TypeError(f"{function.__name__}() {error}") from None
    check_arguments(function, bound.arguments)
    return bound


def checked(function: F) -> F:
    """Give a public function that is not an analysis the same checks of its arguments."""
    with_paths = taking_paths(function)

    @functools.wraps(function)
    def with_checks(*args: Any, **kwargs: Any) -> Any:
        bound_arguments(function, args, kwargs)
        return with_paths(*args, **kwargs)

    return typing.cast(F, with_checks)
