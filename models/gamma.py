"""Independent gamma observations with a ``mean`` and a ``shape``."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc, gammaln

import tangent as tg

from ._types import Theta


def _log_density(y: Array, theta: Theta) -> Array:
    shape, rate = theta["shape"], theta["shape"] / theta["mean"]
    return shape * jnp.log(rate) - gammaln(shape) + (shape - 1) * jnp.log(y) - rate * y


def _sample(key: Array, theta: Theta, n: int) -> Array:
    return jax.random.gamma(key, theta["shape"], (n,)) * theta["mean"] / theta["shape"]


model = tg.Model(
    _log_density,
    lambda y, theta: gammainc(theta["shape"], theta["shape"] * y / theta["mean"]),
    params={"mean": tg.positive(), "shape": tg.positive()},
    start=lambda y: {"mean": y.mean(), "shape": 0.5 / (jnp.log(y.mean()) - jnp.log(y).mean())},
    sample=_sample,
    support=tg.positive(),
)
