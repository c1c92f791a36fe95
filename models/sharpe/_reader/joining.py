"""Putting series that were read one by one on common dates."""

from collections.abc import Callable

import pandas as pd

from .errors import at
from .series import LEVELS, Part

_PERIODS = {"weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def common_dates(parts: list[Part]) -> tuple[pd.Index, Callable[[pd.Series], pd.Series]]:
    """All the dates, and how to put a series on them. A month may end on two different days."""
    indexes = [part.times.index for part in parts]
    if all(index.equals(indexes[0]) for index in indexes):
        return indexes[0], lambda series: series
    dates = indexes[0].append(indexes[1:]).unique().sort_values()
    period = _PERIODS.get(parts[0].times.frequency)
    if period is None or any(index.to_period(period).has_duplicates for index in indexes):
        return dates, lambda series: series
    last = dates.to_series().groupby(dates.to_period(period)).max()
    return (
        pd.DatetimeIndex(last, name=dates.name),
        lambda series: series.set_axis(pd.DatetimeIndex(last[series.index.to_period(period)])),
    )


def require_alike(part: Part, first: Part, name: str) -> None:
    """Refuse a series of another frequency than the first."""
    if (part.times.frequency, part.periods_per_year) != (
        first.times.frequency,
        first.periods_per_year,
    ):
        problem = (
            f"its dates are {part.times.frequency} ({part.periods_per_year} a year), unlike the "
            "first series'; choose series of one frequency with --column."
        )
        raise at(part.source, problem, column=name)


def assemble(
    series: dict[str, pd.Series], dates: pd.Index, kind: str | None, has_holidays: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[str]]:
    """The table of returns, which of its cells are holidays, and a note if any are."""
    table = pd.DataFrame({name: own.reindex(dates) for name, own in series.items()}, dates)
    closed, notes = None, []
    if has_holidays and series:
        closed = pd.DataFrame({name: ~dates.isin(own.index) for name, own in series.items()}, dates)
        inside = closed & (~closed).cummax() & (~closed)[::-1].cummax()[::-1]
        if count := int(inside.any(axis=1).sum()):
            notes.append(f"Days with no price were taken as market holidays: {count} of them.")
        is_open = ~closed.all(axis=1)
        table, closed = table[is_open], inside[is_open]
    if kind in LEVELS and table.iloc[:1].isna().all(axis=None):
        table = table.iloc[1:]  # the first price gives no return
    return table, None if closed is None else closed.loc[table.index], notes
