"""A prediction interval for the sample ratio of future returns.

With A and B the two samples' standard deviations over σ, and Z standard normal, the future ratio
h' and the past one h satisfy h' B - h A = Z √(1/n + 1/m), whatever the true ratio. Solving for h'
with h held fixed gives Lecoutre's K-prime distribution.
"""

from typing import Any

import numpy as np
from scipy import special

import tangent as tg

from ._exact import require_periods
from ._excess import Rate, checked_excess
from ._influence import standardise

_NODES = 41


def future_ratio(ratio: float, n: int, periods: int, level: float) -> tuple[float, float]:
    """The limits, per period. Both ratios divide by one less than their number of returns."""
    from scipy import optimize  # slow to import

    scores, weights = special.roots_hermitenorm(_NODES)
    half = (n - 1) / 2
    tails = special.ndtr(-np.abs(scores))
    squares = np.where(
        scores < 0, special.gammaincinv(half, tails), special.gammainccinv(half, tails)
    )
    spread = np.sqrt(1 / n + 1 / periods)
    shifts = ratio * np.sqrt(squares / half) / spread

    def quantile(side: int) -> float:
        def gap(t: float) -> float:
            below = special.nctdtr(periods - 1, shifts, t)
            below = np.where(np.isnan(below), t > shifts, below)  # SciPy fails far out in a tail
            beyond = below if side < 0 else 1 - below
            return float(np.average(beyond, weights=weights)) - (1 - level) / 2

        centre, reach = ratio / spread, 4.0
        while gap(centre - reach) * gap(centre + reach) > 0:
            reach *= 2
        return float(spread * optimize.brentq(gap, centre - reach, centre + reach))

    return quantile(-1), quantile(1)


def prediction_interval(
    returns: Any,
    periods: int,
    confidence_level: float = 0.95,
    *,
    risk_free: Any = 0.0,
    annual_risk_free: Any = None,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    check_input: bool = True,
) -> tg.ConfidenceInterval:
    """Where the sample ratio of the next returns will fall.

    Past and future returns are independent and normal, with one distribution.

    Parameters
    ----------
    returns, risk_free, annual_risk_free, periods_per_year, nan_policy, check_input
        As in `ratio`.
    periods
        How many future returns there are. Their ratio is a spreadsheet's: its standard deviation
        divides by ``periods - 1``.
    confidence_level
        A probability, such as 0.95.

    Returns
    -------
    tangent.ConfidenceInterval
        The equal-tailed limits.

    Examples
    --------
    >>> from tangent_models import datasets, sharpe
    >>> data = datasets.liu2012_returns()
    >>> low, high = sharpe.prediction_interval(data["fund"], 12)
    >>> low < 0 < high
    True
    """
    if not isinstance(periods, int | np.integer) or periods < 2:
        raise tg.ArgumentError(f"`periods` must be a whole number of at least 2, not {periods!r}.")
    if not 0 < confidence_level < 1:
        raise tg.ArgumentError(
            f"`confidence_level` must be between 0 and 1, not {confidence_level}."
        )
    rate = Rate(risk_free, annual_risk_free, periods_per_year)
    (y,) = checked_excess({"returns": returns}, rate, nan_policy, check_input)
    if np.isnan(y).any():
        return tg.ConfidenceInterval(np.nan, np.nan)
    factor = require_periods(periods_per_year) ** 0.5
    limits = future_ratio(float(standardise(y, 1)[0]), len(y), int(periods), confidence_level)
    return tg.ConfidenceInterval(*(factor * limit for limit in limits))
