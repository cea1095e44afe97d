"""The one reader of a user's table: CSV, TSV, xlsx or .mat, as people really save them."""

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, unknown, warn
from nwbfi.formats.matlab import columns as matlab_columns
from nwbfi.formats.matlab import variables
from nwbfi.formats.parts import is_ragged
from nwbfi.formats.tables.cell_values import MISSING_NUMBER, decimal_mark, typed, without_unit_signs
from nwbfi.formats.tables.table_cells import Sheet, grid, sheets

_ABOVE = 60  # most rows above the header
_NUMBERLIKE = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' \u2019]*([eE][-+]?\d+)?|[-+]?[iI]nf")
_UNIT = re.compile(r"[(\[].*[)\]]|[mun\u00b5]?s(ec|econds)?|deg(rees)?|Hz|%|spikes(/s)?|samples")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


def name_key(name: object) -> str:
    """Reduce a name to what matters: 'Start Time', 'start_time' and 'startTime' are one."""
    return re.sub(r"[\s_()\[\]]+|(?<=\D)[-.](?=\D)", "", str(name)).casefold()


def find_column(names: Iterable[str], *wanted: str) -> str | None:
    """Return the first of the wanted names that is there, as it is spelled there."""
    present = list(names)
    for name in wanted:
        matches = (
            [name] if name in present else [n for n in present if name_key(n) == name_key(name)]
        )
        if len(matches) > 1:
            raise InputError(f"{name!r} could mean the columns {listing(matches)}. Rename one.")
        if matches:
            return matches[0]
    return None


def read_user_table(path: str | os.PathLike[str], needed: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table with a header row from CSV, TSV or other text (also gzipped), xlsx or .mat.

    The encoding, the separator and the decimal mark are detected. Titles above the header, empty
    rows and columns, and spaces around names and values are dropped. What is ambiguous is refused.

    Parameters
    ----------
    path : str or Path
        ``FILE:NAME`` names a sheet or a MATLAB variable.
    needed : sequence of str
        Columns that must be there. They are matched without regard to case, spaces or underscores,
        and come back under exactly these names. Other columns keep their spelling.

    Returns
    -------
    DataFrame
        Rows numbered from 0. Columns are int64 (all whole and present), float64, bool or text;
        missing values are NaN. Dates that cannot be misread become ISO text. Numbers lose a
        ``%`` or a degree sign, which ``attrs["units"]`` records. Whole numbers with leading
        zeros are labels, and stay text.
    """
    file, selector = split_selector(Path(path).expanduser())
    if variables.is_matlab(file):
        return _matlab_table(file, selector, needed)
    found = sheets(file)
    if selector is not None and selector not in (names := [sheet.name for sheet in found]):
        raise unknown("sheet", selector, names)
    tables, problems = {}, []
    for sheet in (sheet for sheet in found if selector in (None, sheet.name)):
        try:
            tables[sheet.name] = _with_needed(_table(sheet, needed), needed)
        except InputError as error:
            problems.append((sheet.cells.size, str(error)))
    if not tables:
        raise InputError(f"{file}: {max(problems, default=(0, 'It holds no table.'))[1]}")
    name = max(tables, key=lambda name: tables[name].size)
    if len(tables) > 1 or any(size > tables[name].size for size, _ in problems):
        _warn_of_others(file, name)
    return tables[name]


def split_selector(path: Path) -> tuple[Path, str | None]:
    """Split 'data.mat:trials' into the file and the name of a variable or sheet."""
    found = re.fullmatch(r"(.+\.(?:mat|xls[xm])):(.+)", path.name, re.IGNORECASE)
    return (path.with_name(found[1]), found[2]) if found and not path.is_file() else (path, None)


def _warn_of_others(file: Path, name: str) -> None:
    warn(
        f"{file.name} holds several tables, and {name or 'its vectors'!r} was read. To read "
        f"another, name it, as in {file.name}:NAME."
    )


def _matlab_table(file: Path, selector: str | None, needed: Sequence[str]) -> pd.DataFrame:
    saved = variables.load(file)
    if selector is not None:
        saved = {re.findall(r"[A-Za-z]\w*|$", selector)[-2:][0]: variables.select(saved, selector)}
    candidates, problems = [], []
    for found in matlab_columns.tables(saved):
        try:
            table = found.table
            if found.grid:
                table = _table(Sheet(found.name, grid(table.to_numpy(), file)), needed)
            if table.size:
                candidates.append(found._replace(table=_with_needed(table, needed)))
        except InputError as error:
            problems.append(f" {error}")
    contents = variables.contents(saved)
    if not candidates:
        raise InputError(
            f"{file} holds no table of trials or other rows: {contents}.{''.join(problems[:1])}"
        )
    tables = [name for name, value in saved.items() if isinstance(value, pd.DataFrame)]
    rank = [(found.name in tables, found.table.size) for found in candidates]
    best = candidates[rank.index(max(rank))]
    if rank.count(max(rank)) > 1 or sum(is_table for is_table, _ in rank) > 3:
        raise InputError(
            f"{file} holds several tables, and nothing shows which is meant: {contents}. Name the "
            f"variable, as in {file.name}:{best.name or 'NAME'}."
        )
    if len(candidates) > 1:
        _warn_of_others(file, best.name)
    if best.left_out:
        warn(
            f"The MATLAB variables {listing(best.left_out)} were left out: they do not have a "
            f"value or a vector for each of the {len(best.table)} rows."
        )
    return best.table if best.grid else with_typed_text(best.table)


def with_typed_text(table: pd.DataFrame) -> pd.DataFrame:
    """Read the columns of text as a file's are, for the numbers and dates in them."""
    names = [name for name in table if table[name].dtype == object and not is_ragged(table[name])]
    text = {name: ["" if pd.isna(v) else str(v).strip() for v in table[name]] for name in names}
    body, units = without_unit_signs(pd.DataFrame(text, table.index + 1, dtype=object))
    table = table.assign(**{name: typed(column, ".") for name, column in body.items()})
    table.attrs |= {"units": units} if units else {}
    return table


def _with_needed(table: pd.DataFrame, needed: Sequence[str]) -> pd.DataFrame:
    found = {name: find_column(table.columns, name) for name in needed}
    for name, spelled in found.items():
        if spelled is None:
            raise unknown("column", name, table.columns)
    return table.rename(columns={spelled: name for name, spelled in found.items()})


def _trimmed(cells: Array) -> Array:
    joined = "".join(cells)
    if joined.isascii() and not re.search(r"\s", joined):
        return cells
    tidy = {
        cell: (
            re.sub("[\xa0\u202f\u2009]", " ", unicodedata.normalize("NFC", cell))
            .replace("\u200b", "")
            .strip()
        )
        for cell in set(cells)
    }
    return np.array([tidy[cell] for cell in cells], dtype=object)


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING_NUMBER and not _NUMBERLIKE.fullmatch(cell.rstrip("%\xb0"))


def _header_row(cells: pd.DataFrame, needed: Sequence[str]) -> int:
    """Find the first row that names the needed columns, or else is as wide as the table."""
    top = cells.to_numpy()[: 3 * _ABOVE]
    wanted = set(map(name_key, needed))
    for row, names in enumerate(top[:_ABOVE]):
        if wanted and wanted <= {name_key(name.lstrip("#%")) for name in names}:
            return row
    filled = (top != "").sum(axis=1)
    words = np.array([[_is_word(cell) for cell in row] for row in top[: _ABOVE + 2]])
    width = np.median(filled[len(filled) // 2 :])
    wide = np.flatnonzero(filled[:_ABOVE] >= max(width - 1, min(width, 2))).tolist()
    wide = [row for row in wide if words[row].any()] or wide
    row = int(wide[0]) if wide else 0
    # A title can be as wide as a narrow table. Then more words follow, above the numbers.
    numeric = (~words & (top[: len(words)] != ""))[len(words) // 2 :].mean(axis=0) > 0.5
    while row + 2 < len(words) and numeric.any() and words[row + 1][numeric].all():
        names = top[row + 1][top[row + 1] != ""]
        recurring = (top[row + 2 :] == top[row + 1])[:, top[row + 1] != ""].any()
        if len(set(names)) < filled[row] or recurring or _are_units(names) or names[0] in top[row]:
            break
        warn(f"Line {cells.index[row]} was taken as a title: {listing(filter(None, top[row]), 4)}.")
        row += 1
    below = words[min(row + 1, len(words) - 1)]
    numbers = (top[row] != "") & ~words[row]
    if not words[row].any() or (
        numbers.any() and row + 1 < len(top) and (words[row] == below).all()
    ):
        raise InputError(
            f"Line {cells.index[row]} holds values, not names: {listing(top[row], 5)}. Add a row "
            "of column names above it. If commas mark the decimals, separate with semicolons."
        )
    return row


def _are_units(row: Array) -> bool:
    """Tell whether a row gives the columns' units of measurement, and no value."""
    cells = [cell for cell in row if cell.lower() not in MISSING_NUMBER]
    return any(map(_UNIT.fullmatch, cells)) and all(map(_is_word, cells))


def _with_units(names: list[str], body: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Drop a row of units that stands above numbers. Time units other than s join the names."""
    if len(body) < 2 or not _are_units(units := body.iloc[0].to_numpy()):
        return names, body
    below = zip(units, body.iloc[1], strict=True)
    if not any(_UNIT.fullmatch(unit) and _NUMBERLIKE.fullmatch(value) for unit, value in below):
        return names, body
    bare = [unit.strip("()[] ") for unit in units]
    scaled = [re.fullmatch("[mun\u00b5]s(ec)?|samples|ticks|min", unit) for unit in bare]
    names = [f"{n} ({u})" if s else n for n, u, s in zip(names, bare, scaled, strict=True)]
    return names, body.iloc[1:]


def _without_footer(body: pd.DataFrame) -> pd.DataFrame:
    """Drop totals and notes: last rows with words in a first column that has none elsewhere."""
    first = body.iloc[:, 0].to_numpy()
    end = len(body)
    while end > max(1, len(body) - 5):
        row = body.iloc[end - 1]
        alone = body.shape[1] > 1 and (row.iloc[1:] == "").all() and _is_word(first[end - 1])
        apart = body.index[end - 1] - body.index[end - 2] > 1 or end < len(body)
        total = _TOTAL.fullmatch(first[end - 1]) and (first == first[end - 1]).sum() == 1
        if not (total or (alone and (apart or not _is_word(first[0])))):
            break
        warn(f"Line {body.index[end - 1]} was left out as a note or total: {first[end - 1]!r}.")
        end -= 1
    return body.iloc[:end]


def _table(sheet: Sheet, needed: Sequence[str]) -> pd.DataFrame:
    columns = {key: _trimmed(column.to_numpy()) for key, column in sheet.cells.items()}
    cells = pd.DataFrame(columns, sheet.cells.index, dtype=object)
    cells = cells[(cells.to_numpy() != "").any(axis=1)]
    top = cells.head(_ABOVE)
    rules = [bool(re.fullmatch("[-=]{2,}", "".join(row))) for row in top.to_numpy()]
    cells = cells.drop(top.index[rules])  # a line drawn under the header
    if cells.empty:
        raise InputError("It holds no table.")
    cells = cells.iloc[_header_row(cells, needed) :]
    cells = cells.loc[:, (cells.to_numpy() != "").any(axis=0)]
    header, body = cells.iloc[0].to_numpy(), cells.iloc[1:]
    body = _without_footer(body[(body.to_numpy() != header).any(axis=1)])  # pasted files repeat it
    if body.empty:
        raise InputError(f"There are no rows under the header {listing(header, 5)}.")
    names = [" ".join(name.split()) for name in header]
    names[0] = names[0].lstrip("#% ") or names[0] or "row"  # as numpy, pandas and R write it
    names, body = _with_units(names, body)
    if "" in names:
        stray = body.iloc[:, names.index("")]
        stray = stray[stray != ""]
        if len(stray):
            raise InputError(
                f"Line {stray.index[0]} has {stray.iloc[0]!r} in a column with no name. Name the "
                "column. If commas mark the decimals, separate with semicolons."
            )
    body = body.set_axis(names, axis=1).drop(columns="", errors="ignore")
    if body.columns.has_duplicates:
        repeated = listing(body.columns[body.columns.duplicated()].unique())
        raise InputError(f"More than one column is named {repeated}. Give each its own name.")
    body, units = without_unit_signs(body)
    decimal = decimal_mark(body, sheet.separator)
    table = pd.DataFrame({name: typed(column, decimal) for name, column in body.items()})
    table.attrs |= {"units": units} if units else {}
    return table
