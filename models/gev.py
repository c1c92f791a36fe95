"""Independent block maxima: F(y) = exp(-(1 + xi (y - mu) / sigma)^(-1/xi)).

A positive shape ``xi`` is a heavy upper tail, as in Coles and R's mev; SciPy's ``c`` is ``-xi``.
It is kept above -1, below which the likelihood is unbounded. The theory needs xi > -1/2.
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
    return reduce((y - theta["mu"]) / theta["sigma"], theta["xi"])


def _log_density(y: Array, theta: Theta) -> Array:
    gumbel = _pivot(y, theta)
    return -(1 + theta["xi"]) * gumbel - jnp.exp(-gumbel) - jnp.log(theta["sigma"])


def _quantile(gumbel: Array | float, theta: Theta) -> Array:
    return theta["mu"] + theta["sigma"] * expand(gumbel, theta["xi"])


model = tg.Model(
    _log_density,
    _pivot,
    params={"mu": tg.real(), "sigma": tg.positive(), "xi": tg.between(-1, math.inf)},
    start=lambda y: {"mu": y.mean() - 0.45 * y.std(), "sigma": 0.78 * y.std(), "xi": 0.0},
    sample=lambda key, theta, n: _quantile(jax.random.gumbel(key, (n,)), theta),
)


@cache
def return_level(period: float) -> Callable[[Theta], Array]:
    """The interest: the level that a block's maximum exceeds with chance 1 / ``period``.

    Parameters
    ----------
    period
        In blocks.

    Returns
    -------
    callable
        A function of ``theta``, to pass as the interest.

    References
    ----------
    Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*.
    """
    if not 1 < period < math.inf:
        raise tg.ArgumentError(f"The return period must be more than 1, not {period}.")

    def return_level(theta: Theta) -> Array:
        return _quantile(-math.log(-math.log1p(-1 / period)), theta)

    return return_level
