"""Excess returns from a function's arguments, with any doubts about what was passed."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from ._calendar import periods_in_index, rate_per_period
from ._exact import require_periods
from ._influence import standardise
from ._plausible import LARGEST_DECLARED_YIELD, input_cautions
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


def excess(named: dict[str, Any], rate: Rate, nan_policy: str, *, ordered: bool = False) -> Aligned:
    """Series observed together, less the rate; the notes say what looks like a mistake."""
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
    typical, cautions = _typical(risk_free) if rate.annual is None else 0.0, []
    if rate.annual is not None and (annual := _typical(rate.annual)) > LARGEST_DECLARED_YIELD:
        text = f"The annual risk-free rate is {annual:.0%}; write 5% as 0.05."
        cautions.append(tg.Caution(text, "risk-free rate"))
    for name, values in named.items():
        series = as_series(values, name).rename(getattr(values, "name", ""))
        if isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
            series = series.sort_index()
        subject = "The returns" if name == "returns" else f"The returns of `{name}`"
        cautions += input_cautions(subject, series, typical, periods)
    return aligned._replace(notes=list(dict.fromkeys([*cautions, *aligned.notes])))


def checked_excess(named: dict[str, Any], rate: Rate, nan_policy: str) -> np.ndarray:
    """A row for each series, for results that are plain numbers and must warn of any doubt."""
    aligned = excess(named, rate, nan_policy)
    rows = np.array(aligned.columns)
    if rows.shape[1] < 3:
        raise tg.DataError(f"Too few observations: {rows.shape[1]}, where 3 are needed.")
    for name, series in zip(named, rows, strict=True):
        if np.isnan(standardise(series)[0]) and not np.isnan(series).any():
            raise tg.DataError(f"`{name}` is constant, so it has no Sharpe ratio.")
    for note in aligned.notes:
        if isinstance(note, tg.Caution):
            warnings.warn(note, tg.TangentWarning, stacklevel=3)
    return rows
