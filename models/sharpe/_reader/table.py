"""Rows of cells and the limits on their number; a table, once its header is known."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .cells import Cell, is_number, key
from .errors import Refusal, quoted

MOST_BYTES = 200 * 10**6
MOST_CELLS = 30 * 10**6
MOST_ROWS = 2**21
_NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x3000: 0x20, 0xFFE5: 0xA5}
_NUMERAL = re.compile(r"[\W\deET年月日년월일]*\d[\W\deETZ年月日년월일]*")


class Row(NamedTuple):
    """A row that is not empty, without its trailing empty cells."""

    number: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        """The cell, which is empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""

    def first(self) -> Cell:
        """The first cell that is not empty."""
        return next(cell for cell in self.cells if cell != "")

    def has_numbers(self) -> bool:
        """Whether any cell is a number."""
        return any(map(is_number, self.cells))


class Grid(NamedTuple):
    """A file's rows, and what a reader should know about how they were got."""

    rows: list[Row]
    delimiter: str
    notes: list[str]


def too_large(what: str = "the table is too large") -> Refusal:
    """The refusal that states the limits."""
    limits = f"{MOST_BYTES // 10**6} MB and {MOST_CELLS:,} cells"
    return Refusal(f"{what}. The limits are {limits}; split the file.")


def narrowed(cell: str) -> str:
    """A number or a date in full-width characters, in the usual ones. A name stays as it is."""
    if cell.isascii():
        return cell
    narrow = cell.translate(_NARROW)
    return narrow if narrow != cell and _NUMERAL.fullmatch(narrow) else cell


def collect(numbered: Iterable[tuple[int, Iterable[Cell]]]) -> list[Row]:
    """The rows that are not empty."""
    rows, widest, seen = [], 0, 0
    for number, raw in numbered:
        cells = [
            narrowed(cell.strip().strip("\ufeff\u200b\x1a")) if isinstance(cell, str) else cell
            for cell in raw
        ]
        seen += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
            widest = max(widest, len(cells))
        if max(seen, widest * len(rows)) > MOST_CELLS or number > MOST_ROWS:
            raise too_large()
    return rows


class Column(NamedTuple):
    """A named column, with the row of each cell."""

    name: str
    cells: list[Cell]
    rows: list[Row]
    in_percent: bool

    def error(self, text: str, place: int | np.integer | None = None) -> Refusal:
        """An error in this column, or in one of its cells."""
        return Refusal(text, None if place is None else self.rows[place].number, self.name)

    def refuse(self, flags: np.ndarray, text: str) -> None:
        """Raise at the first flagged cell, whose content takes the place of ``{}``."""
        for place in np.flatnonzero(flags)[:1]:
            raise self.error(text.format(quoted(self.cells[place])), place)


class Table(NamedTuple):
    """The data rows, with a name for each column. ``date`` is a column's place, if there is one."""

    names: list[str]
    in_percent: set[int]  # the places that a row of units marks so
    date: int | None
    rows: list[Row]
    is_french: bool
    notes: list[str]

    def column(self, place: int, rows: list[Row] | None = None) -> Column:
        """A column, in all the rows or in these."""
        rows = self.rows if rows is None else rows
        cells = [row.cell(place) for row in rows]
        return Column(self.names[place], cells, rows, place in self.in_percent)

    def date_places(self) -> list[int]:
        """The columns that date the rows: none, one, or those of the year and the month."""
        if self.date is None:
            return []
        keys = [key(name) for name in self.names]
        other = {"year": "month", "month": "year"}.get(keys[self.date])
        return [self.date, keys.index(other)] if other and other in keys else [self.date]
