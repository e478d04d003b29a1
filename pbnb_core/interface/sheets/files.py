"""CSV files and workbooks as rows of cells, and back. Nothing here knows what the cells mean."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pbnb_core.common.checks import is_blank
from pbnb_core.common.extras import require

MAX_BYTES, MAX_ROWS, MAX_CELLS = 50_000_000, 100_000, 5_000_000  # a workbook's bytes count once unpacked
SEPARATORS = ",;\t|"
MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")  # by a byte order mark
LEGACY = (
    "cp1252",
    "mac_roman",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp850",
    "cp932",
    "gb18030",
    "cp949",
    "latin-1",
)
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
NO_TEXT = re.compile(
    rf"\s*[=+\-@'].*|\s.*|(?=.*\d)(?:[\d\s.,:/%$€£()+\-e]|{MONTH}|[ap]m)+|true|false", re.I | re.S
)

Row = tuple[int, Sequence[Any]]  # its number, as a spreadsheet shows it, and its cells


class Percentage(float):
    """A workbook's number that is shown a hundred times as large."""


class Uncomputed(str):
    """A formula whose value the workbook does not hold."""

    __slots__ = ()


class Grid(NamedTuple):
    """A worksheet, or a text file under one separator. Blank rows are left out."""

    name: str
    rows: Iterable[Row]
    is_hidden: bool = False


def _limited(rows: Iterable[Sequence[Any]], counts: list[int]) -> Iterator[Row]:
    for number, cells in enumerate(rows, 1):
        counts[1] += len(cells) + 1
        if not all(map(is_blank, cells)):
            counts[0] += 1
            yield number, cells
        if counts[0] > MAX_ROWS or counts[1] > MAX_CELLS:
            raise ValueError(f"it is above the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells")


def _decoded(content: bytes, words: list[str]) -> str:
    """Of the encodings that leave no mark, the one in which most of the expected `words` appear."""
    for encoding in MARKED:
        if content.startswith(mark := "\ufeff".encode(encoding)):
            return content[len(mark) :].decode(encoding, "replace")
    if (start := content[:200]).count(0) > len(start) / 4:
        return content.decode(
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "replace"
        )
    try:
        return content.decode()
    except UnicodeDecodeError:
        words = [word.casefold() for word in words if not word.isascii()][:200]
    texts = [codecs.decode(content[:200_000], one, "replace").casefold() for one in LEGACY]
    scores = [sum(word in text for word in words) for text in texts]
    return content.decode(LEGACY[scores.index(max(scores))], "replace")


def _separated(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        yield from _limited(reader, [0, 0])
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not CSV: {error}") from None


def _value(cell: Any, formula: Any) -> Any:
    if cell.value is None and formula.data_type == "f" and cell.data_type == "n":
        return Uncomputed(formula.value)
    is_percentage = type(cell.value) in (int, float) and "%" in re.sub(
        r'"[^"]*"|\\.', "", cell.number_format or ""
    )
    return Percentage(cell.value) if is_percentage else cell.value


def _worksheets(content: bytes) -> list[Grid]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MAX_BYTES:
            raise ValueError(f"it unpacks to {size:,} bytes, above the limit of {MAX_BYTES:,}")
        if "[Content_Types].xml" not in archive.namelist():
            raise ValueError("it is an archive, but no .xlsx workbook: save it as .xlsx or as CSV")
        parts = [archive.read(name) for name in archive.namelist() if "sheet" in name]
    if sum(part.count(b"</row>") for part in parts) > MAX_ROWS:  # which parsing would take long to find
        raise ValueError(f"it is above the limit of {MAX_ROWS:,} rows")
    has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
    require("openpyxl", "sheets")
    from openpyxl import load_workbook

    books = [
        load_workbook(io.BytesIO(content), read_only=True, data_only=is_values)
        for is_values in (True, False)[: 1 + has_formulas]
    ]
    grids, counts = [], [0, 0]
    for twins in zip(*(book.worksheets for book in books), strict=True):
        for sheet in twins:
            sheet.reset_dimensions()  # the stated ones may be wrong
        rows = (
            [_value(*pair) for pair in zip(both[0], both[-1], strict=True)]
            for both in zip(*(sheet.rows for sheet in twins), strict=True)
        )
        grids.append(Grid(twins[0].title, list(_limited(rows, counts)), twins[0].sheet_state != "visible"))
    return grids


def read(path: Path, words: list[str]) -> tuple[list[Grid], bool]:
    """Its worksheets, or a text's readings under each separator, and whether it is a workbook."""
    if path.exists() and not path.is_file():
        raise ValueError("it is a folder, or no regular file")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"it has {size:,} bytes, above the limit of {MAX_BYTES:,}")
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls workbook, or has a password: save it as .xlsx or as CSV")
    if not content.startswith(b"PK\x03\x04"):
        text = _decoded(content, words).replace("\0", "").rstrip("\x1a")
        if text.count("\n") > MAX_CELLS:
            raise ValueError(f"it is above the limit of {MAX_ROWS:,} rows")
        return [Grid(separator, _separated(text, separator)) for separator in SEPARATORS], False
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            return _worksheets(content), True
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # the parsers' errors are of many kinds
        raise ValueError(
            str(error) if type(error) is ValueError else f"it is a damaged workbook ({error!r})"
        ) from error


def as_csv(rows: list[list[Any]]) -> bytes:
    """An apostrophe keeps text from becoming anything else. Excel needs a mark to read more than ASCII."""
    cells = (
        [f"'{cell}" if isinstance(cell, str) and NO_TEXT.fullmatch(cell) else cell for cell in row]
        for row in rows
    )
    csv.writer(text := io.StringIO()).writerows(cells)
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def as_workbook(rows: list[list[Any]]) -> bytes:
    require("openpyxl", "sheets")
    from openpyxl import Workbook
    from openpyxl.styles import Font

    sheet = (book := Workbook()).active
    sheet.title, sheet.freeze_panes = "Queries", "A2"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(number, column, value)
            if isinstance(value, str):
                cell.data_type, cell.quotePrefix = "s", bool(NO_TEXT.fullmatch(value))
    for cell, values in zip(sheet[1], zip(*rows, strict=True), strict=True):
        cell.font = Font(bold=True)
        width = max(len(one) if isinstance(one, str) else 10 for one in values)
        sheet.column_dimensions[cell.column_letter].width = min(max(width, 10), 50) + 3
    book.save(content := io.BytesIO())
    return content.getvalue()
