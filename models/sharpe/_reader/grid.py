"""From a file's bytes to rows of cells."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

from .cells import Cell, date_text, is_number
from .errors import ReadError, at

MOST_BYTES = 200 * 10**6
MOST_CELLS = 30 * 10**6
_MOST_ROWS = 2**21
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 30
_DELIMITERS = "\t;|,"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Row(NamedTuple):
    """A row that is not empty, without its trailing empty cells."""

    number: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        """The cell, which is empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    """A file's rows, and what a reader should know about how they were got."""

    rows: list[Row]
    delimiter: str
    notes: list[str]


def too_large(source: str, what: str) -> ReadError:
    """The refusal that states the limits."""
    return at(
        source,
        f"{what}. The limits are {MOST_BYTES // 10**6} MB and {MOST_CELLS:,} cells; "
        "split the file.",
    )


def _collect(source: str, numbered: Iterable[tuple[int, Iterable[Cell]]]) -> list[Row]:
    rows, widest, seen = [], 0, 0
    for number, raw in numbered:
        cells = [
            cell.strip().strip("\ufeff\u200b\x1a") if isinstance(cell, str) else cell
            for cell in raw
        ]
        seen += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
            widest = max(widest, len(cells))
        if max(seen, widest * len(rows)) > MOST_CELLS or number > _MOST_ROWS:
            raise too_large(source, "the table is too large")
    return rows


def _sheet_cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value.strftime("%Y-%m-%d")
    return float(value) if type(value) in (int, float) else "" if value is None else str(value)


def _workbook(source: str, content: bytes, sheet: str | None) -> Grid:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
            raise too_large(source, "the workbook is too large once unpacked")
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise at(
                source,
                "this is an archive, not an xlsx workbook; unpack it, or save it as xlsx or CSV.",
            )
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    names = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in names:
        raise at(source, f"there is no sheet {sheet!r}; --sheet takes one of {names}.")
    for name in names if sheet is None else [sheet]:
        book[name].reset_dimensions()  # the stated size may be wrong, or absurd
        values = book[name].iter_rows(values_only=True)
        rows = _collect(source, enumerate((map(_sheet_cell, row) for row in values), 1))
        if sum(any(map(is_number, row.cells)) for row in rows[:_SAMPLE_ROWS]) > 1:
            return Grid(
                rows,
                "",
                [f"Read sheet {name!r} of {names}; --sheet picks another."] * (len(names) > 1),
            )
    return Grid([], "", [])


def _decode(source: str, content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if encoding is None and max(even, odd) > len(content[:2000]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), []
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise at(
                source, f"the text cannot be read as {encoding} ({error}); set --encoding."
            ) from None
    note = (
        "The text is not UTF-8, and was read as Windows-1252; if names look wrong, set --encoding."
    )
    return content.decode("cp1252", errors="replace"), [note]


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _is_decimal_column(lines: list[str]) -> bool:
    """Whether this is one column of numbers like 0,012, which commas must not split."""
    numeric = [i for i, line in enumerate(lines) if is_number(line)]
    if not numeric or (numeric[0] and "," in lines[numeric[0] - 1]):
        return False
    return 2 * len(numeric) > len(lines) - numeric[0] and not any(
        re.match(r"\d{4,},", lines[i]) for i in numeric
    )


def _delimiter(text: str) -> str:
    """The rarest separator that splits about as many rows into values as any does."""
    lines = list(
        islice(filter(None, map(str.strip, io.StringIO(text, newline=None))), _SAMPLE_ROWS)
    )
    scores = {}
    for delimiter in _DELIMITERS:
        rows = (
            [cell.strip() for cell in line[:2000].split(delimiter)[:_SAMPLE_CELLS]]
            for line in lines
        )
        scores[delimiter] = sum(
            len(row) > 1 and any(is_number(c.strip('"')) or date_text(c.strip('"')) for c in row)
            for row in rows
        )
    best = next(d for d in _DELIMITERS if 2 * scores[d] >= max(scores.values()))
    return "\t" if best == "," and _is_decimal_column(lines) else best


def _text_file(source: str, content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text, notes = _decode(source, content, encoding)
    if "\0" in text:
        raise at(source, "this is not a text file or an xlsx workbook; save it as CSV or xlsx.")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    delimiter = delimiter or (declared[1] if declared else _delimiter(text))
    try:
        rows = _collect(source, islice(_split(text, delimiter), bool(declared), None))
    except csv.Error as error:
        raise at(
            source, f"the text is not a table ({error}); look for an unclosed quotation mark."
        ) from None
    for row in rows:
        if any(
            str(cell).count("\n") > 1 and re.search(r"\n.*\d.*\n", str(cell))
            for cell in row.cells[-1:]
        ):
            raise at(
                source, "a quotation mark is never closed, and hides rows; remove it.", row.number
            )
    return Grid(rows, delimiter, notes)


def read_grid(
    source: str, file: BinaryIO, sheet: str | None, encoding: str | None, delimiter: str | None
) -> Grid:
    """The rows of a CSV, TSV or xlsx file, recognised by its content."""
    content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise too_large(source, "the file is too large")
    if isinstance(content, str):
        content, encoding = content.encode(), "utf-8"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise at(source, "this is an old or protected Excel file; save it as xlsx or CSV.")
    if not content.startswith(b"PK\x03\x04"):
        return _text_file(source, content, encoding, delimiter)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles that we do not read
            return _workbook(source, content, sheet)
    except ReadError:
        raise
    except Exception as error:  # a damaged archive fails in too many ways to list
        raise at(source, f"the workbook is damaged ({error}); save it again.") from None
