"""Small dense linear algebra in plain array operations.

Batched LAPACK calls can deadlock XLA's CPU thread pool, and are slow for tiny matrices.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_LARGEST_FUSED = 2000
_SMALLEST_PIVOT = 1e-14
_SMALLEST_SHARE = 1e-4
MOST_UNROLLED = 6  # parameters that are worked on one by one; more are kept as matrices


def dot(left: Array, vector: ArrayLike) -> Array:
    """``left @ vector``, in a form that XLA fuses with its neighbours."""
    return jnp.sum(left * vector, axis=-1)


def inner(left: Array, right: Array) -> Array:
    """``left @ right.T``: fused if small, since the product would otherwise fill memory."""
    return left @ right.T if right.size > _LARGEST_FUSED else dot(left[:, None], right)


def _each(size: int, step: Any, state: Any) -> Any:
    if size > MOST_UNROLLED:
        return lax.fori_loop(0, size, step, state)
    for k in range(size):
        state = step(k, state)
    return state


def whiten(matrix: Array) -> tuple[Array, Array, Array]:
    """Factor a symmetric matrix, made positive definite if it is not.

    Returns ``A`` with ``A.T @ matrix @ A = I``, the pivots (whose product is the
    determinant), and the least pivot as a share of its diagonal entry. That share is not
    positive if the matrix had to be changed. All three follow a change of units exactly.
    """
    size = matrix.shape[0]
    index = np.arange(size)
    identity = np.eye(size)
    diagonal = jnp.abs(dot(matrix, identity))
    diagonal = jnp.where(diagonal > 1e-290, diagonal, 1.0)
    inverse_diagonal = 1 / diagonal

    # One table holds the inverse factor below its diagonal, and what is left to eliminate above.
    def eliminate(k: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        table, pivots, least = state
        row, raw = jnp.where(index > k, table[k], 0.0), table[k, k]
        # A positive definite matrix never has a pivot below this (Gill and Murray's bound).
        bound = jnp.max(row * (row * inverse_diagonal))
        floor = jnp.maximum(_SMALLEST_PIVOT * diagonal[k], bound * (1 - 1e-12))
        pivot = jnp.where(raw > floor, raw, jnp.maximum(jnp.abs(raw), 2 * floor))
        multipliers = (row * (1 / pivot))[:, None]
        return (
            jnp.where(index == k, -multipliers, table - multipliers * table[k]),
            jnp.where(index == k, pivot, pivots),
            jnp.minimum(least, jnp.where(raw > floor, raw * inverse_diagonal[k], 0.0)),
        )

    table, pivots, least = _each(size, eliminate, (matrix, diagonal, jnp.ones(())))
    inverse_factor = jnp.where(index[:, None] > index, table, identity)
    return inverse_factor.T * lax.rsqrt(pivots), pivots, least


def solve(matrix: Array, vector: Any, *, pivoting: bool = True) -> tuple[Array, Array]:
    """The solution and the determinant, by Gauss-Jordan elimination. ``vector`` may be several.

    Without ``pivoting``, which suits a matrix near the identity, the determinant is NaN if a
    small pivot may have cost digits.
    """
    size = matrix.shape[0]
    index = np.arange(size)

    def eliminate(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, determinant = state
        sizes = jnp.where(index >= k, jnp.abs(table[:, k]), -1.0)
        if pivoting:
            best = jnp.min(jnp.where(sizes == jnp.max(sizes), index, size))
            chosen = (index == best)[:, None]
            row = jnp.sum(jnp.where(chosen, table, 0.0), axis=0)
            table, sign = jnp.where(chosen, table[k], table), jnp.where(best == k, 1.0, -1.0)
        else:
            row, sign = (
                table[k],
                jnp.where(sizes[k] > _SMALLEST_SHARE * jnp.max(sizes), 1.0, np.nan),
            )
        unit_row = row * (1 / row[k])
        table = jnp.where((index == k)[:, None], unit_row, table - table[:, k, None] * unit_row)
        return table, determinant * sign * row[k]

    start = (jnp.column_stack([matrix, vector]), jnp.ones(()))
    loop = partial(lax.fori_loop, 0) if pivoting else _each
    table, determinant = loop(size, eliminate, start)
    return table[:, size:].reshape(vector.shape), determinant
