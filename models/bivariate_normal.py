"""Paired normal observations. ``y`` is a tuple ``(a, b)``; ``rho`` is their correlation."""

import jax
import jax.numpy as jnp
from jax import Array

import tangent as tg

from ._types import Theta

Pair = tuple[Array, Array]


def _pivot(y: Pair, theta: Theta) -> Pair:
    a, b = ((x - theta[k]["mu"]) / theta[k]["sigma"] for k, x in zip("ab", y, strict=True))
    return a, (b - theta["rho"] * a) / jnp.sqrt(1 - theta["rho"] ** 2)


def _log_density(y: Pair, theta: Theta) -> Array:
    a, b = _pivot(y, theta)
    area = theta["a"]["sigma"] * theta["b"]["sigma"] * jnp.sqrt(1 - theta["rho"] ** 2)
    return -(a**2 + b**2) / 2 - jnp.log(2 * jnp.pi * area)


def _start(y: Pair) -> Theta:
    a, b = y
    margins = {k: {"mu": x.mean(), "sigma": x.std()} for k, x in zip("ab", y, strict=True)}
    return {**margins, "rho": ((a - a.mean()) * (b - b.mean())).mean() / (a.std() * b.std())}


def _sample(key: Array, theta: Theta, n: int) -> Pair:
    a, noise = jax.random.normal(key, (2, n))
    b = theta["rho"] * a + jnp.sqrt(1 - theta["rho"] ** 2) * noise
    return theta["a"]["mu"] + theta["a"]["sigma"] * a, theta["b"]["mu"] + theta["b"]["sigma"] * b


_MARGIN = {"mu": tg.real(), "sigma": tg.positive()}

model = tg.Model(
    _log_density,
    _pivot,
    params={"a": _MARGIN, "b": _MARGIN, "rho": tg.between(-1, 1)},
    start=_start,
    sample=_sample,
)
