"""Regression for binomial, count, ordinal and gamma responses.

Without an interest each function gives the whole fit. For counts, r* approximates the mid-p value.
As the interest, the name of a factor gives the `tangent.JointTest` that it has no effect.
``missing="drop"`` leaves out incomplete rows, and ``frequencies`` counts a row several times.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.scipy.special import gammaln, log_ndtr, ndtr

import tangent as tg

from . import _formula
from ._formula.predictor import Names, coefficients, predictor
from ._gamma_regression import gamma, gamma_model
from ._ordinal_regression import ordinal, ordinal_model
from ._types import Theta

Covariates = tuple[Array, Array]

__all__ = [
    "gamma",
    "gamma_model",
    "logistic",
    "logistic_model",
    "negative_binomial",
    "negative_binomial_model",
    "ordinal",
    "ordinal_model",
    "poisson",
    "poisson_model",
]

_LARGE_SIZE = 50.0
_NO_DISPERSION = 1e-30  # keeps the size finite on the boundary


@jax.custom_jvp
def _log_logit(eta: Array) -> tuple[Array, Array]:
    shared = jnp.log1p(jnp.exp(-jnp.abs(eta)))
    return jnp.minimum(eta, 0.0) - shared, -jnp.maximum(eta, 0.0) - shared


@_log_logit.defjvp
def _logit_slopes(at: tuple[Array], change: tuple[Array]) -> tuple[Any, Any]:
    # Shorter than those that JAX derives, and right at zero too.
    (eta,), (step,) = at, change
    return _log_logit(eta), (step * jax.lax.logistic(-eta), -step * jax.lax.logistic(eta))


def _log_cloglog(eta: Array) -> tuple[Array, Array]:
    # Beyond these the chance of a success is 1, or exp(eta), to every digit.
    return jnp.log(-jnp.expm1(-jnp.exp(jnp.clip(eta, -40.0, 6.0)))) + jnp.minimum(
        eta + 40, 0.0
    ), -jnp.exp(jnp.minimum(eta, 500.0))


# The logarithms of the chances of a success and a failure; and the first, in JAX and in NumPy.
_LINKS: dict[str, Any] = {
    "logit": (
        _log_logit,
        jax.nn.sigmoid,
        lambda eta: scipy.special.expit(eta),
    ),
    "probit": (
        lambda eta: (log_ndtr(eta), log_ndtr(-eta)),
        ndtr,
        lambda eta: scipy.special.ndtr(eta),
    ),
    "cloglog": (
        _log_cloglog,
        lambda eta: -jnp.expm1(-jnp.exp(eta)),
        lambda eta: -np.expm1(-np.exp(eta)),
    ),
}


def _link(name: str) -> Any:
    if name not in _LINKS:
        raise tg.ArgumentError(f"`link` must be one of {list(_LINKS)}, not {name!r}.")
    return _LINKS[name]


@cache
def _logistic(names: Names, link: str) -> tg.Model:
    log_chances, inverse, _ = _link(link)

    def log_density(y: Array, theta: Theta, x: Covariates) -> Array:
        (success, failure), trials = log_chances(predictor(theta, names, x[0])), x[1]
        ways = gammaln(trials + 1.0) - gammaln(y + 1) - gammaln(trials - y + 1)
        return y * success + (trials - y) * failure + ways

    def chance(theta: Theta, x: Covariates) -> Array:
        return inverse(predictor(theta, names, x[0]))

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

    def log_density(y: Array, theta: Theta, x: Covariates) -> Array:
        linear = log_mean(theta, x)
        return y * linear - jnp.exp(linear) - gammaln(y + 1)

    return tg.Model(
        log_density,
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
        size = 1 / (theta["dispersion"] + _NO_DISPERSION)
        excess = (y + size) * jnp.log1p(jnp.exp(log_mean) / size)
        return _log_rising(y, size) - gammaln(y + 1) + y * log_mean - excess

    return tg.Model(log_mass, params=coefficients(names, ["dispersion"]), discrete=True)


def negative_binomial_model(names: Sequence[str]) -> tg.Model:
    """Overdispersed counts; the covariates are ``(design matrix, exposure)``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return _negative_binomial(tuple(names))


def logistic_model(names: Sequence[str], link: str = "logit") -> tg.Model:
    """Binomial counts; the covariates are ``(design matrix, trials)``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.
    link
        As in `logistic`.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return _logistic(tuple(names), link)


def poisson_model(names: Sequence[str]) -> tg.Model:
    """Poisson counts; the covariates are ``(design matrix, exposure)``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return _poisson(tuple(names))


def _family(design: _formula.Design, build: Any, inverse_link: Any, extra: str) -> _formula.Family:
    def problem(names: Names, matrix: np.ndarray) -> tuple[tg.Model, Any, Any]:
        size = design.numbers(extra)
        # A row's repeats add up to one count, with all their trials or all their exposure.
        is_pooled = design.frequencies is not None and build is not negative_binomial_model
        pooled = (matrix, size * design.frequencies) if is_pooled else None
        return build(names), design.response, design.repeated((matrix, size), pooled)

    return _formula.Family(problem, inverse_link, extra=extra)


def _binomial(design: _formula.Design, link: str) -> _formula.Family:
    return _family(design, partial(logistic_model, link=link), _link(link)[2], "trials")


def _counts(design: _formula.Design, build: Any) -> _formula.Family:
    return _family(design, build, np.exp, "exposure")


def logistic(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    trials: Any = 1,
    continuity_correction: bool | float = False,
    link: str = "logit",
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Regression of successes out of a number of trials.

    The response may also be boolean, two labels of which the second is the success, or
    ``cbind(successes, failures)``.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    trials
        A column's name, an array or a number.
    continuity_correction
        As in `tangent.infer`.
    link
        ``"logit"``, ``"probit"`` or ``"cloglog"``.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Davison, Fraser and Reid (2006), *Journal of the Royal Statistical Society B* 68.

    Examples
    --------
    >>> from tangent_models import glm
    >>> fit = glm.logistic("y ~ x", {"y": [10, 20], "x": [0, 1]}, "x", trials=40)
    >>> round(fit.estimate, 4)  # the logarithm of an odds ratio of 3
    1.0986
    """
    design = _formula.binomial_design(formula, data, trials, missing, frequencies)
    family = _binomial(design, link)
    return _formula.analyse(design, family, interest, continuity_correction=continuity_correction)


def poisson(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    exposure: Any = 1,
    continuity_correction: bool | float = False,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Log-linear regression of counts.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    exposure
        What the means are in proportion to: a column's name, an array or a number.
    continuity_correction
        As in `tangent.infer`.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Davison, Fraser and Reid (2006), *Journal of the Royal Statistical Society B* 68.

    Examples
    --------
    >>> from tangent_models import glm
    >>> round(glm.poisson("y ~ x", {"y": [12, 24], "x": [0, 1]}, "x").estimate, 4)  # log 2
    0.6931
    """
    design = _formula.count_design(formula, data, exposure, missing, frequencies)
    family = _counts(design, poisson_model)
    return _formula.analyse(design, family, interest, continuity_correction=continuity_correction)


def negative_binomial(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    exposure: Any = 1,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Log-linear regression of counts whose variance is mean + ``dispersion`` × mean².

    A ``dispersion`` of 0, on the boundary, is the Poisson law. R's ``theta`` is its reciprocal.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    exposure
        As in `poisson`.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Lawless (1987), *Canadian Journal of Statistics* 15.

    Examples
    --------
    >>> from tangent_models import glm
    >>> data = {"y": [2, 15, 7, 4, 31, 13], "x": [0, 0, 0, 1, 1, 1]}
    >>> round(glm.negative_binomial("y ~ x", data, "x").estimate, 4)  # log 2
    0.6931
    """
    design = _formula.count_design(formula, data, exposure, missing, frequencies)
    return _formula.analyse(design, _counts(design, negative_binomial_model), interest)
