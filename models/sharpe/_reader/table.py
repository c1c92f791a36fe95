"""A table once its header and rows are known, and one of its columns."""

from typing import NamedTuple

import numpy as np

from .cells import Cell, key
from .errors import Refusal, quoted
from .rows import Row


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
