"""Draws from a log-density alone, in traced code, where each row has parameters of its own."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.errors import ModelError
from .._base.tolerances import TOTAL_MASS
from .data import ravel
from .model import Model
from .programs import programs_of
from .ranges import constrain, real
from .tails import on_the_line, peak_of

_GRID = np.linspace(-9.0, 9.0, 721)  # in the arcsinh of the distance from the mode, in scales
_AT_THE_ENDS = 1e-3  # a share of the mass, which shows that the grid has missed the law
_MODE_STEPS = 80  # with no data to start from
_BLOCK, _MOST_COUNTS = 8, 2**20


def least_count(model: Model) -> float:
    """Of a discrete model's support."""
    return float(np.ceil(model.support.low)) if model.support else 0.0


def count_quantiles(log_masses: Any, shares: Array, least: float, most: int) -> Array:
    """Of several laws, at the ``shares`` along the first axis, given ``log_masses`` at one count.

    NaN where the masses of the first ``most`` counts do not sum to one.
    """

    shares = jnp.minimum(shares, 1 - TOTAL_MASS)

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        start, total, found = state
        logs = jax.vmap(log_masses)(start + np.arange(_BLOCK))
        for mass in jnp.unstack(jnp.exp(jnp.where(jnp.isnan(logs), -np.inf, logs))):
            total = total + mass
            found = found + (total < shares)
        return start + _BLOCK, total, found

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (jnp.min(state[1]) < 1 - TOTAL_MASS) & (state[0] < least + most)

    begin: tuple[Any, ...] = (np.float64(least), 0 * shares[0], least + 0 * shares)
    _, total, found = lax.while_loop(unfinished, add, begin)
    return jnp.where(jnp.abs(total - 1) <= TOTAL_MASS, found, np.nan)


def draw_by_inversion(model: Model, key: Array, theta: Any, *covariates: Any) -> Array:
    """For the one row that the covariates describe. A count's masses must sum to one."""

    def terms(y: Array, theta: Any = theta) -> Array:
        return ravel(programs_of(model).log_density(y, theta, *covariates))

    share, support = jax.random.uniform(key), model.support or real()
    if model.discrete:
        if math.isinf(least := least_count(model)):
            raise ModelError("Counts with no least value need a `sample` of their own.")
        return count_quantiles(lambda k: terms(k[None])[0], share[None], least, _MOST_COUNTS)[0]
    density = partial(on_the_line, terms, support, theta)
    mode, scale = peak_of(density, jnp.full(1, -np.inf), jnp.full(1, np.inf), _MODE_STEPS)
    logs = jax.vmap(density)(mode + scale * np.sinh(_GRID)[:, None])[:, 0] - density(mode)
    weights = jnp.where(jnp.isfinite(logs), jnp.exp(logs), 0.0) * np.cosh(_GRID)
    place = jnp.interp(share * jnp.sum(weights), jnp.cumsum(weights) - weights / 2, _GRID)
    reaches = weights[0] + weights[-1] < _AT_THE_ENDS * jnp.sum(weights)
    return jnp.where(reaches, constrain(support, mode + scale * jnp.sinh(place))[0], np.nan)
