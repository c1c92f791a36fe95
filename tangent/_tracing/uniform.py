"""Running a function on arrays whose entries are all equal, at the cost of one entry."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .jaxprs import ELEMENTWISE, apply, called, interpret
from .special import special_of


def _spread(values: list[Any], variables: Any) -> list[Any]:
    return [
        value if np.shape(value) == v.aval.shape else jnp.broadcast_to(value, v.aval.shape)
        for value, v in zip(values, variables, strict=True)
    ]


def _step(equation: Any, values: list[Any]) -> list[Any]:
    """One operation, where a scalar stands for an array that is full of it."""
    if (inner := called(equation)) is not None:
        return interpret(inner, values, _step)
    if not any(map(np.ndim, values)):
        name = equation.primitive.name
        if name in ELEMENTWISE:
            return apply(equation, values)
        if name == "broadcast_in_dim":
            return values
        if special := special_of(equation):
            return [special(*values)]
    return apply(equation, _spread(values, equation.invars))


def at_equal_values(function: Callable[[Any], Any], like: Any, value: Any) -> list[Any]:
    """The leaves of ``function(y)``, for a ``y`` shaped ``like`` that holds only ``value``."""
    closed = jax.make_jaxpr(function)(like)
    results = interpret(closed, [value] * len(closed.jaxpr.invars), _step)
    return _spread(results, closed.jaxpr.outvars)
