"""The Sharpe ratio under AR(1): aggregation over periods, and the first-order methods."""

from typing import Any

import numpy as np

import tangent as tg

from .. import ar1
from ._influence import of_ratio, standardise


def aggregation(rho: Any, periods: int) -> Any:
    """The ratio of a sum of this many returns, over that of one (Lo, 2002)."""
    if periods == 1:
        return 1.0 + 0 * rho
    lagged = rho * (periods * (1 - rho) - (1 - rho**periods)) / (1 - rho) ** 2
    return periods / (periods + 2 * lagged) ** 0.5


def _aggregation_slope(rho: np.ndarray, periods: int) -> np.ndarray:
    lags = np.arange(1, periods)
    lagged_slope = ((periods - lags) * lags * rho[..., None] ** (lags - 1)).sum(-1)
    return np.asarray(-(aggregation(rho, periods) ** 3) * lagged_slope / periods**2)


def aggregated_influence(y: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the aggregated ratio, with ρ estimated by the first autocorrelation."""
    (ratio, series), z = of_ratio(y, 1), standardise(y)[1]
    products = np.concatenate([0 * z[..., :1], z[..., 1:] * z[..., :-1]], axis=-1)
    rho = products.mean(-1)
    factor, pull = aggregation(rho, periods), ratio * _aggregation_slope(rho, periods)
    return factor * ratio, factor[..., None] * series + pull[..., None] * (
        products - rho[..., None] * z * z
    )


def _fitted(y: np.ndarray) -> tuple[np.ndarray, ...]:
    """The periodic ratio, ρ, and the centred returns in units of σ."""
    found = tg.maximum_likelihood(ar1.model, y, restarts=False)
    theta = found.params
    ratio = np.where(
        found.status == tg.Status.OK, theta["mu"] / ar1.marginal_deviation(theta), np.nan
    )
    return ratio, theta["rho"], (y - theta["mu"][:, None]) / theta["sigma"][:, None]


def lo(y: np.ndarray, periods: int, *, observed: bool) -> tg.Approximation:
    """The delta method with the expected or the observed information (Lo, 2002)."""
    ratio, rho, e = _fitted(y)
    n, free = y.shape[-1], 1 - rho**2
    # The information in (μ / σ, log σ, ρ); the entry for the first two is zero.
    mean, scale, scale_rho = free + (n - 1) * (1 - rho) ** 2, 2 * n, 2 * rho / free
    own = (1 + rho**2) / free**2 + (np.square(e[:, 1:-1]).sum(-1) if observed else (n - 2) / free)
    mean_rho = e[:, 0] + e[:, -1] + 2 * (1 - rho) * e[:, 1:-1].sum(-1) if observed else 0.0
    factor = aggregation(rho, periods)
    by_mean, by_scale = factor * np.sqrt(free), -factor * ratio
    by_rho = ratio * (_aggregation_slope(rho, periods) - factor * rho / free)
    # The quadratic form in the inverse, by eliminating the first two parameters.
    left = by_rho - by_mean * mean_rho / mean - by_scale * scale_rho / scale
    variance = (
        by_mean**2 / mean
        + by_scale**2 / scale
        + left**2 / (own - mean_rho**2 / mean - scale_rho**2 / scale)
    )
    return tg.Approximation(factor * ratio, np.sqrt(variance))


def van_belle(y: np.ndarray, periods: int) -> tg.Approximation:
    """Van Belle's (2002) rule of thumb, which is meant for testing a ratio of zero."""
    ratio, rho, _ = _fitted(y)
    factor = aggregation(rho, periods)
    return tg.Approximation(factor * ratio, factor * np.sqrt((1 + rho) / (y.shape[-1] * (1 - rho))))
