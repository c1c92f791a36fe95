"""A sampler for independent counts, by inverting the sum of their mass function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import DataError, ModelError
from .._method.routes import SUMMATION, summation, what_rstar_needs
from .._model.data import Data, alone
from .._model.law import least_count
from .._model.model import Model
from .._model.problem import Problem, bind
from .._stepwise.likelihood import Likelihood

_FEWEST_BLOCKS = 4
_LARGEST_TABLE = 2**25


def _masses(problem: Problem, data: Data, counts: jax.Array, x: jax.Array) -> jax.Array:
    return jnp.exp(summation.log_masses(problem, data, counts, x))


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
    likelihood, sets = Likelihood(problem, alone(data), SUMMATION), np.zeros(1, int)
    extent = likelihood.directions(sets, x[None], np.eye(x.size)[None])
    first, end = extent[0, :2] / summation.BLOCK
    if not (end - first) * summation.BLOCK * n <= _LARGEST_TABLE:
        raise refusal
    # A power of two, so that nearby parameters share compiled code.
    blocks = int(first) + np.arange(max(_FEWEST_BLOCKS, 1 << int(end - first).bit_length()))
    values = summation.counts_in(problem, blocks[:, None], np)
    points = np.tile(x, (len(blocks), 1))
    table = likelihood.run(_masses, sets.repeat(len(blocks)), values, points).reshape(-1, n).T
    table = np.cumsum(np.where(np.repeat(blocks < end, summation.BLOCK), table, 0.0), axis=1)
    return values.ravel(), table / table[:, -1:]


def draw_counts(key: jax.Array, values: jax.Array, table: jax.Array) -> jax.Array:
    """One data set."""
    shares = jax.random.uniform(key, table.shape[:1])
    if table.shape[1] <= 256:
        return values[jnp.sum(table <= shares[:, None], axis=1)]
    return values[jax.vmap(partial(jnp.searchsorted, side="right"))(table, shares)]
