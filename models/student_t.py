"""Independent Student t observations with location ``mu``, scale ``sigma`` and ``df``.

JAX has no Student t distribution function, so with ``df`` unknown the pivot is derived. Samples
whose tails are no heavier than normal have an infinite estimate of ``df``, on the boundary.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

import tangent as tg

from ._entrywise import entrywise
from ._shape import reduce
from ._types import Theta

_LOCATION_SCALE = {"mu": tg.real(), "sigma": tg.positive()}
_LARGE_DF = 50.0
_NODES, _DEPTH = 16, 48.0  # of the rule for a tail; twice the fall of the log-density along it


def _log_height(df: Array) -> Array:
    """The standard log-density at zero. At a large df its gamma functions would cancel to noise."""
    small, u = jnp.minimum(df, 2 * _LARGE_DF), 1 / jnp.maximum(df, _LARGE_DF / 2)
    direct = gammaln((small + 1) / 2) - gammaln(small / 2) - jnp.log(small / 2) / 2
    series = -u / 4 + u**3 / 24 - u**5 / 20 + 17 * u**7 / 112
    return jnp.where(df < _LARGE_DF, direct, series) - jnp.log(2 * jnp.pi) / 2


def _log_density(y: Array, theta: Theta) -> Array:
    z, df = (y - theta["mu"]) / theta["sigma"], theta["df"]
    return _log_height(df) - jnp.log(theta["sigma"]) - (df + 1) / 2 * jnp.log1p(z**2 / df)


@entrywise
def _log_beyond(z: Array, df: Array) -> Array:
    """For z from 0. In v = √(df log(1 + z² / df)) the density is the normal's times a smooth
    factor, so one short Gauss-Legendre rule will do."""
    start = z * jnp.sqrt(reduce(jnp.ones(()), z * z / df))
    length = _DEPTH / (start + jnp.sqrt(start * start + _DEPTH))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    steps = np.reshape((1 + nodes) / 2, (-1, *[1] * start.ndim)) * length
    ratios = (start + steps) ** 2 / df
    values = jnp.exp(-steps * (start + steps / 2)) * jnp.sqrt(-ratios / jnp.expm1(-ratios))
    return jnp.log(jnp.tensordot(weights / 2, values, 1) * length) - start * start / 2


def log_tails(y: Array, theta: Theta) -> tuple[Array, Array]:
    """The logarithms of the probabilities below and above each value."""
    z, df = (y - theta["mu"]) / theta["sigma"], theta["df"]
    smaller = _log_height(df) + _log_beyond(jnp.where(z < 0, -z, z), df)
    larger = jnp.log1p(-jnp.exp(smaller))
    return jnp.where(z < 0, smaller, larger), jnp.where(z < 0, larger, smaller)


def _sample(key: Array, theta: Theta, n: int) -> Array:
    return theta["mu"] + theta["sigma"] * jax.random.t(key, theta["df"], (n,))


model = tg.Model(
    _log_density, params={**_LOCATION_SCALE, "df": tg.positive()}, start={"df": 5.0}, sample=_sample
)


@cache
def with_df(df: float) -> tg.Model:
    """The location-scale model with known degrees of freedom.

    Parameters
    ----------
    df
        Those degrees of freedom.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    if not 0 < df < float("inf"):
        raise tg.ArgumentError(f"`df` must be positive and finite, not {df}.")
    return tg.Model(
        lambda y, theta: _log_density(y, {**theta, "df": df}),
        lambda y, theta: (y - theta["mu"]) / theta["sigma"],
        params=_LOCATION_SCALE,
        sample=lambda key, theta, n: _sample(key, {**theta, "df": df}, n),
    )
