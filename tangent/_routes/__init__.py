"""The sources of the canonical parameter φ. Nothing else differs between kinds of model."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._data import Data, ravel
from .._kernel.derivatives import along
from .._kernel.linalg import dot, inner
from .._problem import Problem
from . import pivot, quadrature, skovgaard

ORDER = {"pivot": 3, "quadrature": 3, "discrete": 2, "skovgaard": 2}


def _data_gradient(problem: Problem, data: Data, x: Array) -> Array:
    return ravel(jax.grad(lambda y: problem.log_likelihood(x, data._replace(y=y)))(data.y))


def directions(
    problem: Problem, data: Data, x: Array, basis: Array, careful: bool, exponential: Array | None
) -> Array:
    """V transposed: how the data move as the parameters move along ``basis``. NaN on failure.

    In a full exponential family every V of full rank gives the same r*. If ``exponential``
    says that this is one, the mixed derivative of the log-likelihood serves, at less cost.
    """
    if problem.route == "skovgaard":
        return jnp.zeros((x.size, 0))
    source = quadrature if problem.route == "quadrature" else pivot
    derive = partial(source.directions, problem, data, x, basis, careful)
    if exponential is None:
        return derive()
    mixed = partial(along, partial(_data_gradient, problem, data), x, basis)
    return lax.cond(exponential, lambda: mixed()[1], derive)


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, directions: Array, x: Array
) -> tuple[Array, Array]:
    """φ at ``x``, and a row of derivatives for each column of ``basis``."""
    if problem.route == "skovgaard":
        return skovgaard.canonical(problem, data, fitted, basis, x)
    gradient, mixed = along(partial(_data_gradient, problem, data), x, basis)
    return dot(directions, gradient), inner(mixed, directions)
