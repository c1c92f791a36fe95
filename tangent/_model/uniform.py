"""Running a function on arrays whose entries are all equal, at the cost of one entry."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .jaxprs import ELEMENTWISE, apply, called, interpret, is_function
from .special import log_beta, log_gamma

_SPECIAL: dict[str, Any] = {"log_gamma": log_gamma, "log_beta": log_beta}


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
        name, inner = equation.primitive.name, called(equation, custom=True)
        if name in ELEMENTWISE:
            return apply(equation, values)
        if name == "broadcast_in_dim":
            return values
        for own, special in _SPECIAL.items():
            if inner is not None and is_function(inner, own, "tangent"):
                return [special(*values)]
    return apply(equation, _spread(values, equation.invars))


def at_equal_values(function: Callable[[Any], Any], like: Any, value: Any) -> list[Any]:
    """The leaves of ``function(y)``, for a ``y`` shaped ``like`` that holds only ``value``."""
    closed = jax.make_jaxpr(function)(like)
    results = interpret(closed, [value] * len(closed.jaxpr.invars), _step)
    return _spread(results, closed.jaxpr.outvars)
