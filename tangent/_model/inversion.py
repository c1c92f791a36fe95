"""The sums and grids behind the quantiles of a `Law`. Counts are steps above the least.

Stored studies record their draws, so the grid for a draw must keep its nodes.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.tolerances import TINY, TOTAL_MASS
from .tails import peak_of

# Given a value for each law, or one for all, the log-density of each.
LogDensities = Callable[[Array], Array]

_BLOCK = 8  # counts that are added in one turn
_LARGEST_COUNT = 1e12  # past this a log-mass is mostly rounding
_FURTHEST, _MOST_ZOOMS = 50.0, 16  # the first is in the arcsinh of an unconstrained value
_GRID = np.linspace(0.0, 1.0, 64)
_NEGLIGIBLE = 14.0  # below the highest log-density
_FILLED = 0.7  # the share of a grid that its law must cover
_TOTAL_MASS, _HEAVIEST_CELL = 1e-2, 0.2
_FINE_GRID = np.linspace(-9.0, 9.0, 721)  # in the arcsinh of the distance from the mode, in scales
_AT_THE_ENDS = 1e-3  # a share of the mass, which shows that the fine grid has missed the law
_MODE_STEPS = 80  # with no data to start from


def _block(log_masses: LogDensities, start: Array) -> Array:
    logs = jax.vmap(log_masses)(start + np.arange(_BLOCK))
    return jnp.exp(jnp.where(jnp.isnan(logs), -np.inf, logs))


def mid_p(log_masses: LogDensities, counts: Array, most: int) -> Array:
    """The mass below each count and half of that at it, among the first ``most``."""

    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start, total = state
        shares = 0.5 + jnp.sign(counts - start - np.arange(_BLOCK)[:, None]) / 2
        return start + _BLOCK, total + jnp.sum(shares * _block(log_masses, start), axis=0)

    last = jnp.minimum(jnp.max(counts), most)
    return lax.while_loop(lambda state: state[0] <= last, add, (jnp.zeros(()), 0 * counts))[1]


def summed(log_masses: LogDensities, shares: Array, most: int) -> Array:
    """Exact quantiles; NaN where the masses of the first ``most`` counts do not sum to one."""
    shares = jnp.minimum(shares, 1 - TOTAL_MASS)

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        start, total, found = state
        for mass in jnp.unstack(_block(log_masses, start)):
            total = total + mass
            found = found + (total < shares)
        return start + _BLOCK, total, found

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (jnp.min(state[1]) < 1 - TOTAL_MASS) & (state[0] < most)

    begin: tuple[Any, ...] = (np.float64(0), 0 * shares[0], 0 * shares)
    _, total, found = lax.while_loop(unfinished, add, begin)
    return jnp.where(jnp.abs(total - 1) <= TOTAL_MASS, found, np.nan)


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


def zoomed(
    log_densities: LogDensities, shares: Array, wanted: Array, is_count: bool = False
) -> Array:
    """Rough quantiles of the ``wanted`` laws, each from a short grid that closes in on it."""
    span = (0.0, np.arcsinh(_LARGEST_COUNT)) if is_count else (-_FURTHEST, _FURTHEST)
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


def around_the_mode(log_density: LogDensities, share: Array) -> Array:
    """One law's quantile, from a grid that is fine enough for a draw."""
    mode, scale = peak_of(log_density, jnp.full(1, -np.inf), jnp.full(1, np.inf), _MODE_STEPS)
    points = mode + scale * np.sinh(_FINE_GRID)[:, None]
    logs = jax.vmap(log_density)(points)[:, 0] - log_density(mode)
    weights = jnp.where(jnp.isfinite(logs), jnp.exp(logs), 0.0) * np.cosh(_FINE_GRID)
    place = jnp.interp(share * jnp.sum(weights), jnp.cumsum(weights) - weights / 2, _FINE_GRID)
    reaches = weights[0] + weights[-1] < _AT_THE_ENDS * jnp.sum(weights)
    return jnp.where(reaches, mode + scale * jnp.sinh(place), np.nan)
