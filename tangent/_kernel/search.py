"""Restarts around Newton's method, to find the highest maximum and notice the others."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.status import Status
from .linalg import dot
from .newton import Budget, Objective, Peak, climb_each, code, select


class Rival(IntEnum):
    """What else the restarts found."""

    NONE = 0
    MODE = 1
    HIGHER_EDGE = 2


_RADII = np.repeat([3.0, 3.0, 8.0, 20.0, 60.0, 400.0], 2)  # in standard errors
_RESTART_STEPS = 40
_LONGEST_BOUNDED_JUMP = 3.0
# A mode this far below the best affects no interval in use.
_IRRELEVANT_DEFICIT = 20.0


class Summit(NamedTuple):
    """The best peak, and whether it has a rival."""

    peak: Peak
    rival: Array


def _directions(size: int) -> np.ndarray:
    draws = np.random.RandomState(0).standard_normal((len(_RADII) // 2, size))
    if size > 1:  # the first ones at right angles, so that a few restarts look everywhere
        draws[:size] = np.linalg.qr(draws[:size].T)[0].T
    units = draws / np.linalg.norm(draws, axis=1, keepdims=True)
    return np.stack([units, -units], axis=1).reshape(-1, size)


def jumps(basis: Any, bounded: np.ndarray, xp: Any = jnp, restart: Any = slice(None)) -> Any:
    """How far each restart, or one of them, lies from the best maximum so far."""
    offsets = xp.asarray(_RADII[:, None] * _directions(len(bounded)))[restart]
    limit = np.where(bounded, _LONGEST_BOUNDED_JUMP, np.inf)
    return xp.clip(xp.sum(basis * offsets[..., None, :], axis=-1), -limit, limit)


def _jump(x: Array, basis: Array, bounded: np.ndarray, restart: Array) -> Array:
    return x + jumps(basis, bounded, jnp, jnp.maximum(restart, 0))


def _budget(best: Peak) -> Budget:
    """An ascent gives up early if it is not gaining on the best maximum so far."""
    return Budget(_RESTART_STEPS, jnp.where(best.status == Status.OK, best.height, -jnp.inf))


def _no_peak(x: Array) -> Peak:
    zero = jnp.zeros(())
    status = code(True, Status.NOT_FINITE)
    return Peak(x, zero - jnp.inf, jnp.eye(x.size), zero, zero, status, jnp.zeros_like(status))


def _is_better(new: Peak, old: Peak) -> Array:
    new_ok, old_ok = new.status == Status.OK, old.status == Status.OK
    higher = new.height > old.height + 1e-7 + 1e-12 * jnp.abs(new.height)
    return jnp.where(new_ok == old_ok, higher, new_ok)


def _is_curved(objective: Objective, peak: Peak) -> Array:
    """Whether the log-likelihood really falls as its Hessian says; on a ridge it does not."""
    size, step = peak.x.size, 0.01
    points = peak.x + step * jnp.concatenate([peak.basis.T, -peak.basis.T])
    drops = peak.height - lax.map(objective.log_likelihood, points)
    ratio = (drops[:size] + drops[size:]) / step**2
    return jnp.all((ratio > 0.5) & (ratio < 2.0))


def _is_resolved(peak: Peak) -> Array:
    """Whether each standard error is well above the rounding of its parameter."""
    return jnp.all(jnp.sqrt(dot(peak.basis, peak.basis)) > 1e-12 * jnp.abs(peak.x))


def maximise(objective: Objective, rough: Array, given: Array) -> Summit:
    """The full fit: from the rough start, again in that fit's basis, from the given start,
    and from points around the best so far.

    The second run removes the rounding error of an ill-conditioned first one.
    """
    identity = jnp.eye(rough.size)

    def plan(k: Array, state: tuple[Peak, Array, Array]) -> tuple[Array, Array, Budget]:
        best = state[0]
        found = best.status == Status.OK
        # With no maximum yet there are no standard errors: jump in proportion to the start.
        spread = jnp.where(objective.bounded, 0.3, 0.1 * jnp.abs(rough) + 0.03) * identity
        around = select(found, (best.x, best.basis), (rough, spread))
        x = _jump(*around, objective.bounded, k - 3)
        x = jnp.where(k < 2, best.x, jnp.where(k == 2, given, x))
        basis = jnp.where((k == 1) | (found & (k > 2)), best.basis, identity)
        return x, basis, _budget(best)

    def absorb(k: Array, state: tuple[Peak, Array, Array], peak: Peak) -> tuple[Peak, Array, Array]:
        best, runner_up, highest = state
        found, converged = best.status == Status.OK, peak.status == Status.OK
        errors = jnp.sqrt(dot(best.basis, best.basis))
        distinct = found & converged & jnp.any(jnp.abs(peak.x - best.x) > 0.01 * errors)
        lower = jnp.where(distinct, jnp.minimum(peak.height, best.height), -jnp.inf)
        replace = _is_better(peak, best) | ((k == 1) & converged)
        return (
            select(replace, peak, best),
            jnp.maximum(runner_up, lower),
            # An unbounded spike, as in a mixture, is no rival; a plateau is.
            jnp.maximum(
                highest, jnp.where(peak.status == Status.NOT_CONVERGED, highest, peak.height)
            ),
        )

    nothing = jnp.full((), -jnp.inf)
    best, runner_up, highest = climb_each(
        objective, 3 + len(_RADII), plan, absorb, (_no_peak(rough), nothing, nothing)
    )
    false_peak = (best.status == Status.OK) & ~(_is_curved(objective, best) & _is_resolved(best))
    rival = jnp.where(runner_up > best.height - _IRRELEVANT_DEFICIT, Rival.MODE, Rival.NONE)
    return Summit(
        best._replace(status=code(false_peak, Status.NO_INTERIOR_MAXIMUM, best.status)),
        jnp.where(highest > best.height + 1e-3, Rival.HIGHER_EDGE, rival),
    )


def constrained_restarts(parameters: int) -> int:
    """How many to use. With no nuisance parameter, the constraint leaves nothing to search."""
    return 8 if parameters > 1 else 0


def maximise_constrained(objective: Objective, x: Array, basis: Array, restarts: Array) -> Peak:
    """The constrained fit: from ``x``, usually the estimate, then from points around it."""

    def plan(k: Array, best: Peak) -> tuple[Array, Array, Budget]:
        return jnp.where(k == 0, x, _jump(x, basis, objective.bounded, k - 1)), basis, _budget(best)

    def absorb(k: Array, best: Peak, peak: Peak) -> Peak:
        return select((k == 0) | _is_better(peak, best), peak, best)

    return climb_each(objective, 1 + restarts, plan, absorb, _no_peak(x))
