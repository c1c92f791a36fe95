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

from ..._model.censored import Censored, stand_in
from ..._model.data import Data
from ..._model.problem import Problem, bind
from ..._model.tails import slope_of
from . import quadrature


def complete_problem(problem: Problem) -> Problem:
    """That of the same data, were they all exact. Get it through `Problem.kept`."""
    assert isinstance(problem.model, Censored)
    shapes = problem.shapes._replace(y=problem.shapes.y[0])
    return bind(problem.model.uncensored(), None, shapes, "quadrature")


def limits_of(base: Problem, data: Data) -> tuple[Array, Array, Array]:
    """The limits, with stand-ins for those at the ends of the support; which are real; and
    which observations are exact."""
    limits, exact = jnp.stack(data.y), data.y[0] == data.y[1]
    real = (limits > base.support.low) & (limits < base.support.high) & ~exact
    return jnp.where(real, limits, stand_in(base.support, *data.y)), real, exact


def _log_ratios(problem: Problem, data: Data, x: Array) -> tuple[Array, Array]:
    base = problem.kept(complete_problem)
    limits, _, _ = limits_of(base, data)
    heights, slopes = slope_of(jax.vmap(lambda y: base.terms(x, data._replace(y=y))), limits)
    return heights - problem.terms(x, data), slopes


def features(problem: Problem, data: Data, x: Array) -> Array:
    """The functions of θ of which φ is a weighted sum: two for each observation."""
    _, real, exact = limits_of(problem.kept(complete_problem), data)
    ratios, slopes = _log_ratios(problem, data, x)
    return jnp.where(exact, slopes / 2, jnp.where(real, ratios, 0.0)).ravel()


def moves(
    base: Problem, data: Data, limits: Array, x: Array, basis: Array, careful: bool = False
) -> Array:
    """V at the lower and the upper limits, for each column of ``basis``."""
    derive = partial(quadrature.directions, base, x=x, basis=basis, careful=careful)
    return jax.vmap(lambda y: derive(data._replace(y=y)), out_axes=1)(limits)


def weights(problem: Problem, data: Data, x: Array, basis: Array, careful: bool) -> Array:
    """The weights of the `features`, in a row for each column of ``basis``."""
    base = problem.kept(complete_problem)
    limits, real, exact = limits_of(base, data)
    densities = jnp.array([[-1.0], [1.0]]) * jnp.exp(_log_ratios(problem, data, x)[0])
    factors = jnp.where(exact, 1.0, jnp.where(real, densities, 0.0))
    return (moves(base, data, limits, x, basis, careful) * factors).reshape(x.size, -1)
