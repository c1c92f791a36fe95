"""Restarts around Newton's method, to find the highest maximum and notice the others."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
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
_SLIGHTLY_HIGHER = 1e-6


class Summit(NamedTuple):
    """The best peak, and whether it has a rival."""

    peak: Peak
    rival: Array
    rival_x: Array
    highest: Array  # of the points that met the constraint, converged or not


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
    return Peak(
        x, zero - jnp.inf, jnp.eye(x.size), zero, zero, status, jnp.zeros_like(status), zero > 0
    )


def _is_better(new: Peak, old: Peak) -> Array:
    new_ok, old_ok = new.status == Status.OK, old.status == Status.OK
    higher = new.height > old.height + 1e-7 + 1e-12 * jnp.abs(new.height)
    return jnp.where(new_ok == old_ok, higher, new_ok)


def is_curved(height: Callable[[Array], Array], x: Array, basis: Array, steps: Any = 0.01) -> Array:
    """Along which columns the log-likelihood falls as its Hessian says; on a ridge it does not."""
    moves = (basis * steps).T
    heights = lax.map(height, x + jnp.concatenate([moves, -moves, 0 * moves[:1]]))
    ratio = (2 * heights[-1] - heights[: x.size] - heights[x.size : -1]) / steps**2
    return (ratio > 0.5) & (ratio < 2.0)


def _is_resolved(peak: Peak) -> Array:
    """Whether each standard error is well above the rounding of its parameter."""
    return jnp.all(jnp.sqrt(dot(peak.basis, peak.basis)) > 1e-12 * jnp.abs(peak.x))


def explore(
    objective: Objective,
    starts: tuple[Array, Array],
    basis: Array,
    label: Callable[[Array], Array],
    canonical: Callable[[Array], Array],
) -> Summit:
    """Ascend from the first start, again in that fit's basis, from the second start, and from
    points around the best so far.

    The second run removes the rounding error of an ill-conditioned first one. Two maxima are one
    if they have the same ``canonical`` point, or the same height and ``label``.
    """
    rough, given = starts

    def plan(k: Array, found: Summit) -> tuple[Array, Array, Budget]:
        best, has_peak = found.peak, found.peak.status == Status.OK
        # With no maximum yet there are no standard errors: jump in proportion to the start.
        spread = jnp.where(objective.bounded, 0.3, 0.1 * jnp.abs(rough) + 0.03) * np.eye(rough.size)
        x = _jump(
            *select(has_peak, (best.x, best.basis), (rough, spread)), objective.bounded, k - 3
        )
        x = jnp.where(k < 2, best.x, jnp.where(k == 2, given, x))
        return x, jnp.where((k == 1) | (has_peak & (k > 2)), best.basis, basis), _budget(best)

    def absorb(k: Array, found: Summit, peak: Peak) -> Summit:
        best, converged = found.peak, peak.status == Status.OK
        errors = jnp.sqrt(dot(best.basis, best.basis))
        old, new = canonical(best.x), canonical(peak.x)
        labels = jax.vmap(label)(jnp.stack([old, new]))
        twins = (jnp.abs(peak.height - best.height) < 1e-7) & (
            jnp.abs(labels[0] - labels[1]) <= 1e-9 * jnp.abs(labels[0])
        )
        distinct = jnp.any(jnp.abs(new - old) > 0.01 * errors) & ~twins
        replace = _is_better(peak, best) | ((k == 1) & converged)
        winner, loser = select(replace, (peak, best), (best, peak))
        # An unbounded spike, as in a mixture, is no rival; a plateau is.
        contends = (loser.status == Status.NO_INTERIOR_MAXIMUM) & (
            loser.height > winner.height + _SLIGHTLY_HIGHER
        ) | ((loser.status == Status.OK) & distinct & (k > 1))
        contends &= loser.height > found.rival
        return Summit(
            winner,
            *select(contends, (loser.height, loser.x), (found.rival, found.rival_x)),
            jnp.fmax(found.highest, jnp.where(peak.feasible, peak.height, -jnp.inf)),
        )

    # Until the end, `rival` holds the rival's height.
    nothing = jnp.full((), -jnp.inf)
    start = Summit(_no_peak(rough), nothing, rough, nothing)
    found = climb_each(objective, 3 + len(_RADII), plan, absorb, start)
    excess = found.rival - found.peak.height
    rival = jnp.where(excess > -_IRRELEVANT_DEFICIT, Rival.MODE, Rival.NONE)
    return found._replace(rival=jnp.where(excess > _SLIGHTLY_HIGHER, Rival.HIGHER_EDGE, rival))


def maximise(objective: Objective, starts: tuple[Array, Array], *identity: Any) -> Summit:
    """The full fit. ``identity`` is the label and the canonical point of `explore`."""
    found = explore(objective, starts, jnp.eye(starts[0].size), *identity)
    best = found.peak
    real = jnp.all(is_curved(objective.log_likelihood, best.x, best.basis)) & _is_resolved(best)
    status = code((best.status == Status.OK) & ~real, Status.NO_INTERIOR_MAXIMUM, best.status)
    return found._replace(peak=best._replace(status=status))


def constrained_restarts(parameters: int) -> int:
    """How many to use. With no nuisance parameter, the constraint leaves nothing to search."""
    return 9 if parameters > 1 else 0


def maximise_constrained(
    objective: Objective, start: Array, centre: Array, basis: Array, restarts: Array
) -> tuple[Peak, Array]:
    """The constrained fit: from ``start``, then from ``centre`` and from points around it.

    Also the greatest height that any ascent reached within the constraint.
    """

    def plan(k: Array, found: tuple[Peak, Array]) -> tuple[Array, Array, Budget]:
        around = jnp.where(k == 1, centre, _jump(centre, basis, objective.bounded, k - 2))
        return jnp.where(k == 0, start, around), basis, _budget(found[0])

    def absorb(k: Array, found: tuple[Peak, Array], peak: Peak) -> tuple[Peak, Array]:
        best, highest = found
        highest = jnp.fmax(highest, jnp.where(peak.feasible, peak.height, -jnp.inf))
        return select((k == 0) | _is_better(peak, best), peak, best), highest

    nothing = _no_peak(start), jnp.full((), -jnp.inf)
    return climb_each(objective, 1 + restarts, plan, absorb, nothing)
