"""Normal approximations for independent returns. docs/sharpe.md has the formulas."""

import numpy as np

import tangent as tg

from ._exact import mean_deviation
from ._influence import standardise

Pair = tuple[np.ndarray, np.ndarray]


def _normal(estimate: np.ndarray, variance: np.ndarray) -> tg.Approximation:
    return tg.Approximation(estimate, np.sqrt(variance))


def lo(y: np.ndarray, ddof: int = 0) -> tg.Approximation:
    """Jobson and Korkie (1981) and Lo (2002), for normal returns."""
    ratio, _ = standardise(y, ddof)
    return _normal(ratio, (1 + ratio**2 / 2) / y.shape[-1])


def _mertens_variance(ratio: np.ndarray, z: np.ndarray) -> np.ndarray:
    squares = z * z
    skewness, kurtosis = (squares * z).mean(-1), (squares * squares).mean(-1)
    return np.asarray(1 - skewness * ratio + (kurtosis - 1) * ratio**2 / 4)


def mertens(y: np.ndarray, ddof: int = 0) -> tg.Approximation:
    """Mertens (2002), which allows for skewness and kurtosis."""
    ratio, z = standardise(y, ddof)
    return _normal(ratio, _mertens_variance(ratio, z) / y.shape[-1])


def abramowitz_stegun(y: np.ndarray, ddof: int = 0) -> tg.Approximation:
    """Their normal approximation to the noncentral t."""
    ratio, n = standardise(y, ddof)[0], y.shape[-1]
    return _normal(ratio * (1 - 1 / (4 * (n - 1))), 1 / n + ratio**2 / (2 * (n - 1)))


def akahira(y: np.ndarray) -> tg.Approximation:
    """Akahira's (1995) Cornish-Fisher approximation to the noncentral t."""
    ratio, n = standardise(y, 1)[0], y.shape[-1]
    shrinkage = mean_deviation(n - 1)
    variance = 1 / n + ratio**2 * (1 - shrinkage**2)
    skew = ratio**3 / (24 * variance) * (1 / (n - 1) ** 2 + 1 / (4 * (n - 1) ** 3))

    def statistic(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # A limit is centre - z sd + skew (z² - 1); solve for z. Past the parabola's vertex,
        # far out in a tail, continue in a straight line.
        gap = shrinkage * ratio[rows] - values - skew[rows]
        root = np.sqrt(np.maximum(variance[rows] - 4 * skew[rows] * gap, 0.0))
        return np.asarray(2 * gap / (np.sqrt(variance[rows]) + root))

    return tg.Approximation(shrinkage * ratio, np.sqrt(variance), statistic)


def _paired_moments(y: Pair) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both ratios, and n times their covariance under normality."""
    (a, first), (b, second) = map(standardise, y)
    rho = (first * second).mean(-1)
    return a, b, rho + rho**2 * a * b / 2


def memmel(y: Pair) -> tg.Approximation:
    """Memmel (2003), for bivariate normal returns."""
    a, b, covariance = _paired_moments(y)
    return _normal(a - b, (2 + (a**2 + b**2) / 2 - 2 * covariance) / y[0].shape[-1])


def modified_abramowitz_stegun(y: Pair) -> tg.Approximation:
    """Qi's (2016) extension of `abramowitz_stegun` to a pair."""
    (a, b, covariance), n = _paired_moments(y), y[0].shape[-1]
    k = (4 * n - 5) / (4 * n - 4)
    return _normal(k * (a - b), 2 / n + (a**2 + b**2) / (2 * (n - 1)) - 2 * k**2 * covariance / n)


def h_statistics(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """Unbiased estimates of the central moments m₁₁, m₂₁, m₁₂ and m₂₂, from centred series."""
    n = np.float64(a.shape[-1])
    s11, s21, s12, s22, s20, s02 = (
        (a**i * b**j).sum(-1) for i, j in ((1, 1), (2, 1), (1, 2), (2, 2), (2, 0), (0, 2))
    )
    third = n / ((n - 1) * (n - 2))
    fourth = n * (n * n - 2 * n + 3) * s22 - (2 * n - 3) * (2 * s11**2 + s20 * s02)
    return s11 / (n - 1), third * s21, third * s12, fourth / (n * (n - 1) * (n - 2) * (n - 3))


def _unbiased_covariance(
    a: np.ndarray, first: np.ndarray, b: np.ndarray, second: np.ndarray
) -> np.ndarray:
    m11, m21, m12, m22 = h_statistics(first, second)
    return np.asarray(m11 + a * b * (m22 - 1) / 4 - a * m21 / 2 - b * m12 / 2)


def opdyke(y: np.ndarray | Pair) -> tg.Approximation:
    """Opdyke (2006), for one series or a pair, with h-statistics for the moments.

    The variances use the same estimators as the covariance: mixing kinds would not cancel
    for closely correlated series, and could leave a negative variance.
    """
    n = np.shape(y[0] if isinstance(y, tuple) else y)[-1]
    scale = n if n > 3 else np.nan
    if not isinstance(y, tuple):
        one = standardise(y, 1)
        return _normal(one[0], _unbiased_covariance(*one, *one) / scale)
    a, b = (standardise(series, 1) for series in y)
    variance = (
        _unbiased_covariance(*a, *a)
        + _unbiased_covariance(*b, *b)
        - 2 * _unbiased_covariance(*a, *b)
    )
    return _normal(a[0] - b[0], variance / scale)
