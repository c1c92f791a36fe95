"""Safeguarded Newton ascent, with or without the constraint that fixes the interest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.status import Status
from .._model.data import total
from .derivatives import Function, hessian_in_basis, jacobian, value_gradient_hessian
from .linalg import dot, inner, whiten

_Tree = TypeVar("_Tree")

# Lengths of the Newton step, in standard errors.
_ROUNDING = 1e-8
_NEARLY_CONVERGED = 1e-5  # one step more squares this, or meets the rounding floor
_STALLED = _FEASIBLE = 1e-4
# A bounded parameter moves on a log or logit scale, where a length has no units.
_LONGEST_BOUNDED_STEP = 2.0
_MOST_STEPS = 200
_PASSES_PER_STAGE = 4
_RUNNING = -1


class Objective(NamedTuple):
    """A function of the unconstrained parameters to maximise, where the vector ``gap`` is zero."""

    summands: Function
    bounded: np.ndarray
    gap: Function | None = None
    unrolled: bool = False
    constraints: int = 1
    patience: int = 6  # the number of tiny steps that count as a stall

    def log_likelihood(self, x: Array) -> Array:
        """The total of the summands."""
        return total(self.summands(x))


class Budget(NamedTuple):
    """When an ascent ends. It may go on past ``steps`` while it is above ``to_beat``."""

    steps: Array | int = _MOST_STEPS
    to_beat: Array | float = np.inf
    tolerance: float = 1e-11  # the length of a step too short to matter, in standard errors


class Peak(NamedTuple):
    """Where an ascent ended."""

    x: Array
    height: Array
    basis: Array  # columns one standard error long: the information in it is the identity
    determinant: Array  # of the information along the constraint, in the ascent's basis
    least_pivot: Array
    status: Array
    passes: Array
    feasible: Array  # whether the point meets the constraint, converged or not


class _Proposal(NamedTuple):
    """A Newton step and the quadratic model behind it."""

    x: Array
    height: Array
    gap: Array
    mixing: Array  # turns the gap into distances in standard errors
    multiplier: Array
    step: Array
    length: Array
    slope: Array
    curvature: Array
    whitening: Array
    pivots: Array
    least_pivot: Array


class _State(NamedTuple):
    at: _Proposal
    fraction: Array
    stalls: Array
    passes: Array
    status: Array


def select(condition: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """``where`` over whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def code(condition: Array | bool, status: Status, otherwise: Array | int = Status.OK) -> Array:
    """``status`` where the condition holds."""
    return jnp.where(condition, np.int32(status), jnp.asarray(otherwise, np.int32))


def normals_of(slopes: Array) -> tuple[Array, Array]:
    """Orthonormal rows that span the constraints' gradients, and the matrix that makes them."""
    gram = inner(slopes, slopes)
    mixing = lax.rsqrt(gram) if len(gram) == 1 else whiten(gram)[0].T
    return inner(mixing, slopes.T), mixing


def _propose(objective: Objective, x: Array, basis: Array | None) -> _Proposal:
    derivatives = partial(value_gradient_hessian, x=x, basis=basis, unrolled=objective.unrolled)
    in_basis = partial(hessian_in_basis, basis=basis, unrolled=objective.unrolled)
    height, gradient, hessian = derivatives(objective.summands)
    if objective.gap is None:
        whitening, pivots, least = whiten(-in_basis(hessian))
        whitened = dot(whitening.T, gradient)
        step = dot(whitening, whitened)
        slope = curvature = squared_length = dot(whitened, whitened)
        gap, mixing, multiplier = jnp.zeros(0), jnp.zeros((0, 0)), jnp.zeros(0)
    else:
        constraint = objective.gap
        gap, slopes = jacobian(constraint, x, basis, objective.unrolled)
        normals, mixing = normals_of(slopes)
        pull = dot(normals, gradient)
        multiplier = -dot(mixing.T, pull)
        tilted = in_basis(-hessian - derivatives(lambda x: multiplier * constraint(x))[2])
        # The tilted information need be positive only along the constraint. Replacing its
        # normal part by a positive weight gives a matrix that `whiten` can judge and solve.
        bend = inner(normals, tilted)
        normal_bend = inner(normals, bend)
        weight = jnp.max(jnp.abs(tilted)) + 1e-100
        sideways_bend = bend - inner(normal_bend, normals.T)
        shift = 0.5 * (bend + sideways_bend - weight * normals)
        correction = inner(shift.T, normals.T)
        whitening, pivots, least = whiten(tilted - correction - correction.T)
        pivots *= jnp.where(np.arange(x.size) < gap.size, 1 / weight, 1.0)
        across = -dot(mixing, gap)
        residual = gradient - dot(normals.T, pull)
        whitened = dot(whitening.T, residual - dot(sideways_bend.T, across))
        sideways = dot(whitening, whitened)
        step = sideways + dot(normals.T, across - dot(normals, sideways))
        squared_length = dot(whitened, whitened) + dot(across, across)
        slope = dot(residual, step)
        crossing = dot(across, 2 * dot(bend, step) - dot(normal_bend, across))
        curvature = dot(whitened, whitened) + crossing
    return _Proposal(
        x=x,
        height=height,
        gap=gap,
        mixing=mixing,
        multiplier=multiplier,
        step=step if basis is None else dot(basis, step),
        length=jnp.sqrt(squared_length),
        slope=slope,
        curvature=curvature,
        whitening=whitening,
        pivots=pivots,
        least_pivot=least,
    )


def _squared_distance(at: _Proposal, gap: Array) -> Array:
    """Of a gap, in standard errors."""
    return jnp.sum(dot(at.mixing, gap) ** 2)


def _is_progress(old: _Proposal, new: _Proposal, fraction: Array) -> Array:
    """Whether the Lagrangian and the constraint did roughly what the model promised."""
    promised = fraction * (old.slope - 0.5 * fraction * old.curvature)
    gained = new.height - old.height + dot(old.multiplier, new.gap - old.gap)
    # Closing the gap may cost more height than promised; along the constraint we must climb.
    closing = jnp.minimum(fraction**2 * _squared_distance(old, old.gap), 1.0)
    slack = 1e-6 + 1e-12 * jnp.abs(old.height) + closing
    drift = _squared_distance(old, new.gap - (1 - fraction) * old.gap)
    return (gained >= promised - 0.9 * jnp.abs(promised) - slack) & (
        drift <= (0.75 * fraction * old.length + 1e-6) ** 2
    )


def _first_fraction(at: _Proposal, bounded: np.ndarray) -> Array:
    longest = jnp.max(jnp.where(bounded, jnp.abs(at.step), 0.0))
    # Where the curvature all but vanishes, the step promises an absurd gain.
    promise = jnp.abs(at.slope) / (100.0 + 10.0 * jnp.abs(at.height))
    return 1 / jnp.maximum(1.0, jnp.maximum(longest / _LONGEST_BOUNDED_STEP, promise))


def _begin(objective: Objective, x: Array) -> _State:
    gap = jnp.zeros(objective.constraints if objective.gap else 0)
    zero, zeros, count = jnp.zeros(()), jnp.zeros_like(x), jnp.zeros((), np.int32)
    nowhere = _Proposal(
        x,
        zero - jnp.inf,
        gap,
        jnp.outer(gap, gap),
        gap,
        zeros,
        zero,
        zero,
        zero,
        jnp.eye(x.size),
        zeros,
        zero,
    )
    return _State(nowhere, zero, count, count, count + _RUNNING)


def _advance(objective: Objective, basis: Array | None, budget: Budget, state: _State) -> _State:
    """Evaluate one trial point, and keep it or shorten the step.

    With no inner line search the derivatives compile once, and a batch never waits on one
    member's.
    """
    old, first = state.at, state.passes == 0
    new = _propose(objective, old.x + state.fraction * old.step, basis)
    finite = jnp.isfinite(new.height + new.length + new.curvature)
    accept = finite & (first | _is_progress(old, new, state.fraction))
    # On the way to an infinite estimate the steps shrink too, but so does the curvature.
    steady = jnp.all(jnp.abs(new.pivots - old.pivots) <= 0.05 * new.pivots)
    short = (new.length < budget.tolerance) | (
        jnp.maximum(old.length, new.length) < _NEARLY_CONVERGED
    )
    stalling = (new.length < _STALLED) & (new.length < 1.2 * old.length + _ROUNDING)
    stalls = jnp.where(accept, jnp.where(stalling, state.stalls + 1, 0), state.stalls)
    promising = old.height >= budget.to_beat
    spent = state.passes + 1 >= jnp.where(promising, _MOST_STEPS, budget.steps)
    status = code(spent, Status.NOT_CONVERGED, _RUNNING)
    status = code(stalls >= objective.patience, Status.NO_INTERIOR_MAXIMUM, status)
    status = code(accept & short & steady & (new.least_pivot > 0), Status.OK, status)
    return _State(
        at=select(accept, new, old),
        fraction=jnp.where(accept, _first_fraction(new, objective.bounded), state.fraction / 4),
        stalls=stalls,
        passes=state.passes + 1,
        status=code(first & ~finite, Status.NOT_FINITE, status),
    )


def _is_running(state: _State) -> Array:
    return state.status == _RUNNING


def _finish(end: _State, basis: Array | None) -> Peak:
    at = end.at
    return Peak(
        # The last step is free, and r* near the estimate needs every digit it brings.
        x=jnp.where(end.status == Status.OK, at.x + at.step, at.x),
        height=at.height + dot(at.multiplier, at.gap) + _last_gain(end),
        basis=at.whitening if basis is None else inner(basis, at.whitening.T),
        determinant=jnp.prod(at.pivots),
        least_pivot=at.least_pivot,
        status=end.status,
        passes=end.passes,
        feasible=_squared_distance(at, at.gap) <= _FEASIBLE**2,
    )


def _last_gain(end: _State) -> Array:
    return jnp.where(end.status == Status.OK, end.at.slope - 0.5 * end.at.curvature, 0.0)


def climb(objective: Objective, x: Array, basis: Array | None, budget: Budget) -> Peak:
    """Ascend from ``x``, differentiating along ``basis`` (the axes if ``None``)."""
    advance = partial(_advance, objective, basis, budget)
    return _finish(lax.while_loop(_is_running, advance, _begin(objective, x)), basis)


def climb_each(
    objective: Objective,
    count: Array | int,
    plan: Callable[[Array, _Tree], tuple[Array, Array, Budget]],
    absorb: Callable[[Array, _Tree, Peak], _Tree],
    found: _Tree,
) -> _Tree:
    """``count`` ascents in turn. ``plan(k, found)`` gives the start, basis and budget of each,
    and ``absorb(k, found, peak)`` takes in its result.

    A data set moves on to its next ascent every few passes, not when the whole batch is ready.
    """

    def stage(carry: tuple[Array, _Tree, _State]) -> tuple[Array, _Tree, _State]:
        k, found, state = carry
        x, basis, budget = plan(k, found)
        state = select(_is_running(state), state, _begin(objective, x))
        pause = state.passes + _PASSES_PER_STAGE
        state = lax.while_loop(
            lambda state: _is_running(state) & (state.passes < pause),
            partial(_advance, objective, basis, budget),
            state,
        )
        ended = ~_is_running(state)
        return k + ended, select(ended, absorb(k, found, _finish(state, basis)), found), state

    idle = _begin(objective, jnp.zeros(len(objective.bounded)))._replace(
        status=code(True, Status.OK)
    )
    start = (jnp.zeros((), np.int32), found, idle)
    return lax.while_loop(lambda carry: carry[0] < count, stage, start)[1]
