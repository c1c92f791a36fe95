"""Excess returns from a function's arguments, unless they look like something else."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from ._calendar import periods_in_index, rate_per_period
from ._exact import require_periods
from ._influence import standardise
from ._plausible import LARGEST_DECLARED_YIELD, misreading
from ._series import Aligned, align, as_series


class Rate(NamedTuple):
    """The risk-free rate as it was given."""

    per_period: Any
    annual: Any = None
    periods_per_year: float | None = None

    def for_each_of_two(self) -> list["Rate"]:
        """A pair of rates is one for each independent series."""
        own = [
            rate if isinstance(rate, tuple) and len(rate) == 2 else (rate, rate)
            for rate in (self.per_period, self.annual)
        ]
        return [Rate(a, b, self.periods_per_year) for a, b in zip(*own, strict=True)]


def _typical(rate: Any) -> float:
    values = as_series(np.atleast_1d(rate) if np.ndim(rate) == 0 else rate, "risk_free").dropna()
    return float(values.median()) if len(values) else 0.0


def _misreadings(
    named: dict[str, Any], rate: Rate, periods: float | None, compounded: bool
) -> Iterator[str | None]:
    is_annual = rate.annual is not None
    typical = _typical(rate.annual if is_annual else rate.per_period)
    if is_annual and typical > LARGEST_DECLARED_YIELD:
        yield f"The annual risk-free rate is {typical:.0%}; write 5% as 0.05."
    as_fractions = compounded or (is_annual and typical != 0)
    for name, values in named.items():
        series = as_series(values, name).rename(getattr(values, "name", ""))
        if isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
            series = series.sort_index()
        subject = "The values" if name == "returns" else f"The values of `{name}`"
        yield misreading(subject, series, 0.0 if is_annual else typical, periods, as_fractions)


def excess(
    named: dict[str, Any],
    rate: Rate,
    nan_policy: str,
    check_input: bool,
    *,
    ordered: bool = False,
    compounded: bool = False,
) -> Aligned:
    """Series observed together, less the rate."""
    dated = next(filter(None, map(periods_in_index, named.values())), None)
    periods = dated if rate.periods_per_year is None else require_periods(rate.periods_per_year)
    risk_free = rate.per_period
    if rate.annual is not None:
        if np.ndim(risk_free) or risk_free != 0:
            raise tg.ArgumentError("Give `risk_free` or `annual_risk_free`, not both.")
        if periods is None:
            raise tg.ArgumentError(
                "`annual_risk_free` needs `periods_per_year`, or returns indexed by regular dates."
            )
        risk_free = rate_per_period(rate.annual, periods)
    aligned = align(named, risk_free, nan_policy, ordered=ordered)
    if check_input and (
        text := next(filter(None, _misreadings(named, rate, periods, compounded)), "")
    ):
        raise tg.DataError(f"{text} If the input is right as it is, pass check_input=False.")
    return aligned


def checked_excess(
    named: dict[str, Any], rate: Rate, nan_policy: str, check_input: bool
) -> np.ndarray:
    """A row for each series, for results that are plain numbers."""
    aligned = excess(named, rate, nan_policy, check_input)
    rows = np.array(aligned.columns)
    if rows.shape[1] < 3:
        raise tg.DataError(f"Too few observations: {rows.shape[1]}, where 3 are needed.")
    for name, series in zip(named, rows, strict=True):
        if np.isnan(standardise(series)[0]) and not np.isnan(series).any():
            raise tg.DataError(f"`{name}` is constant, so it has no Sharpe ratio.")
    return rows
