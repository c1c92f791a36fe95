"""Finding the table among titles and notes: its header, its date column and its rows."""

import re
from collections import Counter
from itertools import islice, takewhile
from typing import NamedTuple

from .cells import COMPACT_DATE, DATE_NAME, Cell, date_text, is_missing, is_number, key, text
from .date_columns import UNIX_TIME, date_columns, own_columns
from .errors import at, quoted
from .rows import Row
from .totals import count_totals

_SUMMARY = re.compile(
    r"total|sum|mean|av(era)?g|median|st(an)?d|sd\b|vol|var|min|max|count|sharpe|ytd|annual|cumul|since"
    r"|source|note|gesamt|moyenne"
)
_UNIT = re.compile(r"[(\[]?((?P<percent>(in)?(%|percent))|[-$€£¥]|usd|eur|gbp|[ymd./-]{6,})?[)\]]?")
_FACTORS = {"mkt-rf", "smb", "hml", "rmw", "cma", "mom", "st_rev", "lt_rev"}
_FRENCH_PREAMBLE = re.compile(r"crsp|french|ibbotson|-99\.99|this file was created")
_SAMPLE, _DATE_SAMPLE = 50, 9


class Table(NamedTuple):
    """The data rows, with a name for each column. ``date`` is a column's place, if there is one."""

    names: list[str]
    in_percent: set[int]  # the places that a row of units marks so
    date: int | None
    rows: list[Row]
    is_french: bool
    notes: list[str]


def _is_data(row: Row, labelled: bool = False) -> bool:
    cells = [cell for cell in row.cells[:_SAMPLE] if cell != ""] or row.cells[-1:]
    if any(DATE_NAME.fullmatch(key(cell)) for cell in cells):
        return False
    numbers = sum(map(is_number, cells))
    dated = any(date_text(cell) for cell in cells) or (
        len(cells) > 1 and any(p.fullmatch(text(cells[0])) for p in (COMPACT_DATE, UNIX_TIME))
    )
    others = len(cells) - numbers - sum(map(is_missing, cells))
    if dated and (date_text(cells[0]) or is_number(cells[0])):
        return len(row.cells) > 1 and (numbers > 0 or others == 1)
    return numbers > 0 and others <= labelled * (numbers + 1)


def _first_data_row(source: str, rows: list[Row]) -> int:
    width = min(2, sorted(len(row.cells) for row in rows)[len(rows) // 2]) if rows else 0
    for labelled in (False, True):
        for i, row in enumerate(rows):
            following = rows[i : i + 1 + 2 * labelled]
            if len(row.cells) >= width and all(_is_data(later, labelled) for later in following):
                # A series may start late, or have text in its first cell.
                while i and (_is_data(rows[i - 1]) or date_text(rows[i - 1].cells[0])):
                    i -= 1
                return i
    raise at(source, "no rows of numbers were found. If the columns run together, set --delimiter.")


def _without_units(above: list[Row]) -> tuple[list[Row], set[int]]:
    """The rows above the data less any row of units, and the places that it marks as percent."""
    if len(above) >= 2 and len(above[-2].cells) >= max(len(above[-1].cells), 2):
        keys = [key(cell) for cell in above[-1].cells]
        units = [_UNIT.fullmatch(cell) for cell in keys]
        percent = {j for j, unit in enumerate(units) if unit and unit["percent"]}
        # Beside a bare "%", other words are units too, unless this row names the dates.
        if all(units) or (percent and not any(map(DATE_NAME.fullmatch, keys))):
            return above[:-1], percent
    return above, set()


def _header(source: str, above: list[Row]) -> list[Cell]:
    if len(above) >= 3 and [key(row.cell(0)) for row in above[-3:]] == ["price", "ticker", "date"]:
        fields, tickers = above[-3].cells[1:], above[-2].cells[1:]  # as yfinance writes them
        single = len(set(tickers)) == 1
        return [
            "Date",
            *(f if single else f"{t} {f}" for f, t in zip(fields, tickers, strict=False)),
        ]
    for cell in above[-1].cells if above else ():
        if is_number(cell) and not text(cell).isdigit():
            raise at(
                source,
                f"this should be the header, but {quoted(cell)} is a number. If it is a row of "
                "data, correct its date and any text in it.",
                above[-1].number,
            )
    return above[-1].cells if above else []


def _style(cell: Cell) -> int | None:
    """Tells the dates of one table from those of the next, such as 202401 from 2024."""
    if date_text(cell):
        return 0
    return max(len(text(cell)), 3) if re.fullmatch(r"\d+(\.\d+)?", text(cell)) else None


def _is_summary(row: Row) -> bool:
    return bool(_SUMMARY.match(key(next(cell for cell in row.cells if cell != ""))))


def _dated_rows(
    source: str, rows: list[Row], header: list[Cell], names: list[str], date: int
) -> list[Row]:
    body: list[Row] = []
    between: list[Row] = []
    heading = [key(cell) for cell in header]
    for row in rows:
        style = _style(row.cell(date))
        if style is None:
            numbers = sum(map(is_number, row.cells))
            if (
                2 * numbers >= len(names) - 1
                and numbers
                and row.cells != header
                and not _is_summary(row)
            ):
                problem = f"{quoted(row.cell(date))} is not a date; correct it, or delete the row."
                raise at(source, problem, row.number, names[date])
            between.append(row)
            continue
        if between and body:
            titled = len(between) > 1 and [key(cell) for cell in between[-1].cells] == heading
            if titled or style != _style(body[-1].cell(date)):
                break  # another table, such as the annual one below a monthly one
        body.append(row)
        between = []
    return body


def _undated_rows(rows: list[Row]) -> list[Row]:
    """Up to the last row of numbers; any text before it is then reported where it stands."""
    last = max(
        i
        for i, row in enumerate(rows)
        if not i or (any(map(is_number, row.cells)) and not _is_summary(row))
    )
    return rows[: last + 1]


def _without_totals(rows: list[Row], date: int | None) -> tuple[list[Row], list[str]]:
    if date is not None:
        undated = len(list(takewhile(lambda row: row.cell(date) == "", reversed(rows))))
        count, is_apart = count_totals(rows, undated) if undated else (0, False)
        return rows[: len(rows) - (undated if is_apart else count)], []
    count, doubtful = count_totals(rows)
    if count:
        note = f"From row {rows[-count].number}, the figures are totals of those above."
        return rows[:-count], [note]
    note = f"Caution: row {rows[-1].number} may be a total, but was read as data; if so, delete it."
    return rows, [note] * doubtful


def _part(rows: list[Row], places: range) -> list[Row]:
    body = []
    for row in rows:
        cells = row.cells[places.start : places.stop]
        while cells and cells[-1] == "":
            cells.pop()
        if not all(map(is_missing, cells)):
            body.append(Row(row.number, cells))
    return body


def _side_by_side(source: str, rows: list[Row], first: int, parts: list[range]) -> list[Table]:
    tables = [find_tables(source, _part(rows, places), None, split=False)[0] for places in parts]
    repeats = Counter(n for t in tables for j, n in enumerate(t.names) if j != t.date)
    for table, places in zip(tables, parts, strict=True):
        # A terminal heads each part with the same field, under the security's name.
        above = [text(next(filter(None, row.cells))) for row in _part(rows[: first - 1], places)]
        for j, name in enumerate(table.names):
            if name == f"column {j + 1}":
                table.names[j] = f"column {places.start + j + 1}"
            elif repeats[name] > 1 and j != table.date and above:
                table.names[j] = f"{above[-1]} {name}"
    note = "There are several columns of dates; each series was read by its own."
    return [table._replace(notes=[note]) for table in tables]


def find_tables(
    source: str, rows: list[Row], date_column: str | None, *, split: bool = True
) -> list[Table]:
    """The first table of numbers, in parts if its series have their own dates."""
    first = _first_data_row(source, rows)
    above, in_percent = _without_units(rows[:first])
    header, below = _header(source, above), rows[first:]
    width = (
        max(len(header), len(below[0].cells)) if header else max(len(row.cells) for row in below)
    )
    first_cell = below[0].cells[0]
    is_short = len(header) == len(below[0].cells) - 1 and _style(first_cell) is not None
    if (
        header
        and is_short
        and "." not in text(first_cell)
        and not DATE_NAME.fullmatch(key(header[0]) or "date")
    ):
        header = ["", *header]  # R leaves its column of row names unnamed
        in_percent = {j + 1 for j in in_percent}
    names = [text(cell) for cell in header] + [""] * (width - len(header))
    if date_column is None:
        sample = list(islice((row for row in below if _is_data(row, True)), _DATE_SAMPLE))
        dates = date_columns(source, names, sample or below[:_DATE_SAMPLE])
        if split and dates[1:] and (parts := own_columns(dates, width, sample))[1:]:
            return _side_by_side(source, rows, max(first, 1), parts)
        date = dates[0] if dates else None
    elif key(date_column) in (keys := [key(name) for name in names]):
        date = keys.index(key(date_column))
    else:
        raise at(source, f"there is no column {date_column!r}; --date-column takes one of {names}.")
    body, remarks = _without_totals(_undated_rows(below) if date is None else below, date)
    if date is not None:
        body = _dated_rows(source, body, header, names, date)
    if not body:
        raise at(
            source, "this column holds no dates; check --date-column.", column=names[date or 0]
        )
    for row in body:
        if (
            header
            and len(row.cells) > len(header)
            and any(map(is_number, row.cells[len(header) :]))
        ):
            problem = (
                f"there are {len(row.cells)} cells but {len(header)} names in the header. Name "
                "every column, put numbers that contain commas in quotes, or set --delimiter."
            )
            raise at(source, problem, row.number)
    preamble = " ".join(text(cell) for row in rows[:first] for cell in row.cells).lower()
    is_french = (
        date == 0
        and not names[0]
        and text(body[0].cell(0)).isdigit()
        and len(text(body[0].cell(0))) >= 4
        and bool(_FACTORS & set(map(key, names)) or _FRENCH_PREAMBLE.search(preamble))
    )
    ignored = len(rows) - len(body) - bool(header)
    notes = [
        f"The table is rows {body[0].number} to {body[-1].number}; {ignored} other "
        f"{'row was' if ignored == 1 else 'rows were'} left out."
    ]
    names = [name or f"column {j + 1}" for j, name in enumerate(names)]
    return [Table(names, in_percent, date, body, is_french, notes * bool(ignored) + remarks)]
