"""Independent observations whose logs are normal, with mean ``mu`` and deviation ``sigma``."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

import tangent as tg

from ._types import Theta

model = tg.Model(
    lambda y, theta: norm.logpdf(jnp.log(y), theta["mu"], theta["sigma"]) - jnp.log(y),
    lambda y, theta: (jnp.log(y) - theta["mu"]) / theta["sigma"],
    params={"mu": tg.real(), "sigma": tg.positive()},
    start=lambda y: {"mu": jnp.log(y).mean(), "sigma": jnp.log(y).std()},
    sample=lambda key, theta, n: (
        jnp.exp(theta["mu"]) * jax.random.lognormal(key, theta["sigma"], (n,))
    ),
    support=tg.positive(),
)


def mean(theta: Theta) -> Array:
    """The mean of an observation."""
    return jnp.exp(theta["mu"] + theta["sigma"] ** 2 / 2)
