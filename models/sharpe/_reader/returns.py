"""`read_returns`: the steps from a file to a table of returns."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from typing import Any, BinaryIO

import pandas as pd

import tangent as tg

from .cells import decimal_votes
from .choice import choose
from .columns import Units
from .dates import timeline
from .errors import ReadError, at, quoted
from .grid import read_grid
from .joining import assemble, common_dates, require_alike
from .layout import Table, find_tables
from .roles import Roles, by_series
from .rows import MOST_BYTES, Grid, Row, too_large
from .series import LEVELS, Found, Part, window
from .shapes import usual_shape

_KINDS = {
    None: "returns",
    "returns": "returns",
    "prices": "prices",
    "gross": "gross returns",
    "cumulative": "cumulative returns",
}

_COMPOUNDED = (
    "The totals were taken as compounded. The first is itself a return, unless it is 0 or too "
    "large for one period."
)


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
    closed
        For daily prices, whether each NaN in ``table`` is a holiday of that series' market.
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
    closed: pd.DataFrame | None = None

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


def _decimal_mark(source: str, tables: list[tuple[Table, Roles]], delimiter: str) -> str:
    def cells() -> Iterator[tuple[Table, Row, int]]:
        return ((t, row, j) for t, found in tables for row in t.rows for j in found.places)

    votes = decimal_votes(row.cell(j) for _, row, j in cells())
    if votes["."] or votes[","]:
        return "," if votes[","] > votes["."] else "."
    if delimiter == "," or not (votes["?,"] or (votes["?."] and delimiter == ";")):
        return "."
    table, row, j = next((t, row, j) for t, row, j in cells() if decimal_votes([row.cell(j)]))
    problem = (
        f"{quoted(row.cell(j))} could have a decimal mark or a thousands separator; set --decimal."
    )
    raise at(source, problem, row.number, table.names[j])


def read_returns(
    source: str | os.PathLike[str] | BinaryIO,
    columns: Sequence[str] | None = None,
    *,
    kind: str | None = None,
    percent: bool = False,
    risk_free: str | None = None,
    date_column: str | None = None,
    day_first: bool | None = None,
    newest_first: bool | None = None,
    allow_gaps: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    errors: str = "raise",
    annual_risk_free: str | None = None,
    periods_per_year: float | None = None,
    start: Any = None,
    end: Any = None,
) -> Returns:
    r"""Read returns or prices from a CSV, TSV or xlsx file, or an open file.

    The options are the flags of ``tangent-sharpe``. What the file leaves ambiguous raises a
    `ReadError` that names the row, the column and the flag.

    Parameters
    ----------
    source
        A path, or a file that is open for bytes.
    columns
        The series to read; by default all. Case and spaces in a name do not matter.
    kind
        ``"prices"``, ``"gross"``, ``"cumulative"`` or ``"returns"``. By default the numbers are
        taken as returns, and refused if they look like something else.
    risk_free
        The column of the risk-free rate, or with prices, of a cash account.
    newest_first
        The order of a file with no dates. Prices and cumulative returns need it.
    errors
        ``"report"`` lists a bad series in ``problems`` and goes on.
    annual_risk_free, periods_per_year
        A column of annual rates, and the periods in a year if the dates do not show them.
    start, end
        The dates of the first and last returns wanted, such as ``"2020-03-31"`` or ``"2020"``.

    Returns
    -------
    Returns
        The table of simple returns, and how the file was read.

    Examples
    --------
    >>> from io import BytesIO
    >>> from tangent_models import sharpe
    >>> file = BytesIO(b"month,fund\n2024-01,100\n2024-02,110\n2024-03,99\n2024-04,99")
    >>> sharpe.read_returns(file, kind="prices").table["fund"].round(6).tolist()
    [0.1, -0.1, 0.0]
    """
    if kind not in _KINDS or errors not in ("raise", "report") or decimal not in (None, ".", ","):
        raise tg.ArgumentError("`kind`, `errors` or `decimal` has a value that is not offered.")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise tg.ArgumentError(f"The delimiter must be one character, not {delimiter!r}.")
    if risk_free is not None and annual_risk_free is not None:
        raise tg.ArgumentError("Give `risk_free` or `annual_risk_free`, not both.")
    wanted, rate = window(start, end), annual_risk_free if risk_free is None else risk_free
    name, grid = _grid(source, sheet, encoding, delimiter)
    name, rows, reshaped = usual_shape(name, grid.rows)
    tables = [own for t in find_tables(name, rows, date_column) for own in by_series(t, kind, rate)]
    chosen, rates = choose(name, tables, columns, rate)
    notes = [*grid.notes, *reshaped]
    if any(found.is_quotes for _, found in tables):
        kind = kind or "prices"
    if tables[0][0].is_french and kind is None:
        percent = True
        notes.append("The layout is Kenneth French's: percent units, with -99.99 for missing.")
    units = Units(kind, percent, decimal or _decimal_mark(name, tables, grid.delimiter))
    places: dict[int, list[int]] = defaultdict(list)
    for k, j in chosen:
        places[k].append(j)

    @cache
    def part(k: int) -> Part:
        table, found = tables[k]
        if table.date is None and kind in LEVELS and newest_first is None:
            problem = f"there are no dates, and the order of {_KINDS[kind]} decides their returns"
            raise at(name, f"{problem}; pass --oldest-first or --newest-first.")
        times = timeline(name, table, day_first, newest_first)
        notes.extend([*table.notes, *times.notes, *found.notes])
        return Part(name, table, times, units, places.get(k) or found.places)

    names = [tables[k][0].names[j] for k, j in chosen]
    repeats = Counter(names)
    used: list[Part] = []
    series: dict[str, Found] = {}
    problems = {}
    for (k, j), title in zip(chosen, names, strict=True):
        try:
            if repeats[title] > 1:
                raise at(name, "two columns have this name; rename one.", column=title)
            require_alike(part(k), used[0] if used else part(k), title)
            series[title] = part(k).read(j, wanted, allow_gaps)
            used.append(part(k))
        except ReadError as error:
            if errors == "raise":
                raise
            problems[title] = str(error)
    first = used[0] if used else part(chosen[0][0])

    def read_rate(k: int, j: int) -> Found:
        require_alike(part(k), first, tables[k][0].names[j])
        if annual_risk_free is None:
            return part(k).read(j, wanted, allow_gaps, is_rate=True)
        if (periods := periods_per_year or first.periods_per_year) is None:
            raise at(name, "the dates show no frequency; give --periods-per-year.")
        return part(k).read_yields(j, wanted, periods)

    rates = [(k, j) for k, j in rates if k in places] or rates
    found_rates = [read_rate(k, j) for k, j in rates]
    parts = list(dict.fromkeys([first, *used, *(part(k) for k, _ in rates)]))
    dates, on_dates = common_dates(parts)
    own = {title: on_dates(found.returns) for title, found in series.items()}
    table, closed, holidays = assemble(own, dates[wanted.holds(dates)], kind, first.has_holidays)
    notes += holidays + [note for f in [*series.values(), *found_rates[:1]] for note in f.notes]
    in_percent = {found.percent for found in series.values()}
    notes += ["Only some of the columns are in percent."] * (len(in_percent) > 1)
    notes += [_COMPOUNDED] * (kind == "cumulative")
    rate_series = None
    if found_rates:
        stacked = pd.concat([on_dates(found.returns) for found in found_rates])
        rate_series = stacked.groupby(level=0).first().reindex(table.index)
    return Returns(
        table=table,
        risk_free=rate_series,
        names=tuple(dict.fromkeys(names)),
        problems=problems,
        kind=_KINDS[kind],
        percent=any(in_percent),
        frequency=first.times.frequency,
        periods_per_year=first.periods_per_year,
        notes=tuple(dict.fromkeys(notes)),
        closed=closed,
    )
