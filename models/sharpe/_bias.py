"""Point estimates with less bias."""

from typing import Any

import numpy as np
from scipy import special

from ._exact import require_periods
from ._excess import Rate, checked_excess
from ._influence import standardise


def unbiased_estimate(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    annual_risk_free: Any = None,
    check_input: bool = True,
) -> float:
    """The estimate that is exactly unbiased for independent normal returns.

    Parameters
    ----------
    returns, risk_free, periods_per_year, nan_policy, annual_risk_free, check_input
        As in `ratio`.

    Returns
    -------
    float
        The sample ratio, times a factor that depends only on the number of returns.

    References
    ----------
    Miller and Gehr (1978), *Journal of Financial and Quantitative Analysis* 13.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> round(sharpe.unbiased_estimate([0.0, 0.01, 0.02]), 4)  # 1 / √π
    0.5642
    """
    rate = Rate(risk_free, annual_risk_free, periods_per_year)
    (y,) = checked_excess({"returns": returns}, rate, nan_policy, check_input)
    df = len(y) - 1
    factor = (2 / df) ** 0.5 * special.poch((df - 1) / 2, 0.5)
    return float(standardise(y, 1)[0] * factor * require_periods(periods_per_year) ** 0.5)


def bias(ratio: Any, n: int, skewness: Any = 0.0, kurtosis: Any = 3.0) -> float | np.ndarray:
    """The leading bias of the sample ratio (divisor n - 1): (3ψ(k - 1) / 8 - g / 2) / n.

    Parameters
    ----------
    ratio, n
        The true ratio ψ per period, and the number of returns.
    skewness, kurtosis
        g and k, of the returns; the normal's are 0 and 3.

    Returns
    -------
    float or numpy.ndarray
        The expected sample ratio, less the true one.

    References
    ----------
    Bao (2009), *Journal of Financial Econometrics* 7.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> round(float(sharpe.bias(0.4, 12)), 6)
    0.025
    """
    return (3 * ratio * (kurtosis - 1) / 8 - skewness / 2) / n


def bias_corrected_estimate(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    annual_risk_free: Any = None,
    check_input: bool = True,
) -> float:
    """The sample ratio less its `bias` at the sample's moments, for any independent returns.

    Parameters
    ----------
    returns, risk_free, periods_per_year, nan_policy, annual_risk_free, check_input
        As in `ratio`.

    Returns
    -------
    float
        Its bias is of order 1 / n².

    References
    ----------
    Bao (2009), *Journal of Financial Econometrics* 7.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> round(sharpe.bias_corrected_estimate([0.0, 0.01, 0.02]), 4)  # 1 - 3 (1.5 - 1) / 24
    0.9375
    """
    rate = Rate(risk_free, annual_risk_free, periods_per_year)
    (y,) = checked_excess({"returns": returns}, rate, nan_policy, check_input)
    ratio, z = standardise(y, 1)[0], standardise(y)[1]
    corrected = ratio - bias(ratio, len(y), np.mean(z**3), np.mean(z**4))
    return float(corrected * require_periods(periods_per_year) ** 0.5)
