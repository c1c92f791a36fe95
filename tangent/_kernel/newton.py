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
from .derivatives import Function, hessian_in_basis, value_gradient_hessian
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
    """A function of the unconstrained parameters to maximise, where ``gap`` is zero."""

    summands: Function
    bounded: np.ndarray
    gap: Function | None = None
    unrolled: bool = False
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
    gap_scale: Array  # the change in the gap over one standard error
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


def _propose(objective: Objective, x: Array, basis: Array | None) -> _Proposal:
    derivatives = partial(value_gradient_hessian, x=x, basis=basis, unrolled=objective.unrolled)
    in_basis = partial(hessian_in_basis, basis=basis, unrolled=objective.unrolled)
    height, gradient, hessian = derivatives(objective.summands)
    if objective.gap is None:
        whitening, pivots, least = whiten(-in_basis(hessian))
        whitened = dot(whitening.T, gradient)
        step = dot(whitening, whitened)
        slope = curvature = squared_length = dot(whitened, whitened)
        gap, gap_scale, multiplier = jnp.zeros(()), jnp.ones(()), jnp.zeros(())
    else:
        gap, gap_gradient, gap_hessian = derivatives(objective.gap)
        gap_scale = jnp.sqrt(dot(gap_gradient, gap_gradient))
        normal = gap_gradient * (1 / gap_scale)
        pull = dot(normal, gradient)
        multiplier = -pull / gap_scale
        tilted = in_basis(-hessian - multiplier * gap_hessian)
        # The tilted information need be positive only along the constraint. Replacing its
        # normal part by a positive weight gives a matrix that `whiten` can judge and solve.
        bend = dot(tilted, normal)
        normal_bend = dot(normal, bend)
        weight = jnp.max(jnp.abs(tilted)) + 1e-100
        shift = bend - 0.5 * (normal_bend + weight) * normal
        whitening, pivots, least = whiten(
            tilted - shift[:, None] * normal - normal[:, None] * shift
        )
        pivots *= jnp.where(np.arange(x.size) == 0, 1 / weight, 1.0)
        across = -gap / gap_scale
        residual = gradient - pull * normal
        whitened = dot(whitening.T, residual - across * (bend - normal_bend * normal))
        sideways = dot(whitening, whitened)
        step = sideways + (across - dot(normal, sideways)) * normal
        squared_length = dot(whitened, whitened) + across**2
        slope = dot(residual, step)
        curvature = dot(whitened, whitened) + across * (2 * dot(bend, step) - across * normal_bend)
    return _Proposal(
        x=x,
        height=height,
        gap=gap,
        gap_scale=gap_scale,
        multiplier=multiplier,
        step=step if basis is None else dot(basis, step),
        length=jnp.sqrt(squared_length),
        slope=slope,
        curvature=curvature,
        whitening=whitening,
        pivots=pivots,
        least_pivot=least,
    )


def _is_progress(old: _Proposal, new: _Proposal, fraction: Array) -> Array:
    """Whether the Lagrangian and the constraint did roughly what the model promised."""
    promised = fraction * (old.slope - 0.5 * fraction * old.curvature)
    gained = new.height - old.height + old.multiplier * (new.gap - old.gap)
    # Closing the gap may cost more height than promised; along the constraint we must climb.
    closing = jnp.minimum(fraction * jnp.abs(old.gap) / old.gap_scale, 1.0)
    slack = 1e-6 + 1e-12 * jnp.abs(old.height) + closing**2
    drift = jnp.abs(new.gap - (1 - fraction) * old.gap) / old.gap_scale
    return (gained >= promised - 0.9 * jnp.abs(promised) - slack) & (
        drift <= 0.75 * fraction * old.length + 1e-6
    )


def _first_fraction(at: _Proposal, bounded: np.ndarray) -> Array:
    longest = jnp.max(jnp.where(bounded, jnp.abs(at.step), 0.0))
    # Where the curvature all but vanishes, the step promises an absurd gain.
    promise = jnp.abs(at.slope) / (100.0 + 10.0 * jnp.abs(at.height))
    return 1 / jnp.maximum(1.0, jnp.maximum(longest / _LONGEST_BOUNDED_STEP, promise))


def _begin(x: Array) -> _State:
    zero, zeros, count = jnp.zeros(()), jnp.zeros_like(x), jnp.zeros((), np.int32)
    nowhere = _Proposal(
        x, zero - jnp.inf, zero, zero, zero, zeros, zero, zero, zero, jnp.eye(x.size), zeros, zero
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
        height=at.height + at.multiplier * at.gap + _last_gain(end),
        basis=at.whitening if basis is None else inner(basis, at.whitening.T),
        determinant=jnp.prod(at.pivots),
        least_pivot=at.least_pivot,
        status=end.status,
        passes=end.passes,
        feasible=jnp.abs(at.gap) <= _FEASIBLE * at.gap_scale,
    )


def _last_gain(end: _State) -> Array:
    return jnp.where(end.status == Status.OK, end.at.slope - 0.5 * end.at.curvature, 0.0)


def climb(objective: Objective, x: Array, basis: Array | None, budget: Budget) -> Peak:
    """Ascend from ``x``, differentiating along ``basis`` (the axes if ``None``)."""
    advance = partial(_advance, objective, basis, budget)
    return _finish(lax.while_loop(_is_running, advance, _begin(x)), basis)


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
        state = select(_is_running(state), state, _begin(x))
        pause = state.passes + _PASSES_PER_STAGE
        state = lax.while_loop(
            lambda state: _is_running(state) & (state.passes < pause),
            partial(_advance, objective, basis, budget),
            state,
        )
        ended = ~_is_running(state)
        return k + ended, select(ended, absorb(k, found, _finish(state, basis)), found), state

    idle = _begin(jnp.zeros(len(objective.bounded)))._replace(status=code(True, Status.OK))
    start = (jnp.zeros((), np.int32), found, idle)
    return lax.while_loop(lambda carry: carry[0] < count, stage, start)[1]
