"""Reading a column of dates, and its order, frequency and gaps."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._calendar import frequency
from .cells import Cell, date_text, key, seconds_of_day, text
from .date_columns import UNIX_TIME
from .errors import at, quoted
from .layout import Table

_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_OTHER_FORMATS = (
    *("%Y %m %d", "%Y %m", "%m %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b"),
    *("%d %b %y", "%b %d %y", "%b %y"),
)
_COMPACT = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d"}
_LAST_TWO_DIGIT_YEAR = pd.Timedelta(days=366)  # from today


class Timeline(NamedTuple):
    """The rows in order of time. ``skips[i]`` says that periods are missing before the i-th."""

    order: np.ndarray
    index: pd.Index
    skips: np.ndarray
    frequency: str
    periods_per_year: int | None
    notes: list[str]


def _words(cell: Cell) -> str:
    """A date as numbers and three-letter months, separated by spaces."""
    spelt = date_text(cell) or text(cell)
    if quarter := re.search(r"q([1-4])", spelt):
        return f"{re.sub(r'q[1-4]|[-/ ]', '', spelt)} {3 * int(quarter[1])}"
    return " ".join(
        word[:3] if word.isalpha() else word for word in re.findall(r"\d+|[a-z]{3,}", spelt)
    )


def _parse(words: pd.Series, formats: tuple[str, ...]) -> pd.Series:
    dates = pd.Series(pd.NaT, words.index, dtype="datetime64[us]")
    for form in formats:
        if (todo := words[dates.isna()]).empty:
            break
        if "%Y" in form:  # pandas would take 24 for the year 24
            todo = todo[todo.str.contains(r"\d{4}")]
        found = pd.to_datetime(todo, format=form, errors="coerce")
        if "%y" in form:
            found = found.mask(
                found > pd.Timestamp.now() + _LAST_TWO_DIGIT_YEAR, found - pd.DateOffset(years=100)
            )
        dates = dates.fillna(found)
    return dates


def _unix_moments(cells: list[Cell]) -> pd.Series:
    found = [UNIX_TIME.fullmatch(c if isinstance(c, str) else f"{c:.0f}") for c in cells]
    return pd.to_datetime(pd.Series([float(f[1]) if f else np.nan for f in found]), unit="s")


def _unix_times(cells: list[Cell]) -> pd.Series:
    times = _unix_moments(cells)
    # Midnight in a zone east of Greenwich is still the day before in UTC.
    readings = [times.dt.floor("D"), times.dt.ceil("D")]
    return min(
        readings, key=lambda days: ((days.dt.day_of_week >= 5).mean() > 0.1, _falls_short(days))
    )


def _falls_short(days: pd.Series) -> bool:
    """Whether monthly dates fall a day short of the month's end."""
    return bool((days + pd.Timedelta(days=1)).dt.is_month_end.all())


def _is_regular(dates: pd.Series) -> bool:
    _, periods, skips = frequency(dates)
    return periods is not None and not skips.any()


def _calendar(source: str, table: Table, cells: list[Cell], day_first: bool | None) -> pd.Series:
    assert table.date is not None
    if UNIX_TIME.fullmatch(cells[0] if isinstance(cells[0], str) else f"{cells[0]:.0f}"):
        return _unix_times(cells)
    words = pd.Series([_words(cell) for cell in cells], dtype=object)
    if words[0].isdigit():
        if len(words[0]) == 5:  # a spreadsheet's serial number
            serials = pd.to_numeric(words.where(words.str.fullmatch(r"\d{5}")))
            return pd.to_datetime(serials, unit="D", origin="1899-12-30")
        return _parse(
            words.where(words.str.len() == len(words[0]), ""), (_COMPACT.get(len(words[0]), "%Y"),)
        )
    if day_first is None and re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+", date_text(cells[0]) or ""):
        day_first = True  # nobody writes the month first with dots
    orders = (
        [_DAY_FIRST, _MONTH_FIRST]
        if day_first is None
        else [_DAY_FIRST if day_first else _MONTH_FIRST]
    )
    readings = [_parse(words, order + _OTHER_FORMATS) for order in orders]
    fewest = min(dates.isna().sum() for dates in readings)
    readings = [dates for dates in readings if dates.isna().sum() == fewest]
    readings = [dates for dates in readings if fewest or _is_regular(dates)] or readings
    if not fewest and not readings[0].equals(readings[-1]):
        place = int(np.argmax(readings[0] != readings[-1]))
        problem = (
            f"{quoted(cells[place])} could be day first or month first; say which with "
            "--day-first or --month-first."
        )
        raise at(source, problem, table.rows[place].number, table.names[table.date])
    return readings[0]


def _within_days(days: pd.Series, cells: list[Cell]) -> pd.Series | None:
    """The days with their times, if most rows share a day. One repeat is more likely a mistake."""
    if 2 * days.duplicated(keep=False).sum() <= len(days):
        return None
    if UNIX_TIME.fullmatch(cells[0] if isinstance(cells[0], str) else f"{cells[0]:.0f}"):
        return _unix_moments(cells)
    seconds = pd.Series([seconds_of_day(cell) for cell in cells])
    # A spreadsheet writes midnight as the date alone.
    seconds[[":" not in text(cell) for cell in cells]] = 0.0
    return (
        days + pd.to_timedelta(seconds, unit="s")
        if seconds.notna().all() and seconds.any()
        else None
    )


def month_column(table: Table) -> int | None:
    """The place of the other column, if the year and the month are in two."""
    keys = [key(name) for name in table.names]
    if (
        table.date is None
        or not {"year", "month"} <= set(keys)
        or keys[table.date] not in ("year", "month")
    ):
        return None
    return keys.index("month" if keys[table.date] == "year" else "year")


def timeline(
    source: str, table: Table, day_first: bool | None, newest_first: bool | None
) -> Timeline:
    """Put the rows in order, and refuse dates that are invalid or repeated."""
    count = len(table.rows)
    if table.date is None:
        note = (
            f"There are no dates: rows are taken as {'newest' if newest_first else 'oldest'} first"
        )
        note += " (--newest-first if not)." if newest_first is None else "."
        order = np.arange(count)[:: -1 if newest_first else 1]
        return Timeline(
            order, pd.RangeIndex(1, count + 1), np.zeros(count, bool), "undated", None, [note]
        )
    cells, name = [row.cell(table.date) for row in table.rows], table.names[table.date]
    if (other := month_column(table)) is not None:
        cells = [f"{text(row.cell(table.date))}-{text(row.cell(other))}" for row in table.rows]
    counted = (
        all(text(cell).isdigit() for cell in cells) and min(len(text(cell)) for cell in cells) < 4
    )
    times = (
        pd.Series([float(cell) for cell in cells])
        if counted
        else _calendar(source, table, cells, day_first)
    )
    for place in np.flatnonzero(times.isna())[:1]:
        raise at(
            source,
            f"{quoted(cells[place])} is not a valid date; correct it.",
            table.rows[place].number,
            name,
        )
    moments = None if counted else _within_days(times, cells)
    times = times if moments is None else moments
    for place in np.flatnonzero(times.duplicated())[:1]:
        earlier = table.rows[int(np.argmax(times == times[place]))].number
        problem = (
            f"the date {quoted(text(cells[place]))} is a duplicate of row {earlier}; delete or "
            "correct one."
        )
        raise at(source, problem, table.rows[place].number, name)
    order = np.argsort(times.to_numpy(), kind="stable")
    unsorted = (
        "The newest row is first" if times.is_monotonic_decreasing else "The rows are out of order"
    )
    notes = [f"{unsorted}; they were put in order of date."] * (not times.is_monotonic_increasing)
    if counted:
        index = pd.Index(times[order].astype(int), name=name)
        return Timeline(order, index, np.append(False, np.diff(index) > 1), "numbered", None, notes)
    if moments is not None:  # how many there are in a year depends on when the market is open
        index, note = pd.DatetimeIndex(times[order], name=name), "The returns are within days."
        return Timeline(order, index, np.zeros(count, bool), "intraday", None, [*notes, note])
    spacing, periods, skips = frequency(times)
    notes += ["The dates are unevenly spaced, so the returns may not be comparable."] * (
        periods is None
    )
    return Timeline(
        order, pd.DatetimeIndex(times[order], name=name), skips, spacing, periods, notes
    )
