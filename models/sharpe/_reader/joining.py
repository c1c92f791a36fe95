"""Putting series that were read one by one on common dates."""

import pandas as pd

from .series import LEVELS, Found, Part

_PERIODS = {"weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def common_dates(parts: list[Part]) -> pd.Index:
    """All the dates. Of a month that ends on different days in two series, the later is kept."""
    first, *others = indexes = [part.times.skips.index for part in dict.fromkeys(parts)]
    dates = first.append(others).unique().sort_values().rename(first.name)
    period = _PERIODS.get(parts[0].times.frequency)
    if period is None or any(index.to_period(period).has_duplicates for index in indexes):
        return dates
    return dates[~dates.to_period(period).duplicated(keep="last")]


def on_dates(found: Found, dates: pd.Index) -> pd.Series:
    """The returns, each dated by the common end of its period."""
    if found.returns.index.equals(dates):
        return found.returns
    return found.returns.set_axis(dates[dates.searchsorted(found.returns.index)])


def assemble(
    series: dict[str, pd.Series], dates: pd.Index, first: Part
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[str]]:
    """The table of returns, which of its cells are holidays, and a note if any are."""
    table = pd.DataFrame(series, dates)
    closed, notes = None, []
    if first.has_holidays and series:
        is_open = pd.DataFrame({name: dates.isin(own.index) for name, own in series.items()}, dates)
        closed = ~is_open & is_open.cummax() & is_open[::-1].cummax()[::-1]
        if count := int(closed.any(axis=1).sum()):
            notes.append(f"Days with no price were taken as market holidays: {count} of them.")
        table = table[is_open.any(axis=1)]
    table = table.loc[first.options.window]
    if first.options.kind in LEVELS and table.iloc[:1].isna().all(axis=None):
        table = table.iloc[1:]  # the first price gives no return
    return table, None if closed is None else closed.loc[table.index], notes
