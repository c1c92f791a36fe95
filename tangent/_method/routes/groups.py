"""Skovgaard's φ for independent groups: Σ_g cov(ℓ_g(θ; Y_g), ∂ℓ_g(θ̂; Y_g)).

Taking it group by group removes the noise of the cross terms. The draws and their scores are
found once, and serve every θ.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.censored import Censored
from ..._model.data import Data, ravel, unravel
from ..._model.first_use import first_use
from ..._model.problem import Problem
from ..._model.sampler import call_sampler, key_from, seed_words
from ..._model.tracing import trailing
from ..arrays import along

_VALUES_PER_BLOCK = 4096


def draw_count(problem: Problem) -> int:
    """Of each group."""
    return problem.model._grouping().draws


def _over_draws(problem: Problem, function: Any, draws: Any) -> Any:
    """In equal blocks, so that memory does not grow with their number."""
    count = draw_count(problem)
    width = max(
        k
        for k in range(1, count + 1)
        if k == 1 or (not count % k and k * problem.size <= _VALUES_PER_BLOCK)
    )
    return lax.map(function, draws, batch_size=width)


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


def _complete_sampler(problem: Problem) -> Any:
    model = problem.first_use.model
    return (
        first_use(model.uncensored()).sample
        if isinstance(model, Censored)
        else problem.first_use.sample
    )


def _terms(problem: Problem, data: Data, y: Array, x: Array) -> Array:
    return ravel(problem.summands(x, data._replace(y=unravel(y, data.y))))


def directions(problem: Problem, data: Data, x: Array, basis: Array, careful: bool) -> Array:
    """A row for each draw: its y, and then each group's log-likelihood and centred score."""
    model, theta = problem.first_use.model, problem.layout.theta(x)
    sample, n = problem.cached(_complete_sampler), len(model._grouping().codes)

    def one(index: Array) -> tuple[Array, ...]:
        first, second = jax.random.split(
            jax.random.fold_in(key_from(seed_words(model.skovgaard_seed)), index)
        )
        y = call_sampler(sample, first, theta, n, data.covariates)
        if isinstance(model, Censored) and model.scheme is not None:
            y = tuple(model.scheme(second, y, *trailing(data.covariates)))
        elif isinstance(model, Censored):
            y = _censored_alike(y, *data.y)
        return ravel(y), *along(partial(_terms, problem, data, ravel(y)), x, basis)

    y, logliks, scores = _over_draws(problem, one, jnp.arange(draw_count(problem)))
    return jnp.hstack([y, logliks, (scores - scores.mean(axis=0)).reshape(len(y), -1)])


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, draws: Array, x: Array
) -> tuple[Array, Array]:
    """φ at ``x``, and its derivatives."""

    def one(row: Array) -> Array:
        y, fitted_logliks, scores = jnp.split(row, np.cumsum([problem.size, problem.term_count]))
        logliks, slopes = along(partial(_terms, problem, data, y), x, basis)
        changes = jnp.vstack([logliks - fitted_logliks, slopes])
        return jnp.sum(changes[:, None] * scores.reshape(x.size, -1), axis=-1)

    def at_the_estimate() -> Array:
        scores = draws[:, problem.size + problem.term_count :].reshape(len(draws), x.size, -1)
        return jnp.vstack(
            [jnp.zeros(x.size), jnp.einsum("dig,djg->ij", scores, scores) / len(draws)]
        )

    covariance = lax.cond(
        jnp.all(x == fitted), at_the_estimate, lambda: _over_draws(problem, one, draws).mean(axis=0)
    )
    return covariance[0], covariance[1:]
