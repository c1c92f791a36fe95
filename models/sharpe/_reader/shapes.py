"""Bringing other layouts to the usual one, in which English dates run down a column."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from .cells import COMPACT_DATE, Cell, date_text, is_missing, is_number, key, looks_like_date, text
from .date_columns import counts_time
from .errors import Refusal, quoted
from .languages import months_named, translate
from .table import Row

_HEADER_SEARCH = 30
_SAMPLE = 24
_YEAR = re.compile(r"\D{0,3}((?:19|20)\d\d)(?:[.,]0+|\D{0,4})")
_DIGITS_OF_DATE = re.compile(rf"{COMPACT_DATE.pattern}|(19|20)\d\d")
_SUMMARY_LABEL = re.compile(r"(total|sum|mean|average|avg\.?|median|min|max|std\.?|stdev):?")


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells[:_SAMPLE] + row.cells[-_SAMPLE:]))


def _is_date(cell: Cell) -> bool:
    return bool(date_text(cell) or _DIGITS_OF_DATE.fullmatch(text(cell)))


def _may_be_date(cell: Cell) -> bool:
    return _is_date(cell) or looks_like_date(cell)


def _in_english(rows: list[Row]) -> list[Row]:
    sample = rows[:: max(len(rows) // _SAMPLE, 1)]
    filled = Counter(j for row in sample for j, cell in enumerate(row.cells) if cell != "")
    dated = Counter(j for row in sample for j, c in enumerate(row.cells) if looks_like_date(c))
    for j in (j for j, count in dated.items() if 3 * count >= filled[j]):
        worded = (row for row in rows if re.search(r"[^\d\s./:+TZ-]", text(row.cell(j))))
        dates = (row.cell(j) for row in worded if _has_numbers(row))
        if english := translate(text(cell) for cell in dates if looks_like_date(cell)):
            # Rows with no number, such as holidays, may hold months that the others lack.
            cells = (text(row.cell(j)) for row in rows if looks_like_date(row.cell(j)))
            english = translate(cells) | english
            for row in rows:
                if j < len(row.cells):
                    row.cells[j] = english.get(text(row.cells[j]), row.cells[j])
    return rows


def exchanged(rows: list[Row]) -> list[Row] | None:
    """If dates head the columns, the table with its rows and columns exchanged."""
    for i, (row, below) in enumerate(pairwise(rows[:_HEADER_SEARCH])):
        if not _has_numbers(below):
            continue
        is_named = not is_number(below.cell(0))
        if is_named and counts_time(row.cells[1:10]):
            dates = [j for j, cell in enumerate(row.cells) if is_number(cell)]
            return _transposed(rows[i + 1 :], row.cells, dates)
        places = [j for j, cell in enumerate(row.cells) if _may_be_date(cell)]
        has_values = any(is_number(cell) and not _is_date(cell) for cell in row.cells)
        if len(places) < max(2 if is_named else 3, len(row.cells) / 2) or has_values:
            continue
        if _may_be_date(below.cell(0)) or (not is_named and is_number(row.cell(0))):
            continue  # dates down the side, or whole numbers that look like years
        english = translate(text(row.cells[j]) for j in places)
        header = [english.get(text(cell), cell) for cell in row.cells]
        dates = [j for j in places if _is_date(header[j])]
        if 2 * len(dates) > len(places):
            dates = [j for j in range(dates[0], dates[-1] + 1) if _may_be_date(header[j])]
            return _transposed(rows[i + 1 :], header, dates)
        if len(places) >= 6 and is_named:
            problem = f"{quoted(row.cells[places[0]])} is not a date I know; write 2024-01-31."
            raise Refusal(problem, row.number)
    return None


def _transposed(rows: Sequence[Row], header: list[Cell], dates: list[int]) -> list[Row]:
    series = [row for row in rows if any(is_number(row.cell(j)) for j in dates)]
    series = [row for row in series if not _SUMMARY_LABEL.fullmatch(key(row.cell(0)))]
    texts = [j for j in range(dates[0]) if not any(is_number(row.cell(j)) for row in series)]
    label = max(texts, key=lambda j: len({row.cell(j) for row in series}), default=None)
    names = [("" if label is None else row.cell(label)) or f"row {row.number}" for row in series]
    body = [Row(j + 1, [header[j], *(row.cell(j) for row in series)]) for j in dates]
    return [Row(dates[0], ["Date", *names]), *body]


def _month_header(rows: list[Row]) -> tuple[int, list[int | None]] | None:
    for i, (row, below) in enumerate(pairwise(rows[:_HEADER_SEARCH])):
        if not 6 <= len(row.cells) <= 30 or not any(_YEAR.fullmatch(text(c)) for c in below.cells):
            continue
        numbers = [text(cell).lstrip("0") for cell in row.cells]
        if numbers[1:13] == [str(month) for month in range(1, 13)]:
            return i, [j if 1 <= j <= 12 else None for j in range(len(numbers))]
        if not any(map(is_number, row.cells)) and any(months := months_named(row.cells)):
            return i, months
    return None


def _by_month(rows: list[Row], first: int, months: list[int | None]) -> list[Row]:
    """A factsheet in the long format. A year's rows may be several series, each with a label."""
    header, places = rows[first], [j for j, month in enumerate(months) if month]
    order = [months[j] or 0 for j in places]
    if order not in (sorted(set(order)), sorted(set(order), reverse=True)):
        problem = "the months do not run from January to December, so their years are unclear."
        raise Refusal(f"{problem} Save the returns as a column with dates.", header.number)
    repeated = [key(cell) for cell in header.cells[places[0] :]]
    is_header = [[key(cell) for cell in row.cells[places[0] :]] == repeated for row in rows]
    title, year, body = "", None, []
    for i, row in enumerate(rows[first:], first):
        if is_header[i]:
            above = rows[i - 1].cells if i and sum(is_header) > 1 else []
            title, year = text(above[0]) if len(above) == 1 else "", None
            continue
        if not any(is_number(row.cell(j)) for j in places):
            continue
        side = [text(c) for c in row.cells[: places[0]] + row.cells[places[-1] + 1 :] if c != ""]
        years = [found[1] for cell in side if (found := _YEAR.fullmatch(cell))]
        before = [text(cell) for cell in row.cells[: places[0]] if not is_missing(cell)]
        label = " ".join(c for c in before if not (_YEAR.fullmatch(c) or is_number(c)))
        if not years and _SUMMARY_LABEL.fullmatch(key(label)):
            continue
        if not years and (year is None or not label):
            raise Refusal("this row of months has no year; add it, or delete the row.", row.number)
        year = years[0] if years else year
        name = " ".join(filter(None, [title, label])) or "Return"
        for j in places:
            if not is_missing(row.cell(j)):
                end = pd.Period(f"{year}-{months[j]}", "M").end_time
                body.append(Row(row.number, [f"{end:%Y-%m-%d}", name, row.cell(j)]))
    body.sort(key=lambda row: row.cells[0])
    if len(names := {row.cells[1] for row in body}) == 1:
        plain = [Row(row.number, row.cells[::2]) for row in body]
        return [Row(header.number, ["Date", *names]), *plain]
    return [Row(header.number, ["Date", "Series", "Return"]), *body]


def runs_across(rows: list[Row]) -> bool:
    """Whether dates or months head the columns."""
    return bool(exchanged(rows) or _month_header(rows))


def usual_shape(rows: list[Row], were_exchanged: bool) -> tuple[list[Row], list[str]]:
    """The rows in the usual layout, and what was done to them."""
    if found := _month_header(rows):
        note = "The table of years and months was read in order of time, without its totals."
        return _by_month(rows, *found), [note]
    note = "The dates run across the file, so each row was read as a series."
    return _in_english(rows), [note] * were_exchanged
