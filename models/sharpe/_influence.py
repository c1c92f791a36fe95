"""Estimates with their influence series, and the delta-method variances built on them.

Every array has observations on its last axis. An influence function returns the estimate and a
series of mean zero whose average is, to first order, the estimate's error.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tangent as tg

Influence = Callable[[Any], tuple[np.ndarray, np.ndarray]]
Classical = Callable[[Any], tg.Approximation]
_CONSTANT = 1e-11  # a standard deviation, relative to the mean, that is only rounding


def standardise(y: np.ndarray, ddof: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The sample ratio and the standardised returns; NaN for a constant series."""
    mean, deviation = y.mean(-1, keepdims=True), y.std(-1, ddof=ddof, keepdims=True)
    deviation = np.where(deviation > _CONSTANT * np.abs(mean), deviation, np.nan)
    return (mean / deviation)[..., 0], (y - mean) / deviation


def at_ratio(z: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The influence series of standardised returns, if this is their Sharpe ratio."""
    squares = z * z
    return z - ratio[..., None] * (squares - squares.mean(-1, keepdims=True)) / 2


def of_ratio(y: np.ndarray, ddof: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Of the Sharpe ratio."""
    ratio, z = standardise(y, ddof)
    return ratio, at_ratio(z, ratio)


def of_sum(y: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the ratio of a sum of returns, with its variance from the sample autocovariances."""
    ratio, z = standardise(y, 1)
    n = z.shape[-1]
    products = periods * z * z
    for lag in range(1, min(periods, n)):
        products[..., lag:] += 2 * (periods - lag) * z[..., lag:] * z[..., :-lag]
    variance = products.sum(-1, keepdims=True) / (n - 1)
    centred = (products - products.mean(-1, keepdims=True)) / variance
    factor = periods / np.sqrt(variance)
    return factor[..., 0] * ratio, factor * (z - ratio[..., None] * centred / 2)


def of_pair(influence: Influence) -> Influence:
    """Of a difference between paired series."""

    def difference(y: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        (first, first_series), (second, second_series) = map(influence, y)
        return first - second, first_series - second_series

    return difference


def of_ks_ratio(gross: np.ndarray, periods: float) -> tuple[np.ndarray, np.ndarray]:
    """Of the KS ratio, as a function of the variance of the log returns."""
    logs = np.log(gross)
    variance = periods * logs.var(-1)
    ratio = np.expm1(variance) ** -0.5
    slope = -variance * np.exp(variance) * ratio**3 / 2
    return ratio, slope[..., None] * (standardise(logs)[1] ** 2 - 1)


def independent_returns(influence: Influence) -> Classical:
    """The delta method for independent returns of any distribution."""

    def method(y: Any) -> tg.Approximation:
        estimate, series = influence(y)
        return tg.Approximation(estimate, np.sqrt((series**2).mean(-1) / series.shape[-1]))

    return method


def newey_west(influence: Influence) -> Classical:
    """The delta method for stationary returns, with De Capitani's bandwidth of 5 n^(1/4)."""

    def method(y: Any) -> tg.Approximation:
        estimate, series = influence(y)
        n = series.shape[-1]
        bandwidth = 5 * n**0.25
        total = np.vecdot(series, series)
        for lag in range(1, min(int(bandwidth), n - 1) + 1):
            total += (
                2 * (1 - lag / (bandwidth + 1)) * np.vecdot(series[..., lag:], series[..., :-lag])
            )
        return tg.Approximation(estimate, np.sqrt(total) / n)

    return method


def subtract(method: Classical) -> Classical:
    """For the difference of two independent samples: subtract centres and add variances."""

    def difference(y: tuple[np.ndarray, np.ndarray]) -> tg.Approximation:
        a, b = map(method, y)
        cautions: dict[str, Any] = {
            text: a.cautions.get(text, np.False_) | b.cautions.get(text, np.False_)
            for text in {*a.cautions, *b.cautions}
        }
        error = np.hypot(a.standard_error, b.standard_error)
        return tg.Approximation(a.estimate - b.estimate, error, cautions=cautions)

    return difference


def divide(method: Classical) -> Classical:
    """For the quotient of two independent samples, by the delta method."""

    def quotient(y: tuple[np.ndarray, np.ndarray]) -> tg.Approximation:
        a, b = map(method, y)
        relative = np.hypot(a.standard_error / a.estimate, b.standard_error / b.estimate)
        return tg.Approximation(a.estimate / b.estimate, relative * a.estimate / b.estimate)

    return quotient


def annualised(methods: dict[str, Classical], periods: float) -> dict[str, Classical]:
    """The same methods, for the ratio of a sum of so many uncorrelated returns."""
    factor = periods**0.5

    def rescaled(method: Classical, y: Any) -> tg.Approximation:
        found = method(y)
        own = found.statistic
        statistic = None if own is None else lambda values, rows: own(values / factor, rows)
        return tg.Approximation(
            factor * found.estimate, factor * found.standard_error, statistic, found.cautions
        )

    return {name: partial(rescaled, method) for name, method in methods.items()}


def scaled(influence: Influence, factor: float) -> Influence:
    """Of ``factor`` times the estimate."""

    def multiple(y: Any) -> tuple[np.ndarray, np.ndarray]:
        estimate, series = influence(y)
        return factor * estimate, factor * series

    return multiple
