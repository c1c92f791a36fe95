"""Which columns hold dates, and which series belong to each."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .cells import COMPACT_DATE, DATE_NAME, Cell, date_text, is_number, key, looks_like_date, text
from .errors import at, quoted
from .rows import Row

UNIX_TIME = re.compile(r"(\d{9,10})(?:\d{3}){0,3}(?:\.\d+)?")
_UNIX_NAME = re.compile(r"unix|epoch|time|^ts?$")
_STEPS_IN_DAYS = (1, 2, 3, 4, 7, 28, 29, 30, 31, 32, 33, 89, 90, 91, 92, 365, 366)


def _filled(sample: list[Row], column: int) -> list[Cell]:
    return [cell for row in sample if (cell := row.cell(column)) != ""]


def _mostly(test: Callable[[Cell], object], cells: list[Cell]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def counts_time(cells: list[Cell]) -> bool:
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
        return bool(
            values.min() > 1800 and values.max() < 2200 and np.ptp(values) == len(values) - 1
        )
    steps = np.abs(np.diff(values))[:, None]
    regular = (np.abs(steps - _STEPS_IN_DAYS) < 0.05).any(axis=1)
    return bool(regular.mean() > 0.8 and np.median(steps).round() not in (2, 3, 4))


def _is_named(name: str, cells: list[Cell]) -> bool:
    if _UNIX_NAME.search(name) and _mostly(lambda cell: UNIX_TIME.fullmatch(text(cell)), cells):
        return True
    return bool(DATE_NAME.fullmatch(name))


def date_columns(source: str, names: list[str], sample: list[Row]) -> list[int]:
    """The table's own column first. One that looks like dates but cannot be read is refused."""
    keys = [key(name) for name in names]
    cells = [_filled(sample, j) for j in range(len(names))]
    full = [j for j, found in enumerate(cells) if 2 * len(found) > min(len(sample), 5)]
    spelt = [j for j in full if _mostly(date_text, cells[j])]
    named = [j for j in full if _is_named(keys[j], cells[j]) or (j == 0 and not keys[0])]
    digits = r"\d+|\d{4}\.\d\d|\d\d\.\d{4}|\d{9,}\.\d+"
    counted = [j for j in named if _mostly(lambda c: re.fullmatch(digits, text(c)), cells[j])]
    compact = [0] * (
        len(names) > 1 and _mostly(lambda c: COMPACT_DATE.fullmatch(text(c)), cells[0])
    )
    stepping = [j for j in full if len(names) > 1 and counts_time(cells[j])]
    found = list(dict.fromkeys(spelt + counted + compact + stepping))
    numeric = [j for j in full if j not in found and _mostly(is_number, cells[j])]
    for j in full:
        if j in found or j in numeric:
            continue
        has_digits = (
            j in named and keys[j] and _mostly(lambda c: re.search(r"\d", text(c)), cells[j])
        )
        varies = 2 * len(set(cells[j])) > len(cells[j]) or j in named
        if not (has_digits or (varies and _mostly(looks_like_date, cells[j]))):
            continue
        # Beside dates that can be read, it matters only if it could date the series after it.
        if not found or (numeric and numeric[0] < j < numeric[-1]):
            row = next(row for row in sample if row.cell(j) != "")
            problem = f"{quoted(row.cell(j))} is not a date I know; write dates like 2024-01-31."
            raise at(source, problem, row.number, names[j] or f"column {j + 1}")
    # A later column of counts, or of a date such as an inception, dates no series.
    repeated = [j for j in counted if keys[j] == keys[found[0]]]
    others = [j for j in found[1:] if j in spelt + stepping + repeated]
    return found[:1] + [j for j in others if 2 * len(set(cells[j])) > len(cells[j])]


def own_columns(dates: list[int], width: int, sample: list[Row]) -> list[range]:
    """The columns of each part of a table whose series have their own dates."""
    numeric = [
        j for j in range(width) if j not in dates and any(map(is_number, _filled(sample, j)))
    ]
    dates = sorted(dates)
    pairs = pairwise(dates)
    # Neighbours, such as a period's start and end, date the same series.
    starts = [b for a, b in pairs if any(a < j < b for j in numeric)]
    if numeric and numeric[0] < dates[0] and numeric[-1] < dates[-1]:  # each after its series
        edges = [0, *(j + 1 for j in [dates[0], *starts][:-1]), width]
    else:
        edges = [0, *(j for j in starts if j < numeric[-1]), width]
    return [range(a, b) for a, b in pairwise(edges)]
