"""The joint behaviour of several ratios."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from . import _wright
from ._equality import equal_ratios
from ._exact import require_periods
from ._excess import Rate, checked_excess
from ._influence import of_ratio

_EQUALITY_METHODS = ("wright", "wstar", "directional", "bootstrap")
_MOST_SERIES = 500


class EqualityTest(NamedTuple):
    """The statistic is chi-square on ``df`` only in long series; the p-value allows for that."""

    statistic: float
    pvalue: float
    df: int


def _named(returns: Any) -> list[tuple[Any, Any]]:
    return list(returns.items() if hasattr(returns, "items") else enumerate(np.transpose(returns)))


def _labelled(returns: Any) -> dict[str, Any]:
    return {f"{name} (column {k})": series for k, (name, series) in enumerate(_named(returns))}


def covariance(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    annual_risk_free: Any = None,
    check_input: bool = True,
) -> pd.DataFrame:
    """The delta-method covariance of the ratios of the columns, for independent periods.

    Parameters
    ----------
    returns
        A DataFrame, or a dict of series, over the same periods.
    risk_free, periods_per_year, nan_policy, annual_risk_free, check_input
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
    _, influence = of_ratio(checked_excess(_labelled(returns), rate, nan_policy, check_input))
    matrix = influence @ influence.T / influence.shape[1] ** 2
    return pd.DataFrame(matrix * require_periods(periods_per_year), names, names)


def equality_test(
    returns: Any,
    *,
    risk_free: Any = 0.0,
    nan_policy: str = "raise",
    method: str = "wright",
    paired: bool = True,
    annual_risk_free: Any = None,
    check_input: bool = True,
) -> EqualityTest:
    """The test that several series have the same ratio.

    Parameters
    ----------
    returns
        A DataFrame, or a dict of series.
    risk_free, nan_policy, annual_risk_free, check_input
        As in `ratio`.
    method
        ``"wright"``, a Wald test for returns of any distribution, which needs more periods than
        paired series. Its p-value is simulated, from fixed draws. Or, for normal returns,
        ``"wstar"``, ``"directional"`` or ``"bootstrap"``, as in `tangent.joint_test`. Those need
        four periods for each paired series.
    paired
        If false, the series are independent, and may differ in length.

    Returns
    -------
    EqualityTest
        Where a method has no statistic of its own, the likelihood ratio is given.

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
    if len(labelled) > _MOST_SERIES:
        raise tg.DataError(f"The test takes up to {_MOST_SERIES} series, not {len(labelled)}.")
    rate = Rate(risk_free, annual_risk_free)
    groups = [labelled] if paired else [{name: own} for name, own in labelled.items()]
    blocks = [checked_excess(group, rate, nan_policy, check_input) for group in groups]
    series, df = [row for block in blocks for row in block], len(labelled) - 1
    if any(np.isnan(block).any() for block in blocks):
        return EqualityTest(np.nan, np.nan, df)
    _wright.require_distinct(blocks)
    if method == "wright":
        return EqualityTest(float(_wright.statistic(blocks)), _wright.pvalue(blocks), df)
    test = equal_ratios(series, paired)
    return EqualityTest(
        test.statistic("wstar" if method == "wstar" else "w"), test.pvalue(method), df
    )
