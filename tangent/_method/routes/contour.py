"""The data that other parameters would have given, had the pivot kept its value.

Here y is one vector for each data set, and the results may hold NaN.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._model.censored import limits_in
from ..._model.ranges import Range, constrain, slopes_of, unconstrain
from ..arrays import Array, Namespace, iterate, select

_MOST_STEPS = 30
_CLOSE_ENOUGH = 1e-9  # of the pivot's first distance from its old value
# Two classical Runge-Kutta steps: where each stage looks, its weight, and whether it ends a step.
_STAGES = np.tile([[0.0, 0.5, 0.5, 1.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6], [0, 0, 0, 1]], 2)
_STEP = 0.5


def solved(
    xp: Namespace, newton: Callable[[Array, Any], tuple[Array, Array]], y: Array, tasks: Any = None
) -> Array:
    """By Newton's method on the pivot, with any step that does not bring it nearer shortened.

    ``newton(y, tasks)`` gives what the pivot lacks of its old value, and the step that supplies it.
    """

    def advance(state: tuple[Array, ...], tasks: Any) -> tuple[Array, ...]:
        y, step, distance, first, count = state
        shortfall, onward = newton(y + step, tasks)
        new = xp.abs(shortfall).sum(axis=-1)
        nearer = (new < distance) & xp.isfinite(onward).all(axis=-1)
        y, step, distance = select(xp, nearer, (y + step, onward, new), (y, step / 4, distance))
        return y, step, distance, xp.where(count == 0, distance, first), count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, distance, first, count = state
        return (distance > _CLOSE_ENOUGH * first) & (count < _MOST_STEPS)

    zero = xp.zeros(y.shape[:-1])
    start: tuple[Array, ...] = (y, 0 * y, zero + np.inf, zero, zero.astype(int))
    return iterate(xp, unfinished, advance, start, tasks)[0]


def followed(
    xp: Namespace, velocity: Callable[[Array, Array], Array], support: Range, y: Array
) -> Array:
    """By integrating ``velocity(y, t)``, which is V along the line between the two parameters, on
    a scale where y cannot leave its support."""

    def stage(state: tuple[Array, ...], _: Any) -> tuple[Array, ...]:
        count, begin, end, slope = state
        lead, weight, last = xp.asarray(_STAGES)[:, count, None]
        free = begin + _STEP * lead * slope
        time = _STEP * (count[..., None] // 4 + lead)
        slope = velocity(constrain(support, free, xp), time) / slopes_of(support, free, xp)[0]
        end = end + _STEP * weight * slope
        return count + 1, xp.where(last, end, begin), end, slope

    free = unconstrain(support, y, xp)
    start: tuple[Array, ...] = (xp.zeros(y.shape[:-1], int), free, free, 0 * free)
    return constrain(support, iterate(xp, lambda s: s[0] < _STAGES.shape[1], stage, start)[2], xp)


def followed_limits(
    xp: Namespace, velocity: Callable[[Array, Array], Array], support: Range, y: Array
) -> Array:
    """The same for censored data, whose limits at the ends of the support stay there."""
    low, high = xp.split(y, 2, axis=-1)
    limits, real, exact = limits_in(support, low, high, xp)
    limits, real = limits.reshape(y.shape), real.reshape(y.shape)
    moving = real | xp.concatenate([exact, exact], axis=-1)
    moved = followed(xp, lambda at, t: velocity(xp.where(moving, at, y), t), support, limits)
    return xp.where(moving, moved, y)
