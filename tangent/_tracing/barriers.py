"""Keeping XLA from computing a costly value again for each place that it is broadcast to.

On a CPU it fuses a chain of operations into whatever reads the result. A digamma of one parameter
is then found anew for every observation and every direction.
"""

from functools import partial
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import jaxprs_in_params

from .jaxprs import ELEMENTWISE, apply, called, equations_of, interpret, run_inside

_COSTLY = frozenset(
    """cos div erf erfc exp expm1 integer_pow lgamma log log1p logistic pow rsqrt sin sqrt tan
    tanh""".split()
)
_WORTH_STORING = 8  # plain operations, which one of those is taken to cost
_TINY = 128  # values in the largest array of a loop
_BROADCASTING = ELEMENTWISE | {"broadcast_in_dim"}
_FUSED = _BROADCASTING | {"concatenate", "reshape", "slice", "squeeze", "transpose"}


def _is_tiny_loop(equation: Any, rows: int) -> bool:
    """XLA makes one quick kernel of such a loop, which cannot hold a barrier."""
    bodies = jaxprs_in_params(equation.params)
    sizes = (v.aval.size for body in bodies for own in equations_of(body) for v in own.outvars)
    return equation.primitive.name in ("scan", "while") and rows * max(sizes, default=0) < _TINY


def run_with_barriers(closed: Any, arguments: list[Any], rows: int = 1) -> list[Any]:
    """Run a traced function that will be differentiated no further, but mapped over ``rows``."""
    # By the id of a value. Each is held, so that its id stays its own.
    costs: dict[int, tuple[int, Any]] = {}
    stored: dict[int, Any] = {}

    def cost_of(value: Any) -> int:
        return costs.get(id(value), (0,))[0]

    def step(equation: Any, values: list[Any]) -> list[Any]:
        if (inner := called(equation, custom=True)) is not None:
            return interpret(inner, values, step)
        name, size = equation.primitive.name, equation.outvars[0].aval.size
        for value in values if name in _BROADCASTING else ():
            if (
                id(value) not in stored
                and cost_of(value) >= _WORTH_STORING
                and np.size(value) < size
            ):
                stored[id(value)] = lax.optimization_barrier(value)
        values = [stored.get(id(value), value) for value in values]
        if _is_tiny_loop(equation, rows):
            return apply(equation, values)
        inside = partial(run_with_barriers, rows=rows)
        results = run_inside(inside, equation, values) or apply(equation, values)
        if name in _FUSED:
            own = _WORTH_STORING if name in _COSTLY else int(name in ELEMENTWISE)
            costs[id(results[0])] = own + sum(map(cost_of, values)), results[0]
        return results

    return interpret(closed, arguments, step)
