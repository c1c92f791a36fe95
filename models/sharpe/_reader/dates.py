"""Reading a column of dates, and its order, frequency and gaps."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._calendar import Frequency, frequency
from .cells import Cell, date_text, text
from .date_columns import UNIX_TIME
from .errors import quoted
from .table import Column, Row, Table

_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_OTHER_FORMATS = (
    *("%Y %m %d", "%Y %m", "%m %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b"),
    *("%d %b %y", "%b %d %y", "%b %y"),
)
_WORD = re.compile(r"\d+|[a-z]{3,}")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d+")
_COMPACT = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d"}
_LAST_TWO_DIGIT_YEAR = pd.Timedelta(days=366)  # from today
_EPOCH = pd.Timestamp(0, unit="s", tz="UTC")
_REMARKS = {
    "intraday": ["The returns are within days."],
    "irregular": ["The dates are unevenly spaced, so the returns may not be comparable."],
}


class Timeline(NamedTuple):
    """The rows in order of time. ``skips`` says for each time if periods are missing before it."""

    rows: list[Row]
    skips: pd.Series
    frequency: str
    periods_per_year: int | None
    notes: list[str]


def _words(cell: Cell) -> str:
    """A date as numbers and three-letter months, separated by spaces."""
    spelt = date_text(cell) or text(cell)
    if quarter := re.search(r"q([1-4])", spelt):
        return f"{re.sub(r'q[1-4]|[-/ ]', '', spelt)} {3 * int(quarter[1])}"
    return " ".join(word[:3] if word.isalpha() else word for word in _WORD.findall(spelt))


def _parse(words: pd.Series, formats: tuple[str, ...]) -> pd.Series:
    dates = pd.Series(pd.NaT, words.index, dtype="datetime64[us]")
    for form in formats:
        if (todo := words[dates.isna()]).empty:
            break
        if "%Y" in form:  # pandas would take 24 for the year 24
            todo = todo[todo.str.contains(r"\d{4}")]
        found = pd.to_datetime(todo, format=form, errors="coerce")
        if "%y" in form:
            is_future = found > pd.Timestamp.now() + _LAST_TWO_DIGIT_YEAR
            found = found.mask(is_future, found - pd.DateOffset(years=100))
        dates = dates.fillna(found)
    return dates


def _times_of_day(cells: list[Cell]) -> pd.Series:
    """In UTC if they have an offset. A spreadsheet writes midnight as the date alone."""
    clocks = pd.Series([(date_text(cell, "time") or "0:00").upper() for cell in cells])
    spelt = "1970-01-01 " + clocks.replace("^24:", "00:", regex=True)
    moments = pd.to_datetime(spelt, format="mixed", utc=True, errors="coerce")
    return moments - _EPOCH + pd.to_timedelta(clocks.str.startswith("24:").astype(int), "D")


def _oddities(days: pd.Series) -> tuple[bool, bool]:
    """Whether many days are at weekends, and whether all fall a day short of the month's end."""
    return (days.dt.day_of_week >= 5).mean() > 0.1, (days.dt.days_in_month - days.dt.day == 1).all()


def _is_regular(dates: pd.Series) -> bool:
    _, periods, skips = frequency(dates)
    return periods is not None and not skips.any() and not dates.hasnans


def _may_start_with_year(words: pd.Series, regular: list[pd.Series]) -> bool:
    """Unless a ``regular`` reading has the same frequency, or keeps to the ends of months."""
    if not _is_regular(other := _parse(words, ("%y %m %d",))):
        return False
    at_ends = ((own.dt.is_month_start | (own.dt.day > 27)).all() for own in regular)
    return not any(at_ends) and frequency(other)[1] not in [frequency(own)[1] for own in regular]


def _days(column: Column, day_first: bool | None) -> pd.Series:
    """Of the two orders of day and month, the one that gives valid dates, and then regular ones."""
    words = pd.Series([_words(cell) for cell in column.cells], dtype=object)
    if words[0].isdigit():
        length = len(words[0])
        words = words.where(words.str.fullmatch(rf"\d{{{length}}}"))
        if length == 5:  # a spreadsheet's serial number
            return pd.to_datetime(pd.to_numeric(words), unit="D", origin="1899-12-30")
        return _parse(words.fillna(""), (_COMPACT.get(length, "%Y"),))
    # Nobody writes the month first with dots.
    is_dotted = _DOTTED.fullmatch(date_text(column.cells[0]) or "")
    unsaid = [_DAY_FIRST] if is_dotted else [_DAY_FIRST, _MONTH_FIRST]
    orders = {None: unsaid, True: [_DAY_FIRST], False: [_MONTH_FIRST]}
    readings = [_parse(words, order + _OTHER_FORMATS) for order in orders[day_first]]
    if not (valid := [dates for dates in readings if dates.notna().all()]):
        return max(readings, key=pd.Series.count)
    regular = list(filter(_is_regular, valid))
    if day_first is None and _may_start_with_year(words, regular):
        advice = "Write years in full, or if it does not, pass --day-first or --month-first."
        raise column.error(f"{quoted(column.cells[0])} could start with the year. {advice}", 0)
    likely = regular or valid
    problem = "{} could be day first or month first; say which with --day-first or --month-first."
    column.refuse(likely[0] != likely[-1], problem)
    return likely[0]


def _times(column: Column, day_first: bool | None) -> tuple[pd.Series, Frequency]:
    """The time of each row, which may be only a count, and their spacing."""
    cells, no_skips = column.cells, np.zeros(len(column.cells), bool)
    if all(text(cell).isdecimal() for cell in cells) and any(len(text(cell)) < 4 for cell in cells):
        counts = pd.Series(map(float, cells)).astype(int)
        return counts, Frequency("numbered", None, counts.sort_values().diff().to_numpy() > 1)
    stamps = [UNIX_TIME.fullmatch(c if isinstance(c, str) else f"{c:.0f}") for c in cells]
    if is_unix := bool(stamps[0]):
        seconds = pd.Series([float(stamp[1]) if stamp else np.nan for stamp in stamps])
        moments = pd.to_datetime(seconds, unit="s")
        # Midnight in a zone east of Greenwich is still the day before in UTC.
        days = min(moments.dt.floor("D"), moments.dt.ceil("D"), key=_oddities)
    else:
        days = _days(column, day_first)
    column.refuse(days.isna(), "{} is not a valid date; correct it.")
    if days.duplicated(keep=False).mean() > 0.5:  # one repeat is more likely a mistake
        moments = moments if is_unix else days + _times_of_day(cells)
        if moments.notna().all():
            # How many there are in a year depends on when the market is open.
            return moments, Frequency("intraday", None, no_skips)
    return days, frequency(days)


def timeline(table: Table, day_first: bool | None, newest_first: bool | None) -> Timeline:
    """Put the rows in order, and refuse dates that are invalid or repeated."""
    if table.date is None:
        first, rows = ("newest", table.rows[::-1]) if newest_first else ("oldest", table.rows)
        advice = " (--newest-first if not)" * (newest_first is None)
        note = f"There are no dates: rows are taken as {first} first{advice}."
        return Timeline(rows, pd.Series(False, range(1, len(rows) + 1)), "undated", None, [note])
    column = table.column(table.date)
    if len(places := table.date_places()) > 1:
        column.cells[:] = ["-".join(text(row.cell(j)) for j in places) for row in table.rows]
    times, (spacing, periods, skips) = _times(column, day_first)
    for place in np.flatnonzero(times.duplicated())[:1]:
        earlier = table.rows[int(np.argmax(times == times[place]))].number
        problem = f"the date {quoted(text(column.cells[place]))} is a duplicate of row {earlier}"
        raise column.error(f"{problem}; delete or correct one.", place)
    how = "newest row is first" if times.is_monotonic_decreasing else "rows are out of order"
    notes = [f"The {how}; they were put in order of date."] * (not times.is_monotonic_increasing)
    ordered = times.sort_values().rename(column.name)
    rows, notes = [table.rows[i] for i in ordered.index], notes + _REMARKS.get(spacing, [])
    return Timeline(rows, pd.Series(skips, pd.Index(ordered)), spacing, periods, notes)
