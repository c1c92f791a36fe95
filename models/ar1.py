"""A stationary Gaussian AR(1) series: y_t - mu = rho (y_{t-1} - mu) + sigma v_t."""

import jax
import jax.numpy as jnp
from jax import Array

import tangent as tg

from ._types import Theta


def marginal_deviation(theta: Theta) -> Array:
    """The standard deviation of one observation; ``sigma`` is that of an innovation."""
    return theta["sigma"] / (1 - theta["rho"] ** 2) ** 0.5


def _pivot(y: Array, theta: Theta) -> Array:
    centred = y - theta["mu"]
    later = (centred[1:] - theta["rho"] * centred[:-1]) / theta["sigma"]
    return jnp.concatenate([centred[:1] / marginal_deviation(theta), later])


def _log_density(y: Array, theta: Theta) -> Array:
    first = jnp.where(jnp.arange(len(y)) == 0, jnp.log1p(-(theta["rho"] ** 2)), 0.0)
    return (first - _pivot(y, theta) ** 2 - jnp.log(2 * jnp.pi * theta["sigma"] ** 2)) / 2


def _start(y: Array) -> Theta:
    centred = y - y.mean()
    rho = jnp.sum(centred[1:] * centred[:-1]) / jnp.sum(centred**2)
    return {"mu": y.mean(), "sigma": y.std() * jnp.sqrt(1 - rho**2), "rho": rho}


def _sample(key: Array, theta: Theta, n: int) -> Array:
    def step(previous: Array, noise: Array) -> tuple[Array, Array]:
        return theta["rho"] * previous + theta["sigma"] * noise, previous

    noise = jax.random.normal(key, (n + 1,))
    return theta["mu"] + jax.lax.scan(step, marginal_deviation(theta) * noise[0], noise[1:])[1]


model = tg.Model(
    _log_density,
    _pivot,
    params={"mu": tg.real(), "sigma": tg.positive(), "rho": tg.between(-1, 1)},
    start=_start,
    sample=_sample,
)
