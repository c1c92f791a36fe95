"""The returns of one table's columns, on its dates."""

import re
from collections import Counter
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from .. import _plausible as plausible
from .._calendar import LONGEST_CLOSURE, TRADING_DAYS, frequency, rate_per_period
from . import columns as convert
from .cells import is_missing
from .columns import Options
from .dates import timeline
from .errors import Refusal
from .table import Column, Table

LEVELS = {"prices": "prices", "cumulative": "cumulative returns"}


def _period(given: Any) -> pd.Period:
    if isinstance(given, pd.Period):
        return given
    spelt = given.strftime("%Y-%m-%d") if hasattr(given, "strftime") else str(given)
    if re.fullmatch(r"\d{4}(-\d\d?){0,2}|\d{4}-?[qQ][1-4]|\d{8}", spelt):
        with suppress(ValueError):
            return pd.Period(spelt)
    forms = "2024-01-31, 2024-01 or 2024"
    raise tg.ArgumentError(f"Write a window's date like {forms}, not {given!r}.")


def window(start: Any, end: Any) -> slice:
    """The times wanted, both ends included. A year, a month or a day stands for all of it."""
    first = None if start is None else _period(start).start_time
    last = None if end is None else _period(end).end_time.floor("us")
    if first is not None and last is not None and first > last:
        raise tg.ArgumentError(f"The window starts at {start}, after its end at {end}.")
    return slice(first, last)


class Found(NamedTuple):
    """A column's returns, on the dates when its market was open."""

    returns: pd.Series
    percent: bool
    notes: list[str]


class Part:
    """A table in order of time. ``chosen`` are the places of the series that will be read."""

    def __init__(self, table: Table, options: Options, chosen: list[int]) -> None:
        if table.date is None and options.kind in LEVELS and options.newest_first is None:
            problem = f"there are no dates, and the order of {LEVELS[options.kind]} decides"
            raise Refusal(f"{problem} their returns; pass --oldest-first or --newest-first.")
        self.table, self.options, self._repeats = table, options, Counter(table.names)
        self.times = times = timeline(table, options.day_first, options.newest_first)
        if options.window != slice(None) and not isinstance(times.skips.index, pd.DatetimeIndex):
            raise Refusal("there are no dates, so --from and --to cannot be used.")
        self.has_holidays = False
        if options.kind in LEVELS and times.frequency == "daily":
            is_open = [not all(is_missing(row.cell(j)) for j in chosen) for row in times.rows]
            days = pd.Series(times.skips.index[is_open])
            self.has_holidays = frequency(days).periods_per_year == TRADING_DAYS
        self.periods_per_year = TRADING_DAYS if self.has_holidays else times.periods_per_year

    def require_like(self, first: "Part", place: int) -> None:
        """Refuse a series of another frequency than the first."""
        spacing, periods = self.times.frequency, self.periods_per_year
        if (spacing, periods) != (first.times.frequency, first.periods_per_year):
            raise self.table.column(place).error(
                f"its dates are {spacing} ({periods} a year), unlike the first series'; choose "
                "series of one frequency with --column."
            )

    def _column(self, place: int, is_level: bool) -> tuple[Column, pd.Series, bool]:
        """The cells that the window needs, their ``skips``, and whether they start the series."""
        rows, skips, wanted = self.times.rows, self.times.skips, self.options.window
        column = self.table.column(place, rows)
        if self._repeats[column.name] > 1:
            raise column.error("two columns have this name; rename one.")
        is_filled = np.array([not is_missing(cell) for cell in column.cells])
        if self.has_holidays and is_level and is_filled.any():
            skips = skips.index[is_filled].to_series().diff().dt.days > LONGEST_CLOSURE
            rows, is_filled = list(compress(rows, is_filled)), is_filled[is_filled]
        first, stop = skips.index.slice_locs(wanted.start, wanted.stop)
        if wanted != slice(None) and not is_filled[first:stop].any():
            span = f"{skips.index[0]:%Y-%m-%d} to {skips.index[-1]:%Y-%m-%d}"
            raise column.error(f"no value is between --from and --to; the dates run from {span}.")
        if is_level and first and not skips.iloc[first]:
            first -= 1  # the first return needs the level before it
        column = self.table.column(place, rows[first:stop])
        return column, skips.iloc[first:stop], not is_filled[:first].any()

    def _kind_of_rate(self, place: int) -> str | None:
        """Beside prices, a column may be a cash account or a plain rate."""
        if (kind := self.options.kind) in (None, "returns"):
            return kind
        column = self.table.column(place, self.times.rows)
        values, percent = convert.numbers(column, self.options, kind)
        if kind == "cumulative":
            present = values[~np.isnan(values)]
            grows = len(present) > 2 and present[-1] > len(present) / 3 * abs(present[:2]).max()
            return kind if grows and (np.diff(present) >= 0).all() else None
        is_account = plausible.looks_like_prices(values) and not (percent or self.options.percent)
        return kind if is_account else None

    def read(self, place: int, *, is_rate: bool = False) -> Found:
        """A series, or the risk-free rate per period."""
        kind = self._kind_of_rate(place) if is_rate else self.options.kind
        column, skips, is_whole = self._column(place, kind in LEVELS)
        values, percent = convert.numbers(column, self.options, kind)
        notes = [] if kind else convert.require_returns(column, values, percent, is_rate)
        if kind == "cumulative":
            returns = convert.from_totals(column, values, skips.to_numpy(), percent, is_whole)
        else:
            returns = convert.to_returns(column, values, skips.to_numpy(), kind, percent)
        # A rate is missed only where a return needs it, which a holiday does not.
        if not self.options.allow_gaps and not (is_rate and self.has_holidays):
            convert.require_no_gap(column, values, skips.to_numpy())
        series = pd.Series(returns, skips.index, name=column.name).loc[self.options.window]
        if not is_rate:
            convert.require_variation(column, series.to_numpy())
        return Found(series, percent, notes)

    def read_yields(self, place: int, periods: float | None) -> Found:
        """The rate per period from a column of annual ones."""
        if periods is None:
            raise Refusal("the dates show no frequency; give --periods-per-year.")
        column, skips, _ = self._column(place, False)
        values, percent = convert.annual_yields(column, self.options)
        note = f"{column.name} was read as an annual rate, typically {np.nanmedian(values):.2%}."
        rates = pd.Series(rate_per_period(values, periods), skips.index, name=column.name)
        return Found(rates, percent, [note])
