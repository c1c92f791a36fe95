"""The returns of one table's columns, on its dates."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from .. import _plausible as plausible
from .._calendar import LONGEST_CLOSURE, TRADING_DAYS, frequency, rate_per_period
from . import columns as convert
from .cells import is_missing
from .columns import Column, Units
from .dates import Timeline
from .errors import at
from .layout import Table

LEVELS = ("prices", "cumulative")


class Window(NamedTuple):
    """The first and last times wanted, both included."""

    start: pd.Timestamp | None
    end: pd.Timestamp | None

    def holds(self, index: pd.Index) -> np.ndarray:
        """Which of these times are wanted."""
        inside = np.ones(len(index), bool)
        if self.start is not None:
            inside &= index >= self.start
        return inside if self.end is None else inside & (index <= self.end)


def window(start: Any, end: Any) -> Window:
    """A year or a month stands for all of its days."""

    def period(given: Any) -> pd.Period:
        if isinstance(given, pd.Period):
            return given
        if hasattr(given, "strftime"):
            given = given.strftime("%Y-%m-%d")
        try:
            if not re.fullmatch(r"\d{4}(-\d\d?){0,2}|\d{4}-?[qQ][1-4]|\d{8}", str(given)):
                raise ValueError(given)
            return pd.Period(str(given))
        except ValueError:
            raise tg.ArgumentError(
                f"Write a window's date like 2024-01-31, 2024-01 or 2024, not {given!r}."
            ) from None

    first = None if start is None else period(start).start_time
    last = None if end is None else period(end).end_time.floor("D")
    if first is not None and last is not None and first > last:
        raise tg.ArgumentError(f"The window starts at {start}, after its end at {end}.")
    return Window(first, last)


class Found(NamedTuple):
    """A column's returns, on the dates when its market was open."""

    returns: pd.Series
    percent: bool
    notes: list[str]


def _is_daily_market(times: Timeline, positions: np.ndarray) -> bool:
    if times.frequency != "daily":
        return False
    return frequency(pd.Series(times.index[positions])).periods_per_year == TRADING_DAYS


class Part:
    """A table in order of time. ``chosen`` are the places of the series that will be read."""

    def __init__(
        self, source: str, table: Table, times: Timeline, units: Units, chosen: list[int]
    ) -> None:
        self.source, self.table, self.times, self.units = source, table, times, units
        self._rows = [table.rows[i] for i in times.order]
        self._numbers = np.array([row.number for row in self._rows])
        self._repeats = Counter(table.names)
        self.has_holidays = False
        if units.kind in LEVELS and times.frequency == "daily":
            is_open = np.array([not all(is_missing(r.cell(j)) for j in chosen) for r in self._rows])
            self.has_holidays = _is_daily_market(times, is_open)
        self.periods_per_year = TRADING_DAYS if self.has_holidays else times.periods_per_year

    def _column(self, place: int, wanted: Window, is_level: bool) -> tuple[Column, pd.Index, bool]:
        """The cells that the window needs, their times, and whether they start the series."""
        cells, index = [row.cell(place) for row in self._rows], self.times.index
        name, marked = self.table.names[place], place in self.table.in_percent
        column = Column(self.source, name, cells, self._numbers, self.times.skips, marked)
        if self._repeats[name] > 1:
            raise column.error("two columns have this name; rename one.")
        is_filled = np.array([not is_missing(cell) for cell in cells])
        if self.has_holidays and is_level and is_filled.any():
            positions = np.flatnonzero(is_filled)
            index, is_filled = index[positions], is_filled[positions]
            days = np.diff(index).astype("timedelta64[D]").astype(int)
            column = column.only(positions, np.append(False, days > LONGEST_CLOSURE))
        if wanted == (None, None):
            return column, index, True
        if not isinstance(index, pd.DatetimeIndex):
            raise at(self.source, "there are no dates, so --from and --to cannot be used.")
        positions = np.flatnonzero(wanted.holds(index))
        if not is_filled[positions].any():
            raise column.error(
                f"no value is between --from and --to; the dates run from {index[0]:%Y-%m-%d} to "
                f"{index[-1]:%Y-%m-%d}."
            )
        if is_level and positions[0] and not column.skips[positions[0]]:
            positions = np.append(
                positions[0] - 1, positions
            )  # the first return needs the level before it
        return column.only(positions), index[positions], not is_filled[: positions[0]].any()

    def _kind_of_rate(self, place: int) -> str | None:
        """Beside prices, a column may be a cash account or a plain rate."""
        if self.units.kind not in (*LEVELS, "gross"):
            return self.units.kind
        column = self._column(place, Window(None, None), False)[0]
        values, signed = convert.numbers(column, self.units)
        if self.units.kind == "cumulative":
            present = values[~np.isnan(values)]
            grows = len(present) > 2 and present[-1] > len(present) / 3 * abs(present[:2]).max()
            return "cumulative" if grows and (np.diff(present) >= 0).all() else None
        is_account = plausible.looks_like_prices(values) and not (signed or self.units.percent)
        return self.units.kind if is_account else None

    def read(self, place: int, wanted: Window, allow_gaps: bool, *, is_rate: bool = False) -> Found:
        """A series, or the risk-free rate per period."""
        kind = self._kind_of_rate(place) if is_rate else self.units.kind
        column, index, is_whole = self._column(place, wanted, kind in LEVELS)
        values, percent = convert.numbers(column, self.units._replace(kind=kind))
        if np.isnan(values).all():
            raise column.error("there are no numbers in this column.")
        if kind is None:
            convert.require_returns(column, values, percent, is_rate)
        returns = convert.to_returns(column, values, kind, percent, is_whole)
        # A rate is missed only where a return needs it, which a holiday does not.
        if not allow_gaps and not (is_rate and self.has_holidays):
            convert.require_no_gap(column, values)
        series = pd.Series(returns, index, name=column.name)[wanted.holds(index)]
        if is_rate:
            return Found(series, percent, [])
        convert.require_variation(column, series.to_numpy())
        notes = []
        if kind is None and not plausible.names_a_rate(column.name):
            note = (
                f"Caution: {column.name} changes very smoothly for returns; if it holds prices or "
                "running totals, pass --prices or --cumulative."
            )
            notes += [note] * plausible.may_be_levels(values[~np.isnan(values)])
        return Found(series, percent, notes)

    def read_yields(self, place: int, wanted: Window, periods: float) -> Found:
        """The rate per period from a column of annual ones."""
        column, index, _ = self._column(place, wanted, False)
        values, percent = convert.annual_yields(column, self.units)
        if np.isnan(values).all():
            raise column.error("there are no numbers in this column.")
        note = f"{column.name} was read as an annual rate, typically {np.nanmedian(values):.2%}."
        rates = pd.Series(rate_per_period(values, periods), index, name=column.name)
        return Found(rates, percent, [note])
