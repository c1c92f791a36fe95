"""Calling a user's sampler."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import ModelError
from .._tracing.traced import trailing
from .problem import Problem

Size = int | tuple[int, ...]


ALGORITHM = "threefry2x32"


def key_from(words: Any) -> jax.Array:
    """The key of two 32-bit words, whatever JAX's default generator is."""
    return jax.random.wrap_key_data(words, impl=ALGORITHM)


def seed_words(seed: int) -> np.ndarray:
    """The two words of a seed."""
    return np.array(divmod(seed % 2**64, 2**32), np.uint32)


def call_sampler(sample: Any, key: jax.Array, theta: Any, n: Size, covariates: Any) -> Any:
    """One data set from a `Traced` sampler."""
    arguments = (key, theta, n, *trailing(covariates))
    sample.trace(*arguments)
    return sample(*arguments)


def size_argument(problem: Problem) -> Size:
    """The ``n`` for which the model's sampler gives data like the problem's."""
    wanted = [leaf.shape for leaf in jax.tree.leaves(problem.shapes.y)]
    lengths = tuple(shape[0] if shape else 1 for shape in wanted)
    if problem.model.sample is None:
        return lengths[0]

    def draw(n: Size, covariates: Any) -> Any:
        theta = problem.layout.theta(jnp.zeros(problem.layout.size))
        return call_sampler(problem.first_use.sample, key_from(seed_words(0)), theta, n, covariates)

    failure = None
    # The last is for data that are one draw of a vector.
    for n in (lengths[0], lengths, int(np.sum(lengths)), ()):
        try:
            drawn = jax.eval_shape(lambda x, n=n: draw(n, x), problem.shapes.covariates)
        except ModelError as error:
            failure = failure or error
            continue
        if [leaf.shape for leaf in jax.tree.leaves(drawn)] == wanted:
            return n
    raise failure or ModelError(f"`sample` does not return arrays shaped like y, {wanted}.")
