"""Independent Student t observations with location ``mu``, scale ``sigma`` and ``df``.

JAX has no Student t distribution function, so with ``df`` unknown the pivot is derived. Samples
whose tails are no heavier than normal have an infinite estimate of ``df``, and raise an error.
"""

from functools import cache

import jax
from jax import Array
from jax.scipy.stats import t

import tangent as tg

from ._types import Theta

_LOCATION_SCALE = {"mu": tg.real(), "sigma": tg.positive()}


def _log_density(y: Array, theta: Theta) -> Array:
    return t.logpdf(y, theta["df"], theta["mu"], theta["sigma"])


def _sample(key: Array, theta: Theta, n: int) -> Array:
    return theta["mu"] + theta["sigma"] * jax.random.t(key, theta["df"], (n,))


model = tg.Model(
    _log_density, params={**_LOCATION_SCALE, "df": tg.positive()}, start={"df": 5.0}, sample=_sample
)


@cache
def with_df(df: float) -> tg.Model:
    """The location-scale model with known degrees of freedom."""
    if not 0 < df < float("inf"):
        raise tg.ArgumentError(f"`df` must be positive and finite, not {df}.")
    return tg.Model(
        lambda y, theta: _log_density(y, {**theta, "df": df}),
        lambda y, theta: (y - theta["mu"]) / theta["sigma"],
        params=_LOCATION_SCALE,
        sample=lambda key, theta, n: _sample(key, {**theta, "df": df}, n),
    )
