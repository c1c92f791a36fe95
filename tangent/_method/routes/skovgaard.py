"""Skovgaard's φ: the covariance of the log-likelihood with the score, under the fitted model."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._model.data import Data
from ..._model.problem import Problem
from ..._model.sampler import call_sampler, key_from, seed_words, size_argument

_VALUES_PER_BLOCK = 4096


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, _: Array, x: Array
) -> tuple[Array, Array]:
    """φ(θ) = cov(ℓ(θ; Y) − ℓ(θ̂; Y), ℓ_θ(θ̂; Y)) (Skovgaard, 1996), and its derivatives.

    Y is drawn under θ̂. The seed makes the draws the same for every θ.
    """
    model = problem.model
    n, theta = problem.cached(size_argument), problem.layout.theta(fitted)
    width = max(1, min(_VALUES_PER_BLOCK // problem.size, model.skovgaard_draws))
    blocks = -(-model.skovgaard_draws // width)
    seed = seed_words(model.skovgaard_seed)

    def draw(index: Array, theta: Any, covariates: Any) -> Any:
        key = jax.random.fold_in(key_from(seed), index)
        return call_sampler(problem.first_use.sample, key, theta, n, covariates)

    def one(index: Array) -> tuple[Array, Array]:
        y = draw(index, theta, data.covariates)
        both = jax.vmap(jax.value_and_grad(problem.log_likelihood), (0, None))
        logliks, gradients = both(jnp.stack([fitted, x]), data._replace(y=y))
        score, slope = gradients @ basis
        return jnp.append(logliks[1] - logliks[0], slope), score

    def add(block: Array, sums: tuple[Any, ...]) -> tuple[Any, ...]:
        left, right = jax.vmap(one)(block * width + jnp.arange(width))
        return sums[0] + left.T @ right, sums[1] + left.sum(0), sums[2] + right.sum(0)

    start = (jnp.zeros((x.size + 1, x.size)), jnp.zeros(x.size + 1), jnp.zeros(x.size))
    products, left, right = (s / (blocks * width) for s in lax.fori_loop(0, blocks, add, start))
    covariance = products - left[:, None] * right
    return covariance[0], covariance[1:]
