"""Logistic and Poisson regression. For counts, r* approximates the mid-p value."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

import tangent as tg

from ._formula import Names, coefficients, column, design, predictor, require
from ._types import Theta

Covariates = tuple[Array, Array]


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
) -> tg.Inference:
    """Logistic regression of successes out of ``trials``: a column's name, an array or a number."""
    y, matrix, names = design(formula, data)
    trials = column(data, trials, len(y))
    whole = (y == np.round(y)) & (trials == np.round(trials))
    require(whole & (y >= 0) & (y <= trials), "successes must be whole, from 0 to `trials`")
    return tg.infer(
        logistic_model(names),
        y,
        interest,
        covariates=(matrix, trials),
        continuity_correction=continuity_correction,
    )


def poisson(
    formula: str,
    data: Any,
    interest: Any,
    *,
    exposure: Any = 1,
    continuity_correction: bool | float = False,
) -> tg.Inference:
    """Log-linear regression of counts whose means are in proportion to ``exposure``."""
    y, matrix, names = design(formula, data)
    exposure = column(data, exposure, len(y))
    require((y == np.round(y)) & (y >= 0), "a count must be a whole number from 0")
    require(exposure > 0, "an exposure must be positive")
    return tg.infer(
        poisson_model(names),
        y,
        interest,
        covariates=(matrix, exposure),
        continuity_correction=continuity_correction,
    )
