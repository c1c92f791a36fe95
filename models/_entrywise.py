"""Derivatives of a costly function that are found once, however many parameters there are."""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

Function = Callable[..., Array]


def _slope(function: Function, place: int, *arguments: Array) -> Array:
    def of_one(own: Array) -> Array:
        return function(*arguments[:place], own, *arguments[place + 1 :])

    return jax.jvp(of_one, (arguments[place],), (jnp.ones_like(arguments[place]),))[1]


def entrywise(function: Function) -> Function:
    """For a function whose each result depends on one entry of each argument."""

    @cache
    def derivative(*places: int) -> Any:
        plain = function
        for place in places:
            plain = partial(_slope, plain, place)
        own: Any = jax.custom_jvp(jax.jit(plain))

        def rule(at: tuple[Array, ...], steps: tuple[Array, ...]) -> tuple[Array, Any]:
            moving = [k for k, step in enumerate(steps) if not isinstance(step, SymbolicZero)]
            return own(*at), sum(steps[k] * derivative(*sorted((*places, k)))(*at) for k in moving)

        own.defjvp(rule, symbolic_zeros=True)
        return own

    @wraps(function)
    def call(*arguments: Any) -> Array:
        return derivative()(*(jnp.asarray(own, float) for own in arguments))

    return call
