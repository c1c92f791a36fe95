"""The log-gamma function with cheap derivatives. XLA's trigamma costs ten Newton steps."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

_SHIFT = 8  # from here on, the asymptotic series is exact to rounding
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(jax.jit, static_argnums=0)
def _polygamma(order: int, x: Array) -> Array:
    """By the recurrence and then Stirling's series, for a positive argument."""
    inverse = 1 / (x + _SHIFT)
    series = jnp.zeros_like(x)
    for k in range(len(_BERNOULLI), 0, -1):
        weight = math.factorial(2 * k + order - 1) / math.factorial(2 * k)
        series = (series + weight * _BERNOULLI[k - 1]) * (inverse * inverse)
    near = math.factorial(order) * sum(1 / (x + k) ** (order + 1) for k in range(_SHIFT))
    if order:
        lead = math.factorial(order - 1) * (1 + order / 2 * inverse)
        value = (-1) ** (order + 1) * (near + (lead + series) * inverse**order)
    else:
        value = jnp.log(x + _SHIFT) - inverse / 2 - series - near
    return jnp.where(x > 0, value, jnp.nan)


@_polygamma.defjvp
def _next_order(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _polygamma(order, *primals), tangents[0] * _polygamma(order + 1, *primals)


@jax.custom_jvp
def log_gamma(x: Array) -> Array:
    """log Γ(x). Its derivatives are NaN unless x is positive."""
    return lax.lgamma(x)


log_gamma.defjvps(lambda tangent, _, x: tangent * _polygamma(0, x))


def log_beta(a: Array, b: Array) -> Array:
    """log B(a, b); NaN for arguments so large that its terms would cancel."""
    return jnp.where(a + b < 1e5, log_gamma(a) + log_gamma(b) - log_gamma(a + b), jnp.nan)
