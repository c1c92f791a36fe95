"""From one column of cells to simple returns, refusing what would be a guess."""

from typing import NamedTuple

import numpy as np

from .. import _plausible as plausible
from .cells import is_missing, to_number
from .errors import quoted
from .roles import names_a_total
from .table import Column

_MISSING_CODES = (-99.99, -999.0)
_LARGEST_YIELD = 0.25
_FEWEST = 3  # returns
_CONSTANT, _ROUNDING = 1e-10, 1e-15  # the relative and absolute range of returns that never change


class Options(NamedTuple):
    """How to read the series. ``kind`` is ``None`` if nobody has said, and returns are assumed."""

    kind: str | None
    percent: bool
    decimal: str
    day_first: bool | None
    newest_first: bool | None
    allow_gaps: bool
    window: slice


def numbers(column: Column, options: Options, kind: str | None) -> tuple[np.ndarray, bool]:
    """The values, NaN where missing, and whether they were in percent."""
    values, signed = np.full(len(column.cells), np.nan), np.zeros(len(column.cells), bool)
    for place, cell in enumerate(column.cells):
        if is_missing(cell):
            continue
        number = to_number(cell, options.decimal)
        if number is None or not np.isfinite(number.value):
            advice = "Correct it, empty it, or set --decimal if the decimal mark is the trouble."
            raise column.error(f"{quoted(cell)} is text, not a number. {advice}", place)
        values[place], signed[place] = number
    values[np.isin(values, _MISSING_CODES)] = np.nan
    if np.isnan(values).all():
        raise column.error("there are no numbers in this column.")
    signed |= column.in_percent
    if kind == "prices":
        return np.where(signed, values / 100, values), bool(signed.any())
    if signed.any() and not options.percent:
        problem = "{} has no % sign but others do; add it, or pass --percent if all are in percent."
        column.refuse(~signed & (np.nan_to_num(values) != 0), problem)
    is_headed = column.name.lower().rstrip(")] ").endswith(("%", "percent"))
    percent = options.percent or bool(signed.any()) or (is_headed and kind in (None, "cumulative"))
    return (values / 100 if percent else values), percent


def require_returns(column: Column, values: np.ndarray, percent: bool, is_rate: bool) -> list[str]:
    """For numbers that nobody has described. What is only doubtful gets a caution."""
    present = values[~np.isnan(values)]
    is_large = plausible.looks_like_prices(values)
    may_be_prices = present.min() > 0 and not percent
    may_be_smooth = is_rate or plausible.names_a_rate(column.name)
    is_small_price = may_be_prices and plausible.looks_like_small_prices(present)
    wanders = (is_small_price or plausible.looks_cumulative(present)) and not is_large
    if (names_a_total(column.name) and not is_rate) or (wanders and not may_be_smooth):
        prices, flag = ("prices or ", "--prices, ") if may_be_prices else ("", "")
        raise column.error(
            f"the values look like {prices}cumulative returns, not each period's own. Pass "
            f"{flag}--cumulative, or --returns if they really are returns."
        )
    column.refuse(
        ~np.isnan(values) & is_large,
        "values like {} look like prices, not returns. Pass --prices; or --gross if 1.01 means a "
        "gain of 1%, --percent if they are percentages, --cumulative if they are running totals, "
        "or --returns if they really are returns.",
    )
    if not percent and plausible.looks_like_percentages(values):
        or_prices = "--prices if they are prices, " if may_be_prices else ""
        column.refuse(
            np.abs(values) == np.abs(present).max(),
            "values like {} look like percentages, but 0.01 is read as 1%. Pass --percent, "
            f"{or_prices}or --returns if they really are this large.",
        )
    caution = (
        f"Caution: {column.name} changes very smoothly for returns; if it holds prices or running "
        "totals, pass --prices or --cumulative."
    )
    return [caution] * (not may_be_smooth and plausible.may_be_levels(present))


def annual_yields(column: Column, options: Options) -> tuple[np.ndarray, bool]:
    """As fractions, and whether they were in percent. Nobody earns 100% without risk."""
    values, percent = numbers(column, options, None)
    if not percent and np.nanmax(np.abs(values)) > 1:
        values, percent = values / 100, True
    column.refuse(
        (np.abs(values) > (1 if percent else _LARGEST_YIELD)) | (values <= -1),
        "{} is not a likely annual rate. Write 4.1% as 0.041, or with its % sign.",
    )
    return values, percent


def _changes(levels: np.ndarray, skips: np.ndarray) -> np.ndarray:
    # A change across missing periods is not one period's return.
    return np.where(skips, np.nan, np.append(np.nan, levels[1:] / levels[:-1] - 1))


def to_returns(
    column: Column, values: np.ndarray, skips: np.ndarray, kind: str | None, percent: bool
) -> np.ndarray:
    """Simple returns, aligned with the rows."""
    if kind in ("prices", "gross"):
        problem = f"{{}} is not positive, so these look like returns; leave out --{kind}."
        column.refuse(values <= 0, problem)
    if kind == "prices" and percent:
        column.refuse(values > 0, "{} is a percentage, not a price; leave out --prices.")
    return _changes(values, skips) if kind == "prices" else values - (kind == "gross")


def from_totals(
    column: Column, values: np.ndarray, skips: np.ndarray, percent: bool, is_whole: bool
) -> np.ndarray:
    """Simple returns from cumulative ones. ``is_whole`` says that no earlier row was cut."""
    column.refuse(values <= -1, "{} is a loss of 100% or more; pass --percent if it is in percent.")
    returns, first = _changes(1 + values, skips), np.flatnonzero(~np.isnan(values))[0]
    if not percent and np.isfinite(returns).any() and plausible.looks_like_percentages(returns):
        raise column.error("the cumulative returns look like percentages; pass --percent.")
    # The first total is itself a return, unless it is the base of zero or covers many periods.
    if is_whole and 0 < abs(values[first]) <= 2 * np.nanmax(np.abs(returns), initial=0):
        returns[first] = values[first]
    return returns


def require_no_gap(column: Column, values: np.ndarray, skips: np.ndarray) -> None:
    """A series may start late or end early, but not pause."""
    present = np.flatnonzero(~np.isnan(values))
    inside = np.zeros(len(values), bool)
    inside[present[0] + 1 : present[-1] + 1] = True
    for flags, problem in (
        (np.isnan(values), "the value is missing, a gap inside the series."),
        (skips, "dates are missing before this row, a gap in the series."),
    ):
        column.refuse(inside & flags, f"{problem} Fill it, or pass --allow-gaps to leave it out.")


def require_variation(column: Column, returns: np.ndarray) -> None:
    """A ratio needs a few returns that differ."""
    returns = returns[~np.isnan(returns)]
    if (count := len(returns)) < _FEWEST:
        raise column.error(f"there are too few returns: {count}, where {_FEWEST} are needed.")
    if np.ptp(returns) <= _CONSTANT * np.abs(returns).max() + _ROUNDING:
        raise column.error(
            f"the series is constant, at a return of {returns[0]:g}, so it has no Sharpe ratio. "
            "Choose others with --column, or pass it as --risk-free."
        )
