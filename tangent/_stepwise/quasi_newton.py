"""Optax's L-BFGS, to bring Newton's method within reach when it cannot get there alone."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from .._base.compiler import quickly
from .._method.linalg import dot, vecdot
from .surface import Surface

_STEPS, _HALVINGS = 300, 40
_PENALTY = 100.0
# The gain at which a search ends, and the share of its promised gain that a step must keep.
_LEAST_GAIN, _ARMIJO = 1e-10, 1e-4
_WIDTH = 16  # rows that are updated together


@lru_cache(maxsize=1)
def _updater() -> tuple[Any, Any]:
    """Its code does not depend on the model."""
    import optax  # slow to import, and seldom needed

    solver = optax.scale_by_lbfgs()
    return quickly(jax.vmap(solver.init)), quickly(jax.vmap(solver.update))


def _approach(surface: Surface, tasks: np.ndarray, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    def loss(u: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near = surface.expand(x[rows] + dot(basis[rows], u), basis[rows], tasks[rows])
        if near.gap is None:
            return -near.loglik, -near.score
        pull = 2 * _PENALTY * dot(near.slopes.mT, near.gap)
        return _PENALTY * vecdot(near.gap, near.gap) - near.loglik, pull - near.score

    begin, update = _updater()
    u, live = np.zeros((_WIDTH, x.shape[1])), np.arange(len(x))
    value, gradient, state = np.zeros(_WIDTH), u.copy(), begin(u)
    value[live], gradient[live] = loss(u[live], live)
    for _ in range(_STEPS):
        uphill, state = update(gradient.copy(), state, u.copy())
        moves, before, searching = -np.asarray(uphill), value.copy(), live
        for _ in range(_HALVINGS):
            trial = u[searching] + moves[searching]
            new, slope = loss(trial, searching)
            wanted = value[searching] + _ARMIJO * vecdot(gradient[searching], moves[searching])
            fell = (new <= np.minimum(wanted, value[searching])) & np.isfinite(slope).all(axis=1)
            done, searching = searching[fell], searching[~fell]
            u[done], value[done], gradient[done] = trial[fell], new[fell], slope[fell]
            moves /= 2
            if not searching.size:
                break
        if not (live := live[value[live] < before[live] - _LEAST_GAIN]).size:
            break
    return x + dot(basis, u[: len(x)])


def approach(surface: Surface, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A point near a maximum for each task. A constraint, in standard errors, becomes a penalty."""
    groups = np.array_split(surface.tasks, -(-len(x) // _WIDTH))
    return np.concatenate([_approach(surface, own, x[own], basis[own]) for own in groups])
