"""Calling a user's sampler."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._errors import ModelError
from ._problem import Problem
from ._tracing import explained, trailing

Size = int | tuple[int, ...]


def call_sampler(sample: Any, key: jax.Array, theta: Any, n: Size, covariates: Any) -> Any:
    """One data set, in float64."""
    with explained("sample"):
        drawn = sample(key, theta, n, *trailing(covariates))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), drawn)


def size_argument(problem: Problem) -> Size:
    """The ``n`` for which the model's sampler gives data like the problem's."""
    wanted = [leaf.shape for leaf in jax.tree.leaves(problem.shapes.y)]
    lengths = tuple(shape[0] if shape else 1 for shape in wanted)
    if problem.model.sample is None:
        return lengths[0]

    def draw(n: Size, covariates: Any) -> Any:
        theta = problem.layout.theta(jnp.zeros(problem.layout.size))
        return call_sampler(problem.model.sample, jax.random.key(0), theta, n, covariates)

    failure = None
    for n in (lengths[0], lengths, int(np.sum(lengths))):
        try:
            drawn = jax.eval_shape(lambda x, n=n: draw(n, x), problem.shapes.covariates)
        except ModelError as error:
            failure = failure or error
            continue
        if [leaf.shape for leaf in jax.tree.leaves(drawn)] == wanted:
            return n
    raise failure or ModelError(f"`sample` does not return arrays shaped like y, {wanted}.")
