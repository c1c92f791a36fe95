"""Logistic, Poisson and negative binomial regression. r* approximates the mid-p value.

As the interest, the name of a factor gives the `tangent.JointTest` that it has no effect.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

import tangent as tg

from ._formula import Names, analyse, coefficients, column, design, new_row, predictor, require
from ._types import Theta

Covariates = tuple[Array, Array]

_LARGE_SIZE = 50.0


@cache
def _logistic(names: Names) -> tg.Model:
    def log_density(y: Array, theta: Theta, x: Covariates) -> Array:
        logit, trials = predictor(theta, names, x[0]), x[1]
        ways = gammaln(trials + 1.0) - gammaln(y + 1) - gammaln(trials - y + 1)
        return -y * jax.nn.softplus(-logit) - (trials - y) * jax.nn.softplus(logit) + ways

    def chance(theta: Theta, x: Covariates) -> Array:
        return jax.nn.sigmoid(predictor(theta, names, x[0]))

    return tg.Model(
        log_density,
        lambda y, theta, x: y - x[1] * chance(theta, x),
        params=coefficients(names),
        sample=lambda key, theta, n, x: jax.random.binomial(key, x[1], chance(theta, x), (n,)),
        discrete=True,
    )


@cache
def _poisson(names: Names) -> tg.Model:
    def log_mean(theta: Theta, x: Covariates) -> Array:
        return predictor(theta, names, x[0]) + jnp.log(x[1])

    return tg.Model(
        lambda y, theta, x: y * log_mean(theta, x) - jnp.exp(log_mean(theta, x)) - gammaln(y + 1),
        lambda y, theta, x: y - jnp.exp(log_mean(theta, x)),
        params=coefficients(names),
        sample=lambda key, theta, n, x: jax.random.poisson(key, jnp.exp(log_mean(theta, x)), (n,)),
        discrete=True,
    )


def _log_rising(y: Array, size: Array) -> Array:
    """log Γ(y + size) - log Γ(size) - y log size, by Stirling's series where those would cancel."""

    def series(z: Array) -> Array:
        return (1 / 12 - (1 / 360 - 1 / (1260 * z * z)) / (z * z)) / z

    small, large = jnp.minimum(size, 2 * _LARGE_SIZE), jnp.maximum(size, _LARGE_SIZE / 2)
    direct = gammaln(y + small) - gammaln(small) - y * jnp.log(small)
    stirling = (y + large - 0.5) * jnp.log1p(y / large) - y + series(y + large) - series(large)
    return jnp.where(size < _LARGE_SIZE, direct, stirling)


@cache
def _negative_binomial(names: Names) -> tg.Model:
    def log_mass(y: Array, theta: Theta, x: Covariates) -> Array:
        log_mean = predictor(theta, names, x[0]) + jnp.log(x[1])
        size = 1 / (theta["dispersion"] + 1e-30)
        excess = (y + size) * jnp.log1p(jnp.exp(log_mean) / size)
        return _log_rising(y, size) - gammaln(y + 1) + y * log_mean - excess

    return tg.Model(log_mass, params=coefficients(names, ["dispersion"]), discrete=True)


def negative_binomial_model(names: Sequence[str]) -> tg.Model:
    """Overdispersed counts; the covariates are ``(design matrix, exposure)``."""
    return _negative_binomial(tuple(names))


def logistic_model(names: Sequence[str]) -> tg.Model:
    """Binomial counts; the covariates are ``(design matrix, trials)``."""
    return _logistic(tuple(names))


def poisson_model(names: Sequence[str]) -> tg.Model:
    """Poisson counts; the covariates are ``(design matrix, exposure)``."""
    return _poisson(tuple(names))


def logistic(
    formula: str,
    data: Any,
    interest: Any,
    *,
    trials: Any = 1,
    continuity_correction: bool | float = False,
) -> Any:
    """Logistic regression of successes out of ``trials``: a column's name, an array or a number."""
    y, matrix, names = design(formula, data)
    encode = partial(new_row, formula, data, {"trials": trials})
    trials = column(data, trials, len(y))
    whole = (y == np.round(y)) & (trials == np.round(trials))
    require(whole & (y >= 0) & (y <= trials), "successes must be whole, from 0 to `trials`")
    model, options = logistic_model(names), {"continuity_correction": continuity_correction}
    return analyse(model, y, interest, (matrix, trials), encode, **options)


def _counts(
    build: Any, formula: str, data: Any, interest: Any, exposure: Any, **options: Any
) -> Any:
    y, matrix, names = design(formula, data)
    encode = partial(new_row, formula, data, {"exposure": exposure})
    exposure = column(data, exposure, len(y))
    require((y == np.round(y)) & (y >= 0), "a count must be a whole number from 0")
    require(exposure > 0, "an exposure must be positive")
    return analyse(build(names), y, interest, (matrix, exposure), encode, **options)


def poisson(
    formula: str,
    data: Any,
    interest: Any,
    *,
    exposure: Any = 1,
    continuity_correction: bool | float = False,
) -> Any:
    """Log-linear regression of counts whose means are in proportion to ``exposure``."""
    options = {"continuity_correction": continuity_correction}
    return _counts(poisson_model, formula, data, interest, exposure, **options)


def negative_binomial(formula: str, data: Any, interest: Any, *, exposure: Any = 1) -> Any:
    """The same for counts whose variance is mean + ``dispersion`` × mean².

    A ``dispersion`` of 0, on the boundary, is the Poisson law. R's ``theta`` is its reciprocal.
    """
    return _counts(negative_binomial_model, formula, data, interest, exposure)
