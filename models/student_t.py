"""Independent Student t observations with location ``mu``, scale ``sigma`` and ``df``.

JAX has no Student t distribution function, so with ``df`` unknown the pivot is derived. Samples
whose tails are no heavier than normal have an infinite estimate of ``df``, on the boundary.
"""

from functools import cache

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

import tangent as tg

from ._types import Theta

_LOCATION_SCALE = {"mu": tg.real(), "sigma": tg.positive()}
_LARGE_DF = 50.0


def _log_height(df: Array) -> Array:
    """The standard log-density at zero. At a large df its gamma functions would cancel to noise."""
    small, u = jnp.minimum(df, 2 * _LARGE_DF), 1 / jnp.maximum(df, _LARGE_DF / 2)
    direct = gammaln((small + 1) / 2) - gammaln(small / 2) - jnp.log(small / 2) / 2
    series = -u / 4 + u**3 / 24 - u**5 / 20 + 17 * u**7 / 112
    return jnp.where(df < _LARGE_DF, direct, series) - jnp.log(2 * jnp.pi) / 2


def _log_density(y: Array, theta: Theta) -> Array:
    z, df = (y - theta["mu"]) / theta["sigma"], theta["df"]
    return _log_height(df) - jnp.log(theta["sigma"]) - (df + 1) / 2 * jnp.log1p(z**2 / df)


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
