"""Skovgaard's φ: the covariance of the log-likelihood with the score, under the fitted model."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._model.data import Data, ravel, unravel
from ..._model.frequencies import frequencies_of
from ..._model.problem import Problem
from ..._model.sampler import key_from, seed_words, size_argument
from ..._tracing.traced import trailing

_VALUES_PER_BLOCK = 4096
_MOST_KEPT = 2**21  # values


def blocks_of(problem: Problem) -> tuple[int, int]:
    """How many there are, and how many draws each has."""
    count = problem.model.skovgaard_draws
    width = max(1, min(_VALUES_PER_BLOCK // problem.size, count))
    return -(-count // width), width


def drawn(problem: Problem, data: Data, fitted: Array, block: Array) -> Array:
    """One block of data sets from the fit, a row for each."""
    n, theta = problem.cached(size_argument), problem.layout.theta(fitted)
    key, (_, width) = key_from(seed_words(problem.model.skovgaard_seed)), blocks_of(problem)

    def draw(index: Array) -> Array:
        own = jax.random.fold_in(key, index)
        return ravel(problem.programs.sample(own, theta, n, *trailing(data.covariates)))

    return jax.vmap(draw)(block * width + jnp.arange(width))


def are_few(problem: Problem) -> bool:
    """Whether one fit can keep its `draws`, which may cost far more than their likelihoods."""
    return problem.model.skovgaard_draws * problem.size <= _MOST_KEPT


def draws(problem: Problem, data: Data, fitted: Array) -> Array:
    """By block, draw and value."""
    return lax.map(partial(drawn, problem, data, fitted), jnp.arange(blocks_of(problem)[0]))


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, kept: Array, x: Array
) -> tuple[Array, Array]:
    """φ(θ) = cov(ℓ(θ; Y) − ℓ(θ̂; Y), ℓ_θ(θ̂; Y)) (Skovgaard, 1996), and its derivatives.

    Y is drawn under θ̂, unless it has been ``kept``. The seed makes it the same for every θ.
    """
    blocks, width = blocks_of(problem)
    if (frequencies := frequencies_of(data)) is not None:
        # One draw times √f has the covariances of the sum of f independent draws.
        data = data._replace(covariates=data.covariates._replace(frequencies=jnp.sqrt(frequencies)))

    def one(values: Array) -> tuple[Array, Array]:
        y = unravel(values, data.y)
        both = jax.vmap(jax.value_and_grad(problem.log_likelihood), (0, None))
        logliks, gradients = both(jnp.stack([fitted, x]), data._replace(y=y))
        score, slope = gradients @ basis
        return jnp.append(logliks[1] - logliks[0], slope), score

    def add(block: Array, sums: tuple[Any, ...]) -> tuple[Any, ...]:
        values = kept[block] if kept.size else drawn(problem, data, fitted, block)
        left, right = jax.vmap(one)(values)
        return sums[0] + left.T @ right, sums[1] + left.sum(0), sums[2] + right.sum(0)

    start = (jnp.zeros((x.size + 1, x.size)), jnp.zeros(x.size + 1), jnp.zeros(x.size))
    products, left, right = (s / (blocks * width) for s in lax.fori_loop(0, blocks, add, start))
    covariance = products - left[:, None] * right
    return covariance[0], covariance[1:]
