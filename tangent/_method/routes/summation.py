"""φ for independent counts: Skovgaard's covariance, as a sum over the support."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.data import Data, ravel, unravel
from ..._model.problem import Problem
from ..._model.uniform import at_equal_values
from ..arrays import along
from ..linalg import inner

BLOCK, MOST_BLOCKS = 16, 2**14
_NEGLIGIBLE = 1e-14
_NORMALISED = 1e-6


def counts_in(problem: Problem, block: Any, xp: Any = jnp) -> Any:
    """The values of one block of the support. With no lower end, they alternate in sign."""
    steps = (block * BLOCK + np.arange(BLOCK)).astype(float)
    support = problem.model.support
    if support is not None and math.isinf(support.low):
        return xp.where(steps % 2 == 1, -(steps + 1) / 2, steps / 2)
    return steps + (0 if support is None else math.ceil(support.low))


def _terms(problem: Problem, data: Data, y: Array, x: Array) -> Array:
    return ravel(problem.terms(x, data._replace(y=unravel(y, data.y))))


def log_masses(problem: Problem, data: Data, block: Array, x: Array) -> Array:
    """For each value of a block, that of each observation."""
    counts = counts_in(problem, block)
    terms = partial(at_equal_values, lambda y: problem.terms(x, data._replace(y=y)), data.y)
    found = jax.vmap(lambda count: ravel(terms(count)))(counts)
    return jnp.where((counts <= problem.support.high)[:, None] & ~jnp.isnan(found), found, -jnp.inf)


def is_independent(problem: Problem, data: Data, x: Array) -> Array:
    """Whether each term stays as it is when other counts change, and they sum to the total."""
    y, index = ravel(data.y), np.arange(problem.size)
    kept = np.stack([index >= 0, index % 2 == 0, index % 2 == 1, index % 3 == 0])
    moved = jnp.where(kept, y, jnp.where(y > jnp.min(y), y - 1, y + 1))
    terms = jax.vmap(lambda y: _terms(problem, data, y, x))(moved)
    same = ~kept | (jnp.abs(terms - terms[0]) <= 1e-9 * (1 + jnp.abs(terms[0])))
    gap = jnp.sum(terms[0]) - problem.log_likelihood(x, data)
    return jnp.all(same) & (jnp.abs(gap) <= 1e-9 * jnp.sum(1 + jnp.abs(terms[0])))


def extent(problem: Problem, data: Data, x: Array) -> Array:
    """The first block that matters, and one past the last; NaN unless the masses sum to one."""

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, block, total, _ = state
        mass = jnp.sum(jnp.exp(log_masses(problem, data, block, x)), axis=0)
        total = total + mass
        return first + (jnp.max(total) < _NEGLIGIBLE**2), block + 1, total, jnp.max(mass)

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, block, total, last = state
        # Once the terms have died away, a zero may still be followed by a distant mode.
        wanting = (jnp.min(total) < 1 - _NORMALISED) | (last > _NEGLIGIBLE)
        inside = counts_in(problem, block)[0] <= problem.support.high
        return wanting & inside & (block < MOST_BLOCKS) & (jnp.max(total) < 1 + _NORMALISED)

    zero = jnp.zeros((), int)
    start: tuple[Array, ...] = (zero, zero, jnp.zeros(problem.size), jnp.ones(()))
    first, end, total, _ = lax.while_loop(unfinished, add, start)
    valid = jnp.all(jnp.abs(total - 1) < _NORMALISED) & (end < MOST_BLOCKS)
    return jnp.where(valid & is_independent(problem, data, x), jnp.stack([first, end]), jnp.nan)


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, blocks: Array, x: Array
) -> tuple[Array, Array]:
    """φ at ``x`` and its derivatives, summed over these blocks."""

    def add(block: Array, sums: Array) -> Array:
        def masses(x: Array) -> Array:
            return log_masses(problem, data, block, x).ravel()

        heights, slopes = jax.vmap(lambda x: along(masses, x, basis))(jnp.stack([fitted, x]))
        used = heights[0] > 3 * math.log(_NEGLIGIBLE)
        weighted = jnp.where(used, jnp.exp(heights[0]) * slopes[0], 0.0)
        rows = jnp.concatenate([(heights[1] - heights[0])[None], slopes[1]])
        return sums + inner(jnp.where(used, rows, 0.0), weighted)

    first, end = jnp.nan_to_num(blocks).astype(int)
    sums = lax.fori_loop(first, end, add, jnp.zeros((x.size + 1, x.size))) + 0 * blocks[0]
    return sums[0], sums[1:]
