"""Cutting a traced function at the one number that carries all it takes from its arguments."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .jaxprs import apply, interpret


class Bottleneck(NamedTuple):
    """A function with one result, and the operation at which it is cut."""

    closed: Any
    cut: Any

    def run(self, arguments: Any, value: Any = None) -> tuple[Any, Any]:
        """The number at the cut, and the function's result if that is replaced by ``value``."""
        seen = []

        def step(equation: Any, given: list[Any]) -> list[Any]:
            results = apply(equation, given)
            if equation is self.cut:
                seen.append(results[0].reshape(()))
                return results if value is None else [0 * results[0] + value]
            return results

        (result,) = interpret(self.closed, jax.tree.leaves(arguments), step)
        return seen[0], result.reshape(())


def bottleneck_of(closed: Any) -> Bottleneck:
    """The first. Its ``cut`` is None if there is none."""
    count = len(closed.in_avals)
    for cut in closed.eqns[:-1]:

        def step(equation: Any, flags: list[bool], cut: Any = cut) -> list[bool]:
            return [any(flags) and equation is not cut] * len(equation.outvars)

        aval = cut.outvars[0].aval
        is_one_number = len(cut.outvars) == 1 and aval.size == 1 and aval.dtype == np.float64
        if is_one_number and not any(interpret(closed, [True] * count, step, lambda _: False)):
            return Bottleneck(closed, cut)
    return Bottleneck(closed, None)
