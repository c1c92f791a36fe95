"""Finding a broadcast that a user cannot have meant."""

from typing import Any

import jax

from .._base.errors import ModelError
from .jaxprs import ELEMENTWISE, called, interpret


def check_broadcasts(log_density: Any, y: Any, covariates: Any) -> None:
    """Refuse a column that meets a vector, which silently pairs every value with every other."""
    leaves = jax.tree.leaves((y, covariates))
    lengths = {a.shape[0] for a in leaves if a.shape[1:] == (1,) and a.shape[0] > 1}

    def step(equation: Any, flags: list[bool]) -> list[bool]:
        if (inner := called(equation, custom=True)) is not None:
            return interpret(inner, flags, step, lambda _: False)
        met = {variable.aval.shape for variable in equation.invars}
        for n in lengths if equation.primitive.name in ELEMENTWISE and sum(flags) == 1 else ():
            if {(n, 1), (1, n)} <= met:
                shown = ", ".join(str(leaf.shape) for leaf in leaves)
                raise ModelError(
                    f"`log_density` combines an array of shape ({n}, 1) with one of shape ({n},), "
                    f"which broadcast to ({n}, {n}). The data have the shapes {shown}; flatten "
                    "the column with `.ravel()`."
                )
        return [any(flags)] * len(equation.outvars)

    if lengths:
        count = len(jax.tree.leaves(y))
        flags = [place < count for place in range(len(log_density.in_avals))]
        interpret(log_density, flags, step, lambda _: False)
