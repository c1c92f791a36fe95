"""Optax's L-BFGS, to bring Newton's method within reach when it cannot get there alone."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.compiler import quickly
from .._method.linalg import dot, vecdot
from .._model.data import put, take
from .surface import Surface

_STEPS, _TRIALS = 300, 60
_PENALTY = 100.0
_LEAST_GAIN = 1e-10  # at which a search ends
# Wolfe's conditions: the share of its promised gain that a step must keep, and of the slope that
# it may leave.
_ARMIJO, _CURVATURE = 1e-4, 0.9
_WIDTH = 16  # rows that are updated together


@lru_cache(maxsize=1)
def _updater() -> tuple[Any, Any]:
    """Its code does not depend on the model."""
    import optax  # slow to import, and seldom needed

    solver = optax.scale_by_lbfgs()
    return quickly(jax.vmap(solver.init)), quickly(jax.vmap(solver.update))


class _Point(NamedTuple):
    u: np.ndarray
    value: np.ndarray
    gradient: np.ndarray


def _line_search(loss: Callable[..., Any], at: _Point, moves: np.ndarray, rows: np.ndarray) -> None:
    """Move these rows until Wolfe's conditions hold, by doubling and then bisection.

    The condition on the slope carries a step across a stretch where the likelihood is convex, from
    which L-BFGS would learn a curvature of the wrong sign. Optax's own search would have to trace
    and compile the model.
    """
    start, slope = take(at, np.arange(_WIDTH)), vecdot(at.gradient, moves)
    short, length, long = np.zeros(_WIDTH), np.ones(_WIDTH), np.full(_WIDTH, np.inf)
    for _ in range(_TRIALS):
        u = start.u[rows] + length[rows, None] * moves[rows]
        new = _Point(u, *loss(u, rows))
        wanted = start.value[rows] + _ARMIJO * length[rows] * np.minimum(slope[rows], 0.0)
        fell = (new.value <= wanted) & np.isfinite(new.gradient).all(axis=1)
        put(at, rows[fell], take(new, fell))
        short[rows[fell]], long[rows[~fell]] = length[rows[fell]], length[rows[~fell]]
        levels_off = vecdot(new.gradient, moves[rows]) >= _CURVATURE * slope[rows]
        if not (rows := rows[~(fell & levels_off)]).size:
            break
        length = np.where(np.isinf(long), 2 * short, (short + long) / 2)


def _approach(surface: Surface, tasks: np.ndarray, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    def loss(u: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near = surface.expand(x[rows] + dot(basis[rows], u), basis[rows], tasks[rows])
        if near.gap is None:
            return -near.loglik, -near.score
        pull = 2 * _PENALTY * dot(near.slopes.mT, near.gap)
        return _PENALTY * vecdot(near.gap, near.gap) - near.loglik, pull - near.score

    begin, update = _updater()
    u, live = np.zeros((_WIDTH, x.shape[1])), np.arange(len(x))
    at, state = _Point(u, np.zeros(_WIDTH), u.copy()), begin(u.copy())
    at.value[live], at.gradient[live] = loss(u[live], live)
    for _ in range(_STEPS):
        uphill, state = update(at.gradient.copy(), state, u.copy())
        before = at.value.copy()
        _line_search(loss, at, -np.asarray(uphill), live)
        if not (live := live[at.value[live] < before[live] - _LEAST_GAIN]).size:
            break
    return x + dot(basis, u[: len(x)])


def approach(surface: Surface, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A point near a maximum for each task. A constraint, in standard errors, becomes a penalty."""
    groups = np.array_split(surface.tasks, -(-len(x) // _WIDTH))
    return np.concatenate([_approach(surface, own, x[own], basis[own]) for own in groups])
