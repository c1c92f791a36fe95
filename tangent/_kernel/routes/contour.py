"""The data that other parameters would have given, had the pivot kept its value."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.data import Data, ravel, unravel
from ..._model.problem import Problem
from ..._model.ranges import Range, constrain, unconstrain
from ..._model.tails import slope_of
from ..newton import select
from . import censoring, pivot, quadrature

CONTINUOUS = ("pivot", "quadrature", "censored")
_MOST_STEPS = 30
_CLOSE_ENOUGH = 1e-9  # of the pivot's first distance from its old value
# Two classical Runge-Kutta steps: where each stage looks, its weight, and whether it ends a step.
_STAGES = np.tile([[0.0, 0.5, 0.5, 1.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6], [0, 0, 0, 1]], 2).T
_STEP = 0.5


def _solved(problem: Problem, data: Data, origin: Array, x: Array) -> Array:
    """By Newton's method on the pivot, with any step that does not bring it nearer shortened."""
    goal = problem.pivot(origin, data)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, step, distance, first, count = state
        trial = data._replace(y=unravel(y + step, data.y))
        values, solve = pivot.linearised(problem, trial, x, False)
        onward, new = solve((goal - values)[None])[0], jnp.sum(jnp.abs(goal - values))
        nearer = (new < distance) & jnp.all(jnp.isfinite(onward))
        y, step, distance = select(nearer, (y + step, onward, new), (y, step / 4, distance))
        return y, step, distance, jnp.where(count == 0, distance, first), count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, distance, first, count = state
        return (distance > _CLOSE_ENOUGH * first) & (count < _MOST_STEPS)

    y = ravel(data.y)
    start: tuple[Array, ...] = (y, 0 * y, jnp.full((), jnp.inf), jnp.zeros(()), jnp.zeros((), int))
    return lax.while_loop(unfinished, advance, start)[0]


def _followed(
    directions: Callable[..., Array], support: Range, y: Array, origin: Array, x: Array
) -> Array:
    """By integrating V along the line to ``x``, on a scale where y cannot leave its support."""

    def stage(state: tuple[Array, ...], settings: Any) -> tuple[tuple[Array, ...], None]:
        (time, begin, end, slope), (lead, weight, last) = state, settings
        y, stretch = slope_of(partial(constrain, support), begin + _STEP * lead * slope)
        at = origin + (time + _STEP * lead) * (x - origin)
        slope = directions(y, at, (x - origin)[:, None]).reshape(y.shape) / stretch
        end = end + _STEP * weight * slope
        return (time + _STEP * last, jnp.where(last, end, begin), end, slope), None

    free = unconstrain(support, y)
    start: tuple[Array, ...] = (jnp.zeros(()), free, free, 0 * free)
    return constrain(support, lax.scan(stage, start, _STAGES)[0][2])


def moved(problem: Problem, data: Data, origin: Array, x: Array) -> Data:
    """For a `CONTINUOUS` route, as the parameters go from ``origin`` to ``x``. It may hold NaN."""

    def directions(y: Array, at: Array, basis: Array) -> Array:
        own = data._replace(y=unravel(y, data.y))
        return quadrature.directions(problem, own, at, basis, False)

    if problem.route == "pivot":
        y = _solved(problem, data, origin, x)
    elif problem.route == "quadrature":
        y = _followed(directions, problem.support, ravel(data.y), origin, x)
    else:
        base = problem.kept(censoring.complete_problem)
        limits, real, exact = censoring.limits_of(base, data)
        y = _followed(partial(censoring.moves, base, data), base.support, limits, origin, x)
        y = jnp.where(exact, y[0], jnp.where(real, y, jnp.stack(data.y))).ravel()
    return data._replace(y=unravel(y, data.y))
