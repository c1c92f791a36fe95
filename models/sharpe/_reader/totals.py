"""Rows of totals that carry no label."""

import numpy as np

from .cells import Cell, decimal_mark, text, to_number
from .table import Row

_MOST_TOTALS = 6
_LARGEST_COINCIDENCE = 1e-3  # the chance that an ordinary row would match a total so well
_FINEST = 1e-9  # of the spread: the most precision that a total is held to


def _values(cells: list[Cell], decimal: str) -> np.ndarray:
    numbers = (to_number(cell, decimal) for cell in cells)
    return np.array([np.nan if number is None else number.value for number in numbers])


def _statistics(values: np.ndarray, apart: bool) -> list[float]:
    with np.errstate(over="ignore", invalid="ignore"):
        compounded = [unit * (np.prod(1 + values / unit) - 1) for unit in (1, 100)]
    usual = [values.sum(), values.mean(), *compounded, values.std(), values.std(ddof=1)]
    # An ordinary return often equals these.
    return usual + [np.median(values), values.min(), values.max(), len(values)] * apart


def _last_digit(cell: Cell, decimal: str) -> float:
    fraction = text(cell).partition(decimal if isinstance(cell, str) else ".")[2]
    return 10.0 ** -sum(map(str.isdigit, fraction))


def _coincidence(row: Row, columns: dict[int, np.ndarray], decimal: str, apart: bool) -> float:
    """The chance that an ordinary row would match the statistics so well; inf if it does not."""
    chances = []
    for j, values in columns.items():
        if (number := to_number(row.cell(j), decimal)) is None:
            continue
        step = max(_last_digit(row.cell(j), decimal), _FINEST * values.std())
        # A total may have been taken before the figures above it were rounded.
        z = (number.value - values.mean()) / values.std()
        slack = step * (max(1, len(values) ** 0.5) if abs(z) > 3 else 0.51)
        matches = any(abs(number.value - found) <= slack for found in _statistics(values, apart))
        if not matches and not (apart and abs(z) > 5):
            return np.inf
        chances.append(min(1, 3 * slack / values.std() / (1 + z**4)))
    return float(np.prod(chances)) if chances else np.inf


def count_totals(rows: list[Row], most: int = _MOST_TOTALS) -> tuple[int, bool]:
    """How many of the last rows are totals of the others, and whether the last one may be."""
    decimal = decimal_mark(cell for row in rows[:200] for cell in row.cells[:50]) or "."
    places = range(min(len(rows[-1].cells), 20))
    table = {j: _values([row.cell(j) for row in rows], decimal) for j in places}
    is_spaced = np.diff([row.number for row in rows]) > 1
    doubtful = False
    for count in range(min(most, len(rows) - 3), 0, -1):
        present = {j: values[:-count][np.isfinite(values[:-count])] for j, values in table.items()}
        columns = {j: values for j, values in present.items() if len(values) > 2 and np.ptp(values)}
        apart = bool(is_spaced[-count] and is_spaced[:-count].mean() < 0.1)
        chances = [_coincidence(row, columns, decimal, apart) for row in rows[-count:]]
        if max(chances) < np.inf and (apart or chances[0] < _LARGEST_COINCIDENCE):
            return count, False
        doubtful |= count == 1 and chances[0] < 10 * _LARGEST_COINCIDENCE
        doubtful |= apart and count <= 3
    return 0, doubtful
