"""The sheet of an xlsx workbook that holds the series."""

import datetime
import io
import re
import zipfile
from typing import Any

from .cells import Cell, is_number, key, looks_like_date
from .errors import at
from .rows import MOST_BYTES, MOST_CELLS, Grid, Row, collect, too_large
from .shapes import runs_across

_SAMPLE_ROWS = 200
_SUMMARY_SHEET = re.compile(r"summary|overview|cover|statistics|stats|readme|notes")


def _sheet_cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value.strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")
    return float(value) if type(value) in (int, float) else "" if value is None else str(value)


def _cell_count(archive: zipfile.ZipFile, name: str) -> int:
    with archive.open(name) as part:
        chunks = iter(lambda: part.read(2**22), b"")
        return sum(chunk.count(tag) for chunk in chunks for tag in (b"<c ", b"<c>", b"<c/"))


def _require_workbook(source: str, content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
            raise too_large(source, "the workbook is too large once unpacked")
        parts = [name for name in archive.namelist() if name.startswith("xl/")]
        if not parts:
            raise at(
                source,
                "this is an archive, not an xlsx workbook; unpack it, or save it as xlsx or CSV.",
            )
        if any(_cell_count(archive, name) > MOST_CELLS for name in parts):
            raise too_large(source, "the table is too large")


def _is_summary(source: str, name: str, rows: list[Row], numeric: list[Row]) -> bool:
    """Whether each row of numbers is a different named figure, rather than a period."""
    firsts = [next(cell for cell in row.cells if cell != "") for row in numeric]
    labels = {cell for cell in firsts if not is_number(cell) and not looks_like_date(cell)}
    if _SUMMARY_SHEET.search(key(name)):
        return True
    return 2 * len(labels) > len(firsts) and not runs_across(source, rows)


def read_workbook(source: str, content: bytes, sheet: str | None) -> Grid:
    """The first sheet of numbers that is no summary, or failing that, the first of numbers."""
    import openpyxl

    _require_workbook(source, content)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    names = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in names:
        raise at(source, f"there is no sheet {sheet!r}; --sheet takes one of {names}.")
    summaries = []
    for name in names if sheet is None else [sheet]:
        book[name].reset_dimensions()  # the stated size may be wrong, or absurd
        values = book[name].iter_rows(values_only=True)
        rows = collect(source, enumerate((map(_sheet_cell, row) for row in values), 1))
        numeric = [row for row in rows[:_SAMPLE_ROWS] if any(map(is_number, row.cells))]
        if len(numeric) > 1 or (numeric and runs_across(source, rows)):
            note = f"Read sheet {name!r} of {names}; --sheet picks another."
            grid = Grid(rows, "", [note] * (len(names) > 1))
            if not _is_summary(source, name, rows, numeric):
                return grid
            summaries.append(grid)
    return summaries[0] if summaries else Grid([], "", [])
