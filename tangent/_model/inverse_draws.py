"""One draw from a log-density alone, in traced code, where each row has parameters of its own."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.errors import ModelError
from .data import ravel
from .model import Model
from .ranges import constrain, real
from .tails import on_the_line, peak_of

_GRID = np.linspace(-9.0, 9.0, 721)  # in the arcsinh of the distance from the mode, in scales
_BLOCK, _MOST_COUNTS = 16, 2**20


def _count(terms: Any, share: Array, least: float) -> Array:
    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        start, below, found = state
        masses = jnp.exp(jax.vmap(terms)((start + np.arange(_BLOCK))[:, None])[:, 0])
        sums = below + jnp.cumsum(jnp.nan_to_num(masses))
        return start + _BLOCK, sums[-1], found + jnp.sum(sums < share)

    begin: tuple[Array, ...] = (jnp.full((), least), jnp.zeros(()), jnp.full((), least))
    _, total, found = lax.while_loop(lambda s: (s[1] < share) & (s[0] < _MOST_COUNTS), add, begin)
    return jnp.where(total < share, np.nan, found)


def draw_by_inversion(model: Model, key: Array, theta: Any, *covariates: Any) -> Array:
    """For the one row that the covariates describe. A count's masses must sum to one."""

    def terms(y: Array, theta: Any = theta) -> Array:
        return ravel(model.log_density(y, theta, *covariates))

    share, support = jax.random.uniform(key), model.support or real()
    if model.discrete:
        if model.support and math.isinf(support.low):
            raise ModelError("Counts with no least value need a `sample` of their own.")
        return _count(terms, share, float(math.ceil(support.low)) if model.support else 0.0)
    density = partial(on_the_line, terms, support, theta)
    mode, scale = peak_of(density, jnp.full(1, -np.inf), jnp.full(1, np.inf))
    logs = jax.vmap(density)(mode + scale * np.sinh(_GRID)[:, None])[:, 0] - density(mode)
    weights = jnp.where(jnp.isfinite(logs), jnp.exp(logs), 0.0) * np.cosh(_GRID)
    place = jnp.interp(share * jnp.sum(weights), jnp.cumsum(weights) - weights / 2, _GRID)
    return constrain(support, mode + scale * jnp.sinh(place))[0]
