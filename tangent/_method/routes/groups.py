"""Skovgaard's φ for independent groups: Σ_g cov(ℓ_g(θ; Y_g), ∂ℓ_g(θ̂; Y_g)).

Taking it group by group removes the noise of the cross terms. The draws and their scores are
found once, and serve every θ.

Where the information grows with the effects, as for counts, a few draws hold most of it, and their
noise does not average out. So draws come in pairs, at opposite quantiles, whose noise cancels.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.data import Data, ravel
from ..._model.law import Law, least_count
from ..._model.problem import Problem
from ..._model.sampler import key_from, seed_words
from ..._tracing.traced import explained, trailing
from ..arrays import Namespace, along
from .lattice import Lattice, lattice_of, next_prime

_VALUES_PER_BLOCK = 2**13
_FEWEST_BLOCKS = 4  # of quantiles, so that small counts do not wait for the sums of large ones
# About so many pairs of groups are drawn in all, within these limits for each group.
_PAIRS_OF_COUNTS, _PAIRS, _FEWEST_PAIRS, _MOST_PAIRS = 400, 800, 23, 500
_LARGEST_INFORMATION_RATIO = 5.0
_NEGLIGIBLE_WEIGHT = 2e-3  # of a group's draws, which may be too extreme to compute


def draw_count(problem: Problem, richness: int = 1) -> int:
    """Of each group. ``richness`` multiplies the number in all."""
    total = _PAIRS_OF_COUNTS if problem.model.discrete and _can_invert(problem) else _PAIRS
    pairs = richness * min(total // problem.term_count, _MOST_PAIRS)
    return 2 * next_prime(max(pairs, _FEWEST_PAIRS))


def table_size(problem: Problem) -> int:
    """How many values the directions have."""
    return draw_count(problem) * (problem.size + problem.term_count * (2 + problem.layout.size))


def _in_blocks(problem: Problem, function: Callable[..., Any], *draws: Any, fewest: int = 1) -> Any:
    """``function`` of a few draws at a time, so that memory does not grow with their number."""
    count = len(draws[0])
    blocks = min(count, max(fewest, -(-count * problem.size // _VALUES_PER_BLOCK)))
    if blocks == 1:
        return function(*draws)
    places = np.arange(blocks * -(-count // blocks)).reshape(blocks, -1).clip(max=count - 1)
    found = lax.map(lambda own: function(*own), [table[places] for table in draws])
    return jax.tree.map(lambda a: a.reshape(places.size, *a.shape[2:])[:count], found)


def _complete(problem: Problem) -> Any:
    return problem.model._complete()


def _keys(problem: Problem, index: Array) -> Array:
    """Of one draw: for its values, and for their censoring."""
    seed = seed_words(problem.model.skovgaard_seed)
    return jax.random.split(jax.random.fold_in(key_from(seed), index))


def _observed(problem: Problem, data: Data, index: Array, y: Any) -> Array:
    """A complete draw, censored as the data were."""
    return ravel(problem.model._observed_like(_keys(problem, index)[1], y, data)).astype(float)


def _sampled(problem: Problem, data: Data, x: Array, lattice: Lattice) -> tuple[Array, Any]:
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
    """Quantiles spread more evenly than a sampler's and need no compiling."""
    model, theta = _complete(problem), problem.layout.theta(x)
    grouping = model.grouping

    def pairs(shares: Array, effects: Array) -> Array:
        def log_densities(y: Array, theta: Any) -> Array:
            def given(y: Array, u: Array) -> Array:
                return model.terms_given(y, theta, trailing(data.covariates), u)

            return jax.vmap(given, (0 if y.ndim else None, 0))(y, effects)

        both = jnp.stack([shares, 1 - shares])
        return Law.of(model, log_densities, theta).quantiles(both, any_size).swapaxes(0, 1)

    y = _in_blocks(problem, pairs, lattice.shares, lattice.effects, fewest=_FEWEST_BLOCKS)
    y = y.reshape(-1, len(grouping.codes))
    lost = jax.vmap(grouping.totals)(jnp.isnan(y).astype(float)) > 0
    weights = jnp.where(lost, 0.0, lattice.weights.repeat(2, axis=0) / 2)
    total = jnp.sum(weights, axis=0)
    observed = jax.vmap(partial(_observed, problem, data))(jnp.arange(len(y)), y)
    # The data stand in for what was lost, with no weight.
    lost = jnp.tile(jnp.isnan(y), observed.shape[1] // y.shape[1])
    weights = weights / jnp.where(total > 1 - _NEGLIGIBLE_WEIGHT, total, np.nan)
    return jnp.where(lost, ravel(data.y), observed), weights


def _can_invert(problem: Problem) -> bool:
    model = _complete(problem)
    is_vector = getattr(problem.complete_shapes.y, "ndim", 0) == 1
    return is_vector and (not model.discrete or bool(np.isfinite(least_count(model))))


def tries(problem: Problem) -> int:
    """The draws are quantiles of small counts, if they are counts; then any quantiles; and last
    the sampler's."""
    return 1 + _can_invert(problem) * (1 + problem.model.discrete)


def draws(care: int, richness: int, problem: Problem, data: Data, x: Array) -> tuple[Array, Any]:
    """A row for each draw, and its weight in each group."""
    grouping, seed = _complete(problem).grouping, problem.model.skovgaard_seed
    count = draw_count(problem, richness)
    if care < tries(problem) - 1:
        lattice = lattice_of(grouping, count // 2, seed, uses_shares=True)
        return _inverted(problem, data, x, lattice, any_size=care > 0)
    return _sampled(problem, data, x, lattice_of(grouping, count, seed, uses_shares=False))


def expanded(problem: Problem, data: Data, x: Array, basis: Array) -> tuple[Array, Array]:
    """Each group's log-likelihood, and a row of derivatives for each column of the basis."""
    return along(partial(problem.summands, data=data), x, basis)


class Draws(NamedTuple):
    """With each group's weight, log-likelihood and centred score at the estimate."""

    y: Any
    weights: Any
    logliks: Any
    scores: Any

    @classmethod
    def from_table(cls, xp: Namespace, problem: Problem, table: Any) -> "Draws":
        """The inverse of `table_of`."""
        *others, scores = xp.split(table, problem.size + problem.term_count * np.arange(3), axis=-1)
        return cls._make([*others, scores.reshape(*table.shape[:-1], -1, problem.term_count)])


def table_of(xp: Namespace, y: Any, weights: Any, logliks: Any, scores: Any) -> Any:
    """The directions, which are `Draws` with a row for each."""
    scores = scores - xp.sum(weights[..., None, :] * scores, axis=-3, keepdims=True)
    return xp.concatenate([y, weights, logliks, scores.reshape(*y.shape[:-1], -1)], axis=-1)


def covariances(xp: Namespace, own: Draws, logliks: Any, slopes: Any) -> tuple[Any, Any]:
    """φ(θ) = Σ_g cov(ℓ_g(θ; Y_g) − ℓ_g(θ̂; Y_g), ∂ℓ_g(θ̂; Y_g)), and its derivatives.

    This is Skovgaard's (1996), as a weighted mean over the draws. They are `expanded` at θ.
    """
    weighted = own.weights[..., None, :] * own.scores
    return (
        xp.einsum("...dg,...djg->...j", logliks - own.logliks, weighted),
        xp.einsum("...dig,...djg->...ij", slopes, weighted),
    )


def are_untypical(slopes: np.ndarray) -> np.ndarray:
    """Given φ_θ at the estimates. That is the expected information, where the observed is one."""
    ratios = np.linalg.eigvalsh(slopes)
    return np.maximum(ratios[..., -1], 1 / ratios[..., 0]) > _LARGEST_INFORMATION_RATIO


def _each_expanded(problem: Problem, data: Data, x: Array, basis: Array, y: Array) -> Any:
    def one(y: Array) -> Any:
        return expanded(problem, data.at(y), x, basis)

    return _in_blocks(problem, jax.vmap(one), y)


def directions(problem: Problem, data: Data, x: Array, basis: Array, care: int) -> Array:
    """Those parts together, for traced code."""
    y, weights = draws(care, 1, problem, data, x)
    return table_of(jnp, y, weights, *_each_expanded(problem, data, x, basis, y))


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, table: Array, x: Array
) -> tuple[Array, Array]:
    """Likewise."""
    own = Draws.from_table(jnp, problem, table)
    elsewhere = partial(_each_expanded, problem, data, x, basis, own.y)
    found = lax.cond(jnp.all(x == fitted), lambda: (own.logliks, own.scores), elsewhere)
    return covariances(jnp, own, *found)
