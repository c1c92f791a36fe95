"""φ for censored data.

An exact value contributes ℓ_y V, as it would with no censoring. One in (a, b), of probability P,
contributes [log(f / P) V f / P] from a to b, where the logarithm is at θ and the rest at θ̂. Under
any censoring the expectation of the sum is Skovgaard's covariance, so r* is second order, yet
the law of the limits is never needed.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ..._model.censored import limits_in
from ..._model.data import Data
from ..._model.frequencies import weighted
from ..._model.problem import Problem
from ..._model.tails import slope_of
from ..arrays import along
from ..linalg import dot, inner
from . import quadrature

NEEDS = "The uncensored terms must be separate smooth densities, with the right `support`."
_BALANCED = 1e-4  # the change in the logarithm of a total mass, over one standard error


def _log_ratios(problem: Problem, data: Data, x: Array) -> tuple[Array, Array]:
    base = problem.complete
    limits, _, _ = limits_in(base.support, *data.y)
    log_densities, slopes = slope_of(jax.vmap(lambda y: base.terms(x, data._replace(y=y))), limits)
    return log_densities - problem.terms(x, data), slopes


def features(problem: Problem, data: Data, x: Array) -> Array:
    """The functions of θ of which φ is a weighted sum: two for each observation."""
    _, real, exact = limits_in(problem.complete.support, *data.y)
    ratios, slopes = _log_ratios(problem, data, x)
    return jnp.where(exact, slopes / 2, jnp.where(real, ratios, 0.0)).ravel()


def directions(problem: Problem, data: Data, x: Array, basis: Array, care: int) -> Array:
    """V at the lower and the upper limits, in a row for each column of ``basis``; and in one more
    row, the factors that make those the weights of the `features`."""
    base = problem.complete
    limits, real, exact = limits_in(base.support, *data.y)
    derive = partial(quadrature.directions, base, x=x, basis=basis, care=care)
    moves = jax.vmap(lambda y: derive(data._replace(y=y)), out_axes=1)(limits)
    densities = jnp.array([[-1.0], [1.0]]) * jnp.exp(_log_ratios(problem, data, x)[0])
    factors = jnp.where(exact, 1.0, jnp.where(real, densities, 0.0))
    return jnp.concatenate([moves, weighted(factors, data)[None]]).reshape(basis.shape[1] + 1, -1)


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, directions: Array, x: Array
) -> tuple[Array, Array]:
    """φ(θ) = Σ_exact ℓ_y V + Σ_censored [log(f / P) V f̂ / P̂], and its derivatives.

    "Censored data", on the manual's method page, derives it.
    """
    values, slopes = along(partial(features, problem, data), x, basis)
    weights = directions[:-1] * directions[-1]
    return dot(weights, values), inner(slopes, weights)


def is_normalised(problem: Problem, data: Data, x: Array, basis: Array) -> Array:
    """Whether the masses below, between and above each pair of limits add up to a total that does
    not change with θ. They do not if an integral has missed a distant mode."""
    if problem.model._evaluations() == 1:  # its tails are given
        return jnp.array(True)
    base, (low, high) = problem.complete, data.y
    limits, real, _ = limits_in(base.support, low, high)
    ends = jnp.vstack([0 * limits[0] - jnp.inf, jnp.sort(limits, axis=0), 0 * limits[0] + jnp.inf])
    empty = ends[:-1] == ends[1:]

    def totals(x: Array) -> Array:
        between = jax.vmap(base.law(data._replace(y=low), x).log_probability)
        masses = between(ends[:-1], jnp.where(empty, jnp.inf, ends[1:]))
        return jax.nn.logsumexp(jnp.where(empty, -jnp.inf, masses), axis=0)

    return jnp.all((jnp.abs(along(totals, x, basis)[1]) < _BALANCED) | ~real.any(axis=0))
