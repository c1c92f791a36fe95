"""A sampler for independent counts, by inverting the sum of their mass function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compiler import quickly
from .._base.errors import DataError, ModelError
from .._method.routes import summation, what_rstar_needs
from .._model.data import Data
from .._model.inverse_draws import least_count
from .._model.model import Model
from .._model.problem import Problem, bind

_FEWEST_BLOCKS = 4
_LARGEST_TABLE = 2**25


def _programs(problem: Problem) -> tuple[Any, Any]:
    def masses(data: Data, blocks: jax.Array, x: jax.Array) -> jax.Array:
        return jnp.exp(
            jax.lax.map(
                lambda b: summation.log_masses(problem, data, summation.counts_in(problem, b), x),
                blocks,
            )
        )

    return quickly(partial(summation.extent, problem)), quickly(masses)


def count_table(model: Model, x: np.ndarray, n: Any, covariates: Any) -> tuple[np.ndarray, ...]:
    """The values that can occur, and a row of cumulative probabilities for each observation."""
    refusal = ModelError(
        "The model has no sampler, and one cannot be derived. Supply `sample(key, theta, n)`. "
        + what_rstar_needs(model).partition(" Supply")[0]
    )
    try:
        low = np.nan_to_num(least_count(model), neginf=0.0)
        data = Data(low + np.arange(np.sum(n)) % 2, covariates)
        problem = bind(model, data)
    except (ModelError, DataError) as error:
        raise refusal from error
    if isinstance(n, tuple) or not problem.has_scalar_terms():
        raise refusal
    extent, masses = problem.cached(_programs)
    first, end = np.asarray(extent(data, x))[:2] / summation.BLOCK
    if not (end - first) * summation.BLOCK * n <= _LARGEST_TABLE:
        raise refusal
    # A power of two, so that nearby parameters share compiled code.
    blocks = int(first) + np.arange(max(_FEWEST_BLOCKS, 1 << int(end - first).bit_length()))
    table = np.asarray(masses(data, blocks, x)).reshape(-1, n).T
    table = np.cumsum(np.where(np.repeat(blocks < end, summation.BLOCK), table, 0.0), axis=1)
    values = summation.counts_in(problem, blocks[:, None], np).ravel()
    return values, table / table[:, -1:]


def draw_counts(key: jax.Array, values: jax.Array, table: jax.Array) -> jax.Array:
    """One data set."""
    shares = jax.random.uniform(key, table.shape[:1])
    if table.shape[1] <= 256:
        return values[jnp.sum(table <= shares[:, None], axis=1)]
    return values[jax.vmap(partial(jnp.searchsorted, side="right"))(table, shares)]
