"""Restarts around Newton's method, to find the highest maximum and notice the others."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._status import Status
from .linalg import dot
from .newton import Budget, Objective, Peak, climb, code, select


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


def _jump(x: Array, basis: Array, bounded: np.ndarray, restart: Array) -> Array:
    offsets = jnp.asarray(_RADII[:, None] * _directions(x.size))
    step = dot(basis, offsets[jnp.maximum(restart, 0)])
    limit = np.where(bounded, _LONGEST_BOUNDED_JUMP, np.inf)
    return x + jnp.clip(step, -limit, limit)


def _ascend(objective: Objective, x: Array, basis: Array, best: Peak) -> Peak:
    """An ascent that gives up early if it is not gaining on the best maximum so far."""
    to_beat = jnp.where(best.status == Status.OK, best.height, -jnp.inf)
    return climb(objective, x, basis, Budget(_RESTART_STEPS, to_beat))


def _no_peak(x: Array) -> Peak:
    zero = jnp.zeros(())
    return Peak(x, zero - jnp.inf, jnp.eye(x.size), zero, zero, code(True, Status.NOT_FINITE))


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

    def run(k: Array, state: tuple[Peak, Array, Array]) -> tuple[Peak, Array, Array]:
        best, runner_up, highest = state
        found = best.status == Status.OK
        # With no maximum yet there are no standard errors: jump in proportion to the start.
        spread = jnp.where(objective.bounded, 0.3, 0.1 * jnp.abs(rough) + 0.03) * identity
        around = select(found, (best.x, best.basis), (rough, spread))
        x = _jump(*around, objective.bounded, k - 3)
        x = jnp.where(k < 2, best.x, jnp.where(k == 2, given, x))
        basis = jnp.where((k == 1) | (found & (k > 2)), best.basis, identity)
        peak = _ascend(objective, x, basis, best)
        converged = peak.status == Status.OK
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
    best, runner_up, highest = lax.fori_loop(
        0, 3 + len(_RADII), run, (_no_peak(rough), nothing, nothing)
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

    def run(k: Array, best: Peak) -> Peak:
        start = jnp.where(k == 0, x, _jump(x, basis, objective.bounded, k - 1))
        peak = _ascend(objective, start, basis, best)
        return select((k == 0) | _is_better(peak, best), peak, best)

    return lax.fori_loop(0, 1 + restarts, run, _no_peak(x))
