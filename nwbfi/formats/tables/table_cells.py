"""The cells of a text file or a workbook, as text and before any meaning."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.errors import FileError, NwbfiError, listing, warn
from nwbfi.formats.inflation import TEXT_FLOOR, check_inflation, check_stream, check_zip

_SAMPLE = 200  # lines that decide the separator
_CELL = 8  # bytes that a cell costs, even an empty one
_MOST_ROWS = 1_048_576  # of a worksheet
_STRAY = "Delete stray cells and separators far from the table."
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Sheet(NamedTuple):
    """Text cells, indexed by line number. `separator` is None unless they come from text."""

    name: str
    cells: pd.DataFrame
    separator: str | None = None


def file_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is compressed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    for magic, packer in _PACKED.items():
        if raw.startswith(magic):
            try:
                with packer.open(source := io.BytesIO(raw)) as stream:
                    fix = "If it is real, unpack it first."
                    check_stream(stream.read, source.tell, path, TEXT_FLOOR, fix)
                return bytes(packer.decompress(raw))
            except NwbfiError:
                raise
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise FileError(f"{path} is cut short or damaged ({error}).") from None
    return raw


def decoded(raw: bytes, path: Path) -> str:
    """Decode a text file, with every line ending as a newline. A guessed code page is named."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 3 * raw[:400].count(0) > len(raw[:400]):
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        encoding, guessed = _code_page(raw), True
        text = raw.decode(encoding, "replace")
    text = text.rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise FileError(f"{path} is not a text file. Save it as CSV or text, in UTF-8.")
    if guessed:
        sample = listing(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]+\w*", text[:100_000])), 3)
        warn(f"{path.name} is not UTF-8, and was read as {encoding}. Check these words: {sample}.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _code_page(raw: bytes) -> str:
    """Accents stand alone among plain letters. Whole words of high bytes are another script."""
    if re.search(rb"[\x80-\xff]{4}", raw):
        from charset_normalizer import from_bytes

        if (best := from_bytes(raw).best()) is not None:
            return str(best.encoding)
    return "mac_roman" if b"\r" in raw and b"\n" not in raw else "cp1252"


def _split(lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _separator(lines: list[str]) -> str | None:
    """Find the mark that splits most lines, a line of words among them, into as many cells."""
    scores: dict[str, tuple[bool, float]] = {}
    for separator in "\t;|, ":
        rows = _split([line for line in lines if line.strip()], separator)
        width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
        words = [r for r in rows if re.search(r"[^\W\d]", "".join(r))]
        # Spaces also occur inside names and values, so they must fit every line of a table.
        fits = any(len(row) == width for row in words[: 1 if len(words) == len(rows) else None])
        if width > 1 and (separator != " " or (fits and not scores)):
            scores[separator] = (any(len(row) > 1 for row in words), round(count / len(rows), 1))
    best = max(scores, key=scores.__getitem__, default=None)
    return None if best == "," and not scores[best][0] and not lines[0].count(",") else best


def _text_sheet(raw: bytes, path: Path) -> Sheet:
    text = decoded(raw, path)
    if not text.strip():
        raise FileError(f"{path} is empty.")
    if text.startswith("version https://git-lfs"):
        raise FileError(f"{path} is a Git LFS pointer, not the table. Run git lfs pull.")
    if stated := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        text = text[stated.end() :]
    lines = text.lstrip().split("\n", _SAMPLE)[:_SAMPLE]
    try:
        separator = (stated[1] if stated else _separator(lines)) or "\x1f"
        width = max(map(len, _split(lines, separator)))
        check_inflation(
            path, _CELL * width * text.count("\n"), len(text) // 5, 4 * TEXT_FLOOR, _STRAY
        )
        cells = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if separator == " " else separator,
            names=range(width + 4),  # room for stray separators at the end of a line
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, csv.Error) as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise FileError(
            f"{path} is not a table ({cause}). Look for a stray quote or separator there."
        ) from None
    return Sheet(path.name, cells.set_axis(cells.index + 1), separator)


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return " ".join(map(_cell, value.ravel()))
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def grid(rows: Iterable[Any], path: Path) -> pd.DataFrame:
    """Write rows of values as text. Empty rows and columns are passed over."""
    filled: dict[int, dict[int, str]] = {}
    seen = kept = 0
    for line, row in enumerate(rows, 1):
        if line > _MOST_ROWS:
            raise FileError(f"{path} has more than the {_MOST_ROWS:,} rows that a sheet can.")
        if own := {k: _cell(value) for k, value in enumerate(row) if value is not None}:
            filled[line] = own
        seen, kept = seen + len(row), kept + len(own)
        check_inflation(path, _CELL * seen, _CELL * kept, 8 * TEXT_FLOOR, _STRAY)
    columns = sorted({k for own in filled.values() for k in own})
    check_inflation(path, _CELL * len(filled) * len(columns), kept, 4 * TEXT_FLOOR, _STRAY)
    text = [[own.get(k, "") for k in columns] for own in filled.values()]
    return pd.DataFrame(text, list(filled), dtype=object)


def _workbook_sheets(raw: bytes, path: Path) -> list[Sheet]:
    try:
        check_zip(io.BytesIO(raw), path, TEXT_FLOOR, "If it is real, save it as CSV.")
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in shown:
            sheet.reset_dimensions()  # some programs state them wrongly
        return [
            Sheet(sheet.title, grid(sheet.iter_rows(values_only=True), path)) for sheet in shown
        ]
    except NwbfiError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise FileError(
            f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def sheets(path: Path) -> list[Sheet]:
    """Return everything in a file that may be a table. The content decides the format."""
    raw = file_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return _workbook_sheets(raw, path)
    if raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:30]:
        raise FileError(f"{path} is a packed MATLAB file. Unpack it first.")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return [_text_sheet(raw, path)]
