"""What the cells of a column mean: numbers, truth values, dates or text."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.errors import InputError, listing, warn
from nwbfi.core.frames import TEXT
from nwbfi.formats.matlab.columns import narrowed
from nwbfi.formats.tables.dates import iso_dates

_MISSING = {"", "nan", "n/a", "#n/a", "null", "<na>"}
MISSING_NUMBER = _MISSING | {"na", "none", "[]", "-", "\u2013", "\u2014", ".", "#div/0!", "#num!"}
_TRUTH = {"true": 1.0, "false": 0.0}
_SIGNS = {"%": "%", "\xb0": "degrees", "\xba": "degrees", "\u02da": "degrees", "deg": "degrees"}
_WITH_SIGN = re.compile(rf"([-+\u2212]?[\d.,]*\d) ?({'|'.join(_SIGNS)})?")


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}' \u2019]\d{{3}})+)"
    digits = rf"({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?"
    return re.compile(rf"[-+\u2212]?({digits}|[iI]nf)")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def without_unit_signs(body: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """Take % or the degree sign off the columns whose numbers all have it, and name their units."""
    bare, units = {}, {}
    for name, column in body.items():
        joined = "".join(column.to_numpy())
        if not any(sign in joined for sign in _SIGNS):
            continue
        cells = [cell for cell in column.unique() if cell.lower() not in MISSING_NUMBER]
        parts = [found for cell in cells if (found := _WITH_SIGN.fullmatch(cell))]
        signs = {_SIGNS[found[2]] for found in parts if found[2]}
        # Beside 50%, a bare 0.5 may be either.
        unsure = signs == {"%"} and any(not p[2] and p[1].strip("0.,") for p in parts)
        if len(parts) == len(cells) and len(signs) == 1 and not unsure:
            numbers = {found[0]: re.sub(r"^0+(?=\d)", "", found[1]) for found in parts}
            bare[name], units[name] = column.map(numbers).fillna("").astype(object), signs.pop()
    return body.assign(**bare), units


def decimal_mark(body: pd.DataFrame, separator: str | None) -> str:
    """Decide between 1,234.5 and 1.234,5 by the values that can be read in only one way."""
    comma = any("," in "".join(column.to_numpy()) for _, column in body.items())
    if not comma and separator != ";":
        return "."
    either, only_comma = None, False
    for name, column in body.items():
        for line, cell in column.drop_duplicates().items():
            if "," in cell or "." in cell:
                as_point, as_comma = (_NUMBER[mark].fullmatch(cell) for mark in ".,")
                if as_point and not as_comma:
                    return "."
                only_comma |= bool(as_comma and not as_point)
                if as_point and as_comma:
                    either = either or f"{cell!r} in the column {name!r}, line {line},"
    if either and not only_comma:
        raise InputError(
            f"{either} could have decimals or thousands. Save the table as .xlsx, or with decimal "
            "points, commas between the columns, and no thousands separators."
        )
    return "," if only_comma else "."


def typed(column: pd.Series, decimal: str) -> Any:
    """Return a column as numbers if all of its values are numbers, and else as text."""
    cells = column.to_numpy()
    joined = "\n" + "\n".join(cells) + "\n"
    labels = re.search(r"\n0\d+\n", joined)  # '01' and '1' may be different things
    if decimal == "." and not labels and not re.search(r"[^-+.\deE\n]", joined):
        try:
            if re.fullmatch(r"[\d\n]+", joined) and "\n\n" not in joined:
                return cells.astype(np.int64)  # exact, as nanosecond clocks need
            return narrowed(np.where(cells == "", "nan", cells).astype(float))
        except (ValueError, OverflowError):
            pass
    codes, distinct = pd.factorize(cells)
    present = [cell for cell in distinct if cell.lower() not in MISSING_NUMBER]
    if present and all(cell.lower() in _TRUTH for cell in present):
        truth = np.array([_TRUTH.get(cell.lower(), np.nan) for cell in distinct])[codes]
        return truth.astype(bool) if len(present) == len(distinct) else truth
    words = [cell for cell in present if not _NUMBER[decimal].fullmatch(cell)]
    if not words and not labels and (present or set(distinct) <= {"", "NA", "NaN", "nan", "#N/A"}):
        grouping = "," if decimal == "." else "."
        plain = str.maketrans(f"{decimal}\u2212", ".-", f"{grouping}' \u2019")
        numbers = {cell: float(cell.translate(plain)) for cell in present}
        return narrowed(np.array([numbers.get(cell, np.nan) for cell in distinct])[codes])
    if dates := iso_dates(present):
        return pd.Series(cells).map(dates).array
    odd = column.isin(words)
    if 0 < odd.sum() <= 0.2 * column.isin(present).sum() or (
        words and all(re.fullmatch(r"\W*\d[\d.,]*\W*", word) for word in words)
    ):
        warn(
            f"The column {column.name!r} was read as text, since line {odd.idxmax()} has "
            f"{words[0]!r}. If it should hold numbers, correct or empty that cell."
        )
    spellings = pd.Series(words, dtype=object)
    folded = spellings.map(lambda w: unicodedata.normalize("NFKC", w).casefold().rstrip("."))
    if len(alike := spellings[folded.duplicated(keep=False)]):
        warn(
            f"The column {column.name!r} has {listing(sorted(alike, key=str.casefold), 4)}, which "
            "count as different labels. If they mean the same, spell them alike."
        )
    text = pd.Series(cells, dtype=TEXT)
    return text.mask(text.str.lower().isin(_MISSING)).array
