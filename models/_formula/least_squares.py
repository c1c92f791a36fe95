"""The exact answers of a normal linear regression: Student's t, and chi-square for sigma."""

from functools import partial
from typing import Any

import jax
import numpy as np
import scipy

import tangent as tg

EXACT = "exact"


class LeastSquares:
    """The fit of some responses, along a first axis, to the covariates of `regression.model`."""

    def __init__(self, y: np.ndarray, covariates: Any, size: int) -> None:
        counts = np.ones(y.shape[1])
        if isinstance(covariates, tg.Repeated):
            covariates, counts = covariates.covariates, np.asarray(covariates.frequencies)
        matrix, weights = covariates if isinstance(covariates, tuple) else (covariates, 1.0)
        scales = np.sqrt(counts * weights)
        y = (y - matrix[:, size:].sum(axis=1)) * scales
        orthogonal, self._root = np.linalg.qr(matrix[:, :size] * scales[:, None])
        self._effects, self.count = y @ orthogonal, counts.sum()
        self.squares = np.square(y - self._effects @ orthogonal.T).sum(axis=1)
        self.df = self.count - size

    def linear(self, rows: np.ndarray, noise: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """By response and row: the estimate of a combination of the coefficients, and its standard
        error. ``noise`` is the variance of a new observation, in units of sigma squared."""
        turned = scipy.linalg.solve_triangular(self._root, rows.T, trans="T")
        variances = np.outer(self.squares / self.df, np.square(turned).sum(axis=0) + noise)
        return self._effects @ turned, np.sqrt(variances)

    def table(self, rows: np.ndarray, level: float, noise: Any = 0.0) -> dict[str, Any]:
        """For the first response. A row's last entry is an offset; the test is against zero."""
        (estimate,), (error,) = self.linear(rows[:, :-1], noise)
        estimate, margin = estimate + rows[:, -1], -scipy.special.stdtrit(self.df, _tail(level))
        return {
            "estimate": estimate,
            "low": estimate - margin * error,
            "high": estimate + margin * error,
            "pvalue": 2 * scipy.special.stdtr(self.df, -np.abs(estimate / error)),
            "method": EXACT,
        }

    def sigma(self, level: float) -> np.ndarray:
        """Its lower limit, its median-unbiased estimate and its upper limit."""
        shares = [_tail(level), 0.5, 1 - _tail(level)]
        return np.sqrt(self.squares[0] / scipy.special.chdtri(self.df, shares))


def _tail(level: float) -> float:
    if not (isinstance(level, int | float | np.floating) and 0 < level < 1):
        raise tg.ArgumentError(f"`confidence_level` must lie between 0 and 1, not {level!r}.")
    return (1 - level) / 2


def _normal_score(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """From the nearer tail, which keeps its digits."""
    smaller = np.fmax(np.fmin(below, above), np.finfo(float).tiny)
    return np.sign(above - below) * scipy.special.ndtri(smaller)


def _approximation(size: int, place: int, y: np.ndarray, covariates: Any) -> tg.Approximation:
    fit = LeastSquares(y, jax.tree.map(lambda shared: shared[0], covariates), size)
    if place == size:

        def of_sigma(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
            square = fit.squares[rows] / values**2
            return _normal_score(*(f(fit.df, square) for f in (special.chdtr, special.chdtrc)))

        special, sigma = scipy.special, np.sqrt(fit.squares / fit.count)
        return tg.Approximation(sigma, sigma / np.sqrt(2 * fit.count), of_sigma)
    estimate, error = (own[:, 0] for own in fit.linear(np.eye(size)[[place]]))

    def of_coefficient(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        t = (estimate[rows] - values) / error[rows]
        return _normal_score(scipy.special.stdtr(fit.df, t), scipy.special.stdtr(fit.df, -t))

    return tg.Approximation(estimate, error, of_coefficient)


def exact_methods(names: tuple[str, ...], interest: Any) -> list[tg.Method]:
    """The one for a coefficient or for sigma; none for another interest."""
    if not isinstance(interest, str) or interest not in (*names, "sigma"):
        return []
    place = (*names, "sigma").index(interest)
    return [tg.Method(EXACT, partial(_approximation, len(names), place))]
