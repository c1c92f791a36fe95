"""Skovgaard's φ for independent groups: Σ_g cov(ℓ_g(θ; Y_g), ∂ℓ_g(θ̂; Y_g)).

Taking it group by group removes the noise of the cross terms. The draws and their scores are
found once, and serve every θ.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.censored import Censored
from ..._model.data import Data, ravel, unravel
from ..._model.inverse_draws import count_quantiles, least_count
from ..._model.problem import Problem
from ..._model.sampler import key_from, seed_words
from ..._tracing.traced import explained, trailing
from ..arrays import along
from .lattice import lattice_of, next_prime

_VALUES_PER_BLOCK = 2**13
_MOST_INVERTED = 1024  # counts; a wider law is left to the sampler
# About so many groups are drawn in all, within these limits for each. A sampler's are less even.
_GROUPS_INVERTED, _GROUPS_SAMPLED, _FEWEST_DRAWS, _MOST_DRAWS = 800, 1600, 50, 1000


def draw_count(problem: Problem) -> int:
    """Of each group."""
    total = _GROUPS_INVERTED if _can_invert(problem) else _GROUPS_SAMPLED
    return next_prime(np.clip(total // problem.term_count, _FEWEST_DRAWS, _MOST_DRAWS))


def _in_blocks(problem: Problem, function: Callable[..., Any], *draws: Any) -> Any:
    """``function`` of a few draws at a time, so that memory does not grow with their number."""
    count = draw_count(problem)
    blocks = min(count, -(-count * problem.size // _VALUES_PER_BLOCK))
    if blocks == 1:
        return function(*draws)
    places = np.arange(blocks * -(-count // blocks)).reshape(blocks, -1) % count
    found = lax.map(lambda own: function(*own), [table[places] for table in draws])
    return jax.tree.map(lambda a: a.reshape(places.size, *a.shape[2:])[:count], found)


def _censored_alike(y: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Each row is censored at the nearest of the observed limits that lie at or beyond it."""

    def limit(own: Array, is_open: Array) -> Array:
        limits = jnp.sort(jnp.append(jnp.where(is_open, own, np.inf), np.inf))
        return limits[jnp.searchsorted(limits, own)]

    top = limit(jnp.where(high == np.inf, low, high), high == np.inf)
    bottom = -limit(jnp.where(low == -np.inf, -high, -low), low == -np.inf)
    return (
        jnp.where(y > top, top, jnp.where(y < bottom, -np.inf, y)),
        jnp.where(y > top, np.inf, jnp.where(y < bottom, bottom, y)),
    )


def _sampled(problem: Problem, data: Data, x: Array, indices: Array, effects: Array) -> Array:
    model: Any = problem.first_use.model
    theta, covariates = problem.layout.theta(x), trailing(data.covariates)
    is_censored, seed = isinstance(model, Censored), seed_words(model.skovgaard_seed)

    def one(index: Array, u: Array) -> Array:
        first, second = jax.random.split(jax.random.fold_in(key_from(seed), index))
        with explained("sample"):
            y = (model.uncensored() if is_censored else model).draw_given(
                first, theta, covariates, u
            )
        if is_censored and model.scheme is not None:
            y = tuple(model.scheme(second, y, *covariates))
        elif is_censored:
            y = _censored_alike(y, *data.y)
        return ravel(y).astype(float)

    return jax.vmap(one)(indices, effects)


def _inverted(problem: Problem, data: Data, x: Array, shares: Array, effects: Array) -> Array:
    """Counts as quantiles, which spread more evenly than a sampler's and need no compiling."""
    model: Any = problem.first_use.model
    theta = problem.layout.theta(x)

    def log_masses(count: Array) -> Array:
        given = partial(model.log_masses_given, count, theta, trailing(data.covariates))
        return jnp.where(count <= problem.support.high, jax.vmap(given)(effects), -np.inf)

    return count_quantiles(log_masses, shares, least_count(model), _MOST_INVERTED)


def _can_invert(problem: Problem) -> bool:
    model, y = problem.model, problem.shapes.y
    return model.discrete and getattr(y, "ndim", 0) == 1 and np.isfinite(least_count(model))


def _terms(problem: Problem, data: Data, y: Array, x: Array) -> Array:
    return ravel(problem.summands(x, data._replace(y=unravel(y, data.y))))


def _expanded(problem: Problem, data: Data, x: Array, basis: Array, y: Array) -> Any:
    """Each group's log-likelihood and its derivatives, for each of these draws."""
    return jax.vmap(lambda y: along(partial(_terms, problem, data, y), x, basis))(y)


def directions(problem: Problem, data: Data, x: Array, basis: Array, careful: bool) -> Array:
    """A row for each draw: its y, and each group's weight, log-likelihood and centred score."""
    model, count = problem.model, draw_count(problem)
    inverted = _can_invert(problem) and not careful
    lattice = lattice_of(model._grouping(), count, model.skovgaard_seed, uses_shares=inverted)
    draw, chance = (_inverted, lattice.shares) if inverted else (_sampled, np.arange(count))

    def block(chance: Array, effects: Array) -> tuple[Array, ...]:
        y = draw(problem, data, x, chance, effects)
        return y, *_expanded(problem, data, x, basis, y)

    y, logliks, scores = _in_blocks(problem, block, chance, lattice.effects)
    scores = scores - jnp.sum(lattice.weights[:, None] * scores, axis=0)
    return jnp.hstack([y, lattice.weights, logliks, scores.reshape(len(y), -1)])


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, draws: Array, x: Array
) -> tuple[Array, Array]:
    """φ(θ) = Σ_g cov(ℓ_g(θ; Y_g) − ℓ_g(θ̂; Y_g), ∂ℓ_g(θ̂; Y_g)), and its derivatives.

    This is Skovgaard's (1996), as a weighted mean over the `directions`' draws.
    """
    ends = problem.size + problem.term_count * np.arange(3)
    y, weights, at_fit, scores = jnp.split(draws, ends, axis=1)
    scores = scores.reshape(len(draws), x.size, -1)
    elsewhere = partial(_in_blocks, problem, partial(_expanded, problem, data, x, basis), y)
    logliks, slopes = lax.cond(jnp.all(x == fitted), lambda: (at_fit, scores), elsewhere)
    weighted = weights[:, None] * scores
    return (
        jnp.einsum("dg,djg->j", logliks - at_fit, weighted),
        jnp.einsum("dig,djg->ij", slopes, weighted),
    )
