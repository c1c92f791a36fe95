"""Splitting an interest into a scalar and a monotone function of it.

A probability such as Φ(δ) rounds to 1 long before δ loses any digits. Its limits are then found
for δ, and carried over.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.compiler import quickly
from .._base.status import OK, Status
from .._model.estimand import Estimand
from .._stepwise.batch import Batch
from .._tracing.bottleneck import Bottleneck, bottleneck_of
from .._tracing.traced import trace

_FEWEST_DIGITS = 1e-7  # a standard error below this share of the estimate may be saturation
_LINKED_ERRORS = np.linspace(-40.0, 40.0, 161)


def _inner(function: Any, sign: float, theta: Any) -> Any:
    return sign * bottleneck_of(trace(function, "interest", theta)).run(theta)[0]


class Link(NamedTuple):
    """The interest as an increasing function of an inner one. ``theta`` is any valid value."""

    interest: Estimand
    theta: Any
    sign: float = 1.0
    ends: tuple[float, float] = (-np.inf, np.inf)  # of the inner values on which it increases

    def _bottleneck(self) -> Bottleneck:
        return bottleneck_of(trace(self.interest.function, "interest", self.interest.layout.shapes))

    @property
    def inner(self) -> Estimand | None:
        """The inner interest, if there is one."""
        if self._bottleneck().cut is None:
            return None
        return Estimand(self.interest.layout, partial(_inner, self.interest.function, self.sign))

    def _outer(self, inner: Any) -> Any:
        return self._bottleneck().run(self.theta, self.sign * inner)[1]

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


def unsaturated(batch: Batch) -> tuple[Batch, Link | None]:
    """If the interest has rounded to its bound, the fit of its argument instead."""
    fit, problem = batch.fit, batch.problem
    # A difference such as 1 - Φ has the digits of a number near one, however small it is.
    size = abs(fit.estimate[0])
    size = max(size, 1.0) if size * 2**53 % 1 == 0 else size
    resolved = fit.standard_error[0] > _FEWEST_DIGITS * size
    if batch.estimand.is_named or resolved or fit.status[0] not in (OK, Status.FLAT_INTEREST):
        return batch, None
    for sign in (1.0, -1.0):
        link = Link(batch.estimand, problem.layout.theta(fit.x[0], np), sign)
        if (interest := link.inner) is None:
            break
        inner = Batch(batch.maxima, interest)
        grid = inner.fit.estimate[0] + inner.fit.standard_error[0] * _LINKED_ERRORS
        steps = np.diff(link.forward(grid))
        sharper = inner.fit.standard_error[0] > _FEWEST_DIGITS * abs(inner.fit.estimate[0])
        if inner.fit.status[0] == OK and sharper and (steps >= 0).all() and steps.any():
            return inner, link._replace(ends=(grid[0], grid[-1]))
    return batch, None
