"""Columns of trial and unit tables: finding them, decoding them, and their distinct levels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nwbfi.core import language
from nwbfi.core.errors import InputError, listing, show, unknown, warn
from nwbfi.core.frames import TEXT
from nwbfi.core.linked import linked_columns, linked_name
from nwbfi.core.query_kinds import check_kinds
from nwbfi.core.usage import note_use

Array = NDArray[Any]

_MISSING_TEXT = {"", "null", "n/a", "nan", "<na>"}
# Among words these can be real labels, so they mean "missing" only among numbers.
_MISSING_NUMBER = _MISSING_TEXT | {"na", "none", "[]"}


def stored_name(table: pd.DataFrame, name: str) -> str | None:
    """Return the column or index that a name means; None if there is none.

    A column of a table that a region points to is ``region.column``, or ``column`` if no other
    has that name.
    """
    if name in table.columns or name == table.index.name:
        return name
    return linked_name(table, name) if isinstance(name, str) else None


def column(table: pd.DataFrame, name: str, what: str = "trial") -> pd.Series:
    """Return a column, the index or an expression over them, or explain why there is none."""
    note_use(name)
    if stored_name(table, name) is None and (values := _expression(table, name, what)) is not None:
        return values
    return _stored(table, name, what)


def _stored(table: pd.DataFrame, name: str, what: str) -> pd.Series:
    if (found := stored_name(table, name)) is not None:
        note_use(found)
        if caveat := table.attrs.get("caveats", {}).get(found):
            warn(caveat)
        if found in table.columns:
            return table[found]
        return (
            table.index.to_series() if found == table.index.name else linked_columns(table)[found]
        )
    reason = table.attrs.get("unreadable", {}).get(name)
    if reason:
        raise InputError(f"The {what} column {name!r} cannot be used: {reason}.")
    raise unknown(f"{what} column", name, [*table.columns, *linked_columns(table, read=False)])


def _expression(table: pd.DataFrame, text: str, what: str) -> pd.Series | None:
    """Evaluate an expression over columns; None if the text is rather a mistyped name."""
    if not isinstance(text, str) or text in table.attrs.get("unreadable", ()):
        return None
    try:
        tree, names = language.parse(text)
    except InputError:
        if re.fullmatch(r"[\w .%-]*(\([\w /%]*\))?", text):
            return None
        raise
    if not any(stored_name(table, name) for name in names.values()):
        return None
    columns = {alias: operand(table, name, what) for alias, name in names.items()}
    check_kinds(tree, names, columns)
    return language.derived(text, tree, columns).set_axis(table.index).rename(text)


def operand(table: pd.DataFrame, name: str, what: str) -> pd.Series:
    """Return a column for use in an expression: by position, and without rounding error."""
    values = _stored(table, name, what).reset_index(drop=True)
    if pd.api.types.is_float_dtype(values):
        return pd.Series(without_rounding_error(values.to_numpy(float, na_value=np.nan)))
    return values


def numeric_column(table: pd.DataFrame, name: str, what: str = "trial") -> Array:
    """Return a column as float64, refusing text."""
    values = column(table, name, what)
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(
            f"The {what} column {name!r} must hold numbers, but holds "
            f"{listing(values.dropna().unique(), 5)}. Choose a numeric column."
        )
    return values.to_numpy(dtype=float, na_value=np.nan)


def as_text(value: object) -> str:
    """Decode bytes as UTF-8, or as Latin-1 where they are not."""
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def decode(values: Array) -> Any:
    """Turn stored values into int64, float64, bool or text, with missing values as NaN."""
    if values.dtype.kind in "iu":
        fits = values.dtype != np.uint64 or values.size == 0 or values.max() < 2**63
        return values.astype(np.int64 if fits else float)
    if values.dtype.kind in "fb":
        return values.astype(bool if values.dtype.kind == "b" else float)
    text = pd.Series([as_text(value).strip() for value in values], dtype=TEXT)
    folded = text.str.lower()
    present = text[~folded.isin(_MISSING_NUMBER)]
    # A leading zero marks a label: '01' and '1' may be different things.
    if len(present) and not present.str.match(r"0\d").any():
        numbers = pd.to_numeric(present, errors="coerce")
        if numbers.notna().all():
            return numbers.reindex(text.index).to_numpy()
    return text.mask(folded.isin(_MISSING_TEXT)).array


def without_rounding_error(values: Array) -> Array:
    """Round floats so that 0.1 + 0.2 equals 0.3, and a float32 0.3 does too."""
    finite = values[np.isfinite(values)]
    if not finite.size or np.array_equal(finite, np.rint(finite)):
        return values.astype(float) + 0.0
    with np.errstate(over="ignore"):
        if np.array_equal(finite, finite.astype(np.float32)):
            values = values.astype(np.float32).astype(str).astype(float)
    decimals = 12 - int(np.floor(np.log10(np.abs(finite).max())))
    return np.round(values, max(decimals, 6)) + 0.0  # adding zero turns -0.0 into 0.0


@dataclass(frozen=True)
class Levels:
    """The distinct values of a column, sorted, and which of them each row has (-1 if none)."""

    name: str
    values: Array
    codes: Array

    @property
    def numeric(self) -> bool:
        """Whether the levels are numbers rather than labels."""
        return self.values.dtype.kind in "if"

    def find(self, value: object) -> int:
        """Return the position of a level, given as a value or as typed on the command line."""
        if self.numeric:
            try:
                same = np.isclose(self.values, float(value), rtol=1e-9, atol=0)  # type: ignore[arg-type]
            except (TypeError, ValueError):
                same = np.zeros(len(self.values), bool)
        elif self.values.dtype.kind == "b":
            same = np.array([str(value).lower() in (str(v).lower(), f"{v:d}") for v in self.values])
        else:
            same = self.values == str(value)
        if not same.any():
            raise unknown(f"selected trial with {self.name!r} equal to", value, self.values)
        return int(same.argmax())

    def find_pair(self, between: Sequence[object]) -> tuple[int, int]:
        """Return the positions of two different levels."""
        if isinstance(between, str) or not hasattr(between, "__len__") or len(between) != 2:
            raise InputError(f"between takes two values of {self.name!r}; got {between!r}.")
        first, second = self.find(between[0]), self.find(between[1])
        if first == second:
            raise InputError(f"between needs two different values; got {show(between[0])} twice.")
        return first, second

    def signed_pairs(self) -> list[tuple[int, int]]:
        """Return the positions of each (-c, +c), from the smallest c up."""
        if not self.numeric:
            return []
        position = {value: index for index, value in enumerate(self.values)}
        return [(position[-c], position[c]) for c in self.values if c > 0 and -c in position]


def levels(table: pd.DataFrame, name: str, what: str = "trial") -> Levels:
    """Find the levels of a column. Codes stored as floats come back as whole numbers."""
    series = column(table, name, what)
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype == object:
        series = series.astype(object).infer_objects()
    if pd.api.types.is_float_dtype(series):
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
        series = pd.Series(without_rounding_error(np.where(np.isinf(numbers), np.nan, numbers)))
    elif not pd.api.types.is_numeric_dtype(series):
        series = series.map(as_text, na_action="ignore")
    codes, uniques = pd.factorize(series, sort=True)
    values = np.array(uniques.tolist(), None if pd.api.types.is_numeric_dtype(series) else object)
    if values.dtype.kind == "f" and np.all((values == np.rint(values)) & (abs(values) < 2**53)):
        values = values.astype(np.int64)
    return Levels(name, values, codes)


def names_of(columns: str | Sequence[str] | None) -> list[str]:
    """Accept one column name, several, or none."""
    if columns is None:
        return []
    return [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))


def conditions(table: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, Array]:
    """Find the combinations of levels that occur, and each row's combination.

    The rows must have a value in every named column. With no names there is one condition.
    """
    if not names:
        return pd.DataFrame(index=range(1)), np.zeros(len(table), np.int64)
    factors = [levels(table, name) for name in names]
    combinations, codes = np.unique(
        np.column_stack([factor.codes for factor in factors]), axis=0, return_inverse=True
    )
    found = {f.name: f.values[combinations[:, index]] for index, f in enumerate(factors)}
    return pd.DataFrame(found), codes.ravel()
