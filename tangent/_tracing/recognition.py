"""Knowing a function in a trace by its operations.

A name will not do: `jax.grad` and `jax.vmap` keep the name of the function that they transform.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from .formula import key_of
from .jaxprs import called, interpret

_MOST_PATTERNS = 64


@lru_cache(_MOST_PATTERNS)
def _pattern(function: Callable[..., Any], avals: tuple[Any, ...]) -> Any:
    with jax.enable_x64(True):
        return jax.make_jaxpr(function)(*avals)


def _changes_nothing(equation: Any) -> bool:
    """Of the values, once they are broadcast by NumPy's rules."""
    name = equation.primitive.name
    if name not in ("broadcast_in_dim", "convert_element_type"):
        return False
    before, after = equation.invars[0].aval, equation.outvars[0].aval
    last = tuple(range(after.ndim - before.ndim, after.ndim))
    axes = tuple(equation.params.get("broadcast_dimensions", last))
    return before.dtype == after.dtype and axes == last


class Terms:
    """Numbers for values. Two values get the same if the same operations make them from the same
    arguments, so that they are equal once broadcast, and so are their derivatives."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}

    def _number(self, key: Hashable) -> int:
        return self._numbers.setdefault(key, len(self._numbers))

    def constant(self, value: Any) -> int:
        """An array, or a value of an outer trace, is like no other."""
        is_plain = not isinstance(value, jax.Array) and np.ndim(value) == 0
        return self._number(repr(np.asarray(value).item()) if is_plain else id(value))

    def unknown(self, variable: Any) -> int:
        """Of a variable of a trace, however it was made."""
        is_known = isinstance(variable, Literal)
        return self.constant(variable.val) if is_known else self._number(id(variable))

    def of_results(self, equation: Any, arguments: Sequence[int]) -> list[int]:
        """Of one operation."""
        if _changes_nothing(equation):
            return list(arguments)
        if (inner := called(equation, custom=True)) is None:
            settings = tuple((name, key_of(own)) for name, own in equation.params.items())
            key: Hashable = equation.primitive, settings, *arguments
        else:
            results = interpret(inner, arguments, self.of_results, self.constant)
            if called(equation) is not None:
                return results
            # Where a function was written stands for its own rule of differentiation.
            key = equation.primitive, inner.jaxpr.debug_info.func_src_info, *results
        return [self._number((key, k, v.aval.dtype)) for k, v in enumerate(equation.outvars)]

    def of_call(
        self, function: Callable[..., Any], avals: Sequence[Any], arguments: Sequence[int]
    ) -> list[int]:
        """Of what the function makes of such arguments."""
        return interpret(
            _pattern(function, tuple(avals)), arguments, self.of_results, self.constant
        )


def is_call_of(equation: Any, function: Any, count: int) -> bool:
    """Whether this operation gives what an elementwise function gives of its ``count`` arguments,
    in double precision. The name only spares us from comparing every call."""
    inner, names = called(equation, custom=True), (function.__name__, f"_{function.__name__}")
    if inner is None or inner.jaxpr.debug_info.func_name not in names:
        return False
    avals = [variable.aval for variable in equation.invars]
    if len(avals) != count or any(aval.dtype != np.float64 for aval in avals):
        return False
    try:
        shape = np.broadcast_shapes(*(aval.shape for aval in avals))
    except ValueError:  # as under `vmap`
        return False
    terms = Terms()
    arguments = list(map(terms.unknown, inner.jaxpr.invars))
    return [v.aval.shape for v in equation.outvars] == [shape] and (
        terms.of_results(equation, arguments) == terms.of_call(function, avals, arguments)
    )
