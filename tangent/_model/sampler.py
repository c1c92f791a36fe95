"""Calling a user's sampler."""

from functools import cache
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._tracing.traced import trailing
from .combine import parts_to_draw
from .data import call_with
from .problem import Problem

Size = int | tuple[int, ...]


ALGORITHM = "threefry2x32"


def key_from(words: Any) -> jax.Array:
    """The key of two 32-bit words, whatever JAX's default generator is."""
    return jax.random.wrap_key_data(words, impl=ALGORITHM)


@cache
def key_shape() -> Any:
    """Of such a key, for tracing."""
    return jax.eval_shape(key_from, seed_words(0))


def seed_words(seed: int) -> np.ndarray:
    """The two words of a seed."""
    return np.array(divmod(seed % 2**64, 2**32), np.uint32)


def size_argument(problem: Problem) -> Size:
    """The ``n`` for which the model's sampler gives data like the problem's."""
    wanted, sizes = jax.tree.leaves(problem.shapes.y), call_with(problem.shapes).sizes
    if (sample := problem.programs.sample) is None:
        return sizes[1 if parts_to_draw(problem.model) else 0]
    failure, covariates = None, trailing(problem.shapes.covariates)
    for n in sizes:
        try:
            drawn = sample.recorded(key_shape(), problem.layout.shapes, n, *covariates).shapes
        except ModelError as error:
            failure = failure or error
            continue
        if [leaf.shape for leaf in jax.tree.leaves(drawn)] == [leaf.shape for leaf in wanted]:
            return n
    shapes = [leaf.shape for leaf in wanted]
    raise failure or ModelError(f"`sample` does not return arrays shaped like y, {shapes}.")
