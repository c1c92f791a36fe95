"""A censoring scheme that imitates the limits in a data set.

A censored observation keeps its own limit. For any other, a limit beyond it is drawn from the
Kaplan-Meier estimate of the limits' law, on each side. One that was reported in an interval is
reported on a lattice of the same spacing. So a common limit, and rounding, are imitated exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .ranges import Range


class Side(NamedTuple):
    """The law of the upper limit of observation. For the lower, all signs are reversed."""

    own: np.ndarray  # each observation's limit, or NaN if it was not reached
    limits: np.ndarray  # the possible limits, in order, ending with infinity
    survival: np.ndarray  # the chance of a limit beyond each
    start: np.ndarray  # the chance of a limit beyond each observation


class Imitation(NamedTuple):
    """The two sides, and each observation's lattice. A spacing of zero is an exact value."""

    upper: Side
    lower: Side
    anchor: np.ndarray
    spacing: np.ndarray


def _side(reach: np.ndarray, censored: np.ndarray) -> Side:
    limits, counts = np.unique(reach[censored], return_counts=True)
    at_risk = np.sum(~censored & (reach > limits[:, None]), axis=1) + counts[::-1].cumsum()[::-1]
    survival = np.append(1.0, np.cumprod(1 - counts / at_risk))
    start = survival[np.searchsorted(limits, reach)]
    own = np.where(censored, reach, np.nan)
    return Side(own, np.append(limits, np.inf), np.append(survival[1:], -1.0), start)


def imitation_of(low: np.ndarray, high: np.ndarray, support: Range) -> Imitation:
    """From observed limits."""
    exact = low == high
    right, left = ~exact & (high >= support.high), ~exact & (low <= support.low)
    between = ~(exact | right | left)
    with np.errstate(invalid="ignore"):
        widths = np.where(between, high - low, 0.0)
    # With no exact value anywhere, none is drawn: a lone limit then tells only its side.
    usual = 0.0 if exact.any() else np.median(widths[between]) if between.any() else np.inf
    spacing = np.where(right | left, usual, widths)
    upper, lower = _side(np.where(right, low, high), right), _side(-np.where(left, high, low), left)
    return Imitation(upper, lower, np.where(left, high, low), spacing)


def _limit(key: jax.Array, side: Side) -> jax.Array:
    chance = side.start * jax.random.uniform(key, side.start.shape)
    drawn = jnp.asarray(side.limits)[jnp.sum(side.survival > chance[:, None], axis=1)]
    return jnp.where(jnp.isnan(side.own), drawn, side.own)


def imitate(key: jax.Array, y: jax.Array, plan: Imitation) -> tuple[jax.Array, jax.Array]:
    """``(low, high)`` for complete data."""
    keys, lone = jax.random.split(key), jnp.isinf(plan.spacing)
    top = jnp.where(lone, plan.anchor, _limit(keys[0], plan.upper))
    bottom = jnp.where(lone, plan.anchor, -_limit(keys[1], plan.lower))
    cell = plan.anchor + plan.spacing * jnp.floor((y - plan.anchor) / plan.spacing)
    low = jnp.where(plan.spacing > 0, jnp.maximum(cell, bottom), y)
    high = jnp.where(plan.spacing > 0, jnp.minimum(cell + plan.spacing, top), y)
    low = jnp.where(y > top, top, jnp.where(y <= bottom, -jnp.inf, low))
    return low, jnp.where(y > top, jnp.inf, jnp.where(y <= bottom, bottom, high))


def censored_alike(y: jax.Array, low: jax.Array, high: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each row is censored at the nearest of the observed limits that lie at or beyond it."""

    def limit(own: jax.Array, is_open: jax.Array) -> jax.Array:
        limits = jnp.sort(jnp.append(jnp.where(is_open, own, np.inf), np.inf))
        return limits[jnp.searchsorted(limits, own)]

    top = limit(jnp.where(high == np.inf, low, high), high == np.inf)
    bottom = -limit(jnp.where(low == -np.inf, -high, -low), low == -np.inf)
    return (
        jnp.where(y > top, top, jnp.where(y < bottom, -np.inf, y)),
        jnp.where(y > top, np.inf, jnp.where(y < bottom, bottom, y)),
    )
