"""φ for nested and crossed effects: that of the rows, given their most probable effects.

Moving the data so as to hold both the standardised effects u and each row's own pivot keeps their
law, and so does the mean of that move given the data. V is that move at the mode û. The derivative
of the log-likelihood in y is that of the rows at the mode for θ, apart from Laplace's determinant.
For normal rows both are exact, and the mean of φ is Skovgaard's covariance.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.data import Data, shapes_of
from ..._model.problem import Problem, bind
from ..._model.tails import slope_of
from ..._tracing.traced import trailing
from ..arrays import along
from . import censoring, pivot, quadrature, summation


def _rows(problem: Problem) -> Problem:
    """Its table has the mode at the estimate, that at θ, and the latter's derivatives."""
    model: Any = problem.model
    moves = problem.layout.size + 2
    table = jax.ShapeDtypeStruct((moves, *model.grouping.pattern.shape), np.float64)
    covariates = table, *trailing(problem.shapes.covariates)
    return bind(model.conditional(moves), shapes_of(Data(problem.shapes.y, covariates)))


def suits(problem: Problem) -> bool:
    """Each row must be one value, which may be censored."""
    return problem.model._route == "modes" and getattr(problem.complete_shapes.y, "ndim", 0) == 1


def _is_summed(problem: Problem) -> bool:
    return problem.model.discrete and problem.cached(_rows).model.pivot is None


def tries(problem: Problem) -> int:
    """Only a quadrature can take more care."""
    return 1 if problem.model.discrete else 2


def _mode(problem: Problem, data: Data, x: Array) -> Array:
    model: Any = problem.model
    return model.mode(data.y, problem.layout.theta(x), *trailing(data.covariates))


def _given(data: Data, *table: Any) -> Data:
    return Data(data.y, (jnp.concatenate(table), *trailing(data.covariates)))


def _extended(x: Array, basis: Array, place: int) -> tuple[Array, Array]:
    """A point that takes its effects from this row of the table, and its basis. At the estimate's
    the effects are held."""
    moves = np.eye(x.size + 2)
    return jnp.append(x, moves[place]), jnp.vstack([basis, place * moves[:, 2:]])


def _of_means(rows: Problem, data: Data, x: Array, basis: Array, _: int) -> Array:
    slopes = slope_of(partial(pivot.of_data, rows, data, x), data.y)[1]
    return -along(partial(rows.pivot, data=data), x, basis)[1] / slopes


def _route(problem: Problem) -> tuple[Any, Any]:
    if problem.cached(_rows).model._route == "censored":
        return censoring.directions, censoring.canonical
    if _is_summed(problem):
        return summation.extent, summation.canonical
    return _of_means if problem.model.discrete else quadrature.directions, pivot.canonical


def directions(problem: Problem, data: Data, x: Array, basis: Array, care: int) -> Array:
    """Those of the rows' own route, and after them on the last axis the mode."""
    u = _mode(problem, data, x)
    given = _given(data, u[None], jnp.zeros((x.size + 1, *u.shape)))
    found = _route(problem)[0](problem.cached(_rows), given, *_extended(x, basis, 0), care)
    return jnp.concatenate([found, jnp.broadcast_to(u.ravel(), (*found.shape[:-1], u.size))], -1)


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, directions: Array, x: Array
) -> tuple[Array, Array]:
    """φ, and its derivatives, in which the mode moves with θ."""
    u, drifts = along(partial(_mode, problem, data), x, basis)
    own, held = jnp.split(directions, [directions.shape[-1] - u.size], axis=-1)
    given = _given(data, held.reshape(-1, *u.shape)[:1], u[None], drifts)
    (fitted, at_fit), (x, basis) = _extended(fitted, basis, 0), _extended(x, basis, 1)
    # Only the sums take derivatives at both points.
    basis = jnp.stack([at_fit, basis]) if _is_summed(problem) else basis
    return _route(problem)[1](problem.cached(_rows), given, fitted, basis, own, x)
