"""The sheet of an xlsx workbook that holds the series."""

import io
import re
import warnings
import zipfile
from typing import Any

from .cells import Cell, is_number, key, looks_like_date
from .errors import Refusal
from .shapes import runs_across
from .table import MOST_BYTES, MOST_CELLS, Grid, Row, collect, too_large

_SAMPLE_ROWS = 200
_SUMMARY_SHEET = re.compile(r"summary|overview|cover|statistics|stats|readme|notes")


def _sheet_cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def _require_workbook(archive: zipfile.ZipFile) -> None:
    if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
        raise too_large("the workbook is too large once unpacked")
    if not (parts := [name for name in archive.namelist() if name.startswith("xl/")]):
        problem = "this is an archive, not an xlsx workbook; unpack it, or save it as xlsx or CSV."
        raise Refusal(problem)
    for part in map(archive.read, parts):
        if sum(map(part.count, (b"<c ", b"<c>", b"<c/"))) > MOST_CELLS:
            raise too_large()


def _is_summary(name: str, rows: list[Row], numeric: list[Row]) -> bool:
    """Whether each row of numbers is a different named figure, rather than a period."""
    firsts = [row.first() for row in numeric]
    labels = {cell for cell in firsts if not is_number(cell) and not looks_like_date(cell)}
    if _SUMMARY_SHEET.search(key(name)):
        return True
    return 2 * len(labels) > len(firsts) and not runs_across(rows)


def _best_sheet(book: Any, sheet: str | None) -> Grid:
    """The first sheet of numbers that is no summary, or failing that, the first of numbers."""
    names = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in names:
        raise Refusal(f"there is no sheet {sheet!r}; --sheet takes one of {names}.")
    summaries = []
    for name in names if sheet is None else [sheet]:
        book[name].reset_dimensions()  # the stated size may be wrong, or absurd
        values = book[name].iter_rows(values_only=True)
        rows = collect(enumerate((map(_sheet_cell, row) for row in values), 1))
        numeric = [row for row in rows[:_SAMPLE_ROWS] if row.has_numbers()]
        if len(numeric) > 1 or (numeric and runs_across(rows)):
            note = f"Read sheet {name!r} of {names}; --sheet picks another."
            grid = Grid(rows, "", [note] * (len(names) > 1))
            if not _is_summary(name, rows, numeric):
                return grid
            summaries.append(grid)
    return summaries[0] if summaries else Grid([], "", [])


def read_workbook(content: bytes, sheet: str | None) -> Grid:
    """The rows of the sheet that is named, or of the likeliest."""
    import openpyxl  # pandas and calamine would take an error such as #DIV/0! for an empty cell

    try:
        _require_workbook(zipfile.ZipFile(io.BytesIO(content)))
        with warnings.catch_warnings(action="ignore"):  # of styles that we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _best_sheet(book, sheet)
    except Refusal:
        raise
    except Exception as error:  # a damaged archive fails in too many ways to list
        raise Refusal(f"the workbook is damaged ({error}); save it again.") from None
