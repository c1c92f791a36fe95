"""Finding the table among titles and notes: its header, its date column and its rows."""

import re
from collections import Counter
from itertools import islice, takewhile

from .cells import COMPACT_DATE, DATE_NAME, Cell, date_text, is_missing, is_number, key, text
from .date_columns import UNIX_TIME, date_columns, own_columns
from .errors import Refusal, quoted
from .table import Row, Table, collect
from .totals import count_totals

_SUMMARY = re.compile(
    r"total|sum|mean|av(era)?g|median|st(an)?d|sd\b|vol|var|min|max|count|sharpe|ytd|annual|cumul|since"
    r"|source|note|gesamt|moyenne"
)
_UNIT = re.compile(r"[(\[]?((?P<percent>(in)?(%|percent))|[-$€£¥]|usd|eur|gbp|[ymd./-]{6,})?[)\]]?")
_STAMP = re.compile(f"{COMPACT_DATE.pattern}|{UNIX_TIME.pattern}")
_FACTORS = {"mkt-rf", "smb", "hml", "rmw", "cma", "mom", "st_rev", "lt_rev"}
_FRENCH_PREAMBLE = re.compile(r"crsp|french|ibbotson|-99\.99|this file was created")
_SAMPLE, _DATE_SAMPLE = 50, 9


def _is_data(row: Row, labelled: bool = False) -> bool:
    cells = [cell for cell in row.cells[:_SAMPLE] if cell != ""] or row.cells[-1:]
    if any(DATE_NAME.fullmatch(key(cell)) for cell in cells):
        return False
    numbers = sum(map(is_number, cells))
    others = len(cells) - numbers - sum(map(is_missing, cells))
    is_stamp = len(cells) > 1 and _STAMP.fullmatch(text(cells[0]))
    if date_text(cells[0]) or (is_number(cells[0]) and (is_stamp or any(map(date_text, cells)))):
        return len(row.cells) > 1 and (numbers > 0 or others == 1)
    return numbers > 0 and others <= labelled * (numbers + 1)


def _first_data_row(rows: list[Row]) -> int:
    width = min(2, sorted(len(row.cells) for row in rows)[len(rows) // 2]) if rows else 0
    for labelled in (False, True):
        for i, row in enumerate(rows):
            following = rows[i : i + 1 + 2 * labelled]
            if len(row.cells) >= width and all(_is_data(later, labelled) for later in following):
                # A series may start late, or have text in its first cell.
                while i and (_is_data(rows[i - 1]) or date_text(rows[i - 1].cells[0])):
                    i -= 1
                return i
    raise Refusal("no rows of numbers were found. If the columns run together, set --delimiter.")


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


def _names(above: list[Row]) -> list[Cell]:
    if [key(row.cell(0)) for row in above[-3:]] == ["price", "ticker", "date"]:
        fields, tickers = above[-3].cells[1:], above[-2].cells[1:]  # as yfinance writes them
        pairs = zip(fields, tickers, strict=False)
        return ["Date", *(f if len(set(tickers)) == 1 else f"{t} {f}" for f, t in pairs)]
    for cell in above[-1].cells:
        if is_number(cell) and not text(cell).isdigit():
            problem = f"this should be the header, but {quoted(cell)} is a number."
            advice = "If it is a row of data, correct its date and any text in it."
            raise Refusal(f"{problem} {advice}", above[-1].number)
    return above[-1].cells


def _header(above: list[Row], first: Row) -> tuple[list[Cell], set[int]]:
    """The names over the first row of data, if it has any, and the places that are in percent."""
    if not above:
        return [], set()
    above, in_percent = _without_units(above)
    header, corner = _names(above), first.cells[0]
    is_short = len(header) == len(first.cells) - 1 and _style(corner) is not None
    if is_short and "." not in text(corner) and not DATE_NAME.fullmatch(key(header[0]) or "date"):
        return ["", *header], {j + 1 for j in in_percent}  # R leaves its row names unnamed
    return header, in_percent


def _style(cell: Cell) -> int | None:
    """Tells the dates of one table from those of the next, such as 202401 from 2024."""
    if date_text(cell):
        return 0
    return max(len(text(cell)), 3) if re.fullmatch(r"\d+(\.\d+)?", text(cell)) else None


def _is_summary(row: Row) -> bool:
    return bool(_SUMMARY.match(key(row.first())))


def _dated_rows(rows: list[Row], header: list[Cell], names: list[str], date: int) -> list[Row]:
    if undated := len(list(takewhile(lambda row: row.cell(date) == "", reversed(rows)))):
        totals, is_apart = count_totals(rows, undated)
        rows = rows[: len(rows) - (undated if is_apart else totals)]
    body: list[Row] = []
    between: list[Row] = []
    heading = [key(cell) for cell in header]
    for row in rows:
        style = _style(row.cell(date))
        if style is None:
            numbers = sum(map(is_number, row.cells))
            is_full = numbers and 2 * numbers >= len(names) - 1
            if is_full and row.cells != header and not _is_summary(row):
                problem = f"{quoted(row.cell(date))} is not a date; correct it, or delete the row."
                raise Refusal(problem, row.number, names[date])
            between.append(row)
            continue
        if between and body:
            titled = len(between) > 1 and [key(cell) for cell in between[-1].cells] == heading
            if titled or style != _style(body[-1].cell(date)):
                break  # another table, such as the annual one below a monthly one
        body.append(row)
        between = []
    if not body:
        raise Refusal("this column holds no dates; check --date-column.", column=names[date])
    return body


def _undated_rows(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Up to the last row of numbers; any text before it is then reported where it stands."""
    numeric = (i for i, row in enumerate(rows) if row.has_numbers() and not _is_summary(row))
    rows = rows[: max(numeric, default=0) + 1]
    count, doubtful = count_totals(rows)
    if count:
        note = f"From row {rows[-count].number}, the figures are totals of those above."
        return rows[:-count], [note]
    note = f"Caution: row {rows[-1].number} may be a total, but was read as data; if so, delete it."
    return rows, [note] * doubtful


def _part(rows: list[Row], places: range) -> list[Row]:
    cut = ((row.number, row.cells[places.start : places.stop]) for row in rows)
    return collect((number, cells) for number, cells in cut if not all(map(is_missing, cells)))


def _side_by_side(rows: list[Row], first: int, parts: list[range]) -> list[Table]:
    tables = [find_tables(_part(rows, places), None, split=False)[0] for places in parts]
    repeats = Counter(n for t in tables for j, n in enumerate(t.names) if j != t.date)
    for table, places in zip(tables, parts, strict=True):
        # A terminal heads each part with the same field, under the security's name.
        above = [text(row.first()) for row in _part(rows[: first - 1], places)]
        for j, name in enumerate(table.names):
            if name == f"column {j + 1}":
                table.names[j] = f"column {places.start + j + 1}"
            elif repeats[name] > 1 and j != table.date and above:
                table.names[j] = f"{above[-1]} {name}"
    note = "There are several columns of dates; each series was read by its own."
    return [table._replace(notes=[note]) for table in tables]


def _is_french(above: list[Row], names: list[str], first: Row) -> bool:
    """Whether this is from Kenneth French's library, whose dates are digits under no name."""
    preamble = " ".join(text(cell) for row in above for cell in row.cells).lower()
    is_dated = not names[0] and re.fullmatch(r"\d{4,}", text(first.cell(0)))
    return bool(is_dated and (_FACTORS & set(map(key, names)) or _FRENCH_PREAMBLE.search(preamble)))


def _require_names(body: list[Row], width: int) -> None:
    for row in body:
        if any(map(is_number, row.cells[width:])):
            problem = (
                f"there are {len(row.cells)} cells but {width} names in the header. Name every "
                "column, put numbers that contain commas in quotes, or set --delimiter."
            )
            raise Refusal(problem, row.number)


def find_tables(rows: list[Row], date_column: str | None, *, split: bool = True) -> list[Table]:
    """The first table of numbers, in parts if its series have their own dates."""
    first = _first_data_row(rows)
    above, below = rows[:first], rows[first:]
    header, in_percent = _header(above, below[0])
    width = max(len(header), *(len(row.cells) for row in (below[:1] if header else below)))
    names = [text(cell) for cell in header] + [""] * (width - len(header))
    if date_column is None:
        sample = list(islice((row for row in below if _is_data(row, True)), _DATE_SAMPLE))
        dates = date_columns(names, sample or below[:_DATE_SAMPLE])
        if split and dates[1:] and (parts := own_columns(dates, width, sample))[1:]:
            return _side_by_side(rows, max(first, 1), parts)
        date = dates[0] if dates else None
    elif key(date_column) in (keys := [key(name) for name in names]):
        date = keys.index(key(date_column))
    else:
        raise Refusal(f"there is no column {date_column!r}; --date-column takes one of {names}.")
    if date is None:
        body, notes = _undated_rows(below)
    else:
        body, notes = _dated_rows(below, header, names, date), []
    _require_names(body, len(header) or width)
    if ignored := len(rows) - len(body) - bool(header):
        others = f"{ignored} other {'row was' if ignored == 1 else 'rows were'} left out"
        notes.insert(0, f"The table is rows {body[0].number} to {body[-1].number}; {others}.")
    is_french = date == 0 and _is_french(above, names, body[0])
    names = [name or f"column {j + 1}" for j, name in enumerate(names)]
    return [Table(names, in_percent, date, body, is_french, notes)]
