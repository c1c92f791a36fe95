"""A linear predictor with a named parameter for each column."""

import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array

import tangent as tg

from .._types import Theta

Names = tuple[str, ...]


def require_distinct(names: Iterable[str]) -> None:
    """Of a model's parameters, some of which are named by the user's columns."""
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise tg.ModelError(f"Rename the column {name!r}: a parameter has that name.")


def coefficients(names: Names, others: Sequence[str] = ()) -> dict[str, tg.Range]:
    """A real parameter for each column, and these further positive ones."""
    require_distinct([*dict.fromkeys(names), *others])
    return {name: tg.real() for name in names} | {name: tg.positive() for name in others}


def predictor(theta: Theta, names: Names, matrix: Array) -> Array:
    """The linear predictor. A last column with no name is an offset."""
    if not names:
        return matrix.sum(axis=-1)
    if matrix.shape[-1] - len(names) not in (0, 1):
        raise tg.ModelError(
            f"The design matrix has {matrix.shape[-1]} columns, for {len(names)} coefficients."
        )
    # Apart from the others, a random intercept does not repeat their product at every node.
    terms = [matrix[..., -1]] if matrix.shape[-1] > len(names) else []
    if len(names) > 1:
        terms.append(matrix[..., 1 : len(names)] @ jnp.stack([theta[name] for name in names[1:]]))
    return reduce(operator.add, [*terms, matrix[..., 0] * theta[names[0]]])
