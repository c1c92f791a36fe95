"""Splitting an interest into a scalar and a monotone function of it.

A probability such as Φ(δ) rounds to 1 long before δ loses any digits. Its limits are then found
for δ, and carried over.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.compiler import quickly
from .._model.estimand import Estimand
from .._tracing.jaxprs import apply, interpret
from .._tracing.traced import trace


def _evaluate(closed: Any, leaves: Sequence[Any], cut: Any, value: Any = None) -> tuple[Any, Any]:
    """The result of the equation ``cut``, and the function's if that is replaced by ``value``."""
    seen = []

    def step(equation: Any, arguments: list[Any]) -> list[Any]:
        results = apply(equation, arguments)
        if equation is cut:
            seen.append(results[0].reshape(()))
            return results if value is None else [0 * results[0] + value]
        return results

    (result,) = interpret(closed, leaves, step)
    return seen[0], result.reshape(())


def _bottleneck(closed: Any) -> Any:
    """The first operation whose one result carries all that the function takes from θ."""
    count = len(closed.jaxpr.invars)
    for cut in closed.jaxpr.eqns[:-1]:

        def step(equation: Any, flags: list[bool], cut: Any = cut) -> list[bool]:
            return [any(flags) and equation is not cut] * len(equation.outvars)

        aval = cut.outvars[0].aval
        is_one_number = len(cut.outvars) == 1 and aval.size == 1 and aval.dtype == np.float64
        if is_one_number and not any(interpret(closed, [True] * count, step, lambda _: False)):
            return cut
    return None


def _inner(function: Any, sign: float, theta: Any) -> Any:
    closed = trace(function, "interest", theta)
    return sign * _evaluate(closed, jax.tree.leaves(theta), _bottleneck(closed))[0]


class Link(NamedTuple):
    """The interest as an increasing function of an inner one. ``theta`` is any valid value."""

    interest: Estimand
    theta: Any
    sign: float = 1.0
    ends: tuple[float, float] = (-np.inf, np.inf)  # of the inner values on which it increases

    def _closed(self) -> Any:
        return trace(self.interest.function, "interest", self.interest.layout.shapes)

    @property
    def inner(self) -> Estimand | None:
        """The inner interest, if there is one."""
        if _bottleneck(self._closed()) is None:
            return None
        return Estimand(self.interest.layout, partial(_inner, self.interest.function, self.sign))

    def _outer(self, inner: Any) -> Any:
        closed = self._closed()
        return _evaluate(
            closed, jax.tree.leaves(self.theta), _bottleneck(closed), self.sign * inner
        )[1]

    def forward(self, inner: Any) -> np.ndarray:
        """The interest at these inner values."""
        values = np.nan_to_num(np.ravel(inner), nan=np.nan, posinf=1e300, neginf=-1e300)
        return np.asarray(quickly(jax.vmap(self._outer))(values)).reshape(np.shape(inner))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """By bisection."""

        def solve(value: Any) -> Any:
            def halve(_: Any, ends: Any) -> Any:
                return ends.at[(self._outer(ends.mean()) >= value).astype(int)].set(ends.mean())

            return jax.lax.fori_loop(0, 70, halve, np.array(self.ends))[1]

        return np.asarray(quickly(jax.vmap(solve))(values.ravel())).reshape(values.shape)
