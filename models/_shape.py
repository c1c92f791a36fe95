"""The transformation behind the extreme-value laws, smooth through a shape of zero."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

_SERIES_BELOW = 0.02
_TERMS = range(10)


def _over_argument(function: Callable[[Array], Array], series: list[float], u: Array) -> Array:
    small = jnp.abs(u) < _SERIES_BELOW
    # Each branch gets a safe input, since an unused NaN would still spoil the derivative.
    near, far = jnp.where(small, u, 0.0), jnp.where(small, 1.0, u)
    total = jnp.zeros_like(near)
    for coefficient in reversed(series):
        total = total * near + coefficient
    return jnp.where(small, total, function(far) / far)


def reduce(z: Array, shape: Array) -> Array:
    """log(1 + shape z) / shape, which is NaN outside the support."""
    return z * _over_argument(jnp.log1p, [(-1) ** k / (k + 1) for k in _TERMS], shape * z)


def expand(w: Array | float, shape: Array) -> Array:
    """The inverse of `reduce`: (exp(shape w) - 1) / shape."""
    return w * _over_argument(jnp.expm1, [1 / math.factorial(k + 1) for k in _TERMS], shape * w)
