"""A Gaussian GARCH(1,1) series with mean ``mu`` and unconditional deviation ``sigma``.

The variance follows h_t = ω + α (y_{t-1} - mu)² + β h_{t-1} from h_1 = sigma². The parameters
are ``persistence`` = α + β and ``share`` = α / (α + β), each free in (0, 1).
"""

import jax
import jax.numpy as jnp
from jax import Array

import tangent as tg

from ._types import Theta

Coefficients = tuple[Array, Array, Array]


def coefficients(theta: Theta) -> Coefficients:
    """ω, α and β."""
    alpha = theta["persistence"] * theta["share"]
    return theta["sigma"] ** 2 * (1 - theta["persistence"]), alpha, theta["persistence"] - alpha


def variances(errors: Array, first: Array, coefficients: Coefficients) -> Array:
    """The conditional variance of each error."""
    omega, alpha, beta = coefficients
    return jax.lax.scan(lambda h, news: (news + beta * h, h), first, omega + alpha * errors**2)[1]


def errors_from(innovations: Array, first: Array, coefficients: Coefficients) -> Array:
    """The errors that these innovations of unit variance produce."""
    omega, alpha, beta = coefficients
    growth = alpha * innovations**2 + beta
    return innovations * jnp.sqrt(jax.lax.scan(lambda h, g: (omega + g * h, h), first, growth)[1])


def _deviations(y: Array, theta: Theta) -> Array:
    return jnp.sqrt(variances(y - theta["mu"], theta["sigma"] ** 2, coefficients(theta)))


def _sample(key: Array, theta: Theta, n: int) -> Array:
    innovations = jax.random.normal(key, (n,))
    return theta["mu"] + errors_from(innovations, theta["sigma"] ** 2, coefficients(theta))


model = tg.Model(
    lambda y, theta: jax.scipy.stats.norm.logpdf(y, theta["mu"], _deviations(y, theta)),
    lambda y, theta: (y - theta["mu"]) / _deviations(y, theta),
    params={
        "mu": tg.real(),
        "sigma": tg.positive(),
        "persistence": tg.between(0, 1),
        "share": tg.between(0, 1),
    },
    start=lambda y: {"mu": y.mean(), "sigma": y.std(), "persistence": 0.9, "share": 0.1},
    sample=_sample,
)
