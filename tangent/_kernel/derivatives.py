"""Two ways to get the same derivatives by autodiff: one quick to compile, one quick to run."""

from collections.abc import Callable
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .linalg import dot, inner

# A function of the parameters, given as a vector or as a list of scalars.
Function = Callable[[Any], Any]


def total(summands: Any) -> Array:
    """The sum of every value in a pytree."""
    first, *others = map(jnp.sum, jax.tree.leaves(summands))
    return sum(others, first)


def along(function: Function, x: Array, basis: Any) -> tuple[Any, Any]:
    """A function's value, and a row of derivatives for each column of ``basis``."""
    return jax.vmap(lambda d: jax.jvp(function, (x,), (d,)), in_axes=1, out_axes=(None, 0))(basis)


def _partial(function: Function, i: int) -> Function:
    def derivative(scalars: list[Array]) -> Any:
        def of_one(value: Array) -> Any:
            return function([*scalars[:i], value, *scalars[i + 1 :]])

        return jax.jvp(of_one, (scalars[i],), (jnp.ones(()),))[1]

    return derivative


def _totals(parts: list[Any]) -> list[Array]:
    """The total of each part, in one pass over the data that shares their common work."""
    sums = []
    for arrays in zip(*map(jax.tree.leaves, parts), strict=True):
        zeros, axes = [0.0] * len(arrays), range(arrays[0].ndim)
        sums.append(
            lax.reduce(list(arrays), zeros, lambda a, b: list(map(add, a, b)), axes)
            if axes
            else arrays
        )
    return [total(column) for column in zip(*sums, strict=True)]


def _one_by_one(summands: Function, x: Array) -> tuple[Array, Array, Array]:
    """A parameter at a time, so that JAX knows which tangents are zero and skips their work."""
    size = x.size
    firsts = [_partial(summands, i) for i in range(size)]
    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    functions = [summands, *firsts, *(_partial(firsts[i], j) for i, j in pairs)]
    scalars = list(x)
    value, *rest = _totals([function(scalars) for function in functions])
    seconds = dict(zip(pairs, rest[size:], strict=True))
    hessian = [[seconds[max(i, j), min(i, j)] for j in range(size)] for i in range(size)]
    return value, jnp.array(rest[:size]), jnp.array(hessian)


def value_gradient_hessian(
    summands: Function, x: Array, basis: Array | None, unrolled: bool = False
) -> tuple[Array, Array, Array]:
    """Of the total of the summands, along the columns of ``basis`` (the axes if ``None``).

    The unrolled form runs several times faster for a few parameters. The other keeps its digits
    when the parameters are nearly collinear, since it never leaves the basis.
    """
    if unrolled:
        value, gradient, hessian = _one_by_one(summands, x)
        hessian = hessian if basis is None else inner(basis.T, hessian)
    else:
        both = jax.value_and_grad(lambda x: total(summands(x)))
        (value, gradient), (_, hessian) = along(
            both, x, jnp.eye(x.size) if basis is None else basis
        )
    if basis is None:
        return value, gradient, hessian
    return value, dot(basis.T, gradient), inner(hessian, basis.T)
