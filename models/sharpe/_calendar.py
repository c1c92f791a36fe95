"""How often returns are observed, and rates per period."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from ._exact import require_periods

# Name, periods in a year, and the least and greatest days between neighbours.
_FREQUENCIES = (
    ("daily", 252, 1, 4),
    ("weekly", 52, 5, 9),
    ("monthly", 12, 25, 35),
    ("quarterly", 4, 85, 97),
    ("yearly", 1, 358, 372),
)
TRADING_DAYS = 252
LONGEST_CLOSURE = 11  # days; markets shut this long for some holidays


class Frequency(NamedTuple):
    """``skips[i]`` says that periods are missing before the i-th date in order."""

    name: str
    periods_per_year: int | None
    skips: np.ndarray


def frequency(dates: pd.Series) -> Frequency:
    """The spacing that at least half of the dates keep."""
    days = dates.sort_values().diff().dt.days.to_numpy()[1:]
    for name, periods, least, most in _FREQUENCIES:
        if (
            days.size
            and 2 * np.sum((days >= least) & (days <= most)) >= days.size
            and days[1:-1].min(initial=most) > least / 2
        ):
            if name == "daily" and (dates.dt.day_of_week >= 5).mean() > 0.2:
                return Frequency(name, 365, np.append(False, days > 1))
            longest = LONGEST_CLOSURE if name == "daily" else 1.4 * most
            return Frequency(name, periods, np.append(False, days > longest))
    return Frequency("irregular", None, np.zeros(len(dates), bool))


def periods_in_index(returns: Any) -> int | None:
    """The periods in a year, if these are pandas data with regular dates."""
    index = getattr(returns, "index", None)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return None
    return frequency(pd.Series(index.tz_localize(None))).periods_per_year


def rate_per_period(annual: Any, periods_per_year: float) -> float | np.ndarray | pd.Series:
    """The rate that compounds to an annual one, (1 + y)^(1/q) - 1.

    Parameters
    ----------
    annual
        y: a number, an array or a Series.
    periods_per_year
        q.

    Returns
    -------
    float, numpy.ndarray or pandas.Series
        In the form of ``annual``.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> round(float(sharpe.rate_per_period(0.05, 12)), 6)
    0.004074
    """
    try:
        rates = annual.astype(float) if isinstance(annual, pd.Series) else np.asarray(annual, float)
    except (TypeError, ValueError) as error:
        raise tg.DataError(f"The annual rate must be a number or a series: {error}") from None
    if np.any(rates <= -1):
        raise tg.DataError("An annual rate must exceed -1; 0.05 is 5%.")
    return np.expm1(np.log1p(rates) / require_periods(periods_per_year))
