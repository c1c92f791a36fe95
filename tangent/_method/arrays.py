"""Choices and loops that read the same in both kernels.

``xp`` is ``jax.numpy`` for one traced data set, or ``numpy`` for a batch. In a batch every array
has one more, first, axis.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from .._base.status import OK

Namespace = Any
Array = Any
_Tree = TypeVar("_Tree")


def select(xp: Namespace, condition: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """``where`` over whole pytrees, with one condition for each data set."""
    if xp is not np:
        return jax.tree.map(lambda a, b: xp.where(condition, a, b), chosen, otherwise)
    if condition.all():
        return chosen

    def choose(a: Array, b: Array) -> Array:
        return np.where(condition.reshape(condition.shape + (1,) * (a.ndim - condition.ndim)), a, b)

    return jax.tree.map(choose, chosen, otherwise)


def code(xp: Namespace, condition: Array, status: int, otherwise: Array = OK) -> Array:
    """``status`` where the condition holds."""
    return xp.where(condition, np.int32(status), xp.asarray(otherwise, np.int32))


def smooth_step(xp: Namespace, t: Array) -> Array:
    """From 0, at or below t = 0 and for NaN, to 1 from t = 1."""
    t = xp.where(t > 0, xp.minimum(t, 1.0), 0.0)
    return t * t * (3 - 2 * t)


def iterate(
    xp: Namespace,
    unfinished: Callable[[_Tree], Array],
    step: Callable[[_Tree, Any], _Tree],
    state: _Tree,
    fixed: Any = None,
) -> _Tree:
    """Repeat ``step(state, fixed)`` while ``unfinished(state)``.

    A batch goes on with its unfinished rows alone, so ``fixed`` must hold whatever else ``step``
    needs to know about each row.
    """
    if xp is not np:
        return lax.while_loop(unfinished, lambda state: step(state, fixed), state)
    going = unfinished(state)
    rows, ended, places = np.arange(len(going)), [], []
    while going.any():
        if not going.all():
            (leaving,), (staying,) = (~going).nonzero(), going.nonzero()
            ended.append(_rows(state, leaving))
            places.append(rows[leaving])
            state, fixed, rows = _rows((state, fixed, rows), staying)
        state = step(state, fixed)
        going = unfinished(state)
    if not ended:
        return state
    order = np.argsort(np.concatenate([*places, rows]))
    return jax.tree.map(lambda *parts: np.concatenate(parts).take(order, 0), *ended, state)


def _rows(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda array: array.take(rows, 0), tree)


def along(function: Callable[[Any], Any], x: Array, basis: Array) -> tuple[Any, Any]:
    """A traced function's value, and a row of derivatives for each column of ``basis``."""
    return jax.vmap(lambda d: jax.jvp(function, (x,), (d,)), in_axes=1, out_axes=(None, 0))(basis)
