"""V = -z_y⁻¹ z_θ, in time and memory linear in the number of observations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._data import Data, ravel, unravel
from .._kernel.derivatives import along
from .._kernel.linalg import dot
from .._problem import Problem
from .._tracing import differentiating
from .sparsity import Triangle, find_triangle

Linear = Callable[[Array], Array]

_PROBES = 4


def _substitute(product: Linear, plan: Triangle, targets: Array) -> Array:
    """Forward substitution; the entries come from one product for each class of columns."""
    index = np.arange(len(plan.rows))
    members = index % plan.classes == np.arange(plan.classes)[:, None]
    entries = jax.vmap(product)(members.astype(float))
    if plan.classes == 1 and (plan.rows == plan.own).all():
        return targets / entries
    diagonal = entries[plan.own % plan.classes, plan.rows]
    # Keep only as many earlier columns for each step as the fullest row has.
    kept = np.argsort(plan.columns < 0, axis=1, kind="stable")
    kept = kept[:, : max(1, (plan.columns >= 0).sum(axis=1).max())]
    columns = np.take_along_axis(plan.columns, kept, axis=1)
    weights = jnp.where(columns >= 0, entries[kept, plan.rows[:, None]] / diagonal[:, None], 0.0)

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
            tol=1e-14,
            maxiter=min(50 * size + 200, 20_000),
        )
        return column * scaled

    return lax.map(solve, targets)


def directions(problem: Problem, data: Data, x: Array, basis: Array, careful: bool) -> Array:
    """V transposed, or NaN if it does not satisfy its defining equation."""

    def pivot(y: Array) -> Array:
        return problem.pivot(x, data._replace(y=unravel(y, data.y)))

    with differentiating("`pivot`", "Leave it out, and V is derived from the log-density."):
        targets = -along(partial(problem.pivot, data=data), x, basis)[1]
        _, product = jax.linearize(pivot, ravel(data.y))
        plan = None if careful else problem.kept(find_triangle)
    solution = _iterate(product, targets) if plan is None else _substitute(product, plan, targets)
    residual = jnp.abs(jax.vmap(product)(solution) - targets)
    solved = jnp.all(residual <= 1e-8 * jnp.max(jnp.abs(targets), axis=1, keepdims=True))
    return jnp.where(solved, solution, jnp.nan)
