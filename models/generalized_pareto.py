"""Independent excesses over a threshold: 1 - F(y) = (1 + xi y / sigma)^(-1/xi).

A positive shape ``xi`` is a heavy tail, as in Coles, R's mev and SciPy's ``genpareto``. It is
kept above -1, below which the likelihood is unbounded. The theory needs xi > -1/2.
"""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
from jax import Array

import tangent as tg

from ._shape import expand, reduce
from ._types import Theta


def _pivot(y: Array, theta: Theta) -> Array:
    return reduce(y / theta["sigma"], theta["xi"])


def _log_density(y: Array, theta: Theta) -> Array:
    inside = -(1 + theta["xi"]) * _pivot(y, theta) - jnp.log(theta["sigma"])
    return jnp.where(y >= 0, inside, -jnp.inf)


def _sample(key: Array, theta: Theta, n: int) -> Array:
    return theta["sigma"] * expand(jax.random.exponential(key, (n,)), theta["xi"])


model = tg.Model(
    _log_density,
    _pivot,
    params={"sigma": tg.positive(), "xi": tg.between(-1, math.inf)},
    start=lambda y: {"sigma": y.mean(), "xi": 0.0},
    sample=_sample,
    support=tg.positive(),
)


@cache
def return_level(
    period: float, rate: float = 1.0, threshold: float = 0.0
) -> Callable[[Theta], Array]:
    """The interest: the level that is passed once in a period.

    With the defaults this is the 1 - 1 / ``period`` quantile.

    Parameters
    ----------
    period
        In units of time.
    rate
        Of excesses per unit of time, taken as known.
    threshold
        That the data are excesses over.

    Returns
    -------
    callable
        A function of ``theta``, to pass as the interest.

    References
    ----------
    Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*.
    """
    if not (period > 0 and 1 < period * rate < math.inf):
        raise tg.ArgumentError("The return period must span more than one expected excess.")

    def return_level(theta: Theta) -> Array:
        return threshold + theta["sigma"] * expand(math.log(period * rate), theta["xi"])

    return return_level
