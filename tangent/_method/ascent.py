"""Safeguarded Newton ascent to the nearest maximum."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.status import OK, Status
from .arrays import Array, Namespace, code, iterate, select
from .linalg import dot, inner, vecdot
from .newton import Quadratic, Step, newton_step

# Lengths of the Newton step, in standard errors.
CONVERGED = 1e-11  # r* near the estimate needs every digit
_ROUNDING = 1e-8  # by which steps may differ though they no longer shrink
_NEARLY_CONVERGED = 1e-5  # one step more squares this, or meets the rounding floor
_STALLED = _FEASIBLE = 1e-4  # a step that gains nothing; a gap that meets the constraint
_FAR = 0.1  # from any maximum
# A bounded parameter moves on a log or logit scale, where a length has no units.
_LONGEST_BOUNDED_STEP = 2.0
_NOISE, _RELATIVE_NOISE = 1e-6, 1e-12  # that a step may lose of the log-likelihood
_STEADY = 0.05  # the change in the curvature over the last step to a true maximum
# Below this a fit along the axes has too few digits, and needs another in its own basis.
LEAST_PIVOT = 1e-6
MOST_STEPS = 200
_RUNNING = -1


class Objective(NamedTuple):
    """What to maximise. In a batch, ``tasks`` tells its functions which rows they are given."""

    expand: Callable[[Array, Array, Any], Quadratic]  # of x, the basis and the tasks
    bounded: np.ndarray
    constraints: int = 0
    patience: int = 6  # the number of tiny steps that count as a stall
    is_pointless: Callable[[Step, Any], Array] | None = None  # ends an ascent early


class Budget(NamedTuple):
    """When an ascent ends. It may go on past ``steps`` while it is above ``to_beat``."""

    steps: Array = MOST_STEPS
    to_beat: Array = None  # one for each data set
    tolerance: Array = CONVERGED  # the length of a step too short to matter; may be one for each


class Peak(NamedTuple):
    """Where an ascent ended."""

    x: Array
    loglik: Array
    basis: Array  # columns one standard error long: the information in it is the identity
    determinant: Array  # of the information along the constraint, in the ascent's basis
    least_pivot: Array
    status: Array
    passes: Array
    feasible: Array  # whether the point meets the constraint, converged or not


class _State(NamedTuple):
    at: Step
    fraction: Array  # of the move, to try next
    stalls: Array
    passes: Array
    status: Array


def _squared_distance(at: Step, gap: Array) -> Array:
    """Of a gap, in standard errors."""
    distance = dot(at.mixing, gap)
    return vecdot(distance, distance)


def _is_progress(xp: Namespace, old: Step, new: Step, fraction: Array) -> Array:
    """Whether the Lagrangian and the constraint did roughly what the quadratic promised."""
    promised = fraction * (old.slope - 0.5 * fraction * old.curvature)
    needed = promised - 0.9 * xp.abs(promised) - _NOISE - _RELATIVE_NOISE * xp.abs(old.loglik)
    gained = new.loglik - old.loglik
    if old.gap is None:
        return gained >= needed
    # Closing the gap may cost more than was promised; along the constraint we must climb.
    closing = xp.minimum(fraction**2 * _squared_distance(old, old.gap), 1.0)
    drift = _squared_distance(old, new.gap - (1 - fraction)[..., None] * old.gap)
    climbs = gained + vecdot(old.multiplier, new.gap - old.gap) >= needed - closing
    # Where the curvature all but vanishes, a long move is a tiny part of a standard error.
    return climbs & (drift <= (0.75 * fraction * xp.maximum(old.length, old.stride) + _NOISE) ** 2)


def _is_leaving_pole(xp: Namespace, old: Step, new: Step) -> Array:
    """Beside a pole of the interest the steps are tiny, however far it is from its value. But there
    its slope falls so fast that the gap, though it shrinks, lies ever further off."""
    flatter = xp.abs(new.mixing).max(axis=(-2, -1)) > 2 * xp.abs(old.mixing).max(axis=(-2, -1))
    return flatter & (_squared_distance(new, new.gap) > _squared_distance(old, old.gap))


def _first_fraction(xp: Namespace, at: Step, bounded: np.ndarray) -> Array:
    longest = xp.where(bounded, xp.abs(at.move), 0.0).max(axis=-1)
    # Where the curvature all but vanishes, the step promises an absurd gain.
    promise = xp.abs(at.slope) / (100.0 + 10.0 * xp.abs(at.loglik))
    return 1 / xp.maximum(1.0, xp.maximum(longest / _LONGEST_BOUNDED_STEP, promise))


def _begin(xp: Namespace, x: Array, constraints: int) -> _State:
    rows, size = x.shape[:-1], x.shape[-1]
    zero, zeros, count = xp.zeros(rows), xp.zeros_like(x), xp.zeros(rows, np.int32)
    identity = xp.broadcast_to(xp.eye(size), (*rows, size, size))
    nowhere = Step(x, zero - np.inf, zeros, zero, zero, zero, identity, zeros, zero)
    if constraints:
        gap, mixing = xp.zeros((*rows, constraints)), xp.zeros((*rows, constraints, constraints))
        nowhere = nowhere._replace(gap=gap, mixing=mixing, multiplier=gap, stride=zero)
    return _State(nowhere, zero, count, count, count + _RUNNING)


def _advance(
    xp: Namespace, objective: Objective, budget: Budget, state: _State, fixed: Any
) -> _State:
    """Evaluate one trial point, and keep it or shorten the step.

    With no inner line search, a batch never waits on one member's.
    """
    (basis, to_beat, tolerance, tasks), old, first = fixed, state.at, state.passes == 0
    x = old.x + state.fraction[..., None] * old.move
    new = newton_step(xp, x, basis, objective.expand(x, basis, tasks))
    finite = xp.isfinite(new.loglik + new.length + new.curvature)
    accept = finite & (first | _is_progress(xp, old, new, state.fraction))

    # On the way to an infinite estimate the steps shrink too, but so does the curvature.
    steady = (xp.abs(new.pivots - old.pivots) <= _STEADY * new.pivots).all(axis=-1)
    short = (new.length < tolerance) | (xp.maximum(old.length, new.length) < _NEARLY_CONVERGED)
    stalling = new.length < xp.minimum(_STALLED, 1.2 * old.length + _ROUNDING)
    if old.gap is not None:
        stays = first | ~_is_leaving_pole(xp, old, new)
        short, stalling = short & stays, stalling & stays
    stalls = xp.where(accept, xp.where(stalling, state.stalls + 1, 0), state.stalls)
    passes, concave = state.passes + 1, accept & (new.least_pivot > 0)
    spent = passes >= budget.steps
    if to_beat is not None:
        spent = xp.where(old.loglik >= to_beat, passes >= MOST_STEPS, spent)
    # A step refused though it promised less than the allowance shows a function that is all noise.
    spent = spent | (~accept & (state.fraction * old.length**2 < _NOISE) & (old.length > _FAR))
    if objective.is_pointless is not None:
        spent = spent | (concave & objective.is_pointless(new, tasks))

    status = code(xp, spent, Status.NOT_CONVERGED, _RUNNING)
    status = code(xp, stalls >= objective.patience, Status.NO_INTERIOR_MAXIMUM, status)
    status = code(xp, concave & short & steady, OK, status)
    return _State(
        at=select(xp, accept, new, old),
        fraction=xp.where(accept, _first_fraction(xp, new, objective.bounded), state.fraction / 4),
        stalls=stalls,
        passes=passes,
        status=code(xp, first & ~finite, Status.NOT_FINITE, status),
    )


def _finish(xp: Namespace, end: _State, basis: Array | None) -> Peak:
    at, converged = end.at, end.status == OK
    # The last step is free, and r* near the estimate needs every digit it brings.
    loglik = at.loglik + xp.where(converged, at.slope - 0.5 * at.curvature, 0.0)
    feasible = xp.ones_like(converged)
    if at.gap is not None:
        loglik = loglik + vecdot(at.multiplier, at.gap)
        feasible = _squared_distance(at, at.gap) <= _FEASIBLE**2
    return Peak(
        x=xp.where(converged[..., None], at.x + at.move, at.x),
        loglik=loglik,
        basis=at.whitening + 0.0 if basis is None else inner(basis, at.whitening.mT),
        determinant=at.pivots.prod(axis=-1),
        least_pivot=at.least_pivot + 0.0,
        status=end.status,
        passes=end.passes,
        feasible=feasible,
    )


def climb(
    xp: Namespace,
    objective: Objective,
    x: Array,
    basis: Array | None,
    budget: Budget,
    tasks: Any = None,
) -> Peak:
    """Ascend from ``x``, differentiating along ``basis`` (the axes if ``None``)."""
    end = iterate(
        xp,
        lambda state: state.status == _RUNNING,
        partial(_advance, xp, objective, budget),
        _begin(xp, x, objective.constraints),
        (basis, budget.to_beat, xp.full(x.shape[:-1], budget.tolerance), tasks),
    )
    return _finish(xp, end, basis)
