"""Secant steps to a confidence limit on a well-behaved curve, each fit begun from the last."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Namespace, iterate, select
from .linalg import dot
from .rstar import Deviates, FullFit, blank_deviates

MOST_STEPS = 12
_WILDEST = 10.0  # how many times nearer or further than Wald's limit a first value may be
_MOST_BEND = 0.3  # as a share of a secant step


class Trail(NamedTuple):
    """The best value so far, the statistics there, and the slope of the one that is followed."""

    value: Array
    deviates: Deviates
    slope: Array


def at_estimate(xp: Namespace, fit: FullFit) -> Trail:
    """Where every search begins."""
    return Trail(fit.estimate, blank_deviates(xp, fit), -1 / fit.standard_error)


def first_value(xp: Namespace, fit: FullFit, target: Array, psi: Callable[[Array], Array]) -> Array:
    """Like the Wald limit, but a value that the interest can take."""
    wald = fit.estimate - target * fit.standard_error
    value = psi(fit.x - target[..., None] * dot(fit.basis, fit.heading))
    share = (value - fit.estimate) / (wald - fit.estimate)
    return xp.where((share > 1 / _WILDEST) & (share < _WILDEST), value, wald)


def start_near(
    xp: Namespace, fit: FullFit, trail: Trail, value: Array, bounded: np.ndarray
) -> Array:
    """The constrained maximum at ``value``, extrapolated from the estimate and the trail."""
    distance = (trail.value - fit.estimate)[..., None]
    tangent = dot(fit.basis, fit.heading) / fit.standard_error[..., None]
    course = xp.where(distance == 0, tangent, (trail.deviates.x - fit.x) * (1 / distance))
    step = (value - trail.value)[..., None] * course
    longest = xp.maximum(1.0, (xp.abs(step) * bounded).max(axis=-1))
    return trail.deviates.x + step * (1 / longest)[..., None]


def secant_steps(
    xp: Namespace,
    deviates_at: Callable[[Trail, Array, Any], Deviates],
    miss_of: Callable[[Deviates, Any], Array],
    trail: Trail,
    value: Array,
    steps: Array,
    tolerance: float,
    tasks: Any = None,
) -> Trail:
    """Secant steps from ``value`` toward a miss of zero, for as long as they gain.

    Both functions take ``tasks`` last. Brackets, edges and failures are left to the caller.
    """

    def step(state: tuple[Any, ...], fixed: Any) -> tuple[Any, ...]:
        (left, trial, (best, best_miss, chord, older_miss)), (steps, tasks) = state, fixed
        found = deviates_at(best, trial, tasks)
        miss = miss_of(found, tasks)
        run = (trial - best.value) / (miss - best_miss)
        gained = (
            (run < 0) & xp.isfinite(run) & ((left == steps) | (xp.abs(miss) < xp.abs(best_miss)))
        )
        # Inverse quadratic interpolation, where it only corrects the secant.
        bend = best_miss * (run - chord) / (miss - older_miss)
        slope = 1 / xp.where(xp.abs(bend) < _MOST_BEND * xp.abs(run), run - bend, run)
        new = (Trail(trial, found, slope), miss, run, best_miss)
        best, best_miss, *_ = kept = select(xp, gained, new, state[2])
        going = (gained | xp.isnan(miss)) & (xp.abs(best_miss) > tolerance)
        following = xp.where(gained, trial - miss / slope, (trial + best.value) / 2)
        return xp.where(going, left - 1, 0), following, kept

    unknown = xp.full_like(value, np.nan)
    start: tuple[Any, ...] = (
        steps,
        value,
        (trail, miss_of(trail.deviates, tasks), unknown, unknown),
    )
    return iterate(xp, lambda state: state[0] > 0, step, start, (steps, tasks))[2][0]
