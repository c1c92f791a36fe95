"""Independent exponential observations with a ``rate``."""

import jax
from jax import Array
from jax.scipy.stats import expon

import tangent as tg

from ._types import Theta

model = tg.Model(
    lambda y, theta: expon.logpdf(y, scale=1 / theta["rate"]),
    lambda y, theta: y * theta["rate"],
    params={"rate": tg.positive()},
    sample=lambda key, theta, n: jax.random.exponential(key, (n,)) / theta["rate"],
    support=tg.positive(),
)


def mean(theta: Theta) -> Array:
    """The mean of an observation."""
    return 1 / theta["rate"]
