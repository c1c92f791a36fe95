"""`read_returns`: the steps from a file to a table of returns."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

import tangent as tg

from . import columns as convert
from .cells import decimal_votes, is_missing, is_number, key
from .columns import Column, Units
from .dates import month_column, timeline
from .errors import ReadError, at, quoted
from .grid import MOST_BYTES, Grid, read_grid, too_large
from .layout import Table, find_table

_KINDS = {None: "returns", "returns": "returns", "prices": "prices", "gross": "gross returns"}
_QUOTE_FIELDS = ("open", "high", "low", "close")
_NAMES_LISTED = 50


@dataclass(frozen=True)
class Returns:
    """What `read_returns` found.

    Attributes
    ----------
    table
        Simple returns (0.01 is 1%), oldest first, NaN before a series starts and after it ends.
    risk_free
        The rate per period, if a column was named for it.
    names, problems
        All the series asked for, and the message for each series that could not be read.
    kind, percent, frequency, periods_per_year, notes
        How the file was read.
    """

    table: pd.DataFrame
    risk_free: pd.Series | None
    names: tuple[str, ...]
    problems: dict[str, str]
    kind: str
    percent: bool
    frequency: str
    periods_per_year: int | None
    notes: tuple[str, ...]

    @property
    def description(self) -> str:
        """How the file was read, in a phrase."""
        units = "in percent" if self.percent else "not in percent"
        return f"{self.frequency} {self.kind}, {units}"


def _grid(source: Any, *options: Any) -> tuple[str, Grid]:
    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else str(getattr(source, "name", "the input"))
    with ExitStack() as opened:
        try:
            if is_path and os.path.getsize(source) > MOST_BYTES:
                raise too_large(name, "the file is too large")
            file = opened.enter_context(open(source, "rb")) if is_path else source
            return name, read_grid(name, file, *options)
        except OSError as error:
            raise at(name, f"the file cannot be read ({error.strerror}).") from None


def _decimal_mark(source: str, table: Table, places: list[int], delimiter: str) -> str:
    votes = decimal_votes(row.cell(j) for row in table.rows for j in places)
    if votes["."] or votes[","]:
        return "," if votes[","] > votes["."] else "."
    if delimiter == "," or not (votes["?,"] or (votes["?."] and delimiter == ";")):
        return "."
    row, j = next((r, j) for r in table.rows for j in places if decimal_votes([r.cell(j)]))
    problem = (
        f"{quoted(row.cell(j))} could have a decimal mark or a thousands separator; set --decimal."
    )
    raise at(source, problem, row.number, table.names[j])


def find_name(source: str, names: Sequence[str], wanted: str) -> str:
    """A column's name as the file spells it."""
    found = [wanted] if wanted in names else [name for name in names if key(name) == key(wanted)]
    if len(found) != 1:
        known = ", ".join(map(repr, names[:_NAMES_LISTED]))
        more = f" and {len(names) - _NAMES_LISTED} more" * (len(names) > _NAMES_LISTED)
        problem = "several columns match" if found else "there is no column"
        raise at(source, f"{problem} {wanted!r}. The columns are {known}{more}.")
    return found[0]


def _place(source: str, table: Table, places: list[int], wanted: str) -> int:
    return table.names.index(find_name(source, [table.names[j] for j in places], wanted))


def _quote_columns(table: Table) -> list[int]:
    """In a download of quotes such as Yahoo Finance's, the closing prices, adjusted if possible."""
    keys = [key(name).rstrip("*") for name in table.names]
    if not all(any(name.endswith(field) for name in keys) for field in _QUOTE_FIELDS):
        return []
    closes = [j for j, name in enumerate(keys) if name.endswith("close")]
    return [j for j in closes if "adj" in keys[j]] or closes


def _is_label(table: Table, place: int) -> bool:
    """Whether a column is empty or all text, such as a ticker."""
    return not any(
        is_number(row.cell(place)) for row in table.rows if not is_missing(row.cell(place))
    )


def read_returns(
    source: str | os.PathLike[str] | BinaryIO,
    columns: Sequence[str] | None = None,
    *,
    kind: str | None = None,
    percent: bool = False,
    risk_free: str | None = None,
    date_column: str | None = None,
    day_first: bool | None = None,
    newest_first: bool = False,
    allow_gaps: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    errors: str = "raise",
) -> Returns:
    """Read returns or prices from a CSV, TSV or xlsx file, or an open file.

    The options are the flags of ``tangent-sharpe``. What the file leaves ambiguous raises a
    `ReadError` that names the row, the column and the flag.

    Parameters
    ----------
    columns
        The series to read; by default all. Case and spaces in a name do not matter.
    kind
        ``"prices"``, ``"gross"`` or ``"returns"``. By default the numbers are taken as returns,
        and refused if they look like prices or percentages.
    risk_free
        The column of the risk-free rate, or with prices, of a cash account.
    errors
        ``"report"`` lists a bad series in ``problems`` and goes on.
    """
    if kind not in _KINDS or errors not in ("raise", "report") or decimal not in (None, ".", ","):
        raise tg.ArgumentError("`kind`, `errors` or `decimal` has a value that is not offered.")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise tg.ArgumentError(f"The delimiter must be one character, not {delimiter!r}.")
    name, grid = _grid(source, sheet, encoding, delimiter)
    table = find_table(name, grid.rows, date_column)
    times = timeline(name, table, day_first, newest_first)
    places = [j for j in range(len(table.names)) if j not in (table.date, month_column(table))]
    notes = [*grid.notes, *table.notes, *times.notes]
    rate = None if risk_free is None else _place(name, table, places, risk_free)
    if closes := _quote_columns(table):
        kind = kind or "prices"
        notes.append("The file holds market quotes; by default only closing prices are analysed.")
    if table.is_french and kind is None:
        percent = True
        notes.append("The layout is Kenneth French's: percent units, with -99.99 for missing.")
    if columns is None:
        labels = {j for j in closes or places if _is_label(table, j)}
        chosen = [j for j in closes or places if j != rate and j not in labels]
        skipped = [table.names[j] for j in sorted(labels) if table.names[j] != f"column {j + 1}"]
        notes += [
            f"Columns with no numbers were left out: {', '.join(skipped[:_NAMES_LISTED])}."
        ] * bool(skipped)
    else:
        chosen = [
            _place(name, table, places, c)
            for c in ([columns] if isinstance(columns, str) else columns)
        ]
    if not chosen:
        raise at(name, "there is no series to analyse.")
    units = Units(kind, percent, decimal or _decimal_mark(name, table, places, grid.delimiter))
    rows = [table.rows[i] for i in times.order]
    row_numbers, repeats = np.array([row.number for row in rows]), Counter(table.names)
    in_percent = []

    def read(place: int, is_rate: bool = False) -> np.ndarray:
        cells, marked = [row.cell(place) for row in rows], place in table.in_percent
        column = Column(name, table.names[place], cells, row_numbers, times.skips, marked)
        if repeats[column.name] > 1:
            raise column.error("two columns have this name; rename one.")
        values, signed = convert.numbers(column, units)
        own_kind = kind
        if (
            is_rate
            and kind in ("prices", "gross")
            and (signed or not convert.looks_like_prices(values) or percent)
        ):
            own_kind = None  # a rate beside the prices, not a cash account
            values, signed = convert.numbers(column, units._replace(kind=None))
        returns = convert.to_returns(column, values, own_kind, signed)
        if not allow_gaps:
            convert.require_no_gap(column, values)
        if not is_rate:
            convert.require_variation(column, returns)
            in_percent.append(signed)
        return returns

    series, problems = {}, {}
    for place in chosen:
        try:
            series[table.names[place]] = read(place)
        except ReadError as error:
            if errors == "raise":
                raise
            problems[table.names[place]] = str(error)
    notes += ["Only some of the columns are in percent."] * (len(set(in_percent)) > 1)
    first = int(kind == "prices")  # the first price gives no return
    return Returns(
        table=pd.DataFrame(series, times.index).iloc[first:],
        risk_free=None
        if rate is None
        else pd.Series(read(rate, True), times.index, name=table.names[rate]).iloc[first:],
        names=tuple(dict.fromkeys(table.names[place] for place in chosen)),
        problems=problems,
        kind=_KINDS[kind],
        percent=any(in_percent),
        frequency=times.frequency,
        periods_per_year=times.periods_per_year,
        notes=tuple(notes),
    )
