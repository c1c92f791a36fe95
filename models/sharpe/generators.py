"""Return distributions to simulate from, as ``generator=`` in `tangent.simulate`.

Each is a function ``(key, truth, n)``. ``truth`` has the ``mean`` and standard deviation ``sd`` of
one return, so the true Sharpe ratio is ``mean / sd``, and any further entries named below.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

import tangent as tg

from .. import ar1 as _ar1
from .. import garch as _garch
from .._types import Theta

__all__ = ["AsymmetricPower", "ar1", "gamma", "garch", "student_t"]

Generator = Callable[[Array, Theta, int], Any]

_BURN_IN = 300
_SCORES = np.linspace(-8.0, 8.0, 8001)


def student_t(key: Array, truth: Theta, n: int) -> Array:
    """Independent Student t returns with ``df`` above 2."""
    df = truth["df"]
    return truth["mean"] + truth["sd"] * (jax.random.t(key, df, (n,)) * jnp.sqrt(1 - 2 / df))


def gamma(key: Array, truth: Theta, n: int) -> Array:
    """Independent shifted gamma returns with a ``shape``; their skewness is 2 / √shape."""
    shape = truth["shape"]
    return truth["mean"] + truth["sd"] * (jax.random.gamma(key, shape, (n,)) - shape) / jnp.sqrt(
        shape
    )


def ar1(key: Array, truth: Theta, n: int) -> Array:
    """Stationary Gaussian AR(1) returns with autocorrelation ``rho``."""
    sigma = truth["sd"] * jnp.sqrt(1 - truth["rho"] ** 2)
    assert _ar1.model.sample is not None
    return _ar1.model.sample(key, {"mu": truth["mean"], "sigma": sigma, "rho": truth["rho"]}, n)


def _student_five(key: Array, n: int) -> Array:
    # A chi-square on 5 degrees of freedom from uniforms and a normal is far quicker than a gamma.
    first, second = jax.random.split(key)
    z, extra = jax.random.normal(first, (2, n))
    chi_square = extra**2 - 2 * jnp.log((1 - jax.random.uniform(second, (2, n))).prod(axis=0))
    return z * jnp.sqrt(3 / chi_square)


_INNOVATIONS: dict[str, Callable[[Array, int], Array]] = {
    "gaussian": lambda key, n: jax.random.normal(key, (n,)),
    "laplace": lambda key, n: jax.random.laplace(key, (n,)) / 2**0.5,
    "student": _student_five,
}


@cache
def garch(innovations: str = "gaussian") -> Generator:
    """The generator of GARCH(1,1) returns with ``alpha`` and ``beta``, after 300 steps' burn-in.

    ``innovations`` is ``"gaussian"``, ``"laplace"`` or ``"student"`` (5 degrees of freedom).
    """
    if innovations not in _INNOVATIONS:
        raise tg.ArgumentError(f"`innovations` must be one of {list(_INNOVATIONS)}.")

    def sample(key: Array, truth: Theta, n: int) -> Array:
        variance, alpha, beta = truth["sd"] ** 2, truth["alpha"], truth["beta"]
        draws = _INNOVATIONS[innovations](key, _BURN_IN + n)
        errors = _garch.errors_from(draws, variance, (variance * (1 - alpha - beta), alpha, beta))
        return truth["mean"] + errors[_BURN_IN:]

    return sample


@dataclass(frozen=True)
class AsymmetricPower:
    """Komunjer's asymmetric power distribution, with mode 0 and unit scale.

    ``alpha`` is the mass below the mode, and ``tail`` her λ: 1 is Laplace's and 2 the normal's.

    References
    ----------
    Komunjer (2007), *Journal of Applied Econometrics* 22.
    """

    alpha: float
    tail: float

    def __post_init__(self) -> None:
        if not (0 < self.alpha < 1 and self.tail > 0):
            raise tg.ArgumentError("The distribution needs 0 < alpha < 1 and tail > 0.")

    @property
    def _delta(self) -> float:
        return float(2 / (self.alpha**-self.tail + (1 - self.alpha) ** -self.tail))

    def _exponent(self, u: Any) -> Any:
        return (
            self._delta
            * (np.abs(u) / np.where(np.less_equal(u, 0), self.alpha, 1 - self.alpha)) ** self.tail
        )

    def pdf(self, u: Any) -> np.ndarray:
        """The density."""
        return (
            self._delta ** (1 / self.tail)
            * np.exp(-self._exponent(u))
            / special.gamma(1 + 1 / self.tail)
        )

    def cdf(self, u: Any) -> np.ndarray:
        """The distribution function."""
        beyond = special.gammaincc(1 / self.tail, self._exponent(u))
        return np.where(np.less_equal(u, 0), self.alpha * beyond, 1 - (1 - self.alpha) * beyond)[()]

    def ppf(self, p: Any) -> np.ndarray:
        """The quantile function."""
        below = np.less_equal(p, self.alpha)
        mass = np.where(below, self.alpha, 1 - self.alpha)
        exponent = special.gammainccinv(1 / self.tail, np.where(below, p, 1 - np.asarray(p)) / mass)
        return np.where(below, -mass, mass) * (exponent / self._delta) ** (1 / self.tail)

    def moments(self) -> tuple[float, float, float, float]:
        """The mean, variance, skewness and kurtosis (3 for the normal)."""
        r = np.arange(1, 5)
        sides = (1 - self.alpha) ** (1 + r) + (-1) ** r * self.alpha ** (1 + r)
        m1, m2, m3, m4 = (
            special.poch(1 / self.tail, r / self.tail) * sides / self._delta ** (r / self.tail)
        )
        variance = m2 - m1**2
        third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return float(m1), float(variance), float(third / variance**1.5), float(fourth / variance**2)

    def _standardised(self, scores: Any) -> Any:
        """The value with mean 0 and variance 1 at the same quantile as a normal score."""
        mean, variance, _, _ = self.moments()
        return (self.ppf(special.ndtr(np.clip(scores, -8, 8))) - mean) / variance**0.5

    def _returns(self, scores: Array, truth: Theta) -> Array:
        standardised = jnp.interp(scores, _SCORES, self._standardised(_SCORES))
        return truth["mean"] + truth["sd"] * standardised

    def sample(self, key: Array, truth: Theta, n: int) -> Array:
        """The generator of independent returns."""
        return self._returns(jax.random.normal(key, (n,)), truth)

    def sample_pair(self, key: Array, truth: Theta, n: int) -> tuple[Array, Array]:
        """The generator of pairs joined by a Gaussian copula.

        ``mean`` and ``sd`` have two entries, and ``copula`` is from `copula_correlation`.
        """
        first, noise = jax.random.normal(key, (2, n))
        second = truth["copula"] * first + jnp.sqrt(1 - truth["copula"] ** 2) * noise
        a, b = self._returns(jnp.stack([first, second], 1), truth).T
        return a, b

    def copula_correlation(self, correlation: float) -> float:
        """The copula's correlation that gives the returns this Pearson correlation."""
        from scipy.optimize import brentq

        nodes, weights = special.roots_hermitenorm(150)
        weights = weights / weights.sum()

        def excess(rho: float) -> float:
            other = self._standardised(rho * nodes[:, None] + (1 - rho**2) ** 0.5 * nodes)
            return float((weights * self._standardised(nodes)) @ other @ weights - correlation)

        if not excess(-1.0) < 0 < excess(1.0):
            raise tg.ArgumentError(f"These margins cannot have a correlation of {correlation}.")
        return float(brentq(excess, -1.0, 1.0))
