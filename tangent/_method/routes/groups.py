"""Skovgaard's φ for independent groups: Σ_g cov(ℓ_g(θ; Y_g), ∂ℓ_g(θ̂; Y_g)).

Taking it group by group removes the noise of the cross terms. The draws and their scores are
found once, and serve every θ.

Where the information grows with the effects, as for counts, a few draws hold most of it, and their
noise does not average out. So draws come in pairs, at opposite quantiles, whose noise cancels.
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
from ..._model.inverse_draws import least_count
from ..._model.problem import Problem
from ..._model.sampler import key_from, seed_words
from ..._tracing.traced import explained, trailing
from ..arrays import along
from .lattice import Lattice, lattice_of, next_prime
from .quantiles import quantiles

_VALUES_PER_BLOCK = 2**13
# About so many pairs of groups are drawn in all, within these limits for each group.
_PAIRS_OF_COUNTS, _PAIRS, _FEWEST_PAIRS, _MOST_PAIRS = 400, 800, 23, 500
_NEGLIGIBLE_WEIGHT = 2e-3  # of a group's draws, which may be too extreme to compute


def draw_count(problem: Problem) -> int:
    """Of each group."""
    total = _PAIRS_OF_COUNTS if problem.model.discrete and _can_invert(problem) else _PAIRS
    return 2 * next_prime(np.clip(total // problem.term_count, _FEWEST_PAIRS, _MOST_PAIRS))


def _in_blocks(problem: Problem, function: Callable[..., Any], *draws: Any) -> Any:
    """``function`` of a few draws at a time, so that memory does not grow with their number."""
    count = len(draws[0])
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


def _complete(problem: Problem) -> Any:
    model: Any = problem.first_use.model
    return model.uncensored() if isinstance(model, Censored) else model


def _keys(problem: Problem, index: Array) -> Array:
    """Of one draw: for its values, and for their censoring."""
    seed = seed_words(problem.model.skovgaard_seed)
    return jax.random.split(jax.random.fold_in(key_from(seed), index))


def _observed(problem: Problem, data: Data, index: Array, y: Any) -> Array:
    """A complete draw, censored as the data were."""
    model = problem.first_use.model
    if isinstance(model, Censored) and model.scheme is not None:
        y = tuple(model.scheme(_keys(problem, index)[1], y, *trailing(data.covariates)))
    elif isinstance(model, Censored):
        y = _censored_alike(y, *data.y)
    return ravel(y).astype(float)


def _sampled(problem: Problem, data: Data, x: Array, lattice: Lattice) -> tuple[Array, Any]:
    """A row for each draw, and its weight in each group."""
    theta, covariates = problem.layout.theta(x), trailing(data.covariates)

    def one(index: Array, u: Array) -> Array:
        with explained("sample"):
            y = _complete(problem).draw_given(_keys(problem, index)[0], theta, covariates, u)
        return _observed(problem, data, index, y)

    indices = np.arange(len(lattice.effects))
    return _in_blocks(problem, jax.vmap(one), indices, lattice.effects), lattice.weights


def _inverted(
    problem: Problem, data: Data, x: Array, lattice: Lattice, any_size: bool
) -> tuple[Array, Any]:
    """The same from quantiles, which spread more evenly than a sampler's and need no compiling."""
    model, theta = _complete(problem), problem.layout.theta(x)
    grouping = model.grouping

    def pairs(shares: Array, effects: Array) -> Array:
        def log_densities(y: Array) -> Array:
            def given(y: Array, u: Array) -> Array:
                return model.terms_given(y, theta, trailing(data.covariates), u)

            return jax.vmap(given, (0 if y.ndim else None, 0))(y, effects)

        both = jnp.stack([shares, 1 - shares])
        return quantiles(model, log_densities, both, any_size).swapaxes(0, 1)

    y = _in_blocks(problem, pairs, lattice.shares, lattice.effects).reshape(-1, len(grouping.codes))
    lost = jax.vmap(grouping.totals)(jnp.isnan(y).astype(float)) > 0
    weights = jnp.where(lost, 0.0, lattice.weights.repeat(2, axis=0) / 2)
    total = jnp.sum(weights, axis=0)
    observed = jax.vmap(partial(_observed, problem, data))(jnp.arange(len(y)), y)
    # The data stand in for what was lost, with no weight.
    lost = jnp.tile(jnp.isnan(y), observed.shape[1] // y.shape[1])
    weights = weights / jnp.where(total > 1 - _NEGLIGIBLE_WEIGHT, total, np.nan)
    return jnp.where(lost, ravel(data.y), observed), weights


def _can_invert(problem: Problem) -> bool:
    model, y = problem.model, problem.shapes.y
    is_vector = getattr(y[0] if isinstance(model, Censored) else y, "ndim", 0) == 1
    model = _complete(problem)
    return is_vector and (not model.discrete or np.isfinite(least_count(model)))


def _terms(problem: Problem, data: Data, y: Array, x: Array) -> Array:
    return ravel(problem.summands(x, data._replace(y=unravel(y, data.y))))


def _expanded(problem: Problem, data: Data, x: Array, basis: Array, y: Array) -> Any:
    """Each group's log-likelihood and its derivatives, for each of these draws."""
    return jax.vmap(lambda y: along(partial(_terms, problem, data, y), x, basis))(y)


def tries(problem: Problem) -> int:
    """The draws are quantiles of small counts, if they are counts; then any quantiles; and last
    the sampler's."""
    return 1 + _can_invert(problem) * (1 + problem.model.discrete)


def directions(problem: Problem, data: Data, x: Array, basis: Array, care: int) -> Array:
    """A row for each draw: its y, and each group's weight, log-likelihood and centred score."""
    grouping, seed = _complete(problem).grouping, problem.model.skovgaard_seed
    count = draw_count(problem)
    if care < tries(problem) - 1:
        lattice = lattice_of(grouping, count // 2, seed, uses_shares=True)
        y, weights = _inverted(problem, data, x, lattice, any_size=care > 0)
    else:
        y, weights = _sampled(
            problem, data, x, lattice_of(grouping, count, seed, uses_shares=False)
        )
    logliks, scores = _in_blocks(problem, partial(_expanded, problem, data, x, basis), y)
    scores = scores - jnp.sum(weights[:, None] * scores, axis=0)
    return jnp.hstack([y, weights, logliks, scores.reshape(len(y), -1)])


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
