"""The joint behaviour of several ratios."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import tangent as tg

from ._equality import equal_ratios
from ._exact import require_periods
from ._excess import Rate, checked_excess
from ._influence import of_ratio

_EQUALITY_METHODS = ("wright", "wstar", "directional", "w", "wald", "bootstrap")
_SINGULAR = 1e-12  # a variance of the gaps, relative to those of the ratios


class EqualityTest(NamedTuple):
    """A chi-square test."""

    statistic: float
    pvalue: float
    df: int


def _named(returns: Any) -> list[tuple[Any, Any]]:
    return list(returns.items() if hasattr(returns, "items") else enumerate(np.transpose(returns)))


def _labelled(returns: Any) -> dict[str, Any]:
    return {f"{name} (column {k})": series for k, (name, series) in enumerate(_named(returns))}


def _ratios_and_covariance(rows: np.ndarray) -> tuple[Any, np.ndarray]:
    ratios, influence = of_ratio(rows)
    return ratios, influence @ influence.T / influence.shape[1] ** 2


def covariance(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    annual_risk_free: Any = None,
) -> pd.DataFrame:
    """The delta-method covariance of the ratios of the columns, for independent periods.

    Parameters
    ----------
    returns
        A DataFrame, or a dict of series, over the same periods.
    risk_free, periods_per_year, nan_policy, annual_risk_free
        As in `ratio`.

    Returns
    -------
    pandas.DataFrame
        A row and a column for each series.

    References
    ----------
    Wright, Yam and Yung (2014), *Journal of Risk* 16.

    Examples
    --------
    >>> from tangent_models import datasets, sharpe
    >>> data = datasets.liu2012_returns()
    >>> sharpe.covariance(data[["fund", "market"]]).shape
    (2, 2)
    """
    rate = Rate(risk_free, annual_risk_free, periods_per_year)
    names = [name for name, _ in _named(returns)]
    _, matrix = _ratios_and_covariance(checked_excess(_labelled(returns), rate, nan_policy))
    return pd.DataFrame(matrix * require_periods(periods_per_year), names, names)


def _gaps(series: list[np.ndarray], paired: bool) -> tuple[np.ndarray, np.ndarray]:
    """Between neighbouring ratios, and their covariance. No method can test a singular one."""
    df = len(series) - 1
    if paired:
        ratios, matrix = _ratios_and_covariance(np.array(series))
    else:
        ratios, influences = zip(*map(of_ratio, series), strict=True)
        matrix = np.diag([own @ own / len(own) ** 2 for own in influences])
    contrasts = np.diff(np.eye(df + 1), axis=0)
    spread, gaps = contrasts @ matrix @ contrasts.T, contrasts @ ratios
    if np.linalg.matrix_rank(spread, _SINGULAR * matrix.trace()) < df:
        raise tg.DataError("Some series are identical, or there are too few periods for so many.")
    return gaps, spread


def equality_test(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    nan_policy: str = "raise",
    method: str = "wright",
    paired: bool = True,
    annual_risk_free: Any = None,
) -> EqualityTest:
    """The test that several series have the same ratio.

    Parameters
    ----------
    returns
        A DataFrame, or a dict of series.
    risk_free, nan_policy, annual_risk_free
        As in `ratio`.
    method
        ``"wright"``, a Wald test for returns of any distribution. Or a method of
        `tangent.joint_test`, for normal returns: ``"wstar"`` and ``"directional"`` hold their level
        in short series.
    paired
        If false, the series are independent, and may differ in length.

    Returns
    -------
    EqualityTest
        Where a method has no chi-square statistic of its own, that of ``"w"`` is given.

    References
    ----------
    Wright, Yam and Yung (2014), *Journal of Risk* 16.

    Examples
    --------
    >>> from tangent_models import datasets, sharpe
    >>> data = datasets.liu2012_returns()
    >>> sharpe.equality_test(data[["fund", "market"]]).df
    1
    """
    if method not in _EQUALITY_METHODS and not isinstance(method, tg.Bootstrap):
        raise tg.ArgumentError(f"`method` must be one of {_EQUALITY_METHODS}, not {method!r}.")
    labelled = _labelled(returns)
    if len(labelled) < 2:
        raise tg.DataError("The test needs at least two series.")
    rate = Rate(risk_free, annual_risk_free)
    groups = [labelled] if paired else [{name: own} for name, own in labelled.items()]
    series = [column for group in groups for column in checked_excess(group, rate, nan_policy)]
    df = len(series) - 1
    if any(np.isnan(column).any() for column in series):
        return EqualityTest(np.nan, np.nan, df)
    gaps, spread = _gaps(series, paired)
    if method == "wright":
        statistic = float(gaps @ np.linalg.solve(spread, gaps))
        return EqualityTest(statistic, float(special.chdtrc(df, statistic)), df)
    test = equal_ratios(series, paired)
    statistic = test.statistic(method if method in ("wald", "wstar") else "w")
    return EqualityTest(statistic, test.pvalue(method), df)
