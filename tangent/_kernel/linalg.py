"""Small dense linear algebra in plain array operations.

Batched LAPACK calls can deadlock XLA's CPU thread pool, and are slow for tiny matrices.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_LARGEST_FUSED = 2000
_SMALLEST_PIVOT = 1e-14


def dot(left: Array, vector: ArrayLike) -> Array:
    """``left @ vector``, in a form that XLA fuses with its neighbours."""
    return jnp.sum(left * vector, axis=-1)


def inner(left: Array, right: Array) -> Array:
    """``left @ right.T``: fused if small, since the product would otherwise fill memory."""
    return left @ right.T if right.size > _LARGEST_FUSED else dot(left[:, None], right)


def whiten(matrix: Array) -> tuple[Array, Array, Array]:
    """Factor a symmetric matrix, made positive definite if it is not.

    Returns ``A`` with ``A.T @ matrix @ A = I``, the pivots (whose product is the
    determinant), and the least pivot as a share of its diagonal entry. That share is not
    positive if the matrix had to be changed. All three follow a change of units exactly.
    """
    size = matrix.shape[0]
    index = jnp.arange(size)
    identity = np.eye(size)
    diagonal = jnp.abs(dot(matrix, identity))
    diagonal = jnp.where(diagonal > 1e-290, diagonal, 1.0)

    def eliminate(k: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        remainder, inverse_factor, pivots, least = state
        row = jnp.where(index > k, remainder[k], 0.0)
        raw = remainder[k, k]
        # A positive definite matrix never has a pivot below this (Gill and Murray's bound).
        bound = jnp.max(row * (row / diagonal))
        floor = jnp.maximum(_SMALLEST_PIVOT * diagonal[k], bound * (1 - 1e-12))
        pivot = jnp.where(raw > floor, raw, jnp.maximum(jnp.abs(raw), 2 * floor))
        multipliers = (row / pivot)[:, None]
        return (
            remainder - multipliers * row,
            inverse_factor - multipliers * inverse_factor[k],
            jnp.where(index == k, pivot, pivots),
            jnp.minimum(least, jnp.where(raw > floor, raw / diagonal[k], 0.0)),
        )

    start: tuple[Array, ...] = (matrix, jnp.asarray(identity), diagonal, jnp.ones(()))
    _, inverse_factor, pivots, least = lax.fori_loop(0, size, eliminate, start)
    return inverse_factor.T * lax.rsqrt(pivots), pivots, least


def solve(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """The solution and the determinant, by Gauss-Jordan elimination with row pivoting."""
    size = matrix.shape[0]
    index = jnp.arange(size)

    def eliminate(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, determinant = state
        sizes = jnp.where(index >= k, jnp.abs(table[:, k]), -1.0)
        best = jnp.min(jnp.where(sizes == jnp.max(sizes), index, size))
        chosen, current = (index == best)[:, None], (index == k)[:, None]
        row = jnp.sum(jnp.where(chosen, table, 0.0), axis=0)
        table = jnp.where(chosen, table[k], table)
        unit_row = row / row[k]
        table = jnp.where(current, unit_row, table - table[:, k, None] * unit_row)
        return table, determinant * jnp.where(best == k, row[k], -row[k])

    start = (jnp.concatenate([matrix, vector[:, None]], axis=1), jnp.ones(()))
    table, determinant = lax.fori_loop(0, size, eliminate, start)
    return table[:, -1], determinant
