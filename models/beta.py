"""Independent beta observations with shapes ``a`` and ``b``.

JAX cannot differentiate the distribution function in its shapes, so the pivot is derived.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

import tangent as tg

from ._types import Theta


def _log_density(y: Array, theta: Theta) -> Array:
    a, b = theta["a"], theta["b"]
    return gammaln(a + b) - gammaln(a) - gammaln(b) + (a - 1) * jnp.log(y) + (b - 1) * jnp.log1p(-y)


model = tg.Model(
    _log_density,
    params={"a": tg.positive(), "b": tg.positive()},
    sample=lambda key, theta, n: jax.random.beta(key, theta["a"], theta["b"], (n,)),
    support=tg.between(0, 1),
)


def mean(theta: Theta) -> Array:
    """The mean of an observation."""
    return theta["a"] / (theta["a"] + theta["b"])
