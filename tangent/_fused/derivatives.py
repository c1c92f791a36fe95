"""Two ways to get the same derivatives by autodiff: one quick to compile, one quick to run."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._method.arrays import along
from .._method.linalg import dot, inner
from .._model.data import total

# A function of the parameters, given as a vector or as a list of scalars.
Function = Callable[[Any], Any]


def _one_by_one(function: Function, x: Array) -> tuple[Array, Array, Array]:
    """A parameter at a time, so that JAX knows which tangents are zero and skips their work."""
    both, scalars = jax.jit(jax.value_and_grad(function)), list(x)

    def column(i: int) -> list[Array]:
        def gradient(value: Array) -> list[Array]:
            return both([*scalars[:i], value, *scalars[i + 1 :]])[1]

        return jax.jvp(gradient, (scalars[i],), (jnp.ones(()),))[1]

    value, gradient = both(scalars)
    columns, places = list(map(column, range(x.size))), range(x.size)
    hessian = [jnp.stack([columns[max(i, j)][min(i, j)] for j in places]) for i in places]
    return value, jnp.stack(gradient), jnp.stack(hessian)


def jacobian(
    function: Function, x: Array, basis: Array | None, unrolled: bool
) -> tuple[Array, Array]:
    """A vector function's value, and for each entry a row of derivatives along ``basis``."""
    if not unrolled:
        value, columns = along(function, x, np.eye(x.size) if basis is None else basis)
        return value, columns.T
    value, pull_back = jax.vjp(function, list(x))
    rows = jnp.stack([jnp.stack(pull_back(axis)[0]) for axis in np.eye(value.size)])
    return value, rows if basis is None else inner(rows, basis.T)


def value_gradient_hessian(
    summands: Function, x: Array, basis: Array | None, unrolled: bool = False
) -> tuple[Array, Array, Array]:
    """Of the total of the summands, along the columns of ``basis`` (the axes if ``None``).

    Pass the Hessian, or a weighted sum of them, through `hessian_in_basis`. The unrolled form
    runs faster for a few parameters. The other keeps its digits when the parameters are nearly
    collinear, since it differentiates along the basis.
    """
    if unrolled:
        value, gradient, hessian = _one_by_one(lambda x: total(summands(x)), x)
    else:
        both = jax.value_and_grad(lambda x: total(summands(x)))
        (value, gradient), (_, hessian) = along(both, x, np.eye(x.size) if basis is None else basis)
    return value, gradient if basis is None else dot(basis.T, gradient), hessian


def hessian_in_basis(hessian: Array, basis: Array | None, unrolled: bool = False) -> Array:
    """The last step of `value_gradient_hessian`."""
    if basis is None:
        return hessian
    return inner(inner(basis.T, hessian) if unrolled else hessian, basis.T)
