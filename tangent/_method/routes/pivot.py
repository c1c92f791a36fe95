"""V = -z_y⁻¹ z_θ, in time and memory linear in the number of observations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.data import Data, ravel
from ..._model.problem import Problem
from ..._tracing.traced import differentiating
from ..arrays import along
from ..linalg import dot, inner
from .sparsity import Triangle, find_triangle

Linear = Callable[[Array], Array]

_PROBES = 4
_LONGEST_LAG = 4
# Relative residuals: that conjugate gradients aim for, and that any solution must meet.
_CONVERGED, _SOLVED = 1e-14, 1e-8


differentiating_pivot = partial(
    differentiating, "`pivot`", "Leave it out, and V is derived from the log-density."
)


def _reordered(array: Array, order: np.ndarray) -> Array:
    return array if (order == np.arange(len(order))).all() else array[:, order]


def _recur(entries: Array, plan: Triangle, lags: np.ndarray, targets: Array) -> Array:
    """Substitution in which each step needs only the last few, as in an autoregression."""
    entries = _reordered(entries, plan.rows)

    def chosen(flags: np.ndarray) -> Array:
        return jnp.sum(jnp.where(flags, entries, 0.0), axis=0)

    inverse = 1 / chosen(plan.own % plan.classes == np.arange(plan.classes)[:, None])
    weights = [chosen(np.equal(lags.T, lag)) * inverse for lag in range(1, lags.max() + 1)]

    def step(recent: list[Array], row: tuple[Array, list[Array]]) -> tuple[list[Array], Array]:
        value = row[0] - sum(w * earlier for w, earlier in zip(row[1], recent, strict=True))
        return [value, *recent][: len(recent)], value

    start = [jnp.zeros(len(targets))] * len(weights)
    solution = lax.scan(
        step, start, ((_reordered(targets, plan.rows) * inverse).T, weights), unroll=2
    )[1]
    return _reordered(solution.T, np.argsort(plan.own))


def _substitute(product: Linear, plan: Triangle, targets: Array) -> Array:
    """Forward substitution; the entries come from one product for each class of columns."""
    index = np.arange(len(plan.rows))
    members = index % plan.classes == np.arange(plan.classes)[:, None]
    entries = jax.vmap(product)(jnp.asarray(members, float))
    if plan.classes == 1 and (plan.rows == plan.own).all():
        return targets / entries
    step_of = np.argsort(plan.own)
    lags = np.where(plan.columns >= 0, index[:, None] - step_of[plan.columns], 0)
    if lags.max() <= _LONGEST_LAG:
        return _recur(entries, plan, lags, targets)
    diagonal = entries[plan.own % plan.classes, plan.rows]
    # Keep only as many earlier columns for each step as the fullest row has.
    entered = np.argsort(plan.columns < 0, axis=1, kind="stable")
    entered = entered[:, : max(1, (plan.columns >= 0).sum(axis=1).max())]
    columns = np.take_along_axis(plan.columns, entered, axis=1)
    weights = jnp.where(columns >= 0, entries[entered, plan.rows[:, None]] / diagonal[:, None], 0.0)

    def step(solution: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        own, earlier, weight, target = row
        value = target - dot(solution[earlier].T, weight)
        return lax.dynamic_update_index_in_dim(solution, value, own, 0), None

    steps: Any = (plan.own, np.maximum(columns, 0), weights, (targets[:, plan.rows] / diagonal).T)
    return lax.scan(step, jnp.zeros(targets.T.shape), steps)[0].T


def _iterate(product: Linear, targets: Array) -> Array:
    """Conjugate gradients on the equilibrated normal equations, which suit any Jacobian."""
    size = targets.shape[1]
    probes: Any = np.random.default_rng(0).standard_normal((_PROBES, size))
    transposed = jax.linear_transpose(product, targets[0])

    def typical(images: Array) -> Array:
        return jnp.mean(jnp.abs(images), axis=0)

    # Random scales would spoil a well-conditioned matrix, so use them only if it is not.
    def scales(sizes: Array) -> Array:
        return 1 / jnp.where(jnp.max(sizes) > 1e3 * jnp.min(sizes), sizes, jnp.mean(sizes))

    column = scales(typical(jax.vmap(transposed)(probes)[0]))
    row = scales(typical(jax.vmap(product)(probes * column)))

    def pull_back(residual: Array) -> Array:
        return column * transposed(row * row * residual)[0]

    def solve(target: Array) -> Array:
        scaled, _ = jax.scipy.sparse.linalg.cg(
            lambda v: pull_back(product(column * v)),
            pull_back(target),
            tol=_CONVERGED,
            maxiter=min(50 * size + 200, 20_000),
        )
        return column * scaled

    return lax.map(solve, targets)


def _solution(product: Linear, plan: Triangle | None, targets: Array) -> Array:
    solution = _iterate(product, targets) if plan is None else _substitute(product, plan, targets)
    # One mixture of the rows, each in its own units, tests them all.
    sizes = jnp.max(jnp.abs(targets), axis=1)
    weights = (1.5 + np.cos(np.arange(len(targets)))) / jnp.where(sizes > 0, sizes, 1.0)
    residual = product(dot(solution.T, weights)) - dot(targets.T, weights)
    solved = jnp.sum(jnp.abs(residual)) <= _SOLVED * residual.size
    return jnp.where(solved, solution, jnp.nan)


def of_data(problem: Problem, data: Data, x: Array, y: Array) -> Array:
    """The pivot, as a function of y in one vector."""
    return problem.pivot(x, data.at(y))


def linearised(
    problem: Problem, data: Data, x: Array, care: int
) -> tuple[Array, Callable[[Array], Array]]:
    """The pivot, and a function that multiplies rows by z_y⁻¹, or gives NaN if it cannot."""
    values, product = jax.linearize(partial(of_data, problem, data, x), ravel(data.y))
    return values, partial(_solution, product, None if care else problem.cached(find_triangle))


def directions(problem: Problem, data: Data, x: Array, basis: Array, care: int) -> Array:
    """V = −z_y⁻¹ z_θ at the estimate (Fraser and Reid, 1995), transposed.

    It is NaN if it does not satisfy that equation.
    """
    with differentiating_pivot():
        targets = -along(partial(problem.pivot, data=data), x, basis)[1]
        _, solve = linearised(problem, data, x, care)
    return solve(targets)


def gradient_in_y(problem: Problem, data: Data, x: Array) -> Array:
    """ℓ_y, as one vector."""
    return ravel(jax.grad(lambda y: problem.log_likelihood(x, data._replace(y=y)))(data.y))


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, directions: Array, x: Array
) -> tuple[Array, Array]:
    """φ(θ) = ℓ_y(θ) V (Fraser and Reid, 1995), and its derivatives."""
    gradient, mixed = along(partial(gradient_in_y, problem, data), x, basis)
    return dot(directions, gradient), inner(mixed, directions)


def log_determinant(problem: Problem, data: Data, x: Array) -> Array:
    """log |det z_y|; NaN unless z_y is triangular."""
    plan = problem.cached(find_triangle)
    if plan is None:
        return jnp.full((), jnp.nan)
    classes = np.arange(plan.classes)[:, None]
    members = (np.arange(problem.size) % plan.classes == classes).astype(float)
    own = np.empty(members.shape, bool)
    own[:, plan.rows] = plan.own % plan.classes == classes
    entries = along(partial(of_data, problem, data, x), ravel(data.y), members.T)[1]
    diagonal = jnp.sum(jnp.where(own, entries, 0.0), axis=0)
    return jnp.sum(jnp.log(jnp.abs(diagonal)), where=problem.is_real(data.lengths))
