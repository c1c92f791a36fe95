"""The rising factorial behind overdispersed counts, which keeps its digits at any size."""

import math

import jax.numpy as jnp
from jax import Array

from ._entrywise import entrywise

_SHIFT = 8  # from here on, these terms of Stirling's series leave an error of 1e-13
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


def _remainder(z: Array) -> Array:
    """log Γ(z) - (z - ½) log(z + 8) + z, up to a constant."""
    inverse = 1 / (z + _SHIFT)
    square, series = inverse * inverse, jnp.asarray(_STIRLING[-1])
    for coefficient in _STIRLING[-2::-1]:
        series = series * square + coefficient
    # The product of z, ..., z + 7, by pairs from its two ends.
    ends = z * (z + 7) * square
    return series * inverse - jnp.log(math.prod(ends + k * square for k in (0, 6, 10, 12)))


@entrywise
def log_rising(y: Array, size: Array) -> Array:
    """log Γ(y + size) - log Γ(size) - y log size."""
    growth = (y + size - 0.5) * jnp.log1p(y / (size + _SHIFT)) + y * (jnp.log1p(_SHIFT / size) - 1)
    return growth + (_remainder(y + size) - _remainder(size))
