"""Independent normal observations with mean ``mu`` and standard deviation ``sigma``."""

import jax
from jax import Array
from jax.scipy.stats import norm

import tangent as tg

from ._types import Theta


def _pivot(y: Array, theta: Theta) -> Array:
    return (y - theta["mu"]) / theta["sigma"]


def _sample(key: Array, theta: Theta, n: int) -> Array:
    return theta["mu"] + theta["sigma"] * jax.random.normal(key, (n,))


model = tg.Model(
    lambda y, theta: norm.logpdf(y, theta["mu"], theta["sigma"]),
    _pivot,
    params={"mu": tg.real(), "sigma": tg.positive()},
    start=lambda y: {"mu": y.mean(), "sigma": y.std()},
    sample=_sample,
)
