"""The names and values in a recipe, as the types that their options declare."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

import pydantic

from nwbfi.core.errors import InputError, unknown
from nwbfi.nwb.appending import check_name

_COERCING = pydantic.ConfigDict(coerce_numbers_to_str=True)


def keys(given: Any, what: str, allowed: Iterable[str]) -> dict[str, Any]:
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


def typed(name: str, kind: Any, value: Any) -> Any:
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


def anchored(name: str, value: Any, folder: Path) -> Any:
    """Make the paths in a value absolute."""
    if isinstance(value, list):
        return [anchored(name, item, folder) for item in value]
    if isinstance(value, Path) and not (value := folder / value.expanduser()).exists():
        raise InputError(f"{name}: there is no file {value}. Paths start at the recipe's folder.")
    return value


def table_name(given: Any) -> str:
    """Check the name of an analysis, which also names its table."""
    name = typed("name", str, given)
    if not re.fullmatch(r"\w([\w .+-]{0,98}\w)?", name) or name.casefold() == "failures":
        raise InputError(
            f"{name!r} cannot name a table of the run. Use up to 100 letters, digits, - and _, "
            "and not 'failures'."
        )
    check_name(name)
    return name
