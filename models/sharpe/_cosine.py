"""The equal-weighted cosine variance of Lazarus, Lewis, Stock and Watson (2018).

The first few cosine transforms of a stationary series are nearly independent normal variables
with its long-run variance. Their mean square is thus nearly chi-square, and Student's t applies.
"""

from typing import Any

import numpy as np
from scipy import special

import tangent as tg

from ._influence import Classical, Influence

_ROUNDING = 1e-9  # so that a whole number of terms is not rounded down


def _variance(series: np.ndarray) -> tuple[np.ndarray, int]:
    """Of the series' mean, and its degrees of freedom."""
    from scipy import fft  # slow to import

    n = series.shape[-1]
    df = max(1, int(0.4 * np.cbrt(n * n) + _ROUNDING))
    transforms = fft.dct(series, norm="ortho")[..., 1 : df + 1]
    return (transforms**2).mean(-1) / n, df


def _student(estimate: np.ndarray, variance: np.ndarray, df: Any) -> tg.Approximation:
    error, dfs = np.sqrt(variance), np.broadcast_to(df, np.shape(estimate))

    def statistic(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        t = (estimate[rows] - values) / error[rows]
        return -np.sign(t) * special.ndtri(special.stdtr(dfs[rows], -np.abs(t)))

    return tg.Approximation(estimate, error, statistic)


def cosine(influence: Influence) -> Classical:
    """For one series, or for a pair over the same periods."""

    def method(y: Any) -> tg.Approximation:
        estimate, series = influence(y)
        return _student(estimate, *_variance(series))

    return method


def cosine_of_two(influence: Influence, quotient: bool) -> Classical:
    """For two independent series, with Welch and Satterthwaite's degrees of freedom."""

    def method(y: tuple[np.ndarray, np.ndarray]) -> tg.Approximation:
        (a, of_a), (b, of_b) = map(influence, y)
        (first, first_df), (second, second_df) = _variance(of_a), _variance(of_b)
        if quotient:
            first, second = first / b**2, second * a**2 / b**4
        df = (first + second) ** 2 / (first**2 / first_df + second**2 / second_df)
        return _student(a / b if quotient else a - b, first + second, df)

    return method
