"""Small dense linear algebra: by NumPy for a batch, and in plain operations for traced code.

Inside XLA, batched LAPACK calls can deadlock the CPU thread pool, and are slow for tiny matrices.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._tracing.interpreter.operations import cholesky
from .arrays import Array, Namespace

_LARGEST_FUSED = 2000  # entries of a factor, past which the products would fill memory
_SMALLEST_PIVOT = 1e-14  # as a share of its diagonal entry; a smaller one is rounding
_SMALLEST_DIAGONAL = 1e-290  # whose reciprocal is safely finite
_SLACK = 1 - 1e-12  # so that a matrix which meets a bound exactly is left alone
_SMALLEST_SHARE = 1e-4  # of its column, for a pivot that is taken without a search
_MOST_SUMMED = 4  # terms, up to which a product of matrices is quicker without `matmul`
MOST_UNROLLED = 6  # parameters that are worked on one by one; more are kept as matrices


def _are_concrete(left: Array, right: Array) -> bool:
    return isinstance(left, np.ndarray) and isinstance(right, np.ndarray)


def _summed_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Along a short last axis. With the batch innermost in memory, each of NumPy's loops is long;
    `matmul` would take ten times as long, in starting on each small matrix."""
    products = np.multiply(left, right, order="F")
    return products[..., 0] if products.shape[-1] == 1 else np.add.reduce(products, -1)


def dot(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector``; when traced, in a form that XLA fuses with its neighbours."""
    if not _are_concrete(matrix, vector):
        return jnp.sum(matrix * vector, axis=-1)
    if max(matrix.shape[-2:]) > MOST_UNROLLED:
        return (matrix @ vector[..., None])[..., 0]
    return _summed_products(matrix, vector[..., None, :])


def vecdot(left: Array, right: Array) -> Array:
    """The sum of products along the last axis."""
    if not _are_concrete(left, right):
        return jnp.sum(left * right, axis=-1)
    return (np.vecdot if left.shape[-1] > MOST_UNROLLED else _summed_products)(left, right)


def inner(left: Array, right: Array) -> Array:
    """``left @ right.T``."""
    if not _are_concrete(left, right):
        return left @ right.mT if right.size > _LARGEST_FUSED else dot(left[:, None], right)
    if left.shape[-1] > _MOST_SUMMED or max(left.shape[-2], right.shape[-2]) > MOST_UNROLLED:
        return left @ right.mT
    return _summed_products(left[..., None, :], right[..., None, :, :])


def _each(xp: Namespace, size: int, step: Any, state: Any) -> Any:
    if xp is not np and size > MOST_UNROLLED:
        return lax.fori_loop(0, size, step, state)
    for k in range(size):
        state = step(k, state)
    return state


def rsqrt(xp: Namespace, values: Array) -> Array:
    """The reciprocal of the square root."""
    return values**-0.5 if xp is np else lax.rsqrt(values)


def _modified_cholesky(xp: Namespace, matrix: Array) -> tuple[Array, Array, Array]:
    size = matrix.shape[-1]
    index, identity = np.arange(size), np.eye(size)
    diagonal = xp.abs(vecdot(matrix, identity))
    diagonal = xp.where(diagonal > _SMALLEST_DIAGONAL, diagonal, 1.0)
    inverse_diagonal = 1 / diagonal

    # One table holds the inverse factor below its diagonal, and what is left to eliminate above.
    def eliminate(k: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        table, pivots, least = state
        whole_row, raw, own = table[..., k, :], table[..., k, k], index == k
        row = xp.where(index > k, whole_row, 0.0)
        # A positive definite matrix never has a pivot below this (Gill and Murray's bound).
        bound = (row * (row * inverse_diagonal)).max(axis=-1)
        floor = xp.maximum(_SMALLEST_PIVOT * diagonal[..., k], bound * _SLACK)
        sound = raw > floor
        pivot = xp.where(sound, raw, xp.maximum(xp.abs(raw), 2 * floor))[..., None]
        multipliers = (row * (1 / pivot))[..., None]
        return (
            xp.where(own, -multipliers, table - multipliers * whole_row[..., None, :]),
            xp.where(own, pivot, pivots),
            xp.minimum(least, xp.where(sound, raw * inverse_diagonal[..., k], 0.0)),
        )

    table, pivots, least = _each(xp, size, eliminate, (matrix, diagonal, xp.ones(())))
    inverse_factor = xp.where(index[:, None] > index, table, identity)
    return inverse_factor.mT * rsqrt(xp, pivots)[..., None, :], pivots, least


def whiten(xp: Namespace, matrix: Array) -> tuple[Array, Array, Array]:
    """Factor a symmetric matrix, made positive definite if it is not.

    Returns ``A`` with ``A.T @ matrix @ A = I``, the pivots (whose product is the
    determinant), and the least pivot as a share of its diagonal entry. That share is not
    positive if the matrix had to be changed. All three follow a change of units exactly.
    """
    if xp is not np:
        return _modified_cholesky(xp, matrix)
    if matrix.shape[-1] <= MOST_UNROLLED:  # with the rows innermost, NumPy's loops are long ones
        return _modified_cholesky(np, np.asfortranarray(matrix))
    lower = cholesky(matrix)
    whitening, pivots = inverse(lower.mT), lower.diagonal(0, -2, -1) ** 2
    diagonal = np.maximum(matrix.diagonal(0, -2, -1), _SMALLEST_DIAGONAL / _SMALLEST_PIVOT)
    least = (pivots / diagonal).min(axis=-1)
    (doubtful,) = (~(least > _SMALLEST_PIVOT)).nonzero()
    if doubtful.size:
        own = np.asfortranarray(matrix[doubtful])
        whitening[doubtful], pivots[doubtful], least[doubtful] = _modified_cholesky(np, own)
    return whitening, pivots, least


def solve_each(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The solutions of a batch, NaN for a singular matrix."""
    try:
        return np.linalg.solve(matrices, columns)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])[..., None, None]
        solution = np.linalg.solve(np.where(regular, matrices, np.eye(matrices.shape[-1])), columns)
        return np.where(regular, solution, np.nan)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Of each matrix of a batch, or NaN."""
    return solve_each(matrices, np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape))


def _gauss_jordan(matrix: Array, right: Array, pivoting: bool) -> tuple[Array, Array]:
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
            row = table[k]
            sign = jnp.where(sizes[k] > _SMALLEST_SHARE * jnp.max(sizes), 1.0, np.nan)
        unit_row = row * (1 / row[k])
        table = jnp.where((index == k)[:, None], unit_row, table - table[:, k, None] * unit_row)
        return table, determinant * sign * row[k]

    start = (jnp.column_stack([matrix, right]), jnp.ones(()))
    loop = partial(lax.fori_loop, 0) if pivoting else partial(_each, jnp)
    table, determinant = loop(size, eliminate, start)
    return table[:, size:].reshape(right.shape), determinant


def solve(
    xp: Namespace, matrix: Array, right: Array, *, pivoting: bool = True
) -> tuple[Array, Array]:
    """The solution and the determinant. ``right`` is a vector, or a matrix of several.

    Traced code is quicker without ``pivoting``, which suits a matrix near the identity. The
    determinant is then NaN if a small pivot may have cost digits.
    """
    if xp is not np:
        return _gauss_jordan(matrix, right, pivoting)
    columns = right if right.ndim == matrix.ndim else right[..., None]
    return solve_each(matrix, columns).reshape(right.shape), np.linalg.det(matrix)
