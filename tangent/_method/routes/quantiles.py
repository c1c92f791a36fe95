"""Quantiles of many laws from their log-densities, wherever each lies and however wide it is."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.tolerances import TINY
from ..._model.inverse_draws import count_quantiles, least_count
from ..._model.model import Model
from ..._model.ranges import constrain, real
from ..._model.tails import on_the_line

# Given a value for each law, or one for all, the log-density of each.
LogDensities = Callable[[Array], Array]

_MOST_SUMMED = 512  # counts; past these a grid costs less
_LARGEST_COUNT = 1e12  # past this a log-mass is mostly rounding
_FURTHEST, _MOST_ZOOMS = 50.0, 16  # the first is in the arcsinh of an unconstrained value
_GRID = np.linspace(0.0, 1.0, 64)
_NEGLIGIBLE = 14.0  # below the highest log-density
_FILLED = 0.7  # the share of a grid that its law must cover
_TOTAL_MASS, _HEAVIEST_CELL = 1e-2, 0.2


def _interpolated(nodes: Array, logs: Array, shares: Array, is_count: bool) -> Array:
    """The quantiles of laws that are even around each node; NaN where that is too rough."""
    rim = 0.5 * is_count
    edges = jnp.concatenate([nodes[:1] - rim, (nodes[1:] + nodes[:-1]) / 2, nodes[-1:] + rim])
    widths = edges[1:] - edges[:-1]
    masses = jnp.exp(logs) * widths
    # XLA's cumulative sum is several times slower than this product.
    total, below = jnp.sum(masses, axis=0), jnp.tensordot(np.tri(len(nodes), k=-1), masses, 1)
    covered = jnp.clip((shares[:, None] * total - below) / (masses + TINY), 0.0, 1.0)
    is_fine = jnp.all((masses < _HEAVIEST_CELL) | (is_count & (widths <= 1)), axis=0)
    sound = is_fine & (jnp.abs(total - 1) < _TOTAL_MASS)
    return jnp.where(sound, edges[0] + jnp.sum(covered * widths, axis=1), np.nan)


def _zoomed(
    log_densities: LogDensities, shares: Array, wanted: Array, span: tuple, is_count: bool
) -> Array:
    """The ``wanted`` laws' quantiles, each from a grid that closes in on its law."""
    grid = _GRID.reshape(-1, *[1] * wanted.ndim)

    def zoom(state: tuple[Any, ...]) -> tuple[Any, ...]:
        going, turn, low, high, *_ = state
        places, step = low + (high - low) * grid, (high - low) * _GRID[1]
        nodes = jnp.round(jnp.sinh(places)) if is_count else jnp.sinh(places)
        logs = jax.vmap(log_densities)(nodes)
        logs = jnp.where(jnp.isfinite(logs), logs, -np.inf)
        kept = logs >= jnp.max(logs, axis=0) - _NEGLIGIBLE
        first = jnp.maximum(jnp.min(jnp.where(kept, places, high), axis=0) - step, low)
        last = jnp.minimum(jnp.max(jnp.where(kept, places, low), axis=0) + step, high)
        going &= last - first <= _FILLED * (high - low)
        low, high = jnp.where(going, first, low), jnp.where(going, last, high)
        return going, turn + 1, low, high, nodes, logs

    def unfinished(state: tuple[Any, ...]) -> Array:
        return jnp.any(state[0]) & (state[1] < _MOST_ZOOMS)

    ends, empty = (jnp.full(wanted.shape, end) for end in span), 0 * grid * wanted
    start: tuple[Any, ...] = (wanted, 0, *ends, empty, empty)
    going, *_, nodes, logs = lax.while_loop(unfinished, zoom, start)
    return jnp.where(going, np.nan, _interpolated(nodes, logs, shares, is_count))


def quantiles(
    model: Model, log_densities: LogDensities, shares: Array, any_size: bool = True
) -> Array:
    """For each law, at the ``shares`` along the first axis. They are exact for small counts.

    NaN where a law's mass is not one, or a single grid cannot resolve it. Unless they may be of
    ``any_size``, which takes longer to trace, large counts are NaN too.
    """
    support = model.support or real()
    if not model.discrete:
        on_line = partial(on_the_line, lambda y, _: log_densities(y), support, None)
        every, span = jnp.ones(shares.shape[1:], bool), (-_FURTHEST, _FURTHEST)
        return constrain(support, _zoomed(on_line, shares, every, span, False))

    def log_masses(steps: Array) -> Array:
        return jnp.where(least + steps <= support.high, log_densities(least + steps), -np.inf)

    def completed() -> Array:
        return jnp.where(large, jnp.round(_zoomed(log_masses, shares, large, span, True)), small)

    least, span = least_count(model), (0.0, np.arcsinh(_LARGEST_COUNT))
    small = count_quantiles(log_masses, shares, 0.0, _MOST_SUMMED)
    large = jnp.isnan(small[0])
    return least + (lax.cond(jnp.any(large), completed, lambda: small) if any_size else small)
