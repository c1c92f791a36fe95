"""Exact theory: the noncentral t for normal returns, and chi-square for the KS ratio."""

import math
from bisect import bisect_left

import numpy as np
from scipy import special

import tangent as tg

from ._influence import standardise

_LARGEST_SAMPLE = 10**9


def mean_deviation(df: float) -> float:
    """E(s) / σ for a normal sample's standard deviation on ``df`` degrees of freedom."""
    return float(np.sqrt(2 / np.float64(df)) * special.poch(df / 2, 0.5))


def _normal_score(t: np.ndarray, df: int, noncentrality: np.ndarray) -> np.ndarray:
    """The noncentral t distribution function on the normal scale, from its nearer tail."""
    rough = (t * (1 - 1 / (4 * df)) - noncentrality) / np.sqrt(1 + t * t / (2 * df))
    side = np.where(rough > 0, -1.0, 1.0)
    score = side * special.ndtri(special.nctdtr(df, side * noncentrality, side * t))
    # SciPy has no value for some tails beyond 1e-12, where the approximation serves.
    return np.where(~np.isfinite(score) & (np.abs(rough) > 7), rough, score)


def noncentral_t(y: np.ndarray) -> tg.Approximation:
    """√n times the sample ratio is noncentral t, with noncentrality √n times the true ratio."""
    ratio, n = standardise(y, 1)[0], y.shape[-1]
    return tg.Approximation(
        ratio,
        np.sqrt((1 + ratio**2 / 2) / n),
        lambda values, rows: _normal_score(n**0.5 * ratio[rows], n - 1, n**0.5 * values),
    )


def chi_square(gross: np.ndarray, periods: float) -> tg.Approximation:
    """n times the log returns' variance, over log(1 + 1 / ratio²), is chi-square."""
    variance, n = periods * np.log(gross).var(-1), gross.shape[-1]
    ratio = np.expm1(variance) ** -0.5

    def statistic(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        x = n * variance[rows] / np.log1p(np.maximum(values, 0.0) ** -2.0)
        lower, upper = special.chdtr(n - 1, x), special.chdtrc(n - 1, x)
        return np.where(lower < upper, -special.ndtri(lower), special.ndtri(upper))

    return tg.Approximation(ratio, ratio / (2 * n) ** 0.5, statistic)


def require_periods(periods_per_year: float | None) -> float:
    """The number of periods, which is 1 if figures are per period."""
    if periods_per_year is None:
        return 1
    if not (
        isinstance(periods_per_year, int | float | np.number) and 0 < periods_per_year < math.inf
    ):
        raise tg.ArgumentError(f"`periods_per_year` must be positive, not {periods_per_year!r}.")
    return periods_per_year


def power(
    ratio: float,
    n: int,
    *,
    value: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    periods_per_year: float | None = None,
) -> float:
    """The chance that the exact test of ``value`` rejects, for n normal returns with this ratio.

    Parameters
    ----------
    ratio, n
        The true ratio, and the number of returns.
    value, alpha, alternative
        The tested value, the test's level, and ``"two-sided"``, ``"less"`` or ``"greater"``.
    periods_per_year
        If the two ratios are annual.

    Returns
    -------
    float
        From the noncentral t distribution.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> round(sharpe.power(0.5, 34), 2)  # that of the t test, for an effect of one half
    0.81
    """
    sides = {"two-sided": (-1, 1), "less": (1,), "greater": (-1,)}
    if alternative not in sides:
        raise tg.ArgumentError(f"`alternative` must be one of {list(sides)}, not {alternative!r}.")
    if not (0 < alpha < 1 and n >= 2 and n == int(n) and math.isfinite(ratio + value)):
        raise tg.ArgumentError(
            "Power needs 0 < alpha < 1, a whole n of at least 2 and finite ratios."
        )
    scale, signs = math.sqrt(n / require_periods(periods_per_year)), np.array(sides[alternative])
    critical = special.nctdtrit(n - 1, signs * scale * value, alpha / len(signs))
    return float(special.ndtr(_normal_score(critical, n - 1, signs * scale * ratio)).sum())


_power = power


def sample_size(
    ratio: float,
    power: float = 0.8,
    *,
    value: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    periods_per_year: float | None = None,
) -> int:
    """The fewest normal returns with which the exact test of ``value`` has this power.

    Parameters
    ----------
    ratio, value, alpha, alternative, periods_per_year
        As in `power`.
    power
        The least chance of rejecting.

    Returns
    -------
    int
        A number of periods.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> sharpe.sample_size(0.5, 0.8)
    34
    """
    if not 0 < power < 1:
        raise tg.ArgumentError(f"`power` must be between 0 and 1, not {power}.")

    def is_enough(n: int) -> bool:
        found = _power(
            ratio,
            n,
            value=value,
            alpha=alpha,
            alternative=alternative,
            periods_per_year=periods_per_year,
        )
        return found >= power

    too_few, enough = 1, 2
    while not is_enough(enough):
        too_few, enough = enough, 2 * enough
        if enough > _LARGEST_SAMPLE:
            raise tg.ArgumentError(
                f"No sample reaches this power: {ratio} is too near {value}, or on the wrong side."
            )
    return too_few + 1 + bisect_left(range(too_few + 1, enough), True, key=is_enough)
