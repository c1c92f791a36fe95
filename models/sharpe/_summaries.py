"""Point estimates with less bias, and the joint behaviour of several ratios."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import tangent as tg

from ._exact import require_periods
from ._influence import of_ratio, standardise
from ._series import align


class EqualityTest(NamedTuple):
    """A chi-square test."""

    statistic: float
    pvalue: float
    df: int


def _excess(named: dict[str, Any], risk_free: Any, nan_policy: str) -> np.ndarray:
    excess = np.array(align(named, risk_free, nan_policy).columns)
    if excess.shape[1] < 3:
        raise tg.DataError(f"Too few observations: {excess.shape[1]}, where 3 are needed.")
    for name, series in zip(named, excess, strict=True):
        if np.isnan(standardise(series)[0]) and not np.isnan(series).any():
            raise tg.DataError(f"`{name}` is constant, so it has no Sharpe ratio.")
    return excess


def unbiased_estimate(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
) -> float:
    """The estimate that is exactly unbiased for independent normal returns."""
    (y,) = _excess({"returns": returns}, risk_free, nan_policy)
    df = len(y) - 1
    factor = (2 / df) ** 0.5 * special.poch((df - 1) / 2, 0.5)
    return float(standardise(y, 1)[0] * factor * require_periods(periods_per_year) ** 0.5)


def bias(ratio: Any, n: int, skewness: Any = 0.0, kurtosis: Any = 3.0) -> Any:
    """The leading bias of the sample ratio (divisor n - 1): (3ψ(k - 1) / 8 - g / 2) / n."""
    return (3 * ratio * (kurtosis - 1) / 8 - skewness / 2) / n


def bias_corrected_estimate(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
) -> float:
    """The sample ratio less its `bias` at the sample's moments, for any independent returns."""
    (y,) = _excess({"returns": returns}, risk_free, nan_policy)
    ratio, z = standardise(y, 1)[0], standardise(y)[1]
    corrected = ratio - bias(ratio, len(y), np.mean(z**3), np.mean(z**4))
    return float(corrected * require_periods(periods_per_year) ** 0.5)


def _joint(
    returns: Any, risk_free: Any, nan_policy: str
) -> tuple[list[Any], np.ndarray, np.ndarray]:
    named = list(returns.items() if hasattr(returns, "items") else enumerate(np.transpose(returns)))
    labels = {f"{name} (column {k})": series for k, (name, series) in enumerate(named)}
    ratios, influence = of_ratio(_excess(labels, risk_free, nan_policy))
    return [name for name, _ in named], ratios, influence @ influence.T / influence.shape[1] ** 2


def covariance(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
) -> pd.DataFrame:
    """The delta-method covariance of the ratios of the columns, for independent periods."""
    names, _, matrix = _joint(returns, risk_free, nan_policy)
    return pd.DataFrame(matrix * require_periods(periods_per_year), names, names)


def equality_test(returns: Any, *, risk_free: Any = 0.0, nan_policy: str = "raise") -> EqualityTest:
    """The Wald test that all the columns have the same ratio (Wright, Yam and Yung)."""
    _, ratios, matrix = _joint(returns, risk_free, nan_policy)
    df = len(ratios) - 1
    if df < 1:
        raise tg.DataError("The test needs at least two series.")
    if np.isnan(ratios).any():
        return EqualityTest(np.nan, np.nan, df)
    contrasts = np.diff(np.eye(df + 1), axis=0)
    spread, gaps = contrasts @ matrix @ contrasts.T, contrasts @ ratios
    if np.linalg.matrix_rank(spread, 1e-12 * matrix.trace()) < df:
        raise tg.DataError("Some series are identical, or there are too few periods for so many.")
    statistic = float(gaps @ np.linalg.solve(spread, gaps))
    return EqualityTest(statistic, float(special.chdtrc(df, statistic)), df)
