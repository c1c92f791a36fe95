"""From one column of cells to simple returns, refusing what would be a guess."""

from typing import NamedTuple

import numpy as np

from .. import _plausible as plausible
from .cells import Cell, is_missing, to_number
from .errors import ReadError, at, quoted
from .roles import names_a_total

_MISSING_CODES = (-99.99, -999.0)
_LARGEST_YIELD = 0.25
_FEWEST_RETURNS = 3
_CONSTANT, _ROUNDING = 1e-10, 1e-15  # the relative and absolute range of returns that never change


class Units(NamedTuple):
    """What the numbers mean. ``kind`` is ``None`` if nobody has said, and returns are assumed."""

    kind: str | None
    percent: bool
    decimal: str


class Column(NamedTuple):
    """A named column in order of time, with each cell's row in the file."""

    source: str
    name: str
    cells: list[Cell]
    rows: np.ndarray
    skips: np.ndarray
    in_percent: bool  # by a row of units

    def only(self, positions: np.ndarray, skips: np.ndarray | None = None) -> "Column":
        """With only the cells at these places."""
        return self._replace(
            cells=[self.cells[i] for i in positions],
            rows=self.rows[positions],
            skips=self.skips[positions] if skips is None else skips,
        )

    def error(self, text: str, place: int | np.integer | None = None) -> ReadError:
        """An error in this column."""
        return at(self.source, text, None if place is None else int(self.rows[place]), self.name)

    def refuse(self, flags: np.ndarray, text: str) -> None:
        """Raise at the first flagged cell, whose content takes the place of ``{}``."""
        for place in np.flatnonzero(flags)[:1]:
            raise self.error(text.format(quoted(self.cells[place])), place)


def numbers(column: Column, units: Units) -> tuple[np.ndarray, bool]:
    """The values, NaN where missing, and whether they were in percent."""
    values, signed = np.full(len(column.cells), np.nan), np.zeros(len(column.cells), bool)
    for place, cell in enumerate(column.cells):
        if is_missing(cell):
            continue
        number = to_number(cell, units.decimal)
        if number is None or not np.isfinite(number.value):
            advice = "Correct it, empty it, or set --decimal if the decimal mark is the trouble."
            raise column.error(f"{quoted(cell)} is text, not a number. {advice}", place)
        values[place], signed[place] = number
    values[np.isin(values, _MISSING_CODES)] = np.nan
    signed |= column.in_percent
    if units.kind == "prices":
        return np.where(signed, values / 100, values), bool(signed.any())
    if signed.any() and not units.percent:
        bare = ~signed & (np.nan_to_num(values) != 0)
        column.refuse(
            bare, "{} has no % sign but others do; add it, or pass --percent if all are in percent."
        )
    heading = column.name.lower().rstrip(")] ")
    percent = (
        units.percent
        or bool(signed.any())
        or (units.kind in (None, "cumulative") and heading.endswith(("%", "percent")))
    )
    return (values / 100 if percent else values), percent


def _require_fractions(column: Column, values: np.ndarray, percent: bool) -> None:
    present = ~np.isnan(values)
    if plausible.looks_like_prices(values):
        column.refuse(
            present,
            "values like {} look like prices, not returns. Pass --prices; or --gross if 1.01 "
            "means a gain of 1%, --percent if they are percentages, --cumulative if they are "
            "running totals, or --returns if they really are returns.",
        )
    if not percent and plausible.looks_like_percentages(values):
        or_prices = "--prices if they are prices, " * bool(np.nanmin(values) > 0)
        column.refuse(
            np.abs(values) == np.nanmax(np.abs(values)),
            "values like {} look like percentages, but 0.01 is read as 1%. Pass --percent, "
            f"{or_prices}or --returns if they really are this large.",
        )


def _require_changes(column: Column, values: np.ndarray, percent: bool) -> None:
    present = values[~np.isnan(values)]
    wanders = plausible.looks_cumulative(present)
    is_price = not percent and plausible.looks_like_small_prices(present)
    if names_a_total(column.name) or (
        (wanders or is_price) and not plausible.names_a_rate(column.name)
    ):
        could_be_prices = not percent and present.min() > 0
        raise column.error(
            f"the values look like {'prices or ' * bool(could_be_prices)}cumulative returns, not "
            f"each period's own. Pass {'--prices, ' * bool(could_be_prices)}--cumulative, or "
            "--returns if they really are returns."
        )


def require_returns(column: Column, values: np.ndarray, percent: bool, is_rate: bool) -> None:
    """For numbers that nobody has described."""
    if not is_rate and (names_a_total(column.name) or not plausible.looks_like_prices(values)):
        _require_changes(column, values, percent)
    _require_fractions(column, values, percent)


def annual_yields(column: Column, units: Units) -> tuple[np.ndarray, bool]:
    """As fractions, and whether they were in percent. Nobody earns 100% without risk."""
    values, percent = numbers(column, units._replace(kind=None))
    largest = np.nanmax(np.abs(values), initial=0)
    if not percent and largest > 1:
        values, percent = values / 100, True
    column.refuse(
        (np.abs(values) > (1 if percent else _LARGEST_YIELD)) | (values <= -1),
        "{} is not a likely annual rate. Write 4.1% as 0.041, or with its % sign.",
    )
    return values, percent


def _changes(column: Column, levels: np.ndarray) -> np.ndarray:
    # A change across missing periods is not one period's return.
    return np.where(column.skips, np.nan, np.append(np.nan, levels[1:] / levels[:-1] - 1))


def _from_cumulative(
    column: Column, values: np.ndarray, percent: bool, is_whole: bool
) -> np.ndarray:
    column.refuse(values <= -1, "{} is a loss of 100% or more; pass --percent if it is in percent.")
    returns, first = _changes(column, 1 + values), np.flatnonzero(~np.isnan(values))[0]
    if not percent and np.isfinite(returns).any() and plausible.looks_like_percentages(returns):
        raise column.error("the cumulative returns look like percentages; pass --percent.")
    # The first total is itself a return, unless it is the base of zero or covers many periods.
    if is_whole and 0 < abs(values[first]) <= 2 * np.nanmax(np.abs(returns), initial=0):
        returns[first] = values[first]
    return returns


def to_returns(
    column: Column, values: np.ndarray, kind: str | None, percent: bool, is_whole: bool
) -> np.ndarray:
    """Simple returns, aligned with the rows. ``is_whole`` says that no earlier row was cut."""
    if kind == "cumulative":
        return _from_cumulative(column, values, percent, is_whole)
    if kind in ("prices", "gross"):
        column.refuse(
            values <= 0, f"{{}} is not positive, so these look like returns; leave out --{kind}."
        )
    if kind != "prices":
        return values - (kind == "gross")
    column.refuse(
        ~np.isnan(values) & percent, "{} is a percentage, not a price; leave out --prices."
    )
    return _changes(column, values)


def require_no_gap(column: Column, values: np.ndarray) -> None:
    """A series may start late or end early, but not pause."""
    present = np.flatnonzero(~np.isnan(values))
    inside = np.zeros(len(values), bool)
    inside[present[0] + 1 : present[-1] + 1] = True
    remedy = "Fill it, or pass --allow-gaps to leave it out."
    column.refuse(
        inside & np.isnan(values), f"the value is missing, a gap inside the series. {remedy}"
    )
    column.refuse(
        inside & column.skips, f"dates are missing before this row, a gap in the series. {remedy}"
    )


def require_variation(column: Column, returns: np.ndarray) -> None:
    """A ratio needs a few returns that differ."""
    present = returns[~np.isnan(returns)]
    if len(present) < _FEWEST_RETURNS:
        raise column.error(
            f"there are too few returns: {len(present)}, where {_FEWEST_RETURNS} are needed."
        )
    if np.ptp(present) <= _CONSTANT * np.abs(present).max() + _ROUNDING:
        raise column.error(
            f"the series is constant, at a return of {present[0]:g}, so it has no Sharpe ratio. "
            "Choose others with --column, or pass it as --risk-free."
        )
