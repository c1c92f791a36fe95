"""Which columns hold dates, and which series belong to each."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from .cells import COMPACT_DATE, DATE_NAME, Cell, date_text, is_number, key, looks_like_date, text
from .errors import Refusal, quoted
from .table import Row

UNIX_TIME = re.compile(r"(\d{9,10})(?:\d{3}){0,3}(?:\.\d+)?")
_UNIX_NAME = re.compile(r"unix|epoch|time|^ts?$")
_DIGITS = re.compile(r"\d+|\d{4}\.\d\d|\d\d\.\d{4}|\d{9,}\.\d+")
_STEPS_IN_DAYS = (1, 2, 3, 4, 7, 28, 29, 30, 31, 32, 33, 89, 90, 91, 92, 365, 366)


def _filled(sample: list[Row], column: int) -> list[str]:
    return [text(cell) for row in sample if (cell := row.cell(column)) != ""]


def _mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _varies(cells: list[str]) -> bool:
    return 2 * len(set(cells)) > len(cells)


def counts_time(cells: Sequence[Cell]) -> bool:
    """Whether numbers step as years, a spreadsheet's days or Unix times do, whatever the name."""
    spelt = [text(cell) for cell in cells]
    if len(spelt) < 5 or not all(re.fullmatch(r"\d{4,}(\.0+)?", cell) for cell in spelt):
        return False
    values = np.array(spelt, float)
    if len(set(np.sign(np.diff(values)))) > 1 or values[0] == values[1]:
        return False
    if all(COMPACT_DATE.fullmatch(cell) for cell in spelt):
        return True
    if all(times := [UNIX_TIME.fullmatch(cell) for cell in spelt]):
        values = np.array([float(time[1]) / 86400 for time in times if time])
    elif not 10000 < values[0] < 70000:
        are_years = values.min() > 1800 and values.max() < 2200
        return bool(are_years and np.ptp(values) == len(values) - 1)
    steps = np.abs(np.diff(values))[:, None]
    regular = (np.abs(steps - _STEPS_IN_DAYS) < 0.05).any(axis=1)
    return bool(regular.mean() > 0.8 and np.median(steps).round() not in (2, 3, 4))


def _is_named(name: str, cells: list[str]) -> bool:
    is_unix = _UNIX_NAME.search(name) and _mostly(UNIX_TIME.fullmatch, cells)
    return bool(is_unix or DATE_NAME.fullmatch(name))


def date_columns(names: list[str], sample: list[Row]) -> list[int]:
    """The table's own column first. One that looks like dates but cannot be read is refused."""
    keys = [key(name) for name in names]
    cells = [_filled(sample, j) for j in range(len(names))]
    full = [j for j, found in enumerate(cells) if 2 * len(found) > min(len(sample), 5)]
    spelt = [j for j in full if _mostly(date_text, cells[j])]
    named = [j for j in full if _is_named(keys[j], cells[j]) or (j == 0 and not keys[0])]
    counted = [j for j in named if _mostly(_DIGITS.fullmatch, cells[j])]
    compact = [0] * (len(names) > 1 and _mostly(COMPACT_DATE.fullmatch, cells[0]))
    stepping = [j for j in full if len(names) > 1 and counts_time(cells[j])]
    found = list(dict.fromkeys(spelt + counted + compact + stepping))
    numeric = [j for j in full if j not in found and _mostly(is_number, cells[j])]
    for j in sorted(set(full) - {*found, *numeric}):
        has_digits = j in named and keys[j] and _mostly(re.compile(r"\d").search, cells[j])
        is_dated = (j in named or _varies(cells[j])) and _mostly(looks_like_date, cells[j])
        # Beside dates that can be read, it matters only if it could date the series after it.
        if (has_digits or is_dated) and (not found or (numeric and numeric[0] < j < numeric[-1])):
            row = next(row for row in sample if row.cell(j) != "")
            problem = f"{quoted(row.cell(j))} is not a date I know; write dates like 2024-01-31."
            raise Refusal(problem, row.number, names[j] or f"column {j + 1}")
    # A later column of counts, or of a date such as an inception, dates no series.
    repeated = [j for j in counted if keys[j] == keys[found[0]]]
    others = [j for j in found[1:] if j in spelt + stepping + repeated and _varies(cells[j])]
    return found[:1] + others


def own_columns(dates: list[int], width: int, sample: list[Row]) -> list[range]:
    """The columns of each part of a table whose series have their own dates."""
    numeric = [j for j in range(width) if any(map(is_number, _filled(sample, j)))]
    numeric, dates = [j for j in numeric if j not in dates], sorted(dates)
    # Neighbours, such as a period's start and end, date the same series.
    starts = [b for a, b in pairwise(dates) if any(a < j < b for j in numeric)]
    if numeric and numeric[0] < dates[0] and numeric[-1] < dates[-1]:  # each after its series
        edges = [0, *(j + 1 for j in [dates[0], *starts][:-1]), width]
    else:
        edges = [0, *(j for j in starts if j < numeric[-1]), width]
    return [range(a, b) for a, b in pairwise(edges)]
