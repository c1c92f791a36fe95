"""Whether numbers can be returns, and a rate a rate per period. Files and arrays share these."""

import re

import numpy as np
import pandas as pd

LARGEST_ANNUAL_RATE = 0.2
LARGEST_DECLARED_YIELD = 0.5  # a rate given as annual and above this is probably in percent
_LEAST_PRICE = 0.5  # no series of returns stays above 50%
_LARGEST_TYPICAL_RETURN = 0.3
_RATE_NAME = re.compile(r"\b(rf|rfr|risk.?free|cash|t?.?bills?|money.?market|rates?|yield)\b")
_HIGH_RATE = 0.01  # for one period; an annual rate is usually above it


def looks_like_prices(values: np.ndarray) -> bool:
    """Whether every value is too large to be a return."""
    return bool(np.nanmin(values, initial=np.inf) > _LEAST_PRICE)


def looks_like_percentages(values: np.ndarray) -> bool:
    """Whether the values are too large to be fractions."""
    return bool(np.nanmin(values) < -1 or np.nanmean(np.abs(values)) > _LARGEST_TYPICAL_RETURN)


def names_a_rate(name: str) -> bool:
    """Whether a heading is one of cash, whose returns are as smooth as a price."""
    return bool(_RATE_NAME.search(name.lower().replace("_", " ")))


def _roughness(values: np.ndarray) -> float:
    """Von Neumann's ratio: near 2 for independent values, and near 9 / n for a random walk."""
    return float(np.mean(np.diff(values) ** 2) / np.var(values)) if np.ptp(values) else 2.0


def looks_like_small_prices(values: np.ndarray) -> bool:
    """Whether the values are all positive, and each is close to the last."""
    return bool(len(values) >= 8 and values.min() > 0 and _roughness(values) < 1)


def looks_cumulative(values: np.ndarray) -> bool:
    """Whether the values wander as a running total does, beyond what smoothed returns do."""
    return len(values) >= 20 and _roughness(values) < min(0.25, 30 / len(values))


def may_be_levels(values: np.ndarray) -> bool:
    """The weaker evidence that deserves a caution, but no refusal."""
    if len(values) < 5:
        return False
    steady = values.min() > 0 and values.mean() > 4 * values.std()
    return bool(steady or (len(values) >= 10 and _roughness(values) < min(0.5, 40 / len(values))))


def is_implausible_rate(rate: float, returns: np.ndarray, periods: float | None) -> bool:
    """Whether a rate per period is more likely an annual one."""
    if periods is not None or rate > LARGEST_ANNUAL_RATE:
        return rate * (periods or 1) > LARGEST_ANNUAL_RATE
    mean = returns.mean()
    return bool(rate > max(_HIGH_RATE, 2 * abs(mean), mean + returns.std() / 2))


def misreading(
    subject: str, returns: pd.Series, rate: float, periods: float | None, as_fractions: bool
) -> str | None:
    """Why a series, or its typical risk-free rate, cannot be taken as it was given.

    A ratio is the same in percent, unless something else needs the returns ``as_fractions``.
    """
    values, is_rate = returns.dropna().to_numpy(), names_a_rate(str(returns.name))
    if len(values) < 3:
        return None
    if looks_like_prices(values) or (looks_like_small_prices(values) and not is_rate):
        return (
            f"{subject} look like prices, not returns. Pass their relative changes; or subtract 1 "
            "if 1.01 means a gain of 1%."
        )
    if looks_cumulative(values) and not is_rate:
        return f"{subject} look cumulative. Pass each period's own return."
    scale = 100 if looks_like_percentages(values) else 1
    if scale > 1 and as_fractions:
        return f"{subject} look like percentages, but 0.01 is read as 1%. Divide them by 100."
    if scale > 1 and 0 < abs(rate) < values.std() / 100:
        return (
            f"{subject} look like percentages, but the risk-free rate looks like a fraction. Give "
            "both as fractions, where 0.01 is 1%."
        )
    if is_implausible_rate(abs(rate) / scale, values / scale, periods):
        return (
            f"The risk-free rate is {rate:g} per period, which looks like an annual rate. Give the "
            "rate per period, or pass it as `annual_risk_free`"
            + ("." if periods else ", or give `periods_per_year`.")
        )
    return None
