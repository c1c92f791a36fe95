"""`read_returns`: the steps from a file to a table of returns."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, BinaryIO

import pandas as pd

import tangent as tg

from .cells import decimal_mark, is_number
from .columns import Options
from .errors import Refusal, quoted
from .grid import read_grid
from .joining import assemble, common_dates, on_dates
from .layout import find_tables
from .roles import Place, Roles, by_series, choose
from .series import LEVELS, Found, Part, window
from .shapes import exchanged, usual_shape

_KINDS = {"returns": "returns", "gross": "gross returns", **LEVELS}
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


def _decimal_mark(tables: list[Roles], delimiter: str) -> str:
    cells = (row.cell(j) for found in tables for row in found.table.rows for j in found.places)
    if (mark := decimal_mark(cells)) or delimiter == ",":
        return mark or "."
    doubtful = set(".," if delimiter == ";" else ",")
    for table, places, *_ in tables:
        for row, j in product(table.rows, places):
            if isinstance(cell := row.cell(j), str) and doubtful & set(cell) and is_number(cell):
                problem = "could have a decimal mark or a thousands separator; set --decimal."
                raise Refusal(f"{quoted(cell)} {problem}", row.number, table.names[j])
    return "."


def _read_each(
    titles: dict[Place, str], part: Callable[[int], Part], errors: str
) -> tuple[dict[str, Found], list[Part], dict[str, Refusal]]:
    """The series that can be read, the part of each, and why the others cannot."""
    series, problems, repeats = {}, {}, Counter(titles.values())
    used: list[Part] = []
    for (k, j), title in titles.items():
        try:
            if repeats[title] > 1:
                raise Refusal("two columns have this name; rename one.", column=title)
            part(k).require_like(used[0] if used else part(k), j)
            series[title] = part(k).read(j)
            used.append(part(k))
        except Refusal as refusal:
            if errors == "raise":
                raise
            problems[title] = refusal.with_traceback(None)
    return series, used, problems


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
    is_offered = kind in (None, *_KINDS) and decimal in (None, ".", ",")
    if not is_offered or errors not in ("raise", "report"):
        raise tg.ArgumentError("`kind`, `errors` or `decimal` has a value that is not offered.")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise tg.ArgumentError(f"The delimiter must be one character, not {delimiter!r}.")
    if risk_free is not None and annual_risk_free is not None:
        raise tg.ArgumentError("Give `risk_free` or `annual_risk_free`, not both.")
    wanted, rate = window(start, end), annual_risk_free if risk_free is None else risk_free
    name = str(getattr(source, "name", "the input"))
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else name
    try:
        grid = read_grid(source, sheet, encoding, delimiter)
        if across := exchanged(grid.rows):
            name += " (rows and columns exchanged)"
        rows, reshaped = usual_shape(across or grid.rows, bool(across))
        tables = [own for t in find_tables(rows, date_column) for own in by_series(t, kind, rate)]
        chosen, rates = choose(tables, columns, rate)
        notes = [*grid.notes, *reshaped]
        if any(found.is_quotes for found in tables):
            kind = kind or "prices"
        if tables[0].table.is_french and kind is None:
            percent = True
            notes.append("The layout is Kenneth French's: percent units, with -99.99 for missing.")
        decimal = decimal or _decimal_mark(tables, grid.delimiter)
        options = Options(kind, percent, decimal, day_first, newest_first, allow_gaps, wanted)
        places: dict[int, list[int]] = defaultdict(list)
        for k, j in chosen:
            places[k].append(j)

        @cache
        def part(k: int) -> Part:
            made = Part(tables[k].table, options, places[k] or tables[k].places)
            notes.extend([*made.table.notes, *made.times.notes, *tables[k].notes])
            return made

        titles = {(k, j): tables[k].table.names[j] for k, j in chosen}
        series, used, problems = _read_each(titles, part, errors)
        first, found_rates = used[0] if used else part(chosen[0][0]), []
        periods = periods_per_year or first.periods_per_year
        for k, j in rates:
            part(k).require_like(first, j)
            if annual_risk_free is None:
                found_rates.append(part(k).read(j, is_rate=True))
            else:
                found_rates.append(part(k).read_yields(j, periods))
    except Refusal as refusal:
        raise refusal.in_file(name) from None
    dates = common_dates([first, *used, *(part(k) for k, _ in rates)])
    own = {title: on_dates(found, dates) for title, found in series.items()}
    table, closed, holidays = assemble(own, dates, first)
    notes += holidays + [note for f in [*series.values(), *found_rates[:1]] for note in f.notes]
    in_percent = {found.percent for found in series.values()}
    notes += ["Only some of the columns are in percent."] * (len(in_percent) > 1)
    notes += [_COMPOUNDED] * (kind == "cumulative")
    rate_series = None
    if found_rates:
        stacked = pd.concat([on_dates(found, dates) for found in found_rates])
        rate_series = stacked.groupby(level=0).first().reindex(table.index)
    return Returns(
        table=table,
        risk_free=rate_series,
        names=tuple(dict.fromkeys(titles.values())),
        problems={title: str(refusal.in_file(name)) for title, refusal in problems.items()},
        kind=_KINDS[kind or "returns"],
        percent=any(in_percent),
        frequency=first.times.frequency,
        periods_per_year=first.periods_per_year,
        notes=tuple(dict.fromkeys(notes)),
        closed=closed,
    )
