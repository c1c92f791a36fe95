"""Where ascents begin: a point of the right order of magnitude, and points around a maximum."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from jax import lax

from .._base.status import OK
from .._base.tolerances import is_higher
from .arrays import Array, Namespace, iterate
from .ascent import Peak
from .linalg import inner

_POWERS = 4.0 ** np.arange(-22, 23)
FREE_MOVES = np.concatenate([[0.0], _POWERS, -_POWERS])
_LOG_MOVES = 0.25 * np.arange(1, len(_POWERS) + 1) ** 1.45
BOUNDED_MOVES = np.concatenate([[0.0], _LOG_MOVES, -_LOG_MOVES])
# A toll on long moves keeps the search off plateaus, where Newton's method sees no slope. The
# last entry is for the move to the centre of the data.
_FREE_TOLLS = np.append(0.02 * np.log1p(np.abs(FREE_MOVES)), 0.02)
_BOUNDED_TOLLS = np.append(0.1 * np.abs(BOUNDED_MOVES), 0.02)
_SWEEPS = 6

_RADII = np.repeat([3.0, 3.0, 8.0, 20.0, 60.0, 400.0], 2)  # of the restarts, in standard errors
RESTARTS, CONSTRAINED_RESTARTS, RESTART_STEPS = len(_RADII), 8, 40
_LONGEST_BOUNDED_JUMP = 3.0
_RESOLVED = 1e-12  # a standard error below this share of its parameter is rounding
_PROBE = 0.01  # in standard errors, for the test of curvature

# The log-likelihood at several points, along the last axis but one, for these tasks.
Logliks = Callable[[Array, Any], Array]


def _reachable(xp: Namespace, scores: Array) -> Array:
    """Which moves can be walked to without crossing a valley, or a plateau's worth of tolls."""
    rows = scores.shape[:-1]
    sides = scores[..., 1:-1].reshape(*rows, 2, -1)
    raised = xp.maximum(sides, scores[..., :1, None])
    record = np.maximum.accumulate(raised, axis=-1) if xp is np else lax.cummax(raised, axis=1)
    blocked = (xp.cumsum(sides < record - 0.5, axis=-1) > 0).reshape(*rows, -1)
    stay = xp.ones((*rows, 1), bool)
    return xp.concatenate([stay, ~blocked, ~stay], axis=-1)


def rough_start(
    xp: Namespace,
    logliks: Logliks,
    x: Array,
    bounded: np.ndarray,
    y: Array,
    tasks: Any = None,
    *,
    cautious: bool = False,
) -> Array:
    """Move one coordinate at a time by the best of many magnitudes, or to the data's centre.

    Far out on a plateau a log-density may be mere rounding. A ``cautious`` search stays away.
    """
    size, finite = x.shape[-1], xp.isfinite(y)
    centre = xp.where(finite, y, 0.0).sum(axis=-1) / finite.sum(axis=-1)

    def move(state: tuple[Array, ...], fixed: Any) -> tuple[Array, ...]:
        (point, best, count, last_gain), (centre, tasks) = state, fixed
        axis = np.arange(size) == (count % size)[..., None]
        is_bounded = (axis & bounded).any(axis=-1, keepdims=True)
        # If no single move has given a finite value, set the other free coordinates too.
        lost = ((count >= size) & xp.isinf(best))[..., None]
        point = xp.where(lost & ~bounded, xp.where(count // size % 2, 1.0, 0.1)[..., None], point)

        now = xp.where(axis, point, 0.0).sum(axis=-1, keepdims=True)
        values = now + xp.where(is_bounded, BOUNDED_MOVES, FREE_MOVES)
        values = xp.concatenate([values, xp.where(is_bounded, 0.0, centre[..., None])], axis=-1)
        found = logliks(xp.where(axis[..., None, :], values[..., None], point[..., None, :]), tasks)
        found = xp.where(xp.isfinite(found), found, -np.inf)
        scores = found - xp.where(is_bounded, _BOUNDED_TOLLS, _FREE_TOLLS)
        if cautious:
            scores = xp.where(~is_bounded | _reachable(xp, scores), scores, -np.inf)
        choice = scores.argmax(axis=-1)[..., None]
        best = xp.take_along_axis(found, choice, axis=-1)[..., 0]
        point = xp.where(axis, xp.take_along_axis(values, choice, axis=-1), point)
        return point, best, count + 1, xp.where(best - found[..., 0] < 1.0, last_gain, count)

    def unsettled(state: tuple[Array, ...]) -> Array:
        _, _, count, last_gain = state
        return (count < _SWEEPS * size) & (count <= last_gain + size)

    count = xp.zeros(x.shape[:-1], int)
    start: tuple[Array, ...] = (x, xp.full(x.shape[:-1], -np.inf), count, count - 1)
    return iterate(xp, unsettled, move, start, (centre, tasks))[0]


@cache
def _offsets(size: int) -> np.ndarray:
    draws = np.random.RandomState(0).standard_normal((RESTARTS // 2, size))
    if size > 1:  # the first ones at right angles, so that a few restarts look everywhere
        draws[:size] = np.linalg.qr(draws[:size].T)[0].T
    units = draws / np.linalg.norm(draws, axis=1, keepdims=True)
    return _RADII[:, None] * np.stack([units, -units], axis=1).reshape(-1, size)


def jumps(xp: Namespace, basis: Array, bounded: np.ndarray) -> Array:
    """How far each restart lies from a maximum with this basis."""
    limit = np.where(bounded, _LONGEST_BOUNDED_JUMP, np.inf)
    return xp.clip(inner(xp.asarray(_offsets(len(bounded))), basis), -limit, limit)


def guessed_basis(xp: Namespace, x: Array, bounded: np.ndarray) -> Array:
    """With no maximum yet there are no standard errors; these are in proportion to the start."""
    return xp.where(bounded, 0.3, 0.1 * xp.abs(x) + 0.03)[..., None] * np.eye(len(bounded))


def is_better(xp: Namespace, new: Peak, old: Peak) -> Array:
    """A maximum beats an ascent that found none, and otherwise the higher wins."""
    new_ok, old_ok = new.status == OK, old.status == OK
    return xp.where(new_ok == old_ok, is_higher(new.loglik, old.loglik), new_ok)


def is_curved(
    xp: Namespace, logliks: Logliks, x: Array, basis: Array, tasks: Any = None, shrink: Array = 1.0
) -> Array:
    """Along which columns the log-likelihood falls as its Hessian says; on a ridge it does not."""
    size, steps = x.shape[-1], _PROBE / shrink * xp.ones_like(x)
    moves = basis.mT * steps[..., None]
    around = xp.concatenate([moves, -moves, 0 * moves[..., :1, :]], axis=-2)
    found = logliks(x[..., None, :] + around, tasks)
    curvature = (2 * found[..., -1:] - found[..., :size] - found[..., size:-1]) / steps**2
    return (curvature > 0.5) & (curvature < 2.0)


def is_isolated(
    xp: Namespace, logliks: Logliks, peak: Peak, tasks: Any = None, shrink: float = 1.0
) -> Array:
    """Whether a maximum is a peak, with standard errors above the rounding of its parameters."""
    resolved = (peak.basis**2).sum(axis=-1) > (_RESOLVED * peak.x) ** 2
    return (is_curved(xp, logliks, peak.x, peak.basis, tasks, shrink) & resolved).all(axis=-1)
